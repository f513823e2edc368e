"""A column's header as a safe symbol and a unit."""

import keyword
import re
import unicodedata
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Self

from stochlag.data.readers.units import seconds_in
from stochlag.errors import StochlagError, suggestion
from stochlag.mechanics.formula import FUNCTIONS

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
_TIME = {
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
_COUNTER = {
    "frame",
    "frames",
    "index",
    "idx",
    "sample",
    "samples",
    "row",
    "step",
    "no",
    "nr",
    "#",
    "counter",
    "sequence",
    "seq",
}
_RECORD = {
    "realization",
    "realisation",
    "run",
    "trial",
    "record",
    "release",
    "repeat",
    "episode",
    "track",
    "particle",
    "id",
}
SIGNAL_KEYS = ("coordinates", "velocities", "accelerations", "inputs")  # the settings that name signals
_RESERVED = {*FUNCTIONS, "pi", "time", "realization", "Symbol", "Integer", "Float", "Rational", "Function", "Integral"}


class MissingColumnError(StochlagError):
    """Another file may hold it."""

    def __init__(self, message: str, key: str = "", word: str = "") -> None:
        super().__init__(message)
        self.key, self.word = key, word


@dataclass(frozen=True)
class Header:
    text: str  # as the file has it
    stem: str  # without its unit
    unit: str

    @classmethod
    def of(cls, text: str, unit: str = "") -> Self:
        """`Time (ms)`, `x [mm]`, `Winkel φ / rad`, `x in mm` and `t_ms` all give their unit."""
        text = " ".join("".join(letter if letter.isprintable() else " " for letter in str(text)[:200]).split())
        plain, unit = (unicodedata.normalize("NFKC", words).strip() for words in (text, unit))
        if match := re.fullmatch(r"(.+?) ?[(\[]([^()\[\]]*)[)\]]", plain) or re.fullmatch(
            r"(.+?) (?:/|in) ?(.+)", plain
        ):
            if match[2] != "t" or plain[-1] != ")":  # x(t) is a function of time
                return cls(text, match[1].rstrip(" /"), match[2].strip() or unit)
            return cls(text, match[1], unit)
        if (match := re.fullmatch(r"(.+?)([_/ ,]+)([^_/ ,]+)", plain)) and match[3].lower() in UNIT_WORDS:
            is_time = match[1].lower() in _TIME
            if is_time or match[3].lower() not in TIME_WORDS:
                return cls(text, plain if match[2] == "_" and not is_time else match[1], match[3])
        return cls(text, plain, unit.strip("()[]") or (plain if len(plain) > 1 and plain.lower() in TIME_WORDS else ""))

    @property
    def words(self) -> list[str]:
        return re.findall(r"[^\W_]+|#", re.sub(r"(?<=[a-z])(?=[A-Z])", " ", self.stem).lower())

    @property
    def is_time(self) -> bool:
        named = self.stem.lower() in _TIME or bool((_TIME - {"t"}).intersection(self.words))
        return named or seconds_in(self.unit) is not None

    @property
    def is_counter(self) -> bool:
        return bool(_COUNTER.intersection(self.words)) or self.stem.lower() in ("n", "i", "k")

    @property
    def is_record(self) -> bool:
        return bool(self.words) and self.words[0] in _RECORD and set(self.words[1:]) <= {"id", "no", "number"}


def safe_name(stem: str, taken: Collection[str], fallback: str = "x") -> str:
    """An identifier that no formula reads as anything else, and that no other signal's names collide with."""
    letters = "".join(letter if f"a{letter}".isidentifier() else " " for letter in unicodedata.normalize("NFKC", stem))
    name = unicodedata.normalize("NFKC", "_".join(letters.split()))[:60].strip("_") or fallback
    name = name if name.isidentifier() else f"{fallback}{name}"
    if keyword.iskeyword(name) or name in _RESERVED:
        name += "_"

    def family(each: str) -> set[str]:
        return {each, f"{each}_t", f"{each}_tt", f"p_{each}"}

    used = set().union(*map(family, taken))
    spellings = (name if number == 1 else f"{name}_{number}" for number in range(1, len(used) + 2))
    return next((spelling for spelling in spellings if not family(spelling) & used), f"{fallback}_{len(taken) + 1}")


def find(key: str, word: str, headers: Sequence[Header]) -> int:
    """The column that a setting names: by its header, with or without the unit, or by its number from 1."""
    plain = unicodedata.normalize("NFKC", word).strip()
    is_number = plain.isdecimal() and 1 <= int(plain[:9]) <= len(headers)
    for spellings in (
        [header.text for header in headers],
        [header.stem for header in headers],
        [safe_name(header.stem, ()) if header.stem else "" for header in headers],
        [header.stem.casefold() for header in headers],
        ["x" if len(headers) == 1 and not header.stem else "" for header in headers],  # as the results will call it
    ):
        places = [k for k, spelling in enumerate(spellings) if spelling and spelling in (word, plain, plain.casefold())]
        if len(places) > 1:
            raise StochlagError(
                f"{key}: columns {places[0] + 1} and {places[1] + 1} are both {word!r:.60}; choose one by its number"
            )
        if places and not is_number:
            return places[0]
    if is_number:
        return int(plain) - 1
    known = [header.text or str(k + 1) for k, header in enumerate(headers)]
    raise MissingColumnError(f"{key}: there is no column {word!r:.60}; {suggestion(word, known)}", key, word)


def is_spelling_of(word: str, header: Header) -> bool:
    """Whether a setting's word is this header, with or without its unit, in any case."""
    spellings = (header.text, header.stem, safe_name(header.stem, ()))
    return word.casefold() in (spelling.casefold() for spelling in spellings)


def with_units(headers: Sequence[Header], units: Mapping[str, str]) -> list[Header]:
    """With the units that the settings give to some of them."""
    given = {find("units", word, headers): unicodedata.normalize("NFKC", unit) for word, unit in units.items()}
    return [replace(header, unit=given.get(column, header.unit)) for column, header in enumerate(headers)]


def label_of(headers: Sequence[Header], column: int) -> str:
    return f"{column + 1} ({headers[column].text})" if headers[column].text else str(column + 1)
