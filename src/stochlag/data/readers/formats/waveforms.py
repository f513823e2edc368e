"""Channels that each carry their own clock, as LVM, TDMS and UFF files hold them, as a table."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from stochlag.data.clocks import merged_times
from stochlag.data.readers.headers import Header
from stochlag.data.readers.limits import check_size
from stochlag.data.readers.table import Table
from stochlag.data.readers.variables import Variable, is_named, listed
from stochlag.errors import StochlagError
from stochlag.settings import Settings

_TIME = Header.of("time", "s")


@dataclass(frozen=True, eq=False)
class Waveform:
    header: Header
    values: np.ndarray
    start: float = 0.0  # seconds
    step: float = 0.0  # seconds; 0 where there are stamps
    stamps: np.ndarray | None = None

    def time(self) -> np.ndarray:
        if self.stamps is not None:
            return self.stamps
        return self.start + self.step * np.arange(len(self.values))

    def shares_clock(self, other: "Waveform") -> bool:
        if self.stamps is not None or other.stamps is not None:
            return np.array_equal(self.time(), other.time(), equal_nan=True)
        # One converter reads its channels in turn, so their starts may differ by a part of a step.
        return self.step == other.step and abs(self.start - other.start) < self.step / 2


def table_of_waveforms(waveforms: Sequence[Waveform], settings: Settings, notes: Sequence[str] = ()) -> Table:
    """A channel that comes again belongs to a further record."""
    by_name: dict[Header, list[Waveform]] = {}
    for waveform in waveforms:
        if waveform.stamps is None and not (0 < waveform.step < np.inf and np.isfinite(waveform.start)):
            raise StochlagError(f"{waveform.header.text!r:.60} states no valid time step; save it with its times")
        by_name.setdefault(waveform.header, []).append(waveform)
    named = {header: repeats for header, repeats in by_name.items() if is_named(header, settings)}
    if len({len(repeats) for repeats in by_name.values()}) > 1:
        by_name = named
    if len({len(repeats) for repeats in by_name.values()}) != 1:
        raise StochlagError("its channels have different numbers of records; choose some with coordinates=[…]")

    table = stacked([_side_by_side(record, settings) for record in zip(*by_name.values(), strict=True)])
    return Table(table.headers, table.columns, notes=[*notes, *table.notes], rate=table.rate)


def stacked(tables: Sequence[Table]) -> Table:
    """Records one below another, with a last column that numbers them."""
    first = tables[0]
    if len(tables) == 1:
        return first
    check_size(cells=sum(column.size for table in tables for column in table.columns))
    rates = {table.rate for table in tables}
    if len(rates) > 1:
        tables = [_with_time(table) for table in tables]
    headers = tables[0].headers
    if any(table.headers != headers for table in tables):
        raise StochlagError("its records hold different signals; save each kind in a file of its own")

    columns = [np.concatenate([table.columns[k] for table in tables]) for k in range(len(headers))]
    numbers = np.repeat(np.arange(len(tables)) + 1, [len(table.columns[0]) for table in tables])
    rate = first.rate if len(rates) == 1 else None
    return Table(
        [*headers, Header.of("record")],
        [*columns, numbers],
        notes=first.notes,
        rate=rate,
        stated=_stated_by_run(tables),
    )


def _stated_by_run(tables: Sequence[Table]) -> list[Variable]:
    """Each number that a table states, with its value in every table: NaN in those that lack it."""
    by_name = [{number.name: number for number in table.stated} for table in tables]
    examples = {name: number for numbers in by_name for name, number in numbers.items()}
    return [
        replace(example, values=np.array([numbers[name].values if name in numbers else np.nan for numbers in by_name]))
        for name, example in examples.items()
    ]


def _with_time(table: Table) -> Table:
    if table.rate is None:
        return table
    time = np.arange(len(table.columns[0])) / table.rate
    return replace(table, headers=[*table.headers, _TIME], columns=[*table.columns, time], rate=None)


def _side_by_side(waveforms: Sequence[Waveform], settings: Settings) -> Table:
    """The channels of one record. The time comes last, so that channel 1 is column 1."""
    notes = []
    if named := [waveform for waveform in waveforms if is_named(waveform.header, settings)]:
        kept = [waveform for waveform in waveforms if any(map(waveform.shares_clock, named))]
        if others := [waveform.header.text for waveform in waveforms if waveform not in kept]:
            notes.append(f"left out: {listed(others)}, on another clock")
        waveforms = kept

    headers = [waveform.header for waveform in waveforms]
    longest = max(waveforms, key=lambda waveform: len(waveform.values))
    if all(map(longest.shares_clock, waveforms)):
        rows = [np.arange(len(waveform.values)) for waveform in waveforms]
        columns = _spread(waveforms, rows, len(longest.values))
        if longest.stamps is None:
            return Table(headers, columns, notes=notes, rate=1 / longest.step)
        return Table([*headers, _TIME], [*columns, longest.stamps], notes=notes)

    if settings.rate:
        raise StochlagError("its channels have different clocks; drop rate=, or choose some with coordinates=[…]")
    time, places = _merged_clock(waveforms)
    notes.append("the channels have clocks of their own, and each is read at its own times")
    return Table([*headers, _TIME], [*_spread(waveforms, places, len(time)), time], notes=notes)


def _merged_clock(waveforms: Sequence[Waveform]) -> tuple[np.ndarray, Sequence[np.ndarray]]:
    """All the channels' times, and the rows among them of each channel."""
    clocks = [waveform.time() for waveform in waveforms]
    for waveform, clock in zip(waveforms, clocks, strict=True):
        if len(clock) < 2 or not (np.diff(clock) > 0).all():
            raise StochlagError(
                f"the time of {waveform.header.text!r:.60} does not advance; choose other channels with coordinates=[…]"
            )
    if max(clock[0] for clock in clocks) >= min(clock[-1] for clock in clocks):
        raise StochlagError("its channels share no stretch of time; choose those of one record with coordinates=[…]")
    return merged_times(clocks, min(float(np.median(np.diff(clock))) for clock in clocks))


def _spread(waveforms: Sequence[Waveform], places: Sequence[np.ndarray], length: int) -> list[np.ndarray]:
    """Columns of one length, with NaN where a channel has no sample."""
    check_size(len(waveforms), len(waveforms) * length)
    columns = []
    for waveform, rows in zip(waveforms, places, strict=True):
        column = np.full(length, np.nan)
        column[rows] = waveform.values
        columns.append(column)
    return columns
