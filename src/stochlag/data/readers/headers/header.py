"""A column's header as a safe symbol and a unit."""

import keyword
import re
import unicodedata
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Self

from stochlag.data.readers.headers.labels import TIME_NAMES, is_usual_unit, names_a_time, stem_and_unit, words_of
from stochlag.data.readers.unit_spelling import order_of_unit
from stochlag.data.readers.units import seconds_in
from stochlag.errors import StochlagError, suggestion
from stochlag.mechanics.formula import FUNCTIONS
from stochlag.settings import Settings
from stochlag.wording import without_escapes

_SIGNAL = {"waveform", "response", "signal", "history", "trace", "domain"}  # a "Time Waveform" is no clock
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
    """The column that the setting `key` names by `word` is not in this file. Another file may hold it."""

    def __init__(self, message: str, key: str = "", word: str = "") -> None:
        super().__init__(message)
        self.key, self.word = key, word


@dataclass(frozen=True)
class Header:
    """What stands above a column, split into a name and a unit."""

    text: str  # as the file has it
    stem: str  # without its unit
    unit: str
    quantity: str = ""  # where the format states it: position, velocity, acceleration, force or temperature

    @classmethod
    def of(cls, text: str, unit: str = "", quantity: str = "") -> Self:
        """Parse a header's text. A `unit` that the format states wins over one in it, such as `(Trigger)`."""
        text = " ".join(without_escapes(str(text)[:200]).split())
        plain, stated = (unicodedata.normalize("NFKC", words).strip() for words in (text, unit))
        stated = re.sub(r"^[(\[](.*)[)\]]$", r"\1", stated)
        stem, written = stem_and_unit(plain)
        return cls(text, stem, written if written and stated in ("", "-") else stated, quantity)

    @property
    def words(self) -> list[str]:
        return words_of(self.stem)

    @property
    def bare(self) -> str:
        """The stem without a unit that is a part of it: acc_x for acc_x_g."""
        written = stem_and_unit(self.stem)[1]
        if not is_usual_unit(written):
            return self.stem
        return re.sub(rf"(?<=.)[_.-]?{re.escape(written)}(?=[_.-]|$)", "", self.stem)

    @property
    def is_time(self) -> bool:
        if self.quantity:
            return False
        is_a_signal = bool(_SIGNAL.intersection(self.words)) or order_of_unit(self.unit) is not None
        is_named = self.stem.lower() in TIME_NAMES or (names_a_time(self.stem) and not is_a_signal)
        return is_named or seconds_in(self.unit) is not None

    @property
    def is_counter(self) -> bool:
        """Whether it is named as a count of frames, samples or rows."""
        return bool(_COUNTER.intersection(self.words)) or self.stem.lower() in ("n", "i", "k")

    @property
    def is_record(self) -> bool:
        """Whether it is named as the label of a run."""
        return bool(self.words) and self.words[0] in _RECORD and set(self.words[1:]) <= {"id", "no", "number"}


def safe_name(stem: str, taken: Collection[str], fallback: str = "x") -> str:
    """Return an identifier that no formula reads as anything else, and that collides with no name that is `taken`.

    The names of a signal's velocity, acceleration and momentum must not collide either.
    """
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


def find_column(key: str, word: str, headers: Sequence[Header]) -> int:
    """Return the column that the setting `key` names: by its header, with or without the unit, or by its number from 1.

    The kinds of spelling are tried in turn, so that an exact header wins over one that is only alike.
    """
    plain = unicodedata.normalize("NFKC", word).strip()
    is_number = plain.isdecimal() and 1 <= int(plain[:9]) <= len(headers)
    wanted = {word, plain, plain.casefold()} - {""}
    for spellings in zip(*(_spellings(header, is_alone=len(headers) == 1) for header in headers), strict=True):
        places = [k for k, spelling in enumerate(spellings) if spelling in wanted]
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


def _spellings(header: Header, is_alone: bool) -> tuple[str, ...]:
    """Return the words by which a setting may name a column, the most exact first. One that it lacks is empty."""
    return (
        header.text,
        header.stem,
        safe_name(header.stem, ()) if header.stem else "",
        header.stem.casefold(),
        header.bare,
        safe_name(header.text, ()) if header.text else "",
        "x" if is_alone and not header.stem else "",  # as the results will call it
    )


def signal_words(settings: Settings) -> list[str]:
    """Return every word by which the settings name a signal."""
    return [word for key in SIGNAL_KEYS for word in getattr(settings, key)]


def signal_columns(headers: Sequence[Header], settings: Settings) -> set[int]:
    """Return the columns that the settings name as signals."""
    return {find_column(key, word, headers) for key in SIGNAL_KEYS for word in getattr(settings, key)}


def is_spelling_of(word: str, header: Header) -> bool:
    """Whether a setting's word is this header, with or without its unit, in any case."""
    spellings = (header.text, header.stem, header.bare, safe_name(header.stem, ()), safe_name(header.text, ()))
    return word.casefold() in (spelling.casefold() for spelling in spellings)


def with_units(headers: Sequence[Header], units: Mapping[str, str]) -> list[Header]:
    """Return the headers with the units that the settings give to some of them."""
    given = {find_column("units", word, headers): unicodedata.normalize("NFKC", unit) for word, unit in units.items()}
    return [replace(header, unit=given.get(column, header.unit)) for column, header in enumerate(headers)]


def restore_subscripts(headers: Sequence[Header]) -> list[Header]:
    """Return the headers with the g of `x_g` as a part of the name, if there is also a column `x`, `x_s` or `x_g_t`.

    It is then a subscript, as for the ground, and not the unit of acceleration.
    """
    texts = [header.text for header in headers]

    def is_subscript(header: Header) -> bool:
        match = re.fullmatch(r"(.*\w)([_ .-])([gG])", header.text)
        if not match or header.unit != match[3]:
            return False
        kin = re.compile(rf"{re.escape(match[1])}(?:{re.escape(match[2])}[^\W\dgGt]|_g_t)?(?: ?[(\[].*)?")
        return any(map(kin.fullmatch, texts))

    return [replace(header, stem=header.text, unit="") if is_subscript(header) else header for header in headers]


def label_of(headers: Sequence[Header], column: int) -> str:
    """Return a column's number from 1, with its header, for a message."""
    return f"{column + 1} ({headers[column].text})" if headers[column].text else str(column + 1)


def word_for(headers: Sequence[Header], column: int) -> str:
    """Return what names a column in a setting: its header, if that is one word that no other has; else its number."""
    text = headers[column].text
    is_unique = [header.text for header in headers].count(text) == 1
    return text if text.isidentifier() and is_unique else str(column + 1)
