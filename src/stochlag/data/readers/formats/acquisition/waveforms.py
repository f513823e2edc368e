"""Channels that each carry their own clock, as LVM, TDMS and UFF files hold them, as a table."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from stochlag.data.clocks import have_common_time, merged_times
from stochlag.data.readers.headers.header import Header
from stochlag.data.readers.size_limits import check_size
from stochlag.data.readers.tables.stacking import TIME, stacked
from stochlag.data.readers.tables.table import Table
from stochlag.data.readers.variables import is_named
from stochlag.errors import StochlagError
from stochlag.settings import Settings
from stochlag.wording import listed


@dataclass(frozen=True, eq=False)
class Waveform:
    """One channel in one record, timed by a start and a step, or by stamps."""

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
    """Return waveforms as a table, with a column for each channel. A channel that comes again is a further record."""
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
    return replace(table, notes=[*notes, *table.notes])


def _side_by_side(waveforms: Sequence[Waveform], settings: Settings) -> Table:
    """Return the channels of one record as a table. The time comes last, so that channel 1 is column 1."""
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
        columns = _as_columns(waveforms, rows, len(longest.values))
        if longest.stamps is None:
            return Table(headers, columns, notes=notes, rate=1 / longest.step)
        return Table([*headers, TIME], [*columns, longest.stamps], notes=notes)

    if settings.rate:
        raise StochlagError("its channels have different clocks; drop rate=, or choose some with coordinates=[…]")
    time, places = _merged_clock(waveforms)
    notes.append("the channels have clocks of their own, and each is read at its own times")
    return Table([*headers, TIME], [*_as_columns(waveforms, places, len(time)), time], notes=notes)


def _merged_clock(waveforms: Sequence[Waveform]) -> tuple[np.ndarray, Sequence[np.ndarray]]:
    """Return the times of all channels, and the rows among them of each channel."""
    clocks = [waveform.time() for waveform in waveforms]
    for waveform, clock in zip(waveforms, clocks, strict=True):
        if len(clock) < 2 or not (np.diff(clock) > 0).all():
            raise StochlagError(
                f"the time of {waveform.header.text!r:.60} does not advance; choose other channels with coordinates=[…]"
            )
    if not have_common_time(clocks):
        raise StochlagError("its channels share no stretch of time; choose those of one record with coordinates=[…]")
    return merged_times(clocks, min(float(np.median(np.diff(clock))) for clock in clocks))


def _as_columns(waveforms: Sequence[Waveform], places: Sequence[np.ndarray], length: int) -> list[np.ndarray]:
    """Return columns of one length, with NaN where a channel has no sample."""
    check_size(len(waveforms), len(waveforms) * length)
    columns = []
    for waveform, rows in zip(waveforms, places, strict=True):
        column = np.full(length, np.nan)
        column[rows] = waveform.values
        columns.append(column)
    return columns
