"""Conditions: numbers such as a load, which are constant within each run and differ between runs.

Each source finds its own. Whether they will do is known only once the runs of all sources stand side by side.
"""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple, Self

import numpy as np

from stochlag.data.readers.headers.header import Header, MissingColumnError, find_column, is_spelling_of, safe_name
from stochlag.data.readers.headers.quantities import in_radians
from stochlag.data.readers.variables import Variable
from stochlag.data.recording import Batch, Recording
from stochlag.errors import StochlagError, suggestion
from stochlag.settings import Settings

# A logged load is never quite constant. Its standard deviation within a run may be this share of that between runs.
_SLIGHT = 0.1
_MOST_LISTED = 8  # values in a note


@dataclass(frozen=True, eq=False)
class Condition:
    """One condition's value in each run."""

    header: Header
    source: str  # where it stands, for the notes
    values: np.ndarray  # its mean in each run; NaN where a run has none
    jitter: np.ndarray  # its standard deviation within each run

    @classmethod
    def logged(cls, header: Header, source: str, runs: Iterable[np.ndarray]) -> Self:
        """Return the condition that has these readings in each run."""
        values, jitter = np.transpose([_mean_and_deviation(readings) for readings in runs])
        return cls(header, source, values, jitter)

    @classmethod
    def stated(cls, number: Variable, runs: int) -> Self:
        """Return the condition that a file states as one number for all runs, or as one for each."""
        if number.values.size not in (1, runs):
            raise StochlagError(
                f"conditions: {number.header.text} has {number.values.size} values for {runs} runs; give one for each"
            )
        values = np.broadcast_to(number.values.astype(float), runs)
        return cls(number.header, "as the data state it", values, np.zeros(runs))

    @property
    def differs(self) -> bool:
        """Whether the runs differ by far more than it changes within any of them."""
        return bool(np.ptp(self.values) > 0 and self.jitter.max() <= _SLIGHT * self.values.std())

    def in_unit(self, unit: str, factor: float) -> Self:
        header = replace(self.header, unit=unit)
        return replace(self, header=header, values=factor * self.values, jitter=abs(factor) * self.jitter)


class Part(NamedTuple):
    """What one source holds, or several together. The conditions are not yet among the recording's signals."""

    recording: Recording
    conditions: Mapping[str, Condition]  # by the word that names each in the settings
    constants: Mapping[str, Condition]  # left out, but they might be conditions; by name


def find_condition(word: str, headers: Sequence[Header], stated: Sequence[Variable]) -> int | Variable:
    """Return the column that a word names; or else the number that the file states under that name."""
    try:
        return find_column("conditions", word, headers)
    except MissingColumnError:
        numbers = [number for number in stated if is_spelling_of(word, number.header)]
    if not numbers:
        known = [header.text for header in (*headers, *(number.header for number in stated)) if header.text]
        remedy = suggestion(word, known) if known else "add a column for it"
        message = f"conditions: there is no column or stated number {word!r:.60}; {remedy}"
        raise MissingColumnError(message, "conditions", word)
    if not all(np.array_equal(number.values, numbers[0].values, equal_nan=True) for number in numbers):
        raise StochlagError(f"conditions: {word!r:.60} is stated with several values; keep one, or make it a column")
    return numbers[0]


def calibrate_conditions(conditions: Mapping[str, Condition], settings: Settings) -> dict[str, Condition]:
    """Return the conditions with the unit and the scale that the settings give to each, and with angles in radians."""
    scales = settings.scale if isinstance(settings.scale, dict) else {}
    converted = {}
    for word, condition in conditions.items():
        header = condition.header
        unit = next((unit for key, unit in settings.units.items() if _refers_to(key, word, header)), header.unit)
        scale = next((scale for key, scale in scales.items() if _refers_to(key, word, header)), 1.0)
        factor, unit = in_radians(unit)
        converted[word] = condition.in_unit(unit, factor * scale)
    return converted


def settings_for_signals(settings: Settings, conditions: Mapping[str, Header]) -> Settings:
    """Return the settings without the units and the scales of the conditions, which need not be columns."""
    changes = {}
    for setting in ("units", "scale"):
        if isinstance(given := getattr(settings, setting), dict):
            changes[setting] = {
                key: value
                for key, value in given.items()
                if not any(_refers_to(key, word, header) for word, header in conditions.items())
            }
    return settings.model_copy(update=changes)


def join_condition(word: str, parts: Sequence[Part], labels: Sequence[str]) -> Condition:
    """Return one condition through the runs of all sources. Each run must have a value, and all the same unit."""
    conditions = []
    for part, label in zip(parts, labels, strict=True):
        if word not in part.conditions:
            raise StochlagError(f"conditions: {label} lacks {word!r:.60}; add its value there, or leave that one out")
        condition = part.conditions[word]
        if (lacking := ~np.isfinite(condition.values)).any():
            raise StochlagError(
                f"conditions: {word!r:.60} is no plain number in run {lacking.argmax() + 1} of {label}; "
                "give its value there, or leave that run out"
            )
        conditions.append(condition)
    labels_by_unit = {condition.header.unit: label for condition, label in zip(conditions, labels, strict=True)}
    units = [unit for unit in labels_by_unit if unit]
    if len(units) > 1:
        raise StochlagError(
            f"conditions: {labels_by_unit[units[0]]} has {word!r:.60} in {units[0]}, and "
            f"{labels_by_unit[units[1]]} in {units[1]}; save them in one unit"
        )
    return _concatenated(conditions).in_unit("".join(units), 1.0)


def common_constants(parts: Sequence[Part]) -> dict[str, Condition]:
    """Return the constants that every source has, each through the runs of all."""
    names = [name for name in parts[0].constants if all(name in part.constants for part in parts)]
    return {name: _concatenated([part.constants[name] for part in parts]) for name in names}


def check_differs(word: str, condition: Condition) -> None:
    """Refuse a condition that changes within a run, or that is the same in all, since its effect cannot be fitted."""
    if condition.differs:
        return
    if len(condition.values) > 1 and condition.jitter.any():
        raise StochlagError(
            f"conditions: {word!r:.60} changes within run {condition.jitter.argmax() + 1} by "
            f"±{condition.jitter.max():.2g}, and between the runs by ±{condition.values.std():.2g}; "
            f"if it drives the system, give inputs=[{word:.60}]"
        )
    if condition.jitter.any():
        raise StochlagError(
            f"conditions: {word!r:.60} changes within the only run; if it drives the system, give "
            f"inputs=[{word:.60}], and if it tells runs apart, add realization={word:.60}"
        )
    raise StochlagError(
        f"conditions: {word!r:.60} is {condition.values[0]:.6g} in every run, so its effect cannot be found; "
        "add runs at other values, or leave it out"
    )


def with_conditions(part: Part) -> Recording:
    """Return the recording with its conditions among the signals, and a note on each.

    If it has none, the notes point to the constants that could serve as conditions.
    """
    recording = part.recording
    if not part.conditions:
        hints = [
            f"{name} is constant within each run, and differs between them; "
            f"to let the coefficients depend on it, give conditions=[{name}]"
            for name, constant in part.constants.items()
            if constant.differs
        ]
        return replace(recording, notes=(*recording.notes, *hints))

    taken = [*recording.coordinates, *recording.inputs, *recording.domain.axes]
    headers = [condition.header for condition in part.conditions.values()]
    if twice := [header.text for header in headers if header.text and headers.count(header) > 1]:
        raise StochlagError(f"conditions: {twice[0]} is named twice; name it once")
    named: dict[str, Condition] = {}
    for condition in part.conditions.values():
        named[safe_name(condition.header.stem, [*taken, *named], "c")] = condition
    units = {name: condition.header.unit for name, condition in named.items() if condition.header.unit}
    return recording.through(
        _AddingSignals({name: condition.values for name, condition in named.items()}, recording.first),
        conditions=tuple(named),
        units={**recording.units, **units},
        notes=(*recording.notes, *(_note(name, condition) for name, condition in named.items())),
    )


@dataclass(frozen=True, eq=False)
class _AddingSignals:
    """Adds each condition to a batch, as a signal that is constant in time."""

    values: Mapping[str, np.ndarray]  # of each condition, in each run
    first: int  # the number of the first run

    def __call__(self, batch: Batch) -> Batch:
        start = batch.first - self.first
        signals = dict(batch.signals)
        for name, values in self.values.items():
            signals[name] = np.repeat(values[start : start + len(batch), None], len(batch.time), axis=1)
        return replace(batch, signals=signals)


def _refers_to(key: str, word: str, header: Header) -> bool:
    """Whether a key under `units` or `scale` means the condition with this word and this header."""
    return key == word or is_spelling_of(key, header)


def _mean_and_deviation(readings: np.ndarray) -> tuple[float, float]:
    known = readings[np.isfinite(readings)].astype(float)
    if not known.size:
        return np.nan, 0.0
    if np.ptp(known) == 0:  # a mean would round it
        return known[0], 0.0
    return known.mean(), known.std()


def _concatenated(conditions: Sequence[Condition]) -> Condition:
    values = np.concatenate([condition.values for condition in conditions])
    jitter = np.concatenate([condition.jitter for condition in conditions])
    return replace(conditions[0], values=values, jitter=jitter)


def _note(name: str, condition: Condition) -> str:
    distinct = np.unique(condition.values)
    if len(distinct) <= _MOST_LISTED:
        values = ", ".join(f"{value:.6g}" for value in distinct)
    else:
        values = f"{len(distinct)} values from {distinct[0]:.6g} to {distinct[-1]:.6g}"
    note = f"condition {name}: {condition.source}, at {values} {condition.header.unit}".rstrip()
    if condition.jitter.any():
        note += f"; it jitters by up to ±{condition.jitter.max():.2g} within a run, and is taken at its mean"
    return note
