"""A column that was smoothed by a moving average, or by Savitzky and Golay's filter: finding that, and undoing it.

Such a filter replaces each sample by the middle of a polynomial through its neighbours. Its gain G vanishes at a comb
of frequencies, which cuts notches into the sensor's noise. They tell the filter's length and its degree. The raw
readings can then be solved for, but for one sinusoid at each notch. Rows are over (record, time).
"""

from collections.abc import Sequence
from functools import cache
from typing import NamedTuple

import numpy as np

from stochlag.signal.fourier.spectra import periodogram, without_tones
from stochlag.signal.holes import linearly_bridged
from stochlag.signal.screening import despiked

_LONGEST = 51  # samples
_DEGREES = 0, 2, 4  # an odd one gives the same filter as the even one below it
_SEGMENT, _MOST_SEGMENTS = 1024, 16  # samples, to tell a notch from the next
_LINES_A_BAND = 64  # within which the raw spectrum is taken to be a straight line, in logarithms
_DEPTHS = 1e-2, 1e-4  # of G², at which the rounding or the taper may fill a notch
_EXPLAINED = 0.2  # of the log spectrum's scatter, which the notches must explain; docs/studies.md counts the mistakes
_DIP = 0.5  # of the power beyond a notch, to which it must fall at least
_ROUGHER = 3.0  # a blow triples the amplitude at least
_UNDRIVEN = 1e-4  # of an input's highest density
_TRUST = 1e-9  # the variance of the smoothed column's rounding, at least, over that of what the smoothing took out


class Window(NamedTuple):
    """A smoothing filter: how many samples it spans, and the degree of its polynomial."""

    samples: int
    degree: int  # 0 for a moving average

    @property
    def weights(self) -> np.ndarray:
        """The weights that give the middle of the polynomial through the samples."""
        return np.linalg.pinv(np.vander(np.linspace(-1, 1, self.samples), self.degree + 1))[-1]


def window_of(rows: np.ndarray, inputs: Sequence[np.ndarray] = ()) -> Window | None:
    """Return the filter whose notches the spectrum shows, if there is one.

    The bands in which some of the `inputs` act are passed over, since a sweep or a double blow has notches of its own.
    """
    length = _SEGMENT if rows.shape[1] >= _SEGMENT else _SEGMENT // 2
    if rows.shape[1] < length:
        return None
    segments = despiked(np.arange(float(length)), _segments(rows, length))
    power = without_tones(periodogram(_without_blows(segments), np.blackman))[1:]
    # The first band holds the motion, and the last quarter may hold the edge of a digitizer's filter.
    is_used = (np.arange(len(power)) >= _LINES_A_BAND) & (np.arange(len(power)) < 3 / 4 * len(power))
    for force in inputs:
        by_band = periodogram(_segments(force, length), np.blackman)[1:].reshape(-1, _LINES_A_BAND).max(axis=1)
        is_used &= np.repeat(by_band < _UNDRIVEN * by_band.max(), _LINES_A_BAND)
    if is_used.sum() < 2 * _LINES_A_BAND or not np.all(power > 0):
        return None
    windows, notches = _notches(length)
    ripple = _without_its_trend(np.log(power))[is_used]
    left = np.sum((ripple - notches[:, is_used]) ** 2, axis=1)
    best = int(left.argmin())
    deepest = int(np.where(is_used, notches[best], np.inf).argmin())
    is_explained = left[best] < (1 - _EXPLAINED) * ripple @ ripple
    return windows[best] if is_explained and _dips_below_the_floor(power, deepest) else None


def _dips_below_the_floor(power: np.ndarray, line: int) -> bool:
    """Return whether the power at a line is well below that beyond it. A valley between two harmonics is not."""
    return bool(power[line - 1 : line + 2].mean() < _DIP * np.median(power[line : line + 2 * _LINES_A_BAND]))


def unsmoothed(time: np.ndarray, rows: np.ndarray, window: Window) -> np.ndarray:
    """Return the raw readings x that lie nearest to the smoothed ones y, and give those: G x = y. That is

        x = y + Gᵀ (G Gᵀ + λ)⁻¹ (y − G y),

    where λ allows for the rounding of y. Holes and spikes, and the ends that a program makes up, give no equation.
    """
    from scipy.linalg import solveh_banded

    weights, half = window.weights, window.samples // 2
    overlaps = np.correlate(weights, weights, "full")[: window.samples]  # the diagonals of G Gᵀ, the outermost first
    raw = rows.copy()
    for row, smoothed in zip(raw, despiked(time, rows), strict=True):
        is_known = np.isfinite(smoothed)
        if is_known.sum() <= window.samples:
            continue
        y = linearly_bridged(smoothed)
        taken_out = y[half : half + len(y) - window.samples + 1] - np.convolve(y, weights, "valid")
        rounding = np.diff(np.unique(y[is_known])).min() ** 2 / 12
        bands = np.repeat(overlaps[:, None], len(taken_out), axis=1)
        ridge = max(rounding / taken_out.var(), _TRUST)  # λ
        bands[-1] += np.where(is_known[half : half + len(taken_out)], ridge, 1 / _TRUST)
        row[:] = np.where(is_known, y + np.convolve(solveh_banded(bands, taken_out), weights), np.nan)
    return raw


def _segments(rows: np.ndarray, length: int) -> np.ndarray:
    return rows[:, : rows.shape[1] // length * length].reshape(-1, length)[:_MOST_SEGMENTS]


def _without_blows(segments: np.ndarray) -> np.ndarray:
    """Return the segments that are not far rougher than most. A hammer's pulse has notches of its own."""
    roughness = np.linalg.norm(np.nan_to_num(np.diff(segments, 2)), axis=1)
    return segments[roughness <= _ROUGHER * np.quantile(roughness, 0.5, method="lower")]


@cache
def _notches(length: int) -> tuple[list[Window], np.ndarray]:
    """Return the filters, and what each adds to a log spectrum: ln (G² + depth), less its trend."""
    windows = [Window(samples, 0) for samples in range(2, _LONGEST + 1)]
    windows += [Window(samples, degree) for degree in _DEGREES[1:] for samples in range(degree + 3, _LONGEST + 1, 2)]
    gains = np.array([np.abs(np.fft.rfft(window.weights, length)[1:]) ** 2 for window in windows])
    # The taper blurs each line with its neighbours, and the depth is counted from the filter's side lobes.
    blurred = gains + np.diff(gains, 2, prepend=gains[:, :1], append=gains[:, -2:-1]) / 3
    lobes = np.median(gains, axis=1, keepdims=True)
    notches = np.vstack([np.log(blurred + depth * lobes) for depth in _DEPTHS])
    return windows * len(_DEPTHS), _without_its_trend(notches)


def _without_its_trend(values: np.ndarray) -> np.ndarray:
    """Return values over (…, line) less a straight line in each band."""
    bands = values.reshape(*values.shape[:-1], -1, _LINES_A_BAND)
    design = np.vander(np.linspace(-1, 1, _LINES_A_BAND), 2)
    return (bands - bands @ np.linalg.pinv(design).T @ design.T).reshape(*values.shape[:-1], -1)
