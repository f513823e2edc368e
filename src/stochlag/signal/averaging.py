"""Means over several samples, for a record that was sampled far faster than it moves.

One step ahead, such a record shows the sensor and not the motion. Its means show the motion.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from stochlag.data.recording import Batch
from stochlag.signal.fourier.spectra import MOST_ROWS, octave_edges, periodogram
from stochlag.signal.screening import without_faults

SAMPLES_A_PERIOD = 32  # that the means keep of the main motion; docs/studies.md has the sweep
_SAMPLES_A_PEAK = 8  # and of any faster oscillation, which is as coarse as the filter takes with ease
_WEAKEST_PEAK = 1e-3  # of the variance
_PEAK_HEIGHT = 10.0  # over the lowest density at any slower frequency
_LONGEST_ROW = 100_000


@dataclass(frozen=True)
class Averaging:
    """Turns a batch into its means over intervals of `samples` · `spacing`, stamped at their middles.

    Each sample stands for the time that is nearer to it than to any other. On an even clock that gives the plain
    mean, and it serves uneven clocks and empty cells too.
    """

    samples: float
    spacing: float
    screened: tuple[str, ...] = ()  # the signals whose spikes and still ends are left out first
    beginning: float | None = None  # of some interval; by default half a sample before the first

    def __call__(self, batch: Batch) -> Batch:
        length = self.samples * self.spacing
        origin = batch.time[0] - self.spacing / 2 if self.beginning is None else self.beginning
        filled = np.unique((batch.time - origin) // length)
        # After a gap comes an empty interval, at whose end the filter can begin the next mean.
        numbers = np.union1d(filled, filled[1:] - 1)
        begins = origin + numbers * length
        signals = {}
        for name, rows in batch.signals.items():
            rows = without_faults(batch.time, rows) if name in self.screened else rows
            signals[name] = np.array([self._means(batch.time, row, begins, begins + length) for row in rows])
        return Batch(batch.first, begins + length / 2, signals)

    def _means(self, time: np.ndarray, values: np.ndarray, begins: np.ndarray, ends: np.ndarray) -> np.ndarray:
        """Return one record's mean from each beginning to its end, or NaN where the samples do not cover that."""
        is_read = np.isfinite(values)
        time, values = time[is_read], values[is_read]
        if len(time) < 2:
            return np.full(len(begins), np.nan)
        edges = np.r_[time[0] - self.spacing / 2, (time[:-1] + time[1:]) / 2, time[-1] + self.spacing / 2]

        def mean_of(samples: np.ndarray) -> np.ndarray:
            integral = np.r_[0, np.cumsum(samples * np.diff(edges))]
            return (np.interp(ends, edges, integral) - np.interp(begins, edges, integral)) / (ends - begins)

        # A sample beside a hole of half an interval stands for too much, and beyond the ends none stands at all.
        steps = np.diff(time, prepend=time[0], append=time[-1])
        is_near = np.maximum(steps[:-1], steps[1:]) <= max(self.samples / 2, 2.5) * self.spacing
        is_whole = mean_of(is_near) > 1 - 0.25 / self.samples
        level = values.mean()  # kept out of the running sum, which would lose digits to it
        return np.where(is_whole, level + mean_of(values - level), np.nan)


def most_samples_to_a_mean(signals: Sequence[np.ndarray]) -> int:
    """Return how many samples a mean may span and still follow every one of some signals, each over (row, time)."""
    signals = [rows[:MOST_ROWS, :_LONGEST_ROW] for rows in signals]
    by_motion = min(map(main_period, signals)) / SAMPLES_A_PERIOD
    if by_motion < 2:
        return 1
    return max(int(min(by_motion, min(map(_shortest_peak_period, signals)) / _SAMPLES_A_PEAK)), 1)


def main_period(rows: np.ndarray) -> float:
    """Return the period of the main motion, in samples.

    The mean square change over a lag is D = noise + 2 variance · (1 − cos ω lag).
    It is halfway from the noise to twice the whole variance at a sixth of a period, whatever the noise.
    """
    plateau, floor = 2 * np.nanvar(rows), None
    lags = np.unique(np.geomspace(1, max(rows.shape[1] // 2, 1), 80).astype(int))
    for lag in lags:
        changes = (rows[:, lag:] - rows[:, :-lag]).ravel()
        changes = changes[np.isfinite(changes)]
        if changes.size:
            square = changes @ changes / changes.size
            floor = square if floor is None else floor
            if square >= (floor + plateau) / 2:
                return 6.0 * lag
    return 6.0 * lags[-1]


def _shortest_peak_period(rows: np.ndarray) -> float:
    """Return the period, in samples, of the fastest peak that holds enough of the variance; or infinity."""
    samples = rows.shape[1]
    power = periodogram(rows[np.isfinite(rows).sum(axis=1) > 1])
    edges = octave_edges(len(power))
    bands = np.add.reduceat(power, edges[:-1])
    density = bands / np.diff(edges.clip(max=len(power)))
    is_peak = (density > _PEAK_HEIGHT * np.minimum.accumulate(density)) & (bands > _WEAKEST_PEAK * power.sum())
    return float(samples / edges[np.flatnonzero(is_peak)[-1] + 1]) if is_peak.any() else np.inf
