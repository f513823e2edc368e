"""Which of a table's columns tell the time, and the time of each row."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np

from stochlag.data.readers.clock import advances, epoch_of, seconds_of, unrounded
from stochlag.data.readers.headers import find, label_of
from stochlag.data.readers.table import Table
from stochlag.errors import StochlagError
from stochlag.settings import Settings


@dataclass(frozen=True, eq=False)
class Timing:
    time: np.ndarray  # of each row
    raw: np.ndarray  # the stamps or the counts from which it comes
    is_counted: bool  # whether it comes from a rate
    is_in_seconds: bool
    epoch: float
    note: str
    clock: int | None
    aside: dict[int, str]  # the other clocks and counters, each with its reason

    @classmethod
    def of(cls, table: Table, free: Sequence[int], groups: list[np.ndarray], settings: Settings, signals: int) -> Self:
        """`free` are the columns that have no role yet, `groups` the rows of each record, and `signals` were named."""
        headers, columns, longest = table.headers, table.columns, max(groups, key=len)
        numeric = [k for k in free if columns[k].dtype != object]
        counters = _counters(table, numeric, longest)
        clocks = [k for k in numeric if k not in counters and (headers[k].is_time or columns[k].dtype.kind in "mM")]
        rising = [k for k in numeric if k not in counters and advances(columns[k][longest])]
        running = [k for k in clocks if k in rising]
        if settings.time:
            clock: int | None = _named_clock(table, settings.time)
        else:
            unnamed = rising if len(numeric) + signals > 1 else []
            # A signal may be called "Time response". Where a rate is known, only a clock that runs is one.
            unsteady = [] if settings.rate or table.rate else clocks
            clock = next(iter(running or unsteady or unnamed), None)

        aside = dict.fromkeys(counters, "a counter")
        aside |= {k: "another clock" for k in clocks if k in running or columns[k].dtype.kind in "mM"}
        if len(numeric) + signals > len({*aside, *rising}):
            aside = dict.fromkeys(rising, "rising evenly, like a clock") | aside
        aside.pop(-1 if clock is None else clock, None)

        if rate := settings.rate or (table.rate if clock is None else None):
            note = "from the rate" if settings.rate else f"from the rate that the file states, {rate:.6g} a second"
            counts = np.zeros(len(columns[0]))
            for rows in groups:
                counts[rows] = columns[counters[0]][rows] if counters else np.arange(len(rows))
            if counters:
                note += f" and the count in column {counters[0] + 1}"
                aside.pop(counters[0], None)
            return cls(counts / rate, counts, True, True, 0.0, note, clock, aside | dict.fromkeys(counters[:1], ""))
        if clock is None and counters:
            raise StochlagError(
                f"column {label_of(headers, counters[0])} counts frames or samples, but no column is the time; give "
                f"the sampling rate as rate=HZ, or set time={counters[0] + 1} to measure time in counts"
            )
        if clock is None:
            raise StochlagError("no column is the time; name one with time=, or give the sampling rate as rate=HZ")

        raw = columns[clock]
        time, unit = seconds_of(raw, headers[clock])
        for rows in groups:
            time[rows] = unrounded(time[rows], raw[rows])
        note = f"column {label_of(headers, clock)}" + (f", in {unit}" if unit else "")
        wide = raw.astype(np.int64) if raw.dtype.kind in "iu" else raw.copy()  # a wrap may be added to it
        return cls(time, wide, False, bool(unit), epoch_of(raw, unit), note, clock, aside)


def _named_clock(table: Table, word: str) -> int:
    clock = find("time", word, table.headers)
    if table.columns[clock].dtype == object:
        raise StochlagError(f"time: the column {word!r:.60} holds neither numbers nor clock times; choose another")
    return clock


def _counters(table: Table, columns: Sequence[int], rows: np.ndarray) -> list[int]:
    """The frame's number comes first, and a table's own row numbers last."""
    has_headers, found = any(header.text for header in table.headers), []
    for k in columns:
        header, values = table.headers[k], table.columns[k][rows]
        if values.dtype.kind not in "iuf" or header.is_time or not np.array_equal(np.round(values), values):
            continue
        if header.is_counter or header.is_record:
            is_counter = advances(values) or advances(np.unique(values))
        elif header.text:
            is_counter = len(values) > 20 and bool(np.mean(np.diff(values) == 1) > 0.9)
        else:
            is_row_number = np.array_equal(np.sort(table.columns[k]), np.arange(len(table.columns[k])))
            is_counter = has_headers and (advances(values) or is_row_number)
        if is_counter:
            found.append(k)
    words = [set(header.words) for header in table.headers]
    return sorted(found, key=lambda k: (not words[k] & {"frame", "frames"}, not table.headers[k].is_counter))
