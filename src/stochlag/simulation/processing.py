"""What a program does to a column after it was logged. All arrays are over (realization, time)."""

from collections.abc import Callable, Sequence

import numpy as np

from stochlag.mechanics.instruments import BlockRecord
from stochlag.preparation.restoring.smoothing import Window

_ORDER_OF_THE_CUT = 12  # of its gain in the frequency: that of two filters of third order, each run both ways


def processed(
    readings: np.ndarray, step: float, blocks: Sequence[BlockRecord], noise: Callable[[np.ndarray], np.ndarray]
) -> np.ndarray:
    """Return one channel's readings after its own blocks. `noise` gives standard normal numbers of their shape."""
    for block in blocks:
        if block.kind == "smoothing":
            readings = _smoothed(readings, Window(*map(round, block.values.values())))
        elif block.kind == "interpolation":
            readings = _interpolated(readings, max(1 / (block.values["rate"] * step), 1.0))
        elif block.kind == "repeated_frames":
            readings = _with_repeats(readings, block.values["share"], noise(readings))
        elif block.kind == "integration":
            readings = _cut_off(readings, block.values["frequency"] * step)
    return readings


def _smoothed(readings: np.ndarray, window: Window) -> np.ndarray:
    margins = window.samples // 2, (window.samples - 1) // 2
    padded = np.pad(readings, ((0, 0), margins), mode="edge")
    return np.array([np.convolve(row, window.weights, "valid") for row in padded])


def _interpolated(readings: np.ndarray, samples: float) -> np.ndarray:
    """Return straight lines between the readings that lie nearest to one in so many samples."""
    stamps = np.arange(readings.shape[1])
    read = np.unique(np.round(np.arange(0, stamps[-1], samples)).astype(int))
    return np.array([np.interp(stamps, read, row[read]) for row in readings])


def _with_repeats(readings: np.ndarray, share: float, normals: np.ndarray) -> np.ndarray:
    from scipy.special import ndtr

    is_new = ndtr(normals) > share
    latest = np.maximum.accumulate(np.where(is_new, np.arange(readings.shape[1]), 0), axis=1)
    return np.take_along_axis(readings, latest, axis=1)


def _cut_off(readings: np.ndarray, edge: float) -> np.ndarray:
    """Return them with no shift in phase, and with half of their size at two thirds of the edge, in cycles a sample."""
    ratio = (np.fft.rfftfreq(readings.shape[1]) / (2 / 3 * edge)) ** _ORDER_OF_THE_CUT
    return np.fft.irfft(np.fft.rfft(readings) * ratio / (1 + ratio), readings.shape[1])
