"""Faults that show without a model: spikes, a mass that is held still, and angles that wrap."""

from dataclasses import dataclass, replace

import numpy as np

from stochlag.data.recording import Batch

TURN = 2 * np.pi
SPIKE = 8  # standard deviations of the roughness
_SHORTEST_HOLD = 12  # samples


def roughness(time: np.ndarray, values: np.ndarray, order: int) -> np.ndarray:
    """Divided differences along the last axis, scaled so that white noise keeps its variance."""
    count, steps = len(time) - order, np.diff(time)
    if count < 1:
        return values[..., :0]
    if np.ptp(steps) < 1e-6 * steps[0]:
        return np.diff(values, order) / np.linalg.norm(np.diff(np.eye(order + 1), order))
    stamps = [time[k : k + count] / np.median(steps) for k in range(order + 1)]
    weights = [1 / np.prod([a - b for b in stamps if b is not a], axis=0) for a in stamps]
    total = sum(weight * (values[..., k : k + count] - values[..., :count]) for k, weight in enumerate(weights))
    return total / np.linalg.norm(weights, axis=0)


def sensor_variance(time: np.ndarray, values: np.ndarray) -> float:
    """An upper estimate, from rows over time: the motion's own roughness adds to it."""
    rough = np.concatenate([roughness(time[seen], row[seen], 6) for row in values[:200] for seen in [np.isfinite(row)]])
    return float(np.mean(rough**2)) if rough.size else 0.0


def without_faults(time: np.ndarray, values: np.ndarray) -> np.ndarray:
    """Rows over time, with NaN for their spikes and their still ends."""
    return despiked(time, np.where(held(time, values), np.nan, values))


def despiked(time: np.ndarray, values: np.ndarray) -> np.ndarray:
    values = values.copy()
    for row in values:
        for _ in range(4):
            seen = np.flatnonzero(np.isfinite(row))
            rough = roughness(time[seen], row[seen], 4)
            if (size := np.abs(rough)).size < 8:
                break
            near = [np.pad(rough, 2)[k : k + size.size] for k in range(5)]
            # A spike's differences alternate. Those of a large, smooth swing do not.
            alternates = np.minimum(near[1] * rough, near[3] * rough) < -0.2 * size**2
            spikes = np.flatnonzero((size == np.abs(near).max(axis=0)) & alternates & (size > SPIKE * _scale(size)))
            if not spikes.size:
                break
            row[seen[spikes + 2]] = np.nan
            row[seen[: 2 * (spikes[0] == 0)]] = np.nan  # at an end, any of three samples may be the spike
            row[seen[len(seen) - 2 * (spikes[-1] == size.size - 1) :]] = np.nan
    return values


def held(time: np.ndarray, values: np.ndarray) -> np.ndarray:
    """Where rows over time stand still at either end, within the sensor's noise, for a period or more."""
    still = np.zeros(values.shape, dtype=bool)
    for row, marks in zip(values, still, strict=True):
        seen = np.flatnonzero(np.isfinite(row))
        if seen.size < 4 * _SHORTEST_HOLD:
            continue
        position = row[seen]
        band = 5 * _scale(np.abs(roughness(time[seen], position, 6)))
        if band > 0.5 * position.std():
            continue
        middle = np.median(position)
        sides = np.sign(position - middle)[np.abs(position - middle) > band]
        swings = int(np.count_nonzero(np.diff(sides)))
        shortest = max(_SHORTEST_HOLD, min(seen.size / max(swings, 1), seen.size / 20))
        for way, ordered in ((1, position), (-1, position[::-1])):
            away = np.abs(ordered - np.median(ordered[:_SHORTEST_HOLD])) > band
            moving = away[:-2] & away[1:-1] & away[2:]  # a lone glitch is no release
            if moving.any() and moving.argmax() >= shortest:
                marks[seen[::way][: moving.argmax()]] = True
    return still


def wraps(values: np.ndarray, turn: float = TURN) -> bool:
    """Whether rows over time fill one turn, and jump between its two edges."""
    jumps = np.abs(np.diff(values[np.isfinite(values)][None] if len(values) == 1 else values))
    if not 0.9 * turn < np.nanmax(values) - np.nanmin(values) < 1.02 * turn:
        return False
    return bool(np.sum(jumps > 0.8 * turn) > 2 * np.sum((jumps > 0.4 * turn) & (jumps < 0.6 * turn)))


@dataclass(frozen=True)
class Unwrapping:
    """Makes angles continuous, with each record's middle within half a turn of the angle's given one."""

    middles: dict[str, float]

    def __call__(self, batch: Batch) -> Batch:
        signals = dict(batch.signals)
        for name, middle in self.middles.items():
            signals[name] = signals[name].copy()
            for row in signals[name]:
                seen = np.isfinite(row)
                if seen.any():
                    # Turns are counted on a running median, so that a glitch adds none.
                    phase = np.pad(np.exp(1j * row[seen]), 1, "edge")
                    near = np.lib.stride_tricks.sliding_window_view(phase, 3)
                    guide = np.unwrap(np.angle(np.median(near.real, 1) + 1j * np.median(near.imag, 1)))
                    guide -= TURN * np.round((np.median(guide) - middle) / TURN)
                    row[seen] += TURN * np.round((guide - row[seen]) / TURN)
        return replace(batch, signals=signals)


@dataclass(frozen=True)
class WholeFrames:
    """Leaves out each frame of a filmed field that has a glitch or an empty cell.

    The realizations then have different times, so they follow each other in one record, far apart.
    """

    name: str

    def __call__(self, batch: Batch) -> Batch:
        kept = self.kept(batch)
        time = batch.time + 2 * np.ptp(batch.time) * np.arange(len(batch))[:, None]
        return Batch(batch.first, time[kept], {name: values[kept][None] for name, values in batch.signals.items()})

    def kept(self, batch: Batch) -> np.ndarray:
        return np.array([np.isfinite(despiked(batch.time, each.T)).all(axis=0) for each in batch.signals[self.name]])


def _scale(sizes: np.ndarray) -> float:
    """A standard deviation that ignores the largest values, unless a coarse sensor leaves nothing else."""
    half, most = np.quantile(sizes, [0.5, 0.9]) / [0.674, 1.645]
    return float((min(most, 2 * half) if half > 1e-6 * most else most) or np.sqrt(np.mean(sizes**2)))
