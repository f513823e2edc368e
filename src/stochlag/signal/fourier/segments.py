"""A recording cut into evenly sampled segments of one length, and their Fourier transforms."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from functools import lru_cache
from typing import Self

import numpy as np

from stochlag.data.clocks import own_step
from stochlag.data.recording import Batch, Recording
from stochlag.signal.fourier.spectra import cosine_taper, fast_length
from stochlag.signal.holes import with_holes_predicted

_LONGEST = 2**18  # samples. A peak is then resolved down to a damping ratio of 1e-4, at a tenth of the rate
_MOST_VALUES = 2**22  # in a segment, over all signals
_SHORTEST = 16  # samples
_HOLE = 1.75  # a signal's own steps between two samples. Nearer ones are joined by a straight line
_GAP, _LONG_GAP = 4.5, 0.05  # in steps, and as a share of the longest segment: a record is cut at a hole beyond both
_TAPERS = (0.05, 0.5)  # the least and the most of a segment that is faded in or out


@dataclass(frozen=True)
class Segmentation:
    """How a recording is cut into segments, and how each is tapered and transformed."""

    signals: tuple[str, ...]
    step: float
    length: int  # samples in a transform. A shorter segment is padded with zeros
    taper: float  # the share of a segment that is faded in or out

    @classmethod
    def of(cls, recording: Recording, leading: Recording) -> Self:
        """Return the segmentation that suits a recording. `leading` is its beginning, in memory."""
        signals, batches = (*recording.channels, *recording.inputs), list(leading.batches())
        step = _mean_step(batches, min(signals, key=lambda name: own_step(batches, name)))
        longest = max(round(np.ptp(batch.time) / step) + 1 for batch in batches)
        pieces = math.ceil(longest / min(_LONGEST, _MOST_VALUES // len(signals)))
        length = fast_length(math.ceil(longest / pieces))
        # A taper costs data, and the leakage that it prevents is a bias. The bias stays as more segments are
        # summed while the scatter falls as the root of their number, so the taper grows as that root.
        taper = np.clip(_TAPERS[0] * np.sqrt(recording.samples / length), *_TAPERS)
        return cls(signals, step, length, float(taper))

    @property
    def lines(self) -> int:
        return self.length // 2 + 1

    @property
    def resolution(self) -> float:
        """The step in ω from one spectral line to the next."""
        return 2 * np.pi / (self.length * self.step)

    def segments(self, batch: Batch) -> Iterator[np.ndarray]:
        """Yield the segments of a batch. Each is over (sample, signal), and has no holes."""
        for row in range(len(batch)):
            values = np.column_stack([batch.signals[name][row] for name in self.signals])
            for during in self._unbroken(batch.time, np.isfinite(values).any(axis=1)):
                even = _on_even_clock(batch.time[during], values[during], self.step)
                if len(even) >= _SHORTEST:
                    yield from np.array_split(even, math.ceil(len(even) / self.length))

    def transformed(self, segment: np.ndarray) -> tuple[np.ndarray, float]:
        """Return the transform Y over (line, signal), and the share of an independent value that one line is worth."""
        taper = _taper(len(segment), self.taper)
        energy = self.energy(len(segment))
        tapered = (segment - segment.mean(axis=0)) * taper[:, None]
        transform = np.sqrt(self.step / energy) * np.fft.rfft(tapered, self.length, axis=0)
        return transform, float(energy**2 / np.sum(taper**4) / self.length)

    def energy(self, samples: int) -> float:
        """Return Σ w², for the taper w of a segment of so many samples."""
        return float(np.sum(_taper(samples, self.taper) ** 2))

    def _unbroken(self, time: np.ndarray, is_read: np.ndarray) -> Iterator[slice]:
        """Yield the stretches of a record that lie between its long gaps."""
        read = np.flatnonzero(is_read)
        longest_gap = max(_LONG_GAP * min(self.length, len(read)), _GAP) * self.step
        for stamps in np.split(read, 1 + np.flatnonzero(np.diff(time[read]) > longest_gap)):
            if len(stamps):
                yield slice(stamps[0], stamps[-1] + 1)


def _mean_step(batches: list[Batch], name: str) -> float:
    """Return the mean of a signal's steps, without its gaps. The median step of a jittering clock is not its rate."""
    usual = own_step(batches, name)
    steps = np.concatenate([np.diff(batch.time[np.isfinite(batch.signals[name][0])]) for batch in batches])
    steps = steps[steps < 1.5 * usual]
    return float(steps.mean()) if len(steps) else usual


def _on_even_clock(time: np.ndarray, values: np.ndarray, step: float) -> np.ndarray:
    """Return values over (sample, signal) at even ticks: interpolated between near samples, and predicted in holes."""
    ticks = time[0] + step * np.arange(round((time[-1] - time[0]) / step) + 1)
    if len(ticks) == len(time) and np.abs(ticks - time).max() < 0.01 * step and np.isfinite(values).all():
        return values
    even = np.zeros((len(ticks), values.shape[1]))
    for column, filled in zip(values.T, even.T, strict=True):
        is_read = np.isfinite(column)
        if is_read.sum() < 2:
            continue
        filled[:] = np.interp(ticks, time[is_read], column[is_read])
        gaps = np.diff(time[is_read])
        gap_at_tick = gaps[(np.searchsorted(time[is_read], ticks) - 1).clip(0, len(gaps) - 1)]
        is_missing = gap_at_tick > _HOLE * np.median(gaps)
        is_missing[np.round((time[is_read] - time[0]) / step).astype(int)] = False
        filled[:] = with_holes_predicted(filled, is_missing)
    return even


@lru_cache(maxsize=2)
def _taper(length: int, share: float) -> np.ndarray:
    """Return the taper that fades this share of a segment, half at either end. Most segments have one length."""
    return cosine_taper(length, share / 2, share / 2)
