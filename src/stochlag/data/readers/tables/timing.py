"""Which of a table's columns tell the time, and the time of each row."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple, Self

import numpy as np

from stochlag.data.readers.headers.header import find_column, label_of, word_for
from stochlag.data.readers.stamps import advances, epoch_of, note_on_unit, seconds_of, undo_coarse_rounding
from stochlag.data.readers.tables.table import Table
from stochlag.data.readers.variables import Variable, stated_rate
from stochlag.errors import StochlagError
from stochlag.settings import Settings


@dataclass(frozen=True, eq=False)
class Timing:
    """The time of each row of a table, and the columns that it comes from."""

    time: np.ndarray  # of each row
    raw: np.ndarray  # the stamps or the counts from which it comes
    is_counted: bool  # whether it comes from a rate
    unit: str  # that the stamps have. Empty if it is not known, and then `time` is not in seconds
    epoch: float
    note: str
    clock: int | None  # the column of stamps
    aside: dict[int, str]  # the other clocks and counters, each with its reason

    @classmethod
    def of(cls, table: Table, free: Sequence[int], groups: list[np.ndarray], settings: Settings, signals: int) -> Self:
        """Find the time: from the setting `rate`, or else from a column, or else from a rate that the file states.

        `free` are the columns that have no role yet, `groups` the rows of each record, and `signals` is the number of
        columns that the settings name.
        """
        rates = {k: rate for k in free if (rate := _rate_in_column(table, k))}
        if len(set(rates.values())) == 1 and not table.rate:
            table = replace(table, rate=max(rates.values()))
        numeric = [k for k in free if table.columns[k].dtype != object and k not in rates]
        counters = _counters(table, numeric, max(groups, key=len))
        clock, aside = _find_clock(table, numeric, counters, max(groups, key=len), settings, signals)
        aside |= dict.fromkeys(rates, "the sampling rate")
        if settings.rate:
            return cls._from_rate(table, groups, counters, settings.rate, "from the rate", clock, aside)
        if clock is not None:
            return cls._from_stamps(table, groups, clock, aside)
        if table.rate:
            note = f"from the rate that the file states, {table.rate:.6g} a second"
            return cls._from_rate(table, groups, counters, table.rate, note, clock, aside)
        if counters:
            raise StochlagError(
                f"column {label_of(table.headers, counters[0])} counts frames or samples, but no column is the time; "
                f"give the sampling rate as rate=HZ, or set time={counters[0] + 1} to measure time in counts"
            )
        raise StochlagError("no column is the time; name one with time=, or give the sampling rate as rate=HZ")

    @classmethod
    def _from_rate(
        cls,
        table: Table,
        groups: list[np.ndarray],
        counters: list[int],
        rate: float,
        note: str,
        clock: int | None,
        aside: dict[int, str],
    ) -> Self:
        """Return the time from a rate. The first counter, if there is one, keeps the gaps of dropped samples."""
        counts = np.zeros(len(table.columns[0]))
        for rows in groups:
            counts[rows] = table.columns[counters[0]][rows] if counters else np.arange(len(rows))
        if counters:
            note += f" and the count in column {counters[0] + 1}"
            aside = aside | {counters[0]: ""}  # no signal, and not left out either
        return cls(counts / rate, counts, is_counted=True, unit="s", epoch=0.0, note=note, clock=clock, aside=aside)

    @classmethod
    def _from_stamps(cls, table: Table, groups: list[np.ndarray], clock: int, aside: dict[int, str]) -> Self:
        """Return the time from the column `clock`."""
        raw = table.columns[clock]
        time, unit = seconds_of(raw, table.headers[clock])
        for rows in groups:
            time[rows] = undo_coarse_rounding(time[rows], raw[rows])
        note = f"column {label_of(table.headers, clock)}"
        note += note_on_unit(unit, table.headers[clock].unit, word_for(table.headers, clock))
        wide = raw.astype(np.int64) if raw.dtype.kind in "iu" else raw.copy()  # a wrap may be added to it
        epoch = epoch_of(raw, unit)
        return cls(time, wide, is_counted=False, unit=unit, epoch=epoch, note=note, clock=clock, aside=aside)

    @property
    def shows_numbers(self) -> bool:
        """Whether the stamps are plain numbers, with which a window can be compared."""
        return not self.is_counted and self.raw.dtype.kind in "iuf"

    def shown(self, rows: np.ndarray) -> np.ndarray:
        """Return the times of one record as a window counts them."""
        return self.raw[rows] if self.shows_numbers else self.time[rows] - self.time[rows[0]]


def _rate_in_column(table: Table, column: int) -> float | None:
    """Return the rate that a column such as `Fs` or `dt (ms)` states, if it holds one number, once or in every row."""
    header, values = table.headers[column], table.columns[column]
    if values.dtype.kind not in "iuf":
        return None
    rate = stated_rate([Variable("", header.stem, np.nanmax(values), header.unit.strip("-"))])
    return rate if rate and np.nanmin(values) == np.nanmax(values) else None


def _find_clock(
    table: Table, numeric: list[int], counters: list[int], rows: np.ndarray, settings: Settings, signals: int
) -> tuple[int | None, dict[int, str]]:
    """Return the column that is the time, if one is; and the other clocks and counters, each with its reason."""
    others = [k for k in numeric if k not in counters]
    suspects = _Suspects.of(table, others, rows)
    columns = len(numeric) + signals
    if settings.time:
        clock: int | None = _named_clock(table, settings.time)
    else:
        clock = suspects.likeliest(has_rate=bool(settings.rate or table.rate), is_only_column=columns <= 1)

    aside = dict.fromkeys(counters, "a counter") | dict.fromkeys(suspects.certain, "another clock")
    leaves_a_signal = columns > len({*aside, *suspects.rising})
    if leaves_a_signal:
        aside = dict.fromkeys(suspects.rising, "rising evenly, like a clock") | aside
    return clock, {k: reason for k, reason in aside.items() if k != clock}


class _Suspects(NamedTuple):
    """The columns that may be clocks."""

    declared: list[int]  # by their headers, or because they hold dates
    rising: list[int]  # evenly, within the longest record
    certain: list[int]  # those that hold dates, or are declared and rise

    @classmethod
    def of(cls, table: Table, columns: list[int], rows: np.ndarray) -> Self:
        dates = [k for k in columns if table.columns[k].dtype.kind in "mM"]
        declared = [k for k in columns if table.headers[k].is_time or k in dates]
        rising = [k for k in columns if advances(table.columns[k][rows])]
        return cls(declared, rising, [k for k in declared if k in rising or k in dates])

    def likeliest(self, has_rate: bool, is_only_column: bool) -> int | None:
        """Return the first that is declared and rises, or else is declared, or else rises."""
        running = [k for k in self.declared if k in self.rising]
        # A signal may be called "Time response". Where a rate is known, only a clock that runs is one.
        unsteady = [] if has_rate else self.declared
        unnamed = [] if is_only_column else self.rising
        return next(iter([*running, *unsteady, *unnamed]), None)


def _named_clock(table: Table, word: str) -> int:
    clock = find_column("time", word, table.headers)
    if table.columns[clock].dtype == object:
        raise StochlagError(f"time: the column {word!r:.60} holds neither numbers nor clock times; choose another")
    return clock


def _counters(table: Table, columns: Sequence[int], rows: np.ndarray) -> list[int]:
    """Return the columns that count the samples. A frame's number comes first, and a table's own row numbers last."""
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
