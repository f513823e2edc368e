"""How a table's rows fall into records, and which of its columns are left for signals."""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import Self

import numpy as np
import pandas as pd

from stochlag.data.readers.headers.header import find_column, label_of, signal_columns
from stochlag.data.readers.tables import side_by_side
from stochlag.data.readers.tables.ordering import Ordering
from stochlag.data.readers.tables.table import Table
from stochlag.data.readers.tables.timing import Timing
from stochlag.data.readers.window import FEWEST_SAMPLES, Window, missed_window, note_on_window, shown_unit
from stochlag.errors import StochlagError
from stochlag.settings import Settings


@dataclass(frozen=True, eq=False)
class Runs:
    """A table's records, their time, and the columns that may be signals."""

    rows: list[np.ndarray]  # of each record, in the order of time
    timing: Timing
    usable: list[int]  # the columns of numbers that have no other role
    aside: dict[int, str]  # the columns that are left out, each with its reason
    label: int | None  # the column that tells one record from another
    notes: list[str]  # on how the rows were chosen and put in order
    is_used: np.ndarray  # for each of the table's records: a window may leave some out
    epoch: float

    @classmethod
    def of(cls, table: Table, settings: Settings, conditions: set[int]) -> Self:
        """Find the records and the time of a table, in which the columns `conditions` have their role already."""
        columns = table.columns
        filled = [k for k, column in enumerate(columns) if pd.notna(column).any() and k not in conditions]
        if not filled:
            raise StochlagError("it holds no numbers; give a table with a column for each signal")
        named = signal_columns(table.headers, settings)
        if twice := named & conditions:
            raise StochlagError(f"column {label_of(table.headers, min(twice))} is named twice; give it one role")

        free = [k for k in filled if k not in named]
        label = _label(table, free, settings)
        groups = [np.arange(len(columns[0]))] if label is None else _groups(columns[label])
        timing = Timing.of(table, [k for k in free if k != label], groups, settings, len(named))
        usable, aside = _usable_and_aside(table, [k for k in filled if k != label], timing, named | conditions)
        records, notes = _order_records(table, groups, timing, named.intersection(usable) or usable)
        return cls(records, timing, usable, aside, label, notes, np.ones(len(records), bool), timing.epoch)

    def within(self, window: Window) -> Self:
        """Return the part of each record that lies in a window. A record with too few samples there is left out."""
        timing = self.timing
        unit = shown_unit(timing.unit, is_elapsed=not timing.shows_numbers)
        shown = [timing.shown(rows) for rows in self.rows]
        inside = [window.holds(times) for times in shown]
        is_used = np.array([marks.sum() >= FEWEST_SAMPLES for marks in inside])
        if not is_used.any():
            raise missed_window(min(times[0] for times in shown), max(times[-1] for times in shown), unit)

        used = np.flatnonzero(is_used)
        records = [self.rows[k][inside[k]] for k in used]
        kept = np.concatenate([shown[k][inside[k]] for k in used])
        note = note_on_window(kept.min(), kept.max(), unit)
        if len(used) < len(is_used):
            note += f", which leaves {len(used)} of the {len(is_used)} records"
        skipped = timing.time[records[0][0]] - timing.time[self.rows[0][0]]
        epoch = self.epoch + float(skipped)
        return replace(self, rows=records, notes=[*self.notes, note], is_used=is_used, epoch=epoch)


def _usable_and_aside(
    table: Table, columns: list[int], timing: Timing, named: set[int]
) -> tuple[list[int], dict[int, str]]:
    """Return the columns that may be signals, and the reason for each that may not. Numbers that are `named` stay."""
    aside = side_by_side.shorter_blocks(table, timing.clock) | timing.aside
    aside = {k: reason for k, reason in aside.items() if k not in named}
    aside |= {k: "text" for k in columns if table.columns[k].dtype == object}
    usable = [k for k in columns if k not in (timing.clock, *aside) and table.columns[k].dtype.kind in "iuf"]
    return usable, aside


def _order_records(
    table: Table, groups: list[np.ndarray], timing: Timing, signals: Iterable[int]
) -> tuple[list[np.ndarray], list[str]]:
    """Return the rows of each record in the order of time, and notes on what that took."""
    ordering = Ordering(timing.time, timing.raw, [table.columns[k].astype(float) for k in signals], table.line)
    with np.errstate(all="ignore"):
        records = [rows for group in groups for rows in ordering.records(group)]
    if not records:
        raise StochlagError("no row has a time; choose another column with time=, or give rate=HZ")
    return records, list(ordering.notes)


def _label(table: Table, free: list[int], settings: Settings) -> int | None:
    """Return the column that tells one record from another, if there is one."""
    if settings.realization:
        return find_column("realization", settings.realization, table.headers)
    rows = len(table.columns[0])
    return next((k for k in free if table.headers[k].is_record and 3 * len(pd.unique(table.columns[k])) <= rows), None)


def _groups(labels: np.ndarray) -> list[np.ndarray]:
    """Return the rows of each label. An empty one continues the label above it."""
    codes = pd.factorize(pd.Series(labels).ffill(), use_na_sentinel=False)[0]
    order = np.argsort(codes, kind="stable")
    return np.split(order, np.flatnonzero(np.diff(codes[order])) + 1)
