"""Whether a column holds a position, a velocity or an acceleration, and of what, as far as its header tells."""

import re

from stochlag.data.readers.headers import Header

_GRAVITY = 9.80665  # m/s² in a g
_PER_SECOND = {1: r"\s*(/\s*s(ec)?|s\^?[-−]1)", 2: r"\s*(/\s*s(ec)?\s*(\^|\*\*)?2|/s/s|s\^?[-−]2)"}
_UNITS = {"g": (2, _GRAVITY, "m"), "gal": (2, 1.0, "cm"), "dps": (1, 0.017453292519943295, "rad")}
_WORDS = {
    1: r"vel(ocity)?|speed|gyr(o(scope)?)?|geschwindigkeit|vitesse",
    2: r"acc(el(eration|erometer)?)?|beschleunigung|accélération",
}
_FILLERS = r"linear|angular|axis"


def order_of(header: Header) -> int:
    """Of the derivative in time: by the ending of a name such as x_tt, by the unit, or by a word."""
    for order in (2, 1):
        if re.fullmatch(rf".+_{'t' * order}", header.stem) or re.fullmatch(rf".+?{_PER_SECOND[order]}", header.unit):
            return order
    if header.unit.lower() in _UNITS:
        return _UNITS[header.unit.lower()][0]
    for order in (2, 1):
        if any(re.fullmatch(rf"({_WORDS[order]})[xyz\d]*", word) for word in header.words):
            return order
    return 0


def position_name(header: Header) -> str:
    """For a velocity or an acceleration: x for x_tt, ax or "Acceleration x". It is empty where nothing is left."""
    if match := re.fullmatch(r"(.+)_tt?", header.stem):
        return match[1]
    if match := re.fullmatch(r"[av]_?([xyz]?\d*)", header.stem):
        return match[1]
    words = (re.sub(rf"^({_WORDS[1]}|{_WORDS[2]}|{_FILLERS})(?=[xyz\d]*$)", "", word) for word in header.words)
    rest = [word for word in words if word]
    return header.stem if rest == header.words else "_".join(rest)


def converted(header: Header, order: int) -> tuple[float, str]:
    """The factor that turns degrees into radians and g into m/s², and the unit after it."""
    if order and _UNITS.get(header.unit.lower(), (0,))[0] == order:
        _, factor, length = _UNITS[header.unit.lower()]
        return factor, f"{length}/s" + "²" * (order - 1)
    return header.in_radians()


def position_unit(unit: str, order: int) -> str:
    match = re.fullmatch(rf"(.+?){_PER_SECOND[order]}", unit.replace("²", "2"))
    return match[1] if match else ""
