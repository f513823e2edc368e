"""Where a header's text gives its unit: in brackets, after a slash or a comma, or as a part of the name."""

import re

from stochlag.data.readers.unit_spelling import order_of_unit, respelled
from stochlag.data.readers.units import is_understood

# Nearly any short word is some unit. So only these count as one without brackets, as in t_ms or in a row of units.
TIME_WORDS = frozenset(
    [
        "s",
        "sec",
        "secs",
        "second",
        "seconds",
        "sek",
        "sekunden",
        "ms",
        "msec",
        "millis",
        "millisecond",
        "milliseconds",
        "us",
        "μs",
        "usec",
        "micros",
        "microsecond",
        "microseconds",
        "ns",
        "nsec",
        "nanosecond",
        "nanoseconds",
        "ps",
        "picoseconds",
        "femtoseconds",
        "mins",
        "minute",
        "minutes",
        "hr",
        "hrs",
        "hour",
        "hours",
        "day",
        "days",
    ]
)
UNIT_WORDS = TIME_WORDS | frozenset(["deg", "degree", "degrees", "°", "grad", "rad", "mrad", "mm", "cm", "um", "nm"])
TIME_NAMES = {
    "t",
    "time",
    "times",
    "timestamp",
    "datetime",
    "clock",
    "elapsed",
    "epoch",
    "zeit",
    "temps",
    "tiempo",
    "tempo",
    "tijd",
}
_BRACKETS = re.compile(r"[(\[](?:[^()\[\]]|\([^()\[\]]*\))*+[)\]]|(?<= )[{<][^{}<>]+[}>]")
_BREAK = re.compile(r"[_/ ,.-]+|(?<=[a-z\d])(?=[A-Z])|(?<=[A-Z])(?=[A-Z][a-z])")  # between the words of a name
_MOST_WORDS = 6  # in a unit, as in m_per_s_per_s_rms


def stem_and_unit(text: str) -> tuple[str, str]:
    """Split a header into its name and its unit, which is empty if it gives none.

    `Time (ms)`, `x [mm] left`, `Winkel φ / rad`, `x in mm`, `Ch1, g`, `acc_x_g` and `timeMs` all give a unit.
    """
    text = re.sub(r"(?<=\S) ?\(t\)", "", text)  # x(t) is a function of time
    return _in_brackets(text) or _after_a_mark(text) or _in_the_name(text) or _after_a_comma(text) or (text, "")


def words_of(name: str) -> list[str]:
    """Return a name's words in lower case. A capital after a small letter starts a word."""
    return re.findall(r"[^\W_]+|#", re.sub(r"(?<=[a-z])(?=[A-Z])", " ", name).lower())


def names_a_time(name: str) -> bool:
    return name.lower() in TIME_NAMES or bool((TIME_NAMES - {"t"}).intersection(words_of(name)))


def is_usual_unit(text: str) -> bool:
    """Whether it is a usual unit of motion or of time."""
    return order_of_unit(text) is not None or text.lower() in TIME_WORDS


def _in_brackets(text: str) -> tuple[str, str] | None:
    """Split off a unit in brackets: the last usual one, as in `a (g) (filtered)`, or else the last pair's contents."""
    pairs = list(_BRACKETS.finditer(text))
    usual = [pair for pair in pairs if is_usual_unit(pair[0][1:-1].strip())]
    pairs = usual or [pair for pair in pairs if pair.start()]
    if not pairs:
        return None
    pair = pairs[-1]
    before, unit, after = text[: pair.start()].rstrip(" /"), pair[0][1:-1].strip(), text[pair.end() :].strip()
    if not after or usual or (not unit.isdecimal() and is_understood(unit)):
        return f"{before} {after}".strip(), unit
    # They may hold a part of the name, which therefore stays whole, or a unit that is not understood.
    return _in_the_name(text) or (text, "" if unit.isdecimal() else unit)


def _after_a_mark(text: str) -> tuple[str, str] | None:
    """Split off a unit that follows a slash or the word "in", or that is the whole header."""
    if "/" in text and order_of_unit(text):  # a unit with no name
        return "", text
    if len(text) > 1 and text.lower() in TIME_WORDS:
        return text, text
    match = re.fullmatch(r"(.+?) (?:/ ?|in )(.+)", text)
    if match and (in_the_name := _in_the_name(text)) and len(in_the_name[1]) > len(match[2]):  # `v mm / s`
        return in_the_name
    return (match[1], match[2]) if match else None


def _in_the_name(text: str) -> tuple[str, str] | None:
    """Split off the last stretch of words that is a unit. One identifier keeps it as a name, so `x_mm` stays `x_mm`."""
    if re.search(r"_tt?$", text):
        return None
    breaks = [mark for mark in _BREAK.finditer(text) if mark.start()]
    ends = [*(mark.start() for mark in breaks[1:]), len(text)]
    for last in reversed(range(len(breaks))):
        for mark in breaks[max(last + 1 - _MOST_WORDS, 0) : last + 1]:
            before, unit, after = text[: mark.start()], text[mark.end() : ends[last]], text[ends[last] :]
            if _is_unit_of_time(before, unit, after):
                return before + after, unit
            if _is_unit_of_motion(before, mark[0], unit, after):
                return (text if mark[0] in ("", "_", "-", ".") else before + after), unit
    return None


def _is_unit_of_time(before: str, unit: str, after: str) -> bool:
    """Whether the words `unit`, between those `before` and `after` them, are the unit of a clock."""
    is_unit = unit.lower() in TIME_WORDS or (unit.lower() in ("min", "h") and not after)
    return is_unit and names_a_time(before) and words_of(before)[-1] != "of"  # as in time_of_day


def _is_unit_of_motion(before: str, mark: str, unit: str, after: str) -> bool:
    """Whether the words `unit` are the unit of a motion. `mark` stands before them, and is empty in `angleDeg`."""
    last_word = "".join(words_of(before)[-1:])
    if last_word in TIME_NAMES - {"t"} or before.lower() == "t":
        return False
    if after and last_word.isdecimal():  # where a sensor sits, as in acc_90_deg_left
        return False
    if unit.lower() in UNIT_WORDS - TIME_WORDS:
        return not after or unit.lower() not in ("grad", "nm")
    if respelled(unit) == "g" and last_word in ("mass", "weight", "mv", "pc", "lsb"):  # grams, or a sensitivity
        return False
    if re.fullmatch(r"[gG]_?0?|gs", unit):  # these may as well be subscripts
        is_last = len(unit) == 1 and bool(mark) and not after
        return is_last or "," in mark or "acc" in before.lower()
    if re.search(r"_\d$", unit) and re.search(r"(?i)^v|vel|speed|gyr", before):  # the 2 of vel_m_s_2 is no power
        return False
    return bool(order_of_unit(unit))


def _after_a_comma(text: str) -> tuple[str, str] | None:
    """Split off any word after a comma, or a last word such as `counts/s`, since these are meant as units."""
    match = re.fullmatch(r"(.+?)(?:, ?([^\d\s,][^\s,]+|[mNV])|[ _]([^\s_/]+/(?i:s|sec)(?:\^?2)?))", text)
    if not match:
        return None
    unit = match[2] or match[3]
    return (match[1] if is_understood(unit) else text), unit
