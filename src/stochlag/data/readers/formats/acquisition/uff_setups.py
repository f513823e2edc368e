"""Which of a universal file's functions were measured together. A *setup* has one date and one load case."""

import re
from collections import Counter
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple, Self

from stochlag.data.readers.formats.acquisition.waveforms import Waveform
from stochlag.data.readers.headers.header import is_spelling_of, signal_words
from stochlag.data.readers.variables import is_named
from stochlag.errors import StochlagError
from stochlag.settings import Settings
from stochlag.wording import listed

_WRITING = 2  # seconds. A program that stamps each function as it writes it may let so many pass between two


class _Stamp(NamedTuple):
    """When, and under which load case, a function was written."""

    load_case: int
    day: str
    second: int  # of that day

    @classmethod
    def of(cls, function: Mapping[str, Any]) -> Self:
        """Read it from the third ID line. Other words there may well differ between the channels of a setup."""
        line = function["id3"]
        day = re.search(r"\d{1,4}[-/. ](?:\d\d?|[A-Za-z]{3,9})[-/. ]\d{1,4}|[A-Za-z]{3} +\d\d?\b(?=.*\d:\d\d)", line)
        time = re.search(r"(\d\d?):(\d\d)(?::(\d\d))?", line)
        second = 3600 * int(time[1]) + 60 * int(time[2]) + int(time[3] or 0) if time else 0
        return cls(function["load_case_id"], day[0].lower() if day else "", second)

    def follows(self, before: "_Stamp") -> bool:
        """Whether it is so soon after another that both belong to one setup."""
        return self[:2] == before[:2] and self.second - before.second <= _WRITING


def choose_setups(
    functions: Sequence[Mapping[str, Any]], waveforms: Sequence[Waveform], settings: Settings
) -> tuple[list[Waveform], list[str]]:
    """Return the waveforms of setups that have the same channels, so that each is a record; and notes on the choice.

    Channels of different setups were not measured at the same time, so they never stand side by side.
    """
    setups = _setups(functions, waveforms)
    if len(setups) == 1:
        return list(waveforms), []
    if settings.sheet is not None:
        if settings.sheet not in map(str, setups):
            raise StochlagError(f"sheet: there is no setup {settings.sheet!r:.60}; choose from 1 to {len(setups)}")
        return setups[int(settings.sheet)], [f"setup {settings.sheet} of {len(setups)}"]

    chosen = setups if _are_alike(setups) else _with_the_named(setups, settings)
    if not chosen or not _are_alike(chosen):
        channels = (f"{number}: {' '.join(each.header.text for each in setup):.40}" for number, setup in setups.items())
        raise StochlagError(
            f"it holds {len(setups)} setups, with their own dates or load cases and different channels "
            f"({listed(channels)}); choose one by its number with sheet="
        )
    notes = [f"{len(chosen)} of its {len(setups)} setups, which differ in date or load case, are read as records"]
    return [waveform for setup in chosen.values() for waveform in setup], notes


def _setups(functions: Sequence[Mapping[str, Any]], waveforms: Sequence[Waveform]) -> dict[int, list[Waveform]]:
    """Return each setup's waveforms. The setups are numbered from 1, in the order in which they first occur."""
    stamps = [_Stamp.of(function) for function in functions]
    firsts: dict[_Stamp, _Stamp] = {}
    before = None
    for stamp in sorted(set(stamps)):
        firsts[stamp] = firsts[before] if before and stamp.follows(before) else stamp
        before = stamp
    setups: dict[_Stamp, list[Waveform]] = {}
    for stamp, waveform in zip(stamps, waveforms, strict=True):
        setups.setdefault(firsts[stamp], []).append(waveform)
    return dict(enumerate(setups.values(), 1))


def _are_alike(setups: Mapping[int, list[Waveform]]) -> bool:
    """Whether each has the same channels, and has all of them equally often."""
    counts = [Counter(waveform.header for waveform in setup) for setup in setups.values()]
    return all(count.keys() == counts[0].keys() and len(set(count.values())) == 1 for count in counts)


def _with_the_named(setups: Mapping[int, list[Waveform]], settings: Settings) -> dict[int, list[Waveform]]:
    """Return the setups that have every channel which the settings name, without their other channels."""
    words = signal_words(settings)
    return {
        number: [waveform for waveform in setup if is_named(waveform.header, settings)]
        for number, setup in setups.items()
        if words and all(any(is_spelling_of(word, waveform.header) for waveform in setup) for word in words)
    }
