"""Units as people write them, converted by Pint."""

import re
from functools import cache, lru_cache
from typing import Any

# Spellings that Pint lacks, or that mean something else to it: its g is a gram, and its c the speed of light.
_SPELLINGS = {
    spelling: unit
    for spellings, unit in (
        ("sek sekunden", "s"),
        ("millis", "ms"),
        ("micros", "us"),
        ("° o grad Grad", "deg"),
        ("rev", "turn"),
        ("mil mils", "thou"),
        ("kn", "kN"),
        ("c", "kelvin"),
        ("dps", "deg/s"),
        ("g G", "g_0"),
        ("mg", "millig_0"),
        ("gal", "Gal"),
        ("ips", "inch/s"),
    )
    for spelling in spellings.split()
}
# Pint computes what it reads, so it gets only names, with powers of one digit.
_FACTOR = r"([^\W\d]{1,20}|°)(?:(?:\^|\*\*)?([-−]?\d))?"
_UNIT = re.compile(rf"{_FACTOR}(?:(?: ?[/*·.] ?| ){_FACTOR}){{0,3}}")
# What files call a sampling rate, and the step between two samples
RATE_NAMES = r"fs|fps|s?rate|sampl(?:e|ing)[ _]?(?:rate|freq(?:uency)?)|frame[ _]?rate"
STEP_NAMES = r"dt|delta[ _]?t|time[ _]?step|sampl(?:e|ing)[ _]?(?:interval|period)"
_DAY = 86_400.0  # no record is timed in a longer unit


def factor(unit: str, wanted: str) -> float | None:
    """By what a number in the unit is multiplied to be in the wanted one. None if it is unknown, or of another kind."""
    if unit == wanted:
        return 1.0
    given = _in_base_units(unit)
    goal = given and _in_base_units(wanted)  # a file with no units needs no Pint
    if not given or not goal or given[1] != goal[1]:
        return None
    return float(f"{given[0] / goal[0]:.15g}")


def seconds_in(unit: str) -> float | None:
    """Whatever its case. Pint would take a pascal for a picoyear then, so short names must be those of clocks."""
    if not re.fullmatch(r"[fpnuμµm]?s|hr?|d|\w{3,}", unit.lower()):
        return None
    seconds = factor(unit.lower(), "s")
    return seconds if seconds and seconds <= _DAY else None


def rate_from(value: float, unit: str | None, is_step: bool) -> float | None:
    """A step with no unit is in seconds, and a rate in Hz. One in a unit of something else is no sampling rate."""
    if is_step:
        seconds = seconds_in(unit or "s")
        return 1 / (value * seconds) if seconds and value * seconds else None
    hertz = _hertz_in(unit or "Hz")
    return value * hertz if hertz else None


def _hertz_in(unit: str) -> float | None:
    """A sampling rate's unit may count samples or frames."""
    spelled = re.sub(r"(?i)(?:sa?|samples?)/s$|[fs]ps$|^1/s$|hz$", "Hz", unit)
    return factor(re.sub("^K", "k", spelled), "Hz")


@lru_cache(maxsize=256)
def _in_base_units(unit: str) -> tuple[float, str] | None:
    """Its size, and its base units. Those keep the radian, so that rad/s is not Hz."""
    if not _UNIT.fullmatch(unit):
        return None
    for spelled in (unit, unit.lower()):
        try:
            size, base = _registry().get_root_units(re.sub(_FACTOR, _for_pint, spelled).replace(".", "*"))
        except Exception:  # Pint raises many kinds
            continue
        return float(size), str(base)
    return None


def _for_pint(match: re.Match[str]) -> str:
    name, power = match.groups()
    return f"({_SPELLINGS.get(name, name)})**({(power or '1').replace('−', '-')})"


@cache
def _registry() -> Any:
    import pint  # late, since it takes half a second

    return pint.UnitRegistry()
