"""Faults that show without a model: spikes, a mass that is held still, and angles that wrap.

Unless a docstring says otherwise, `values` are over (record, time), with NaN for a missing sample.
"""

from dataclasses import dataclass, replace

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from stochlag.data.recording import Batch

TURN = 2 * np.pi

_EVEN = 1e-6  # the share by which the steps of an even grid may differ
_NOISE_ORDER = 6  # differences of so high an order keep the sensor's noise, and little of the motion
_MOST_RECORDS = 200  # that an estimate of the sensor's noise looks at

# One spike leaves the fourth differences 1, −4, 6, −4, 1, with the largest at its own sample.
_SPIKE_ORDER = 4
_SPIKE = 8  # in standard deviations of those differences
_ALTERNATION = -0.2  # a neighbouring difference over the largest one; −4/6 for a lone spike
_SPIKE_PASSES = 4  # a spike can hide a smaller one beside it
_FEWEST_DIFFERENCES = 8  # that give a standard deviation

_SHORTEST_HOLD = 12  # samples
_SHORTEST_RECORD = 4 * _SHORTEST_HOLD  # in which a hold is looked for
_STILL_BAND = 5  # in standard deviations of the sensor's noise
_RELEASED = 3  # times their spread during a hold, which the readings must have in the period after it
_WIDEST_BAND = 0.5  # in standard deviations of the motion; with more noise, rest looks like motion
_FEWEST_SWINGS = 20  # a record with fewer is taken to have so many, so that a slow one can show a hold

# In turns: the range that a wrapped angle fills, its jumps, and jumps that only noise would make
_WRAPPED_RANGE = (0.9, 1.02)
_WRAPPING_JUMP = 0.8
_HALFWAY_JUMP = (0.4, 0.6)

_NORMAL_QUANTILES = {0.5: 0.674, 0.9: 1.645}  # of |z|, for a standard normal z
_NEGLIGIBLE = 1e-6  # as a share of the 90 % quantile; a smaller median is the rounding error of zero


def roughness(time: np.ndarray, values: np.ndarray, order: int) -> np.ndarray:
    """Divided differences along the last axis, scaled so that white noise keeps its variance."""
    count = len(time) - order
    if count < 1:
        return values[..., :0]
    steps = np.diff(time)
    if np.ptp(steps) < _EVEN * steps[0]:
        binomial_weights = np.diff(np.eye(order + 1), order)
        return np.diff(values, order) / np.linalg.norm(binomial_weights)

    # f[t₀, …, tₙ] = Σ wₖ f(tₖ), where wₖ = 1 / Π (tₖ − tⱼ) over j ≠ k
    usual_step = np.median(steps)
    stamps = [time[k : k + count] / usual_step for k in range(order + 1)]
    weights = []
    for k, stamp in enumerate(stamps):
        distances = [stamp - other for j, other in enumerate(stamps) if j != k]
        weights.append(1 / np.prod(distances, axis=0))
    # The weights sum to zero, so f(t₀) can be taken off first. A large offset then costs no digits.
    total = sum(weight * (values[..., k : k + count] - values[..., :count]) for k, weight in enumerate(weights))
    return total / np.linalg.norm(weights, axis=0)


def sensor_variance(time: np.ndarray, values: np.ndarray, order: int = _NOISE_ORDER) -> float:
    """An upper estimate of the sensor's variance: the motion's own roughness adds to it."""
    pieces = []
    for record in values[:_MOST_RECORDS]:
        seen = np.isfinite(record)
        pieces.append(roughness(time[seen], record[seen], order))
    differences = np.concatenate(pieces)
    return float(np.mean(differences**2)) if differences.size else 0.0


def without_faults(time: np.ndarray, values: np.ndarray) -> np.ndarray:
    """A copy with NaN for the spikes and the still ends."""
    moving = np.where(held(time, values), np.nan, values)
    return despiked(time, moving)


def despiked(time: np.ndarray, values: np.ndarray) -> np.ndarray:
    """A copy with NaN for the spikes."""
    values = values.copy()
    for record in values:
        for _ in range(_SPIKE_PASSES):
            seen = np.flatnonzero(np.isfinite(record))
            spikes = _spikes(time[seen], record[seen])
            if not spikes:
                break
            record[seen[spikes]] = np.nan
    return values


def _spikes(time: np.ndarray, record: np.ndarray) -> list[int]:
    """The samples that stand out in one record without holes."""
    differences = roughness(time, record, _SPIKE_ORDER)
    if differences.size < _FEWEST_DIFFERENCES:
        return []
    sizes = np.abs(differences)
    half = _SPIKE_ORDER // 2  # difference k is centred on sample k + half
    padded = np.pad(differences, half)
    nearby = [padded[k : k + sizes.size] for k in range(_SPIKE_ORDER + 1)]

    is_large = sizes > _SPIKE * robust_deviation(sizes)
    is_peak = sizes == np.abs(nearby).max(axis=0)
    # A spike's differences alternate. Those of a large, smooth swing do not.
    previous, following = nearby[half - 1], nearby[half + 1]
    alternates = np.minimum(previous * differences, following * differences) < _ALTERNATION * sizes**2
    is_spike = is_large & is_peak & alternates

    spikes = (np.flatnonzero(is_spike) + half).tolist()
    # At an end, any of three samples may be the spike.
    if is_spike[0]:
        spikes += range(half)
    if is_spike[-1]:
        spikes += range(len(record) - half, len(record))
    return spikes


def held(time: np.ndarray, values: np.ndarray) -> np.ndarray:
    """Where records stand still at either end, within the sensor's noise, for a swing or longer."""
    is_held = np.zeros(values.shape, dtype=bool)
    for record, marks in zip(values, is_held, strict=True):
        seen = np.flatnonzero(np.isfinite(record))
        if seen.size < _SHORTEST_RECORD:
            continue
        position = record[seen]
        band = _STILL_BAND * robust_deviation(np.abs(roughness(time[seen], position, _NOISE_ORDER)))
        if band > _WIDEST_BAND * position.std():
            continue

        # A swing is a passage from one side of the middle to the other.
        displacement = position - np.median(position)
        sides = np.sign(displacement[np.abs(displacement) > band])
        swings = int(np.count_nonzero(np.diff(sides)))
        shortest = max(_SHORTEST_HOLD, seen.size / max(swings, _FEWEST_SWINGS))

        for direction in (1, -1):
            still = _samples_before_release(position[::direction], band)
            if still >= shortest and _ends_abruptly(position[::direction], still, round(2 * shortest)):
                marks[seen[::direction][:still]] = True
    return is_held


def _samples_before_release(position: np.ndarray, band: float) -> int:
    """How long a record stays within `band` of its start; 0 if it never leaves."""
    is_away = np.abs(position - np.median(position[:_SHORTEST_HOLD])) > band
    is_moving = is_away[:-2] & is_away[1:-1] & is_away[2:]  # a lone glitch is no release
    return int(is_moving.argmax())


def _ends_abruptly(position: np.ndarray, still: int, period: int) -> bool:
    """Whether the motion is large at once. A swing that fades into the noise, or grows out of it, was not held."""
    during, after = position[max(still - period, 0) : still], position[still : still + period]
    return bool(after.std() > _RELEASED * during.std())


def wraps(values: np.ndarray, turn: float = TURN) -> bool:
    """Whether the records fill one turn, and jump between its two edges."""
    span = np.nanmax(values) - np.nanmin(values)
    if not _WRAPPED_RANGE[0] * turn < span < _WRAPPED_RANGE[1] * turn:
        return False
    if len(values) == 1:  # a jump across a hole counts too
        values = values[np.isfinite(values)]
    jumps = np.abs(np.diff(values))
    # Noise that spans a turn jumps from edge to edge too, but more often halfway.
    across = np.sum(jumps > _WRAPPING_JUMP * turn)
    halfway = np.sum((jumps > _HALFWAY_JUMP[0] * turn) & (jumps < _HALFWAY_JUMP[1] * turn))
    return bool(across > 2 * halfway)


@dataclass(frozen=True)
class Unwrapping:
    """Makes a batch's angles continuous, with each record's median within half a turn of the given middle."""

    middles: dict[str, float]

    def __call__(self, batch: Batch) -> Batch:
        signals = dict(batch.signals)
        for name, middle in self.middles.items():
            signals[name] = signals[name].copy()
            for record in signals[name]:
                seen = np.isfinite(record)
                if seen.any():
                    record[seen] = _unwrapped(record[seen], middle)
        return replace(batch, signals=signals)


def _unwrapped(angle: np.ndarray, middle: float) -> np.ndarray:
    """One record without holes, with whole turns added to its samples."""
    # Turns are counted on a running median of three points on the circle, so that a glitch adds none.
    points = np.pad(np.exp(1j * angle), 1, "edge")
    triples = sliding_window_view(points, 3)
    medians = np.median(triples.real, axis=1) + 1j * np.median(triples.imag, axis=1)
    guide = np.unwrap(np.angle(medians))
    guide -= TURN * np.round((np.median(guide) - middle) / TURN)
    return angle + TURN * np.round((guide - angle) / TURN)


@dataclass(frozen=True)
class WholeFrames:
    """Leaves out each frame of a filmed field that has a glitch or an empty cell.

    The realizations then have different times, so they follow each other in one record, far apart.
    """

    name: str

    def __call__(self, batch: Batch) -> Batch:
        kept = self.kept(batch)
        delays = 2 * np.ptp(batch.time) * np.arange(len(batch))  # leaves a gap as long as a record
        time = batch.time + delays[:, None]
        signals = {name: values[kept][None] for name, values in batch.signals.items()}
        return Batch(batch.first, time[kept], signals)

    def kept(self, batch: Batch) -> np.ndarray:
        """Whether each frame is whole, over (realization, time)."""
        kept = []
        for film in batch.signals[self.name]:
            by_sensor = despiked(batch.time, film.T)
            kept.append(np.isfinite(by_sensor).all(axis=0))
        return np.array(kept)


def robust_deviation(sizes: np.ndarray) -> float:
    """The standard deviation behind some absolute values, without regard to the largest of them."""
    from_median, from_most = np.quantile(sizes, list(_NORMAL_QUANTILES)) / list(_NORMAL_QUANTILES.values())
    if from_median > _NEGLIGIBLE * from_most:
        # The cap holds where more than a tenth of the values are outliers.
        return float(min(from_most, 2 * from_median))
    # A coarse sensor repeats its readings, so that most differences are zero.
    if from_most:
        return float(from_most)
    return float(np.sqrt(np.mean(sizes**2)))
