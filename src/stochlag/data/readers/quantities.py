"""Whether a column holds a position, a velocity or an acceleration, and of what, as far as its header tells."""

import re

from stochlag.data.readers.headers import Header
from stochlag.data.readers.units import factor

_PER_SECOND = {1: r"\s*(/\s*s(ec)?|s\^?[-−]1)", 2: r"\s*(/\s*s(ec)?\s*(\^|\*\*)?2|/s/s|s\^?[-−]2)"}
_ENDINGS = ("", "/s", "/s2")  # by the order of the derivative
_WORDS = {
    1: r"vel(ocity)?|speed|gyr(o(scope)?)?|geschwindigkeit|vitesse",
    2: r"acc(el(eration|erometer)?)?|beschleunigung|accélération",
}
_FILLERS = r"linear|angular|axis"


def order_of(header: Header) -> int:
    """Of the derivative in time: by the ending of a name such as x_tt, by the unit, or by a word."""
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


def is_mechanical(unit: str, order: int) -> bool:
    """Whether it measures a length or an angle, or that derivative of one."""
    return any(factor(unit, base + _ENDINGS[order]) for base in ("m", "rad"))


def position_name(header: Header) -> str:
    """For a velocity or an acceleration: x for x_tt, ax or "Acceleration x". It is empty where nothing is left."""
    if match := re.fullmatch(r"(.+)_tt?", header.stem):
        return match[1]
    if match := re.fullmatch(r"[av]_?([xyz]?\d*)", header.stem):
        return match[1]
    words = (re.sub(rf"^({_WORDS[1]}|{_WORDS[2]}|{_FILLERS})(?=[xyz\d]*$)", "", word) for word in header.words)
    rest = [word for word in words if word]
    return header.stem if rest == header.words else "_".join(rest)


def in_radians(unit: str) -> tuple[float, str]:
    """The factor that turns any angle, or its rate, into radians; and the unit after it."""
    for ending in _ENDINGS:
        if (size := factor(unit, f"rad{ending}")) not in (None, 1.0):
            return size or 1.0, f"rad{ending}".replace("2", "²")
    return 1.0, unit


def converted(unit: str, order: int, position: str = "") -> tuple[float, str]:
    """The factor to the unit in which a signal is fitted, and that unit.

    Angles are in radians, and rates are per second. A rate has the unit of length of its `position`, if it has one.
    """
    if (angular := in_radians(unit))[0] != 1 or not order:
        return angular
    if factor(position, "m"):
        length = position
    elif _is_per_second(unit, order):
        return 1.0, unit
    else:
        length = "cm" if unit.lower() == "gal" else "m"
    wanted = length + _ENDINGS[order]
    size = factor(unit, wanted)
    if size is None or (size == 1 and _is_per_second(unit, order)):
        return 1.0, unit
    return size, wanted.replace("2", "²")


def position_unit(unit: str, order: int) -> str:
    match = re.fullmatch(rf"(.+?){_PER_SECOND[order]}", unit.replace("²", "2"))
    return match[1] if match else ""


def _is_per_second(unit: str, order: int) -> bool:
    return bool(position_unit(unit, order))
