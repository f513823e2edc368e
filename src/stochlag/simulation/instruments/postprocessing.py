"""What a program does to a column after it was logged. All arrays are over (realization, time)."""

from collections.abc import Callable, Sequence

import numpy as np

from stochlag.mechanics.instruments import BlockRecord
from stochlag.preparation.restoring.unsmoothing import Window

_ORDER_OF_THE_CUT = 12  # of its gain in the frequency: that of two filters of third order, each run both ways


def process_column(
    readings: np.ndarray, step: float, blocks: Sequence[BlockRecord], noise: Callable[[np.ndarray], np.ndarray]
) -> np.ndarray:
    """Return one channel's readings after those of its `blocks` that stand for a program's work.

    `noise` returns standard normal numbers in the shape of its argument.
    """
    for block in blocks:
        if block.kind == "smoothing":
            readings = _smooth(readings, Window(*map(round, block.values.values())))
        elif block.kind == "interpolation":
            readings = _interpolate(readings, max(1 / (block.values["rate"] * step), 1.0))
        elif block.kind == "repeated_frames":
            readings = _repeat_frames(readings, block.values["share"], noise(readings))
        elif block.kind == "integration":
            readings = _high_pass(readings, block.values["frequency"] * step)
    return readings


def _smooth(readings: np.ndarray, window: Window) -> np.ndarray:
    """Return the readings' moving average under a window. The first and last readings are repeated beyond the ends."""
    margins = window.samples // 2, (window.samples - 1) // 2
    padded = np.pad(readings, ((0, 0), margins), mode="edge")
    return np.array([np.convolve(row, window.weights, "valid") for row in padded])


def _interpolate(readings: np.ndarray, samples: float) -> np.ndarray:
    """Return straight lines between the readings that lie nearest to one in so many samples."""
    stamps = np.arange(readings.shape[1])
    read = np.unique(np.round(np.arange(0, stamps[-1], samples)).astype(int))
    return np.array([np.interp(stamps, read, row[read]) for row in readings])


def _repeat_frames(readings: np.ndarray, share: float, normals: np.ndarray) -> np.ndarray:
    """Return the readings with a random `share` of them replaced by the reading before."""
    from scipy.special import ndtr

    is_new = ndtr(normals) > share
    latest = np.maximum.accumulate(np.where(is_new, np.arange(readings.shape[1]), 0), axis=1)
    return np.take_along_axis(readings, latest, axis=1)


def _high_pass(readings: np.ndarray, edge: float) -> np.ndarray:
    """Return the readings without their slow part, and with no shift in phase.

    The gain is ½ at two thirds of the `edge`, which is in cycles a sample.
    """
    ratio = (np.fft.rfftfreq(readings.shape[1]) / (2 / 3 * edge)) ** _ORDER_OF_THE_CUT
    return np.fft.irfft(np.fft.rfft(readings) * ratio / (1 + ratio), readings.shape[1])
