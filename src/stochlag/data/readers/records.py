"""A table as a recording: its time, its records, and its signals."""

from collections.abc import Iterator
from itertools import groupby

import numpy as np
import pandas as pd

from stochlag.data.readers.clock import advances, epoch_of, evened, rate_of, seconds_of, unrounded
from stochlag.data.readers.headers import find
from stochlag.data.readers.roles import assign
from stochlag.data.readers.table import Table
from stochlag.data.recording import Batch, Recording
from stochlag.errors import StochlagError
from stochlag.settings import Settings

SAMPLED = 20_000  # values from which a column's role is told
VALUES_A_BATCH = 2**19


def recording_of(table: Table, settings: Settings) -> Recording:
    headers = table.headers
    columns = [np.where(np.isinf(each), np.nan, each) if each.dtype.kind == "f" else each for each in table.columns]
    filled = [k for k, each in enumerate(columns) if pd.notna(each).any()]
    if not filled:
        raise StochlagError("it holds no numbers; give a table with a column for each signal")
    named = {
        find(key, word, headers)
        for key in ("coordinates", "velocities", "accelerations", "inputs")
        for word in getattr(settings, key)
    }
    free = [k for k in filled if k not in named]
    label = find("realization", settings.realization, headers) if settings.realization else None
    if label is None:
        label = next(
            (k for k in free if headers[k].is_record and 3 * len(pd.unique(columns[k])) <= len(columns[k])), None
        )
    groups = [np.arange(len(columns[0]))] if label is None else _groups(columns[label])
    longest = max(groups, key=len)
    timely = [k for k in free if k != label and columns[k].dtype != object]
    counters = [
        k
        for k in timely
        if _counts(columns[k][longest])
        and (headers[k].is_counter or (not headers[k].text and any(each.text for each in headers)))
    ]
    clocks = [k for k in timely if k not in counters and (headers[k].is_time or columns[k].dtype.kind in "mM")]
    running = [k for k in clocks if advances(columns[k][longest])]
    if settings.time:
        clock: int | None = find("time", settings.time, headers)
        if clock is None or columns[clock].dtype == object:
            raise StochlagError(
                f"time: the column {settings.time!r:.60} holds neither numbers nor clock times; choose another"
            )
    else:
        unnamed = (
            k for k in timely if k not in counters and len(timely) + len(named) > 1 and advances(columns[k][longest])
        )
        clock = next(iter(running or clocks), None)
        clock = next(unnamed, None) if clock is None else clock

    rate = settings.rate or (table.rate if clock is None else None)
    if rate:
        raw = columns[counters[0]].astype(float) if counters else np.zeros(len(columns[0]))
        for rows in () if counters else groups:
            raw[rows] = np.arange(len(rows))
        time, unit, how = (
            raw / rate,
            "s",
            "from the rate" + (f" and the count in column {counters[0] + 1}" if counters else ""),
        )
    elif clock is None:
        raise StochlagError("no column is the time; name one with time=, or give the sampling rate as rate=HZ")
    else:
        raw = columns[clock]
        time, unit = seconds_of(raw, headers[clock])
        how = (
            f"column {clock + 1}"
            + f" ({headers[clock].text})" * bool(headers[clock].text)
            + f", in {unit}" * bool(unit)
        )

    for rows in () if rate else groups:
        time[rows] = unrounded(time[rows], raw[rows])

    aside = {label, clock, *counters, *running, *(k for k in clocks if columns[k].dtype.kind in "mM")}
    usable = [k for k in filled if k not in aside and columns[k].dtype.kind in "iuf"]
    records = [rows for group in groups for rows in _runs(table, time, group)]
    first = max(records, key=len)[:SAMPLED]
    roles = assign(headers, usable, lambda k: columns[k][first].astype(float), time[first], settings)

    batches: list[Batch] = []
    stamps = [time[rows] - time[rows[0]] if rate else evened(time[rows] - time[rows[0]], raw[rows]) for rows in records]
    for _, alike in groupby(range(len(records)), key=lambda k: stamps[k].tobytes()):
        numbers = list(alike)
        together = max(VALUES_A_BATCH // len(stamps[numbers[0]]), 1)
        for start in range(0, len(numbers), together):
            rows = np.array([records[k] for k in numbers[start : start + together]])
            signals = {name: finite(columns[k][rows], factor) for name, (k, factor) in roles.sources.items()}
            batches.append(Batch(numbers[start], stamps[numbers[0]], signals))

    notes = [*table.notes, f"time: {how}", *roles.notes]
    if label is not None:
        notes.append(f"records: told apart by column {label + 1}")
    if words := [str(k + 1) for k in filled if columns[k].dtype == object and k != label]:
        notes.append(f"left out: the text in column{'s' * (len(words) > 1)} {', '.join(words)}")
    if timeless := int(np.isnan(time).sum()):
        notes.append(f"left out: {timeless} row{'s' * (timeless > 1)} with no time")
    if empty := sum(int(np.isnan(each).sum()) for batch in batches for each in batch.signals.values()):
        notes.append(f"left out: {empty} empty cell{'s' * (empty > 1)}")
    units = roles.units | ({"time": "s"} if unit else {})
    return Recording(
        roles.coordinates,
        tuple(batches),
        len(records),
        sum(map(len, records)),
        roles.channels,
        roles.inputs,
        roles.angles,
        None,
        units,
        tuple(notes),
        rate_of(max(stamps, key=len)),
        epoch=0.0 if rate else epoch_of(raw, unit),
    )


def finite(values: np.ndarray, factor: float = 1.0) -> np.ndarray:
    """As doubles, with NaN for what is infinite. Sound doubles are not copied."""
    values = np.asarray(values, dtype=float)
    with np.errstate(all="ignore"):
        if not np.isfinite(values.sum()):
            values = np.where(np.isinf(values), np.nan, values)
    return values if factor == 1 else values * factor


def _counts(values: np.ndarray) -> bool:
    return values.dtype.kind in "iuf" and bool(np.all(np.round(values) == values)) and advances(values)


def _groups(labels: np.ndarray) -> list[np.ndarray]:
    """The rows of each label. An empty one continues the label above it."""
    codes = pd.factorize(pd.Series(labels).ffill(), use_na_sentinel=False)[0]
    order = np.argsort(codes, kind="stable")
    return np.split(order, np.flatnonzero(np.diff(codes[order])) + 1)


def _runs(table: Table, time: np.ndarray, rows: np.ndarray) -> Iterator[np.ndarray]:
    """Where the clock starts again, so does a record."""
    rows = rows[np.isfinite(time[rows])]
    if not len(rows):
        return
    if len(rows) > 2 and (np.diff(time[rows]) < 0).all():
        rows = rows[::-1]
    stamps = time[rows]
    backs = np.flatnonzero(np.diff(stamps) <= 0) + 1
    for begin, back in zip([0, *backs], backs, strict=False):
        if back - begin < 5 or stamps[back] - stamps[begin] > 0.25 * (stamps[back - 1] - stamps[begin]):
            raise StochlagError(
                f"time does not advance at {table.line(rows[back])}; sort or mend the rows, name the column that "
                "tells records apart with realization=, or give rate=HZ"
            )
    yield from np.split(rows, backs)
