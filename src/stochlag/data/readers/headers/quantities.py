"""Whether a column holds a position, a velocity or an acceleration, and of what, as far as its header tells."""

import re

from stochlag.data.readers.headers.header import Header
from stochlag.data.readers.headers.labels import words_of
from stochlag.data.readers.unit_spelling import respelled
from stochlag.data.readers.units import PER_TIME, factor, is_mechanical
from stochlag.mechanics.instruments import QUANTITIES

_PER_SECOND = {1: r"\s*(/\s*s(ec)?|s\^?[-−]1)", 2: r"\s*(/\s*s(ec)?\s*(\^|\*\*)?[2²]|/s/s|s\^?[-−]2)"}
_WORDS = {
    1: r"vel(ocity)?|speed|gyr(o(scope)?)?|geschwindigkeit|vitesse",
    2: r"acc(el(eration|erometer)?)?|beschleunigung|accélération",
}
_FILLERS = r"linear|angular|axis"


def order_of(header: Header) -> int:
    """Return 0 for a position, 1 for a velocity and 2 for an acceleration.

    The first that tells counts: what the format states, an ending such as _tt, the unit, or a word.
    """
    if header.quantity:
        return QUANTITIES.index(header.quantity) if header.quantity in QUANTITIES else 0
    for order in (2, 1):
        if re.fullmatch(rf".+_{'t' * order}", header.stem) or _is_per_second(header.unit, order):
            return order
    for order in (2, 1):
        if is_mechanical(header.unit, order):
            return order
    for order in (2, 1):
        if any(re.fullmatch(rf"({_WORDS[order]})[xyz\d]*", word) for word in header.words):
            return order
    return 0


def is_a_force(header: Header) -> bool:
    """Whether it is a force or a torque, by its format, its name or its unit."""
    if header.quantity:
        return header.quantity == "force"
    is_named = bool({"force", "torque", "kraft"}.intersection(header.words))
    return is_named or any(factor(header.unit, unit) for unit in ("N", "N*m"))


def position_name(header: Header) -> str:
    """Return the position's name for a rate: x for x_tt, ax or "Acceleration x". It is empty if nothing is left."""
    name = header.bare
    if match := re.fullmatch(r"(.+)_tt?", name):
        return match[1]
    if match := re.fullmatch(r"[av]_?([xyz]?\d*)", name):
        return match[1]
    words = (re.sub(rf"^({_WORDS[1]}|{_WORDS[2]}|{_FILLERS})(?=[xyz\d]*$)", "", word) for word in words_of(name))
    rest = [word for word in words if word]
    return name if rest == words_of(name) else "_".join(rest)


def in_radians(unit: str) -> tuple[float, str]:
    """Return the factor that turns any angle, or its rate, into radians; and the unit after that."""
    for ending in PER_TIME:
        if (size := factor(unit, f"rad{ending}")) not in (None, 1.0):
            return size or 1.0, f"rad{ending}".replace("2", "²")
    return 1.0, unit


def unit_for_fitting(unit: str, order: int, position: str = "") -> tuple[float, str]:
    """Return the factor to the unit in which a signal is fitted, and that unit.

    Angles are in radians, and rates are per second. A rate has the unit of length of its `position`, if it has one.
    """
    if (angular := in_radians(unit))[0] != 1:
        return angular
    unit = respelled(unit)
    if not order:
        return 1.0, unit
    if factor(position, "m"):
        length = position
    elif _is_per_second(unit, order):
        return 1.0, unit
    else:
        length = "cm" if unit == "gal" else "m"
    wanted = length + PER_TIME[order].replace("2", "²")
    size = factor(unit, wanted)
    return (size, wanted) if size else (1.0, unit)


def position_unit(unit: str, order: int) -> str:
    """Return the unit of the position for that of a rate of this order, as mm for mm/s; or else nothing."""
    match = re.fullmatch(rf"(.+?){_PER_SECOND[order]}", respelled(unit), re.IGNORECASE)
    return match[1] if match else ""


def _is_per_second(unit: str, order: int) -> bool:
    return bool(position_unit(unit, order))
