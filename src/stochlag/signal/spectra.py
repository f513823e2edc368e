"""Spectra of signals that may have holes, and what stands out in them."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from stochlag.signal.holes import bridged

_FEWEST_LINES = 8  # of a band; they calm a periodogram's scatter
_MOST_ROWS, _LONGEST_ROW = 32, 200_000
_BESIDE = 61  # lines, of which the floor is the median
_LINE = 15.0  # times the floor. Noise alone is as high once in 30,000


class Bands(NamedTuple):
    """A spectrum in bands. Frequencies are in cycles a sample, up to ½."""

    frequency: np.ndarray
    density: np.ndarray  # white noise has its variance here
    lines: np.ndarray  # of the periodograms, in each band


def periodogram(rows: np.ndarray, taper: Callable[[int], np.ndarray] = np.hanning, padding: int = 1) -> np.ndarray:
    """Return the mean of |Σₙ wₙ xₙ exp(−2πi f n)|² / Σ w² over the rows x, at `periodogram_frequencies`.

    `taper` gives the weights w for a length: `np.ones` is no taper. Zeros bring each row to `padding` times its length.
    Each row loses its mean, and has its holes bridged. Only the first 32 rows are used, and 200,000 samples of each.
    """
    rows = bridged(rows[:_MOST_ROWS, :_LONGEST_ROW])
    return np.mean(np.abs(transforms(rows, taper(rows.shape[1]), padding * rows.shape[1])) ** 2, axis=0)


def transforms(rows: np.ndarray, weights: np.ndarray, length: int) -> np.ndarray:
    """Return Σₙ wₙ xₙ exp(−2πi k n / length) / √(Σ w²) along the last axis, for each row x less its mean."""
    centred = rows - rows.mean(axis=-1, keepdims=True)
    return np.fft.rfft(centred * (weights / np.sqrt(weights @ weights)), length)


def periodogram_frequencies(rows: np.ndarray, padding: int = 1) -> np.ndarray:
    """Return the frequency f of each of the periodogram's values, in cycles a sample."""
    return np.fft.rfftfreq(padding * min(rows.shape[1], _LONGEST_ROW))


def without_lines(power: np.ndarray) -> np.ndarray:
    """A periodogram in which hums and drives are cut down to the floor beside them."""
    floor = _running_median(power, _BESIDE)
    return np.where(power > _LINE * floor, floor, power)


def bands_of(rows: np.ndarray, per_octave: float = 6, with_lines: bool = True) -> Bands:
    power = periodogram(rows) if with_lines else without_lines(periodogram(rows))
    records = min(len(rows), _MOST_ROWS)
    edges = [1]
    while edges[-1] < len(power):
        edges.append(max(edges[-1] + -(-_FEWEST_LINES // records), int(edges[-1] * 2 ** (1 / per_octave))))
    edges[-1] = len(power)
    widths = np.diff(edges)
    middles = (np.array(edges[:-1]) + (widths - 1) / 2) / min(rows.shape[1], _LONGEST_ROW)
    return Bands(middles, np.add.reduceat(power, edges[:-1]) / widths, widths * records)


def fast_length(least: int) -> int:
    """The next length that the FFT is quick at. Importing SciPy's own search would take longer than the transforms."""
    return min(odd << max(-(-least // odd) - 1, 0).bit_length() for odd in (1, 3, 5, 9, 15, 25, 27, 45))


def _running_median(values: np.ndarray, width: int) -> np.ndarray:
    """Return the median of the `width` values about each one. The width is odd, so that is the middle one of them."""
    middle = width // 2
    windows = sliding_window_view(np.pad(values, middle, mode="symmetric"), width)
    return np.partition(windows, middle, axis=1)[:, middle]
