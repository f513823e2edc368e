"""A table as a recording: its time, its records, and its signals. Every other column is listed with its reason."""

from collections.abc import Iterator, Mapping
from dataclasses import replace
from itertools import groupby

import numpy as np

from stochlag.data.readers.conditions import Condition, Part, calibrate_conditions, find_condition, settings_for_signals
from stochlag.data.readers.headers.header import SIGNAL_KEYS, label_of, safe_name, signal_columns, with_units
from stochlag.data.readers.packing import finite_doubles
from stochlag.data.readers.roles.angles import unwrapped_counts
from stochlag.data.readers.roles.assignment import SAMPLED, Roles, assign_roles
from stochlag.data.readers.size_limits import VALUES_A_BATCH
from stochlag.data.readers.stamps import rate_of, snap_to_even_clock
from stochlag.data.readers.tables import side_by_side
from stochlag.data.readers.tables.runs import Runs
from stochlag.data.readers.tables.table import Table
from stochlag.data.readers.variables import Variable
from stochlag.data.readers.window import Window
from stochlag.data.recording import Batch, Recording
from stochlag.errors import StochlagError
from stochlag.settings import Settings
from stochlag.wording import counted


def read_table(table: Table, settings: Settings) -> Part:
    """Return a table's recording, with the conditions that it holds."""
    settings = _with_matrices_named(table, settings)
    table, settings = _with_one_clock(side_by_side.without_run_number(table), settings)
    places = {word: find_condition(word, table.headers, table.stated) for word in settings.conditions}
    own_headers = {
        word: table.headers[place] if isinstance(place, int) else place.header for word, place in places.items()
    }
    logged = {place for place in places.values() if isinstance(place, int)}
    for_signals = settings_for_signals(settings, own_headers)
    columns = [_without_infinities(column) for column in table.columns]
    table = replace(table, headers=with_units(table.headers, for_signals.units), columns=columns)
    runs = Runs.of(table, for_signals, logged)
    if settings.window:
        runs = runs.within(Window.of(settings.window))
    first = max(runs.rows, key=len)[:SAMPLED]

    def sample(column: int) -> np.ndarray:
        return table.columns[column][first].astype(float)

    roles = assign_roles(table.headers, runs.usable, sample, runs.timing.time[first], for_signals, aside=runs.aside)
    conditions = {word: _condition(table, place, runs) for word, place in places.items()}
    return Part(
        _recording(table, runs, roles), calibrate_conditions(conditions, settings), _constants(table, runs, roles)
    )


def _recording(table: Table, runs: Runs, roles: Roles) -> Recording:
    timing = runs.timing
    values, wraps = _values(table, roles, runs.rows)
    stamps = [timing.time[rows] - timing.time[rows[0]] for rows in runs.rows]
    if not timing.is_counted:
        stamps = [snap_to_even_clock(time, timing.raw[rows]) for time, rows in zip(stamps, runs.rows, strict=True)]
    batches = tuple(_batches(values, runs.rows, stamps))

    notes = [*table.notes, f"time: {timing.note}", *runs.notes, *roles.notes, *wraps]
    if runs.label is not None and not (table.is_stacked and runs.label == len(table.columns) - 1):
        notes.append(f"records: told apart by column {runs.label + 1}")
    if timeless := int(np.isnan(timing.time).sum()):
        notes.append(f"left out: {counted(timeless, 'row')} with no time")
    if empty := sum(int(np.isnan(signal).sum()) for batch in batches for signal in batch.signals.values()):
        notes.append(f"left out: {counted(empty, 'empty cell')}")
    return Recording(
        coordinates=roles.coordinates,
        loaders=batches,
        realizations=len(runs.rows),
        samples=sum(map(len, runs.rows)),
        channels=roles.channels,
        inputs=roles.inputs,
        angles=roles.angles,
        units=roles.units | ({"time": "s"} if timing.unit else {}),
        notes=tuple(notes),
        rate=rate_of(max(stamps, key=len)),
        epoch=table.epoch + runs.epoch,
    )


def _condition(table: Table, place: int | Variable, runs: Runs) -> Condition:
    """Return a condition's value in each run that is used, from its column or from the number that the file states."""
    if isinstance(place, Variable):
        stated = Condition.stated(place, len(runs.is_used))
        return replace(stated, values=stated.values[runs.is_used], jitter=stated.jitter[runs.is_used])
    source, column = f"column {label_of(table.headers, place)}", table.columns[place]
    if column.dtype.kind not in "iuf":
        raise StochlagError(f"conditions: {source} holds no numbers; write a number for each run")
    return Condition.logged(table.headers[place], source, (column[rows] for rows in runs.rows))


def _constants(table: Table, runs: Runs, roles: Roles) -> dict[str, Condition]:
    """Return the columns without a role that do not change within any run."""
    in_use = {column for column, _ in roles.sources.values()}
    constants = {}
    for column in runs.usable:
        header = table.headers[column]
        if column not in in_use and not header.is_record:
            candidate = _condition(table, column, runs)
            if not candidate.jitter.any():
                constants[safe_name(header.stem, ()) if header.stem else str(column + 1)] = candidate
    return constants


def _without_infinities(column: np.ndarray) -> np.ndarray:
    """Return it with NaN in their place. It keeps its type, which tells how finely a clock was rounded."""
    return np.where(np.isinf(column), np.nan, column) if column.dtype.kind == "f" else column


def _with_matrices_named(table: Table, settings: Settings) -> Settings:
    """Return the settings with the name of a matrix replaced by those of all its columns."""
    changes = {
        key: tuple(name for word in getattr(settings, key) for name in table.matrices.get(word, [word]))
        for key in SIGNAL_KEYS
    }
    return settings.model_copy(update=changes)


def _with_one_clock(table: Table, settings: Settings) -> tuple[Table, Settings]:
    """Reduce blocks of columns that each have a time to one clock.

    If the settings pick columns of just one block, its time is the clock. Otherwise the blocks are merged.
    """
    if settings.time or settings.realization:
        return table, settings
    try:
        picked = signal_columns(table.headers, settings)
    except StochlagError:  # the names are those that all runs have in common
        picked = set()
    clocks = {side_by_side.own_clock(table, column) for column in picked}
    if len(clocks) != 1:
        return side_by_side.merge_blocks(table), settings
    clock = clocks.pop()
    return table, settings if clock is None else settings.model_copy(update={"time": str(clock + 1)})


def _values(table: Table, roles: Roles, records: list[np.ndarray]) -> tuple[dict[str, np.ndarray], list[str]]:
    """Return each signal's column in its unit, and a note of each encoder that wraps."""
    values, notes = {}, {}
    for name, (column, factor) in roles.sources.items():
        counts = table.columns[column].astype(float)
        for rows in records if name in roles.coordinates else ():
            counts[rows], modulus = unwrapped_counts(counts[rows])
            if modulus:
                notes[name] = f"{name} wraps at {modulus} counts, and is unwrapped"
        values[name] = finite_doubles(counts, factor)
    return values, list(notes.values())


def _batches(values: Mapping[str, np.ndarray], records: list[np.ndarray], stamps: list[np.ndarray]) -> Iterator[Batch]:
    """Yield the records in batches. Neighbouring records with the same stamps go together."""
    for _, alike in groupby(range(len(records)), key=lambda k: stamps[k].tobytes()):
        numbers = list(alike)
        time = stamps[numbers[0]]
        together = max(VALUES_A_BATCH // len(time), 1)
        for start in range(0, len(numbers), together):
            rows = np.array([records[k] for k in numbers[start : start + together]])
            yield Batch(numbers[start], time, {name: column[rows] for name, column in values.items()})
