"""Spectra of signals that may have holes, and what stands out in them."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from stochlag.numerics import TINY
from stochlag.signal.holes import bridged

_FEWEST_LINES = 8  # of a band; they calm a periodogram's scatter
MOST_ROWS, _LONGEST_ROW = 32, 200_000  # that a periodogram reads
_BESIDE = 61  # lines, of which the floor is the median
_TONE = 15.0  # times the floor. Noise alone is as high once in 30,000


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
    rows = bridged(rows[:MOST_ROWS, :_LONGEST_ROW])
    return np.mean(np.abs(transforms(rows, taper(rows.shape[1]), padding * rows.shape[1])) ** 2, axis=0)


def transforms(rows: np.ndarray, weights: np.ndarray, length: int) -> np.ndarray:
    """Return Σₙ wₙ xₙ exp(−2πi k n / length) / √(Σ w²) along the last axis, for each row x less its mean."""
    centred = rows - rows.mean(axis=-1, keepdims=True)
    return np.fft.rfft(centred * (weights / np.sqrt(weights @ weights)), length)


def periodogram_frequencies(rows: np.ndarray, padding: int = 1) -> np.ndarray:
    """Return the frequency f of each of the periodogram's values, in cycles a sample."""
    return np.fft.rfftfreq(padding * min(rows.shape[1], _LONGEST_ROW))


def cosine_taper(length: int, opening: float, closing: float) -> np.ndarray:
    """Return Tukey's taper: it rises as sin² over the share `opening` of its length, and falls over `closing`."""
    place = (np.arange(length) + 0.5) / length
    rise = np.minimum(place / max(opening, TINY), (1 - place) / max(closing, TINY))
    return np.sin(np.pi / 2 * rise.clip(max=1)) ** 2


def without_tones(power: np.ndarray) -> np.ndarray:
    """Return a periodogram in which hums and drives are cut down to the floor, the median of the lines about them."""
    middle = _BESIDE // 2
    padded = np.pad(power, middle, mode="symmetric")
    # A value is above a median if it is above more than half of the values. Counting is far quicker than sorting.
    far_lower_lines = np.sum(power > sliding_window_view(_TONE * padded, len(power)), axis=0)
    is_a_tone = far_lower_lines > middle
    without = power.copy()
    without[is_a_tone] = np.sort(sliding_window_view(padded, _BESIDE)[is_a_tone])[:, middle]
    return without


def bands_of(rows: np.ndarray) -> Bands:
    """Return the periodogram of some rows, averaged in sixths of an octave."""
    return in_bands(periodogram(rows), rows.shape)


def in_bands(power: np.ndarray, shape: tuple[int, ...], per_octave: float = 6) -> Bands:
    """Return a periodogram averaged in fractions of an octave. `shape` is that of the rows that it was taken from."""
    records, samples = min(shape[0], MOST_ROWS), min(shape[1], _LONGEST_ROW)
    edges = octave_edges(len(power), math.ceil(_FEWEST_LINES / records), per_octave).clip(max=len(power))
    widths = np.diff(edges)
    middles = (edges[:-1] + (widths - 1) / 2) / samples
    return Bands(middles, np.add.reduceat(power, edges[:-1]) / widths, widths * records)


def octave_edges(lines: int, fewest: int = _FEWEST_LINES, per_octave: float = 6) -> np.ndarray:
    """Return the edges of bands that each span a fraction of an octave, and hold `fewest` lines at least.

    They begin at line 1. The last edge may lie beyond the periodogram's `lines`.
    """
    edges = [1]
    while edges[-1] < lines:
        edges.append(max(edges[-1] + fewest, int(edges[-1] * 2 ** (1 / per_octave))))
    return np.array(edges)


def fast_length(least: int) -> int:
    """Return the next length that the FFT is quick at.

    Importing SciPy's own search would take longer than the transforms.
    """
    return min(odd << max(math.ceil(least / odd) - 1, 0).bit_length() for odd in (1, 3, 5, 9, 15, 25, 27, 45))
