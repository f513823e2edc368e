"""The size of a unit, from Pint."""

import math
import re
from functools import cache, lru_cache
from typing import Any

from stochlag.data.readers.unit_spelling import powers_of

# Names that Pint lacks, or that mean something else to it: its g is a gram, and its c the speed of light.
_FOR_PINT = {
    name: unit
    for names, unit in (
        ("rev", "turn"),
        ("mil mils", "thou"),
        ("kn", "kN"),
        ("Nm", "J"),
        ("c °C °F", "kelvin"),
        ("px", "pixel"),
        ("g", "g_0"),
        ("mg", "millig_0"),
        ("ug μg", "microg_0"),
        ("gal", "Gal"),
        ("mgal", "mGal"),
        ("ugal μgal", "uGal"),
        ("ips", "(inch/s)"),
    )
    for name in names.split()
}
PER_TIME = ("", "/s", "/s2")  # by the order of the derivative
# What sensors read, beside motion. Pint knows far more, so a word that it knows may still be misunderstood.
_READINGS = ("V", "A", "N", "N*m", "Pa", "T", "K", "kg", "W", "ohm", "count", "percent")
# What files call a sampling rate, and the step between two samples
RATE_NAMES = r"fs|fps|s?rate|samp(?:le|ling|\.)?[ _]?(?:rate|freq(?:uency)?)|frame[ _]?rate"
STEP_NAMES = r"dt|delta[ _]?t|time[ _]?step|sampl(?:e|ing)[ _]?(?:interval|period)"
_DAY = 86_400.0  # no record is timed in a longer unit


def factor(unit: str, wanted: str) -> float | None:
    """Return the factor that brings a number from `unit` into `wanted`; None if it is unknown, or of another kind."""
    if unit == wanted:
        return 1.0
    given = _in_base_units(unit)
    goal = given and _in_base_units(wanted)  # a file with no units needs no Pint
    if not given or not goal or given[1] != goal[1]:
        return None
    return float(f"{given[0] / goal[0]:.15g}")


def is_mechanical(unit: str, order: int) -> bool:
    """Whether it measures a length or an angle, or that derivative of one."""
    return any(factor(unit, base + PER_TIME[order]) for base in ("m", "rad", "pixel"))


def is_understood(unit: str) -> bool:
    """Whether it is known to measure a motion, or something else that sensors read."""
    if unit in ("1", "-", "%") or any(is_mechanical(unit, order) for order in range(len(PER_TIME))):
        return True
    return any(factor(unit, reading) for reading in _READINGS)


def seconds_in(unit: str) -> float | None:
    """Return the seconds in a unit of time, in upper or lower case; or None if it is no such unit.

    In lower case Pint would take a pascal for a picoyear, so a short name must be one that clocks use.
    """
    if not re.fullmatch(r"[fpnuμµm]?s|hr?|d|\w{3,}", unit.lower()):
        return None
    seconds = factor(unit.lower(), "s")
    return seconds if seconds and seconds <= _DAY else None


def rate_from(value: float, unit: str | None, is_step: bool) -> float | None:
    """Return the sampling rate in Hz from a step or a rate, or None if its unit is one of something else.

    A step with no unit is in seconds, and a rate in Hz.
    """
    if is_step:
        seconds = seconds_in(unit or "s")
        return 1 / (value * seconds) if seconds and value * seconds else None
    hertz = _hertz_in(unit or "Hz")
    return value * hertz if hertz else None


def _hertz_in(unit: str) -> float | None:
    """Return the hertz in a sampling rate's unit, which may count samples or frames."""
    spelled = re.sub(r"(?i)(?:sa?|samples?)/s$|[fs]ps$|^1/s$|hz$", "Hz", unit)
    return factor(re.sub("^K", "k", spelled), "Hz")


@lru_cache(maxsize=256)
def _in_base_units(unit: str) -> tuple[float, str] | None:
    """Return a unit's size and its base units. Those keep the radian, so that rad/s is not Hz."""
    if not (powers := powers_of(unit)):
        return None
    import pint

    try:
        size, base = _registry().get_root_units("*".join(f"{_for_pint(name)}**({power})" for name, power in powers))
    except (pint.UndefinedUnitError, pint.OffsetUnitCalculusError):  # the latter for a prefix before degC
        return None
    return (float(size), str(base)) if 0 < size < math.inf else None


def _for_pint(name: str) -> str:
    """Return Pint's own name for a unit, as it is written or else in lower case. Pint raises if it has none."""
    if name not in _FOR_PINT and not _registry().parse_unit_name(name):
        name = name.lower()
    return _FOR_PINT.get(name) or _registry().get_name(name) or "dimensionless"


@cache
def _registry() -> Any:
    import pint  # late, since it takes half a second

    return pint.UnitRegistry()
