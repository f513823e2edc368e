"""A recording's time scales: whether its velocities are good, how far to smooth it, and how fast it moves."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from stochlag.data.recording import Batch, Recording
from stochlag.data.screening import WholeFrames, despiked, sensor_variance, without_faults
from stochlag.data.smoothing import Smoothing, smoothing_width
from stochlag.errors import StochlagError
from stochlag.library.weights import Bumps, bump

_RADIANS_A_ROW = 0.12
_LONGEST_STRIDE = 16
_SENSOR_SHARE = 0.25


def velocity_doubt(leading: Recording) -> str:
    """Whether each velocity is the rate of its position, within what the noise of one step allows."""
    for name in leading.coordinates:
        sums = np.zeros(5)
        for batch in leading.batches():
            q, v, h = _series(leading, batch, name), _series(leading, batch, f"{name}_t"), np.diff(batch.time)
            moves, kicks = np.diff(q), h * np.diff(v)
            slips = moves - h * (v[:, 1:] + v[:, :-1]) / 2
            seen = np.isfinite(slips) & (h < 3 * np.median(h))
            sums += [*(each[seen] @ each[seen] for each in (slips, kicks, moves)), seen.sum(), np.isfinite(moves).sum()]
        slip, kick, move, both, positions = sums
        if both < (0.2 if leading.is_field else 0.8) * positions:
            return f"{name}_t has more gaps than {name}"
        if slip > 0.6**2 * kick + 0.02**2 * move:
            return f"{name}_t does not match the changes of {name}, so one of them is noisy or in other units"
    return ""


def rough_states(leading: Recording) -> tuple[list[Batch], int, dict[str, float]]:
    """Rough states, the window that gave them, and the sensors' variances."""
    names = leading.coordinates
    batches = [Positions(names)(batch) for batch in leading.batches()]
    longest = max(batches, key=lambda batch: np.isfinite(batch.signals[names[0]]).sum())
    if leading.is_field:
        longest = WholeFrames(names[0])(whole := longest.part(slice(0, 4)))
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
        rows = smooth(Batch(0, batch.time, {names[0]: values.transpose(0, 2, 1).reshape(-1, len(batch.time))}))
        shape = len(values), values.shape[2], -1
        signals = {name: each.reshape(shape).transpose(0, 2, 1) for name, each in rows.signals.items()}
        during = np.searchsorted(batch.time, rows.time)
        return Batch(
            batch.first, rows.time, signals | {name: batch.signals[name][:8, during] for name in leading.inputs}
        )

    return list(map(by_sensor, batches[:2])), _film_window(leading, whole, sensor[names[0]]), sensor


def _film_window(leading: Recording, batch: Batch, sensor: float) -> int:
    """The shortest half-window in which the sensor's noise is small beside the residual of a simple equation."""
    assert leading.space is not None
    bumps, field = Bumps.along(tuple(leading.space)), batch.signals[leading.coordinates[0]][:4, :20_000]
    # Holes are bridged here, where only a window's length is at stake.
    rows = despiked(batch.time[: field.shape[1]], field.transpose(0, 2, 1).reshape(-1, field.shape[1]))
    stamps = np.arange(field.shape[1])
    rows = np.array(
        [
            np.interp(stamps, stamps[seen], row[seen]) if seen.any() else row
            for row in rows
            for seen in [np.isfinite(row)]
        ]
    )
    field = rows.reshape(len(field), -1, len(stamps)).transpose(0, 2, 1) - np.nanmean(rows)
    smooth = bumps.project(field)
    forces = [smooth, bumps.project(field, 2), bumps.project(field, 4), *(bumps.project(field**k) for k in (0, 2, 3))]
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


def pace_and_stride(leading: Recording, batches: Sequence[Batch]) -> tuple[float, int]:
    """The fastest motion's rate, and the longest stride over which no signal changes much."""

    def change(name: str, lag: int) -> float:
        """Over `lag` samples, as a share of the signal's spread."""
        rows = [_series(leading, batch, name) for batch in batches]
        values = _finite([each[:, ::lag] for each in rows])
        steps = _finite([np.diff(each[:, ::lag]) for each in rows])
        return float(np.sqrt(np.mean(steps**2)) / values.std()) if steps.size > 20 and values.std() else np.inf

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


@dataclass(frozen=True)
class Positions:
    """Leaves a batch's velocities out."""

    coordinates: tuple[str, ...]

    def __call__(self, batch: Batch) -> Batch:
        speeds = [f"{name}_t" for name in self.coordinates]
        return replace(batch, signals={name: each for name, each in batch.signals.items() if name not in speeds})


def _series(recording: Recording, batch: Batch, name: str) -> np.ndarray:
    """Rows over time. A field's are its smooth part, which is all that the library sees."""
    values = batch.signals[name]
    if values.ndim == 2:
        return values
    assert recording.space is not None
    return Bumps.along(tuple(recording.space)).project(values[:2]).reshape(-1, len(batch.time))


def _finite(arrays: Sequence[np.ndarray]) -> np.ndarray:
    values = np.concatenate([each.ravel() for each in arrays])
    return values[np.isfinite(values)]
