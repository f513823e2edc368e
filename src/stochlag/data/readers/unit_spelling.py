"""The many ways in which people write one unit. `M/SEC/SEC`, `ms-2` and `m_s2` all come out as `m/s²`.

Nothing here needs Pint, which is slow to load, and which takes `M/S` for a molar over a siemens.
"""

import re
import unicodedata
from collections import Counter
from functools import lru_cache

Powers = tuple[tuple[str, int], ...]  # each name in a unit, with its power

# The units of motion. They are known in upper and lower case alike.
_LENGTH = r"[kcmuμn]?m|(?:kilo|centi|milli|micro|nano)?met(?:er|re)s?|microns?|in|inch|inches|ft|foot|feet|mils?"
_ANGLE = r"[muμ]?(?:rad|deg)|rev"
_TIME = r"[muμ]?s|min|hr?"
_RATE = r"[muμ]?(?:g|gal)|rpm|ips|mph|kph"  # a velocity or an acceleration in one word
_SYNONYMS = {
    synonym: name
    for name, synonyms in {
        "s": "sec secs second seconds sek sekunde sekunden",
        "ms": "msec millis",
        "us": "usec micros",
        "deg": "° o grad degree degrees",
        "rad": "radian radians",
        "g": "gs gee gees gn g_n",
        "mg": "millig milligs",
        "μg": "microg microgs",
        "gal": "gals",
        "mgal": "milligal milligals",
        "μgal": "microgal microgals",
    }.items()
    for synonym in synonyms.split()
}
_SECOND = r"(?:s|secs?|seconds?)"
# Each habit of writing, and the plain form that replaces it. They are applied in this order.
_HABITS = [
    (re.compile(habit, re.IGNORECASE), plain)
    for habit, plain in (
        (r"(?<=.)[ _,-]*\(?(?:(?:0|pk|peak)-(?:to-)?)?(?:pk|peak|rms|p-?p)\)?$", ""),  # g pk
        (r"['’]s$|(?<=g)[ -]?force$|(?<=^g)_?0$", ""),  # g's
        (r"^(milli|micro)[ -]", r"\1"),  # milli-g
        (r"[ _]per[ _]|(?-i:(?<=[a-z])Per(?=[A-Z]))", "/"),
        (rf"(?:sq\.?|square) ?{_SECOND}$|{_SECOND}[ _](?:sq|squared)$", "s2"),
        (r"(?<=.)[(){}]", ""),  # m/(s^2)
        (r"^\(", ""),
        (rf"_(?={_SECOND}(?:[\W\d_]|$))", "/"),  # m_s2
        (r"(?<=[sc])_(?=[12]$)", ""),  # m_s_2
        (r"^km_?h$", "km/h"),
        (r"^[ru]/min$", "rpm"),
        (r"^rads/", "rad/"),
        (r"^(m?)dps", r"\1deg/s"),
        (r"^([cmuμ]?m|rad|deg)ps", r"\1/s"),  # mps2
        (r"^ips(?=\^?2)", "in/s"),
        (r"^fps(?=\^?2)", "ft/s"),
        (r"^([cm]?m)(?=ss$|s\^?2$)|^([cm]m)(?=s$)", r"\1\2/"),  # ms2
        (rf"^({_LENGTH}|{_ANGLE}|°)(?=s(?:ec)?(?:\^|\*\*)?-[12]$)", r"\1 "),  # ms-2
        (r"/ss$|[ .]s[ .]2$", "/s2"),  # the latter where a program has replaced the signs
    )
]
# Pint computes what it reads, so it gets only a few names, with small powers.
_FACTOR = r"(°?[^\W\d]{1,20}|°)(?: ?(?:\^|\*\*) ?)?(-?[1-4])?"
_PRODUCT = re.compile(rf"(?:1 ?(?=/)|{_FACTOR})(?:(?: ?[/*·⋅.] ?| ){_FACTOR}){{0,3}}")
_HIGHEST_POWER = 4
_LONGEST = 60  # letters
_RAISED = {1: "", 2: "²", 3: "³", 4: "⁴"}


@lru_cache(maxsize=4096)
def powers_of(unit: str) -> Powers:
    """Return the names in a unit, with their powers. There are none if it is no product of names.

    All that follows a slash divides, as it is meant to in `m/s*s`.
    """
    text = unicodedata.normalize("NFKC", unit).strip().replace("−", "-")
    if len(text) > _LONGEST:
        return ()
    for habit, plain in _HABITS:
        text = habit.sub(plain, text)
    if not _PRODUCT.fullmatch(text):
        return ()
    powers = Counter[str]()
    for match in re.finditer(_FACTOR, text):
        power = int(match[2] or 1)
        powers[_usual_name(match[1])] += -abs(power) if "/" in text[: match.start()] else power
    return tuple(powers.items()) if all(0 < abs(power) <= _HIGHEST_POWER for power in powers.values()) else ()


def order_of_unit(unit: str) -> int | None:
    """Return 0 for the usual units of length and angle, 1 for their rates, 2 for their accelerations, or else None."""
    match powers_of(unit):
        case ((name, 1),) if re.fullmatch(_RATE, name):
            return 2 if "g" in name else 1
        case ((name, 1),) if re.fullmatch(f"{_LENGTH}|{_ANGLE}", name):
            return 0
        case ((name, 1), (time, -1 | -2 as power)) if order_of_unit(name) == 0 and re.fullmatch(_TIME, time):
            return -power
    return None


def respelled(unit: str) -> str:
    """Return a unit of motion, or anything a second, in its usual spelling. Any other unit stays as it is."""
    powers = powers_of(unit)
    is_per_second = len(powers) == 2 and powers[0][1] == 1 and powers[1] in (("s", -1), ("s", -2))
    if order_of_unit(unit) is None and not is_per_second:
        return unit
    return "/".join(name + _RAISED[abs(power)] for name, power in powers)


def _usual_name(name: str) -> str:
    """Return the usual spelling of a name in a unit of motion. Any other name keeps its case."""
    lower = _SYNONYMS.get(name.lower(), name.lower())
    is_of_motion = re.fullmatch(f"{_LENGTH}|{_ANGLE}|{_TIME}|{_RATE}", lower)
    return lower if is_of_motion and name != "Nm" else name  # a torque is no nanometre
