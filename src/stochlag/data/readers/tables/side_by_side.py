"""Blocks of columns that each have their own time: further runs, further channels, or a spectrum."""

import re
from dataclasses import replace

import numpy as np
import pandas as pd

from stochlag.data.readers.headers.header import Header, label_of
from stochlag.data.readers.stamps import advances, seconds_of
from stochlag.data.readers.tables.stacking import stacked
from stochlag.data.readers.tables.table import Table
from stochlag.data.readers.units import seconds_in

_RUN = re.compile(
    r"[ _,:-]*(?:(?:run|trial|test|record|release|data set|versuch|messung|lauf)[ _]*#?|#) ?\d+[ _:-]*|\.\d+$|^latest:",
    re.IGNORECASE,
)


def merge_blocks(table: Table) -> Table:
    """Return the table with one clock.

    Blocks with the same headers are runs, and go one below the other, with a column that numbers them. Other blocks are
    channels, and go onto the stamps of all their clocks.
    """
    headers = _without_runs(table)
    blocks = _blocks(table, headers)
    if len(blocks) < 2:
        return table
    if len({tuple((headers[k].stem, headers[k].unit) for k in block) for block in blocks}) == 1:
        return _as_runs(table, headers, blocks)
    clocks = [table.columns[block[0]] for block in blocks]
    if all(np.array_equal(clock, clocks[0], equal_nan=True) for clock in clocks):
        return table
    return _interleaved(table, headers, blocks)


def without_run_number(table: Table) -> Table:
    """Shorten a name such as `Angle (deg) Run #16` to `Angle`, if all columns are of that run. Others then match it."""
    texts = [header.text for header in table.headers if header.text]
    marks = {"".join(_RUN.findall(text)) for text in texts}
    mark = marks.pop() if len(marks) == 1 else ""
    if not mark or not any(text.endswith((f"){mark}", f"]{mark}")) for text in texts):
        return table
    headers = [replace(own, stem=plain.stem) for own, plain in zip(table.headers, _without_runs(table), strict=True)]
    return replace(table, headers=headers)


def own_clock(table: Table, column: int) -> int | None:
    """Return the time of the block that holds a column, if there are several blocks."""
    blocks = _blocks(table, _without_runs(table))
    return next((block[0] for block in blocks if column in block and len(blocks) > 1), None)


def shorter_blocks(table: Table, clock: int | None) -> dict[int, str]:
    """Return the columns of a shorter table beside this one, such as a spectrum, each with that reason.

    They end early together, and one of them rises evenly.
    """
    ends = {k: _end(column) for k, column in enumerate(table.columns) if column.dtype.kind in "iuf"}
    longest = max(ends.values(), default=0)
    axes = [k for k, end in ends.items() if 5 < end < 0.9 * longest and k != clock and advances(table.columns[k])]
    return {
        k: f"part of a shorter table, along column {axis + 1}"
        for axis in axes
        for k, end in ends.items()
        if end == ends[axis]
    }


def _without_runs(table: Table) -> list[Header]:
    """Return the headers without the words that number the runs."""
    return [Header.of(_RUN.sub(" ", header.text).strip(), header.unit, header.quantity) for header in table.headers]


def _end(column: np.ndarray) -> int:
    """Return the number of rows up to a column's last value."""
    filled = np.flatnonzero(pd.notna(column))
    return int(filled[-1]) + 1 if len(filled) else 0


def _blocks(table: Table, headers: list[Header]) -> list[list[int]]:
    """Return the columns of each block, with its time first. There are none unless a signal follows every time."""
    blocks: list[list[int]] = []
    for k, (header, column) in enumerate(zip(headers, table.columns, strict=True)):
        if column.dtype == object or not _end(column):
            continue
        is_named_so = header.is_time or re.fullmatch(r"(?i)t(ime)?_?\d+", header.stem)
        if (is_named_so or column.dtype.kind in "mM") and advances(column):
            blocks.append([k])
        elif blocks:
            blocks[-1].append(k)
        elif not advances(column):  # a signal before the first time
            return []
    return blocks if all(len(block) > 1 for block in blocks) else []


def _as_runs(table: Table, headers: list[Header], blocks: list[list[int]]) -> Table:
    """Return the blocks one below the other."""
    rows = [np.flatnonzero(pd.notna(table.columns[block[0]])) for block in blocks]
    common = [headers[k] for k in blocks[0]]
    runs = [Table(common, [table.columns[k][own] for k in block]) for block, own in zip(blocks, rows, strict=True)]
    return replace(
        stacked(runs),
        lines=None if table.lines is None else table.lines[np.concatenate(rows)],
        notes=[*table.notes, f"{len(blocks)} runs stand side by side; the columns are counted within the first"],
        rate=table.rate,
        stated=table.stated,
    )


def _interleaved(table: Table, headers: list[Header], blocks: list[list[int]]) -> Table:
    """Return the blocks on the stamps of all their clocks, with NaN where a block has no sample."""
    frames = []
    for clock, *signals in blocks:
        raw = table.columns[clock]
        first = table.columns[blocks[0][0]][:1]
        # All are counted from one zero: that of the first clock if they are dates, and 0 if they are numbers.
        zero = first if raw.dtype.kind in "mM" and first.dtype.kind == raw.dtype.kind else np.zeros(1, raw.dtype)
        time, unit = seconds_of(np.concatenate([zero, raw]), headers[clock])
        frame = pd.DataFrame({k: table.columns[k] for k in signals}, index=time[1:].round(12))
        frames.append(frame[frame.index.notna() & ~frame.index.duplicated()])
    merged = pd.concat(frames, axis=1).sort_index()

    # Every column keeps its number.
    columns = [merged[k].to_numpy() if k in merged else np.full(len(merged), np.nan) for k in range(len(headers))]
    # The merged time is in the first clock's unit, so that a window means what it does in that column.
    first_clock = blocks[0][0]
    own_second = seconds_in(headers[first_clock].unit) if table.columns[first_clock].dtype.kind in "iuf" else None
    columns[first_clock] = merged.index.to_numpy() / (own_second or 1.0)
    named = list(table.headers)
    named[first_clock] = headers[first_clock]
    if not own_second:
        named[first_clock] = replace(headers[first_clock], unit="s" if unit else "")
    clocks = ", ".join(label_of(table.headers, block[0]) for block in blocks)
    return replace(
        table,
        headers=named,
        columns=columns,
        lines=None,
        notes=[*table.notes, f"each of the columns {clocks} times those after it"],
    )
