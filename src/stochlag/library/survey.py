"""A first look at a recording: the scales and steps that all its shards must share."""

import json
from collections.abc import Iterator, Sequence
from dataclasses import asdict, dataclass
from functools import cached_property
from pathlib import Path
from typing import Any, Self

import numpy as np

from stochlag.data.recording import Batch, Recording
from stochlag.data.screening import TURN, Unwrapping, WholeFrames, wraps
from stochlag.data.smoothing import Smoothing
from stochlag.errors import StochlagError
from stochlag.files import replacing
from stochlag.library.pacing import Positions, pace_and_stride, rough_states, velocity_doubt
from stochlag.library.weights import stencil
from stochlag.mechanics.variation import HIGHEST_SLOPE

FEWEST_SAMPLES = 40
COARSE = 0.5  # radians a step, beyond which an integral between two samples is not accurate
_PROBES = 256
_EXTREME = 1e24
_REALIZATIONS, _STAMPS = 8, {False: 200_000, True: 50_000}  # that a survey reads at least, by `is_field`


def surveyed(samples_each: int, is_field: bool) -> int:
    """How many leading realizations a survey reads."""
    return max(_REALIZATIONS, -(-_STAMPS[is_field] // samples_each))


@dataclass(frozen=True)
class Survey:
    coordinates: tuple[str, ...]
    inputs: tuple[str, ...]
    angles: tuple[str, ...]
    space: list[float] | None
    middles: dict[str, float]  # of the angles that are to be unwrapped
    doubt: str  # why velocities are not used; empty where they are
    width: int  # samples on each side of a window in time, where they are not
    sensor: dict[str, float]  # a first, high estimate of each sensor's variance
    lost_frames: float  # the share of a filmed field's frames that have a glitch or an empty cell
    step: float
    highest_frequency: float  # of the fastest motion, in radians per unit of time
    stride: int  # time stamps to a row of the library
    realizations: int  # that were read
    mean: dict[str, float]
    spread: dict[str, float]
    range: dict[str, list[float]]
    states: dict[str, list[float]]  # a sample of them
    start: dict[str, list]  # the first states, and their times
    ends: list[str] | None  # how a field seems to be held

    @classmethod
    def of(cls, recording: Recording, doubt: str = "") -> Self:
        """`doubt` is a reason, known beforehand, to leave the velocities aside."""
        leading = recording.leading(_STAMPS[recording.is_field], _REALIZATIONS)
        _check_length(leading)
        middles = _wrapped(leading)
        leading = leading.through(Unwrapping(middles)).leading(leading.samples, 1) if middles else leading
        step = float(np.median(np.concatenate([np.diff(batch.time) for batch in leading.batches()])))
        doubt = doubt or ("the data hold positions only" if not recording.has_velocities else velocity_doubt(leading))
        batches, width, sensor = list(leading.batches()), 0, dict[str, float]()
        if doubt:
            batches, width, sensor = rough_states(leading)
        pace, stride = pace_and_stride(leading, batches)
        if not doubt and pace * step > COARSE and not recording.is_field:
            return cls.of(recording, f"a step of {pace * step:.1f} radians is too long for increments")
        states = _states(leading, batches)
        lost = 0.0
        if doubt and recording.is_field:
            lost = 1 - float(WholeFrames(recording.coordinates[0]).kept(leading.loaders[0]().part(slice(0, 4))).mean())
        _check_independent(states, recording.coordinates)
        return cls(
            recording.coordinates,
            recording.inputs,
            tuple(name for name in recording.coordinates if name in (*recording.angles, *middles)),
            None if recording.space is None else recording.space.tolist(),
            middles,
            doubt,
            width,
            sensor,
            lost,
            step,
            pace,
            stride,
            leading.realizations,
            {name: float(values.mean()) for name, values in states.items()},
            {name: float(values.std()) for name, values in states.items()},
            {name: [float(values.min()), float(values.max())] for name, values in states.items()},
            _sample(states, recording.coordinates),
            _starts(batches, 8 if recording.is_field else 200),
            _ends(batches[0].signals[recording.coordinates[0]]) if recording.is_field else None,
        )

    @property
    def is_field(self) -> bool:
        return self.space is not None

    @property
    def is_filmed(self) -> bool:
        """A field of which only the displacement is used."""
        return self.is_field and bool(self.doubt)

    @cached_property
    def centre(self) -> dict[str, float]:
        """Powers are formed about it, so that a far rest position costs no digits."""
        return {q: self.mean[q] if abs(self.mean[q]) > self.spread[q] / 2 else 0.0 for q in self.coordinates}

    @cached_property
    def scale(self) -> dict[str, float]:
        offsets = {name: mean - self.centre.get(name, 0.0) for name, mean in self.mean.items()}
        return {name: float(np.hypot(spread, offsets[name])) or 1.0 for name, spread in self.spread.items()}

    def rotates(self, name: str) -> bool:
        return name in self.angles and self.range[name][1] - self.range[name][0] > 1.5 * TURN

    def unwrapped(self, recording: Recording) -> Recording:
        return recording.through(Unwrapping(self.middles)) if self.middles else recording

    def prepared(self, recording: Recording) -> Recording:
        """What the library is formed on: for particles without good velocities, rough states."""
        recording = self.unwrapped(recording)
        if self.doubt and not self.is_field:
            return recording.through(Positions(self.coordinates)).through(Smoothing(self.coordinates, self.width))
        return recording.through(WholeFrames(self.coordinates[0])) if self.lost_frames else recording

    def save(self, path: Path) -> None:
        with replacing(path) as scratch:
            scratch.write_text(json.dumps(self.record()), encoding="utf-8")

    @classmethod
    def load(cls, path: Path) -> Self:
        return cls.from_record(json.loads(path.read_text(encoding="utf-8")))

    @classmethod
    def from_record(cls, record: dict) -> Self:
        names: dict[str, Any] = {key: tuple(record[key]) for key in ("coordinates", "inputs", "angles")}
        record = dict(record)
        record["highest_frequency"] = record.pop("pace")
        return cls(**record | names)

    def record(self) -> dict[str, Any]:
        """As plain data, under the keys that a library's store has."""
        record = asdict(self)
        record["pace"] = record.pop("highest_frequency")
        return record


def _check_length(leading: Recording) -> None:
    for name in leading.coordinates:
        seen = [
            np.isfinite(batch.signals[name]).reshape(len(batch), len(batch.time), -1) for batch in leading.batches()
        ]
        counts = np.concatenate([each.all(axis=2).sum(axis=1) for each in seen])
        if (counts - 4).clip(0).sum() < FEWEST_SAMPLES:
            raise StochlagError(
                f"too few samples: {name} has {counts.sum()} in {len(counts)} record{'s' * (len(counts) > 1)}; "
                f"give at least {FEWEST_SAMPLES + 4} in a row, and several periods of the motion"
            )
    for name in (*leading.coordinates, *leading.inputs):
        rows = [
            np.fmax.reduce(each, axis=1) - np.fmin.reduce(each, axis=1)
            for batch in leading.batches()
            for each in [batch.signals[name]]
        ]
        if not (span := max(np.fmax.reduce(each, axis=None, initial=0) for each in rows)):
            raise StochlagError(f"{name} never moves; choose the columns that do with coordinates=[…]")
        if not 1 / _EXTREME < span < _EXTREME:
            raise StochlagError(f"{name} spans {span:.1e}, and its powers would overflow; give it in other units")


def _check_independent(states: dict[str, np.ndarray], coordinates: Sequence[str]) -> None:
    if len(coordinates) > 1 and len(states[coordinates[0]]) > 2 * len(coordinates):
        values, vectors = np.linalg.eigh(np.corrcoef([states[name] for name in coordinates]))
        if values[0] < 1e-12:
            tied = ", ".join(name for name, share in zip(coordinates, vectors[:, 0], strict=True) if abs(share) > 0.01)
            raise StochlagError(f"{tied} are copies or sums of each other; leave one out with coordinates=[…]")


def _wrapped(leading: Recording) -> dict[str, float]:
    """The angles that jump by a turn, each with its circular mean."""
    middles = {}
    for name in () if leading.is_field else leading.coordinates:
        rows = np.concatenate(
            [np.pad(b.signals[name], ((0, 0), (0, 1)), constant_values=np.nan).ravel() for b in leading.batches()]
        )[None]
        with np.errstate(invalid="ignore"):
            if wraps(rows) or (name in leading.angles and np.any(np.abs(np.diff(rows)) > 0.8 * TURN)):
                middle = float(np.angle(np.nanmean(np.exp(1j * rows))))
                middles[name] = middle + TURN * (middle < -np.pi / 2)
            elif wraps(rows, 360):
                raise StochlagError(f"{name} wraps at 360; write its unit in the header, as in '{name} (deg)'")
    return middles


def _states(leading: Recording, batches: Sequence[Batch]) -> dict[str, np.ndarray]:
    """Every variable that a term may hold, at the same points."""
    points = sum(batch.signals[leading.coordinates[0]].size for batch in batches)

    def variables(batch: Batch) -> Iterator[tuple[str, np.ndarray]]:
        signals = batch.part(during=slice(None, None, 1 + points // 100_000)).signals
        if leading.space is None:
            yield from signals.items()
            return
        name = leading.coordinates[0]
        field = signals[name]
        yield from (
            (key, np.broadcast_to(each.reshape(*field.shape[:2], -1), field.shape)) for key, each in signals.items()
        )
        yield "x", np.broadcast_to(leading.space, field.shape)
        for order in range(1, HIGHEST_SLOPE + 1):
            yield f"{name}_{'x' * order}", field @ stencil(tuple(leading.space), order).T

    pieces = [dict(variables(batch)) for batch in batches]
    states = {name: np.concatenate([each[name].ravel() for each in pieces]) for name in pieces[0]}
    seen = np.all([np.isfinite(each) for each in states.values()], axis=0)
    if seen.sum() < 10:
        raise StochlagError("too few samples hold all signals at once; leave out a column that is mostly empty")
    return {name: values[seen] for name, values in states.items()}


def _sample(states: dict[str, np.ndarray], coordinates: Sequence[str]) -> dict[str, list[float]]:
    """Spread over the data, with the extremes of each position and velocity."""
    count = len(states[coordinates[0]])
    picks = (np.arange(_PROBES) * (5**0.5 - 1) / 2 % 1 * count).astype(int).tolist()
    picks += [int(end(states[q + tail])) for q in coordinates for tail in ("", "_t") for end in (np.argmin, np.argmax)]
    return {name: values[picks].tolist() for name, values in states.items()}


def _starts(batches: Sequence[Batch], most: int) -> dict[str, list]:
    """Each record's first whole state."""
    starts: dict[str, list] = {name: [] for name in batches[0].signals}
    times: list[float] = []
    for batch in batches:
        for row in range(min(len(batch), most - len(times))):
            seen = np.all(
                [np.isfinite(each[row]).reshape(len(batch.time), -1).all(axis=1) for each in batch.signals.values()],
                axis=0,
            )
            for name, values in batch.signals.items() if seen.any() else ():
                starts[name].append(values[row, seen.argmax()].tolist())
            times += batch.time[seen][:1].tolist()
    return starts | {"time": times}


def _ends(field: np.ndarray) -> list[str]:
    """From how the motion grows away from each end. Discovery does not use them, but a simulation needs them."""
    spread = np.nanstd(field, axis=(0, 1))
    return [
        "free" if side[0] > side[2] / 2 else "clamped" if side[2] > 2.6 * side[1] else "pinned"
        for side in (spread, spread[::-1])
    ]
