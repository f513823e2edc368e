"""A first look at a recording: the scales and steps that all its shards must share."""

import json
from collections.abc import Iterator, Sequence
from dataclasses import asdict, dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import Self

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from stochlag.data.recording import Batch, Recording
from stochlag.data.screening import TURN, Unwrapping, sensor_variance, without_faults, wraps
from stochlag.data.smoothing import Smoothing, smoothing_width
from stochlag.errors import StochlagError
from stochlag.files import replacing
from stochlag.library.weights import Bumps, bump, stencil
from stochlag.mechanics.variation import HIGHEST_SLOPE

FEWEST_SAMPLES = 40
COARSE = 0.5  # radians a step, beyond which an integral between two samples is not accurate
_RADIANS_A_ROW = 0.12
_LONGEST_STRIDE = 16
_PROBES = 256
_SENSOR_SHARE = 0.25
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
    step: float
    pace: float  # of the fastest motion, in radians per unit of time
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
        doubt = doubt or ("the data hold positions only" if not recording.has_velocities else _doubt(leading))
        batches, width, sensor = list(leading.batches()), 0, {}
        if doubt:
            batches, width, sensor = _smoothed(leading)
        pace, stride = _pace(leading, batches)
        if not doubt and pace * step > COARSE and not recording.is_field:
            return cls.of(recording, f"a step of {pace * step:.1f} radians is too long for increments")
        states = _states(leading, batches)
        return cls(
            recording.coordinates,
            recording.inputs,
            tuple(name for name in recording.coordinates if name in (*recording.angles, *middles)),
            None if recording.space is None else recording.space.tolist(),
            middles,
            doubt,
            width,
            sensor,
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
            return recording.through(_Positions(self.coordinates)).through(
                Smoothing(self.coordinates, self.width)
            )
        return recording

    def save(self, path: Path) -> None:
        with replacing(path) as scratch:
            scratch.write_text(json.dumps(asdict(self)), encoding="utf-8")

    @classmethod
    def load(cls, path: Path) -> Self:
        return cls.from_record(json.loads(path.read_text(encoding="utf-8")))

    @classmethod
    def from_record(cls, record: dict) -> Self:
        return cls(**record | {key: tuple(record[key]) for key in ("coordinates", "inputs", "angles")})


@dataclass(frozen=True)
class _Positions:
    """Leaves a batch's velocities out."""

    coordinates: tuple[str, ...]

    def __call__(self, batch: Batch) -> Batch:
        speeds = [f"{name}_t" for name in self.coordinates]
        return replace(
            batch, signals={name: each for name, each in batch.signals.items() if name not in speeds}
        )


def _series(recording: Recording, batch: Batch, name: str) -> np.ndarray:
    """Rows over time. A field's are its smooth part, which is all that the library sees."""
    values = batch.signals[name]
    if values.ndim == 2:
        return values
    assert recording.space is not None
    return Bumps.along(tuple(recording.space)).project(values[:2]).reshape(-1, len(batch.time))


def _check_length(leading: Recording) -> None:
    for name in leading.coordinates:
        seen = [
            np.isfinite(batch.signals[name]).reshape(len(batch), len(batch.time), -1)
            for batch in leading.batches()
        ]
        counts = np.concatenate([each.all(axis=2).sum(axis=1) for each in seen])
        if (counts - 4).clip(0).sum() < FEWEST_SAMPLES:
            raise StochlagError(
                f"too few samples: {name} has {counts.sum()} in {len(counts)} record{'s' * (len(counts) > 1)}; "
                f"give at least {FEWEST_SAMPLES + 4} in a row, and several periods of the motion"
            )
    for name in (*leading.coordinates, *leading.inputs):
        if not any(np.any(np.abs(np.diff(batch.signals[name], axis=1)) > 0) for batch in leading.batches()):
            raise StochlagError(f"{name} never moves; choose the columns that do with coordinates=[…]")


def _wrapped(leading: Recording) -> dict[str, float]:
    """The angles that jump by a turn, each with its circular mean."""
    middles = {}
    for name in () if leading.is_field else leading.coordinates:
        rows = np.concatenate(
            [
                np.pad(b.signals[name], ((0, 0), (0, 1)), constant_values=np.nan).ravel()
                for b in leading.batches()
            ]
        )[None]
        with np.errstate(invalid="ignore"):
            if wraps(rows) or (name in leading.angles and np.any(np.abs(np.diff(rows)) > 0.8 * TURN)):
                middle = float(np.angle(np.nanmean(np.exp(1j * rows))))
                middles[name] = middle + TURN * (middle < -np.pi / 2)
            elif wraps(rows, 360):
                raise StochlagError(
                    f"{name} wraps at 360; write its unit in the header, as in '{name} (deg)'"
                )
    return middles


def _doubt(leading: Recording) -> str:
    """Whether each velocity is the rate of its position, within what the noise of one step allows."""
    for name in leading.coordinates:
        sums = np.zeros(5)
        for batch in leading.batches():
            q, v, h = _series(leading, batch, name), _series(leading, batch, f"{name}_t"), np.diff(batch.time)
            moves, kicks = np.diff(q), h * np.diff(v)
            slips = moves - h * (v[:, 1:] + v[:, :-1]) / 2
            seen = np.isfinite(slips) & (h < 3 * np.median(h))
            sums += [
                *(each[seen] @ each[seen] for each in (slips, kicks, moves)),
                seen.sum(),
                np.isfinite(moves).sum(),
            ]
        slip, kick, move, both, positions = sums
        if both < 0.8 * positions:
            return f"{name}_t has more gaps than {name}"
        if slip > 0.6**2 * kick + 0.02**2 * move:
            return f"{name}_t does not match the changes of {name}, so one of them is noisy or in other units"
    return ""


def _smoothed(leading: Recording) -> tuple[list[Batch], int, dict[str, float]]:
    """Rough states, the window that gave them, and the sensors' variances."""
    names = leading.coordinates
    batches = [_Positions(names)(batch) for batch in leading.batches()]
    longest = max(batches, key=lambda batch: np.isfinite(batch.signals[names[0]]).sum())
    series = {name: without_faults(longest.time, _series(leading, longest, name)[:32]) for name in names}
    # Where masses may turn, an acceleration is a regressor too, and its noise would bias the fit.
    share = 0.003 if leading.angles and len(names) > 1 else 0.1
    width = max(smoothing_width(longest.time, rows, share) for rows in series.values())
    sensor = {name: sensor_variance(longest.time, rows) for name, rows in series.items()}
    smooth = Smoothing(names, width)
    if not leading.is_field:
        return list(map(smooth, batches)), width, sensor

    def by_sensor(batch: Batch) -> Batch:
        values = batch.signals[names[0]][:8]
        rows = smooth(
            Batch(0, batch.time, {names[0]: values.transpose(0, 2, 1).reshape(-1, len(batch.time))})
        )
        shape = len(values), values.shape[2], -1
        signals = {name: each.reshape(shape).transpose(0, 2, 1) for name, each in rows.signals.items()}
        during = np.searchsorted(batch.time, rows.time)
        return Batch(
            batch.first,
            rows.time,
            signals | {name: batch.signals[name][:8, during] for name in leading.inputs},
        )

    return list(map(by_sensor, batches[:2])), _film_window(leading, longest, sensor[names[0]]), sensor


def _film_window(leading: Recording, batch: Batch, sensor: float) -> int:
    """The shortest half-window in which the sensor's noise is small beside the residual of a simple equation."""
    assert leading.space is not None
    bumps, field = Bumps.along(tuple(leading.space)), batch.signals[leading.coordinates[0]][:4, :20_000]
    field = field - np.nanmean(field)
    smooth = bumps.project(field)
    forces = [
        smooth,
        bumps.project(field, 2),
        bumps.project(field, 4),
        *(bumps.project(field**k) for k in (0, 2, 3)),
    ]
    half = 6
    while 12 * half < field.shape[1] and half < 200:
        weights = bump(np.linspace(-1, 1, 2 * half + 1)[None], 4, 2, 6)[:, 0]
        pairs = [*((each, 0) for each in forces), (smooth, 1), (smooth, 2)]
        rows = np.array(
            [
                (sliding_window_view(each, 2 * half + 1, axis=2)[:, :, ::half] @ weights[order]).ravel()
                for each, order in pairs
            ]
        ).T
        rows = rows[np.isfinite(rows).all(axis=1)]
        design = rows[:, :-1] / np.linalg.norm(rows[:, :-1], axis=0)
        left = rows[:, -1] - design @ np.linalg.lstsq(design, rows[:, -1], rcond=1e-9)[0]
        if not len(left) or sensor * weights[2] @ weights[2] < _SENSOR_SHARE * np.mean(left**2):
            break
        half = int(np.ceil(1.2 * half))
    return half


def _pace(leading: Recording, batches: Sequence[Batch]) -> tuple[float, int]:
    """The fastest motion's rate, and the longest stride over which no signal changes much."""

    def change(name: str, lag: int) -> float:
        """Over `lag` samples, as a share of the signal's spread."""
        rows = [_series(leading, batch, name) for batch in batches]
        values = _finite([each[:, ::lag] for each in rows])
        steps = _finite([np.diff(each[:, ::lag]) for each in rows])
        return (
            float(np.sqrt(np.mean(steps**2)) / values.std()) if steps.size > 20 and values.std() else np.inf
        )

    step = float(np.median(np.concatenate([np.diff(batch.time) for batch in batches])))
    speeds = [f"{name}_t" for name in leading.coordinates]
    once, twice = (np.array([change(name, lag) for name in speeds]) for lag in (1, 2))
    if not np.isfinite(once).all():
        raise StochlagError("too few samples follow each other without a gap; give longer or fuller records")
    # The noise adds to a squared change in proportion to the lag, and the motion as its square.
    motion = np.sqrt(np.clip(np.where(np.isfinite(twice), twice, 0) ** 2 / 2 - once**2, 0, None))
    angle = max(*motion, *(change(name, 1) for name in leading.coordinates))
    stride, fast = 1, [*leading.coordinates, *speeds, *leading.inputs]
    while stride < _LONGEST_STRIDE and max(change(name, 2 * stride) for name in fast) <= _RADIANS_A_ROW:
        stride *= 2
    return 2 * float(np.arcsin(min(angle / 2, 1))) / step, stride


def _finite(arrays: Sequence[np.ndarray]) -> np.ndarray:
    values = np.concatenate([each.ravel() for each in arrays])
    return values[np.isfinite(values)]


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
            (key, np.broadcast_to(each.reshape(*field.shape[:2], -1), field.shape))
            for key, each in signals.items()
        )
        yield "x", np.broadcast_to(leading.space, field.shape)
        for order in range(1, HIGHEST_SLOPE + 1):
            yield f"{name}_{'x' * order}", field @ stencil(tuple(leading.space), order).T

    pieces = [dict(variables(batch)) for batch in batches]
    states = {name: np.concatenate([each[name].ravel() for each in pieces]) for name in pieces[0]}
    seen = np.all([np.isfinite(each) for each in states.values()], axis=0)
    if seen.sum() < 10:
        raise StochlagError(
            "too few samples hold all signals at once; leave out a column that is mostly empty"
        )
    return {name: values[seen] for name, values in states.items()}


def _sample(states: dict[str, np.ndarray], coordinates: Sequence[str]) -> dict[str, list[float]]:
    """Spread over the data, with the extremes of each position and velocity."""
    count = len(states[coordinates[0]])
    picks = (np.arange(_PROBES) * (5**0.5 - 1) / 2 % 1 * count).astype(int).tolist()
    picks += [
        int(end(states[q + tail]))
        for q in coordinates
        for tail in ("", "_t")
        for end in (np.argmin, np.argmax)
    ]
    return {name: values[picks].tolist() for name, values in states.items()}


def _starts(batches: Sequence[Batch], most: int) -> dict[str, list]:
    """Each record's first whole state."""
    starts: dict[str, list] = {name: [] for name in batches[0].signals}
    times: list[float] = []
    for batch in batches:
        for row in range(min(len(batch), most - len(times))):
            seen = np.all(
                [
                    np.isfinite(each[row]).reshape(len(batch.time), -1).all(axis=1)
                    for each in batch.signals.values()
                ],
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
