"""Where a fitted frequency response departs from the measured one as a missing pole would make it."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from stochlag import work
from stochlag.estimation.spectral.criteria import Response
from stochlag.estimation.spectral.response.fitting import ResponseFit
from stochlag.signal.fourier.spectra import fast_length

_NARROWEST, _WIDENING = 0.5, 2.5  # fitted lines in the first half width that is tried, and the factor to the next
_ROUNDING = 1e-12  # of a convolution's largest value
_MOST_OF_A_WIDTH = 30
_POINTS_A_HALF_WIDTH = 4  # to which the lines are merged
_OUTLYING, _NEIGHBOURS = 7, 41  # times the median of so many lines: noise exceeds that in one line of a hundred
_REACH = 10  # half widths, over which a peak is faded out. Farther off, the other terms will make up for its flanks
_ENTRIES_A_STEP = 3


class Peak(NamedTuple):
    """A pole that may be missing, and what it would gain."""

    frequency: float
    half_width: float
    gain: float  # a χ²

    def touches(self, other: "Peak") -> bool:
        return abs(self.frequency - other.frequency) < Response.APART * (self.half_width + other.half_width)

    def resembles(self, other: "Peak") -> bool:
        """Return whether two peaks touch, and their widths are at most one step of the search apart."""
        return self.touches(other) and abs(np.log(self.half_width / other.half_width)) < 1.5 * np.log(_WIDENING)


def missing_peaks(fit: ResponseFit, least_gain: float) -> list[Peak]:
    """Return the poles that would each lower the misfit by more than this, the best first.

    Near its peak a pole adds a multiple of g = U / (α + i (ω − ω₀)), with the half width α. The best multiple gains
    2 |Σ conj(g) r / v|² / Σ |g|² / v, for the residuals r. For all ω₀ at once, both sums are convolutions.
    """
    lines, bins, resolution = fit.lines, fit.lines.each_line, fit.lines.measured.resolution
    residuals = bins.readings - fit.response_in(bins)
    weights = bins.force[:, None] / _variance(fit, np.abs(residuals) ** 2)
    matches, energies = weights * residuals, weights * bins.force[:, None]

    peaks, width = [], _NARROWEST * lines.spacing / resolution
    while width < Response.BACKGROUND * lines.numbers[-1]:
        merged = max(int(width / _POINTS_A_HALF_WIDTH), 1)
        cells = (lines.numbers - lines.numbers[0]) // merged
        gains = _gains(_summed(matches, cells), _summed(energies, cells), width / merged)
        middles = lines.numbers[0] + merged * (np.arange(len(gains)) + 0.5) - 0.5
        beside = np.pad(gains, 1)
        is_a_top = (gains >= beside[:-2]) & (gains > beside[2:])
        tops = np.flatnonzero(is_a_top & (gains > least_gain) & (width < Response.BACKGROUND * middles))
        for top in tops[np.argsort(-gains[tops])[:_MOST_OF_A_WIDTH]]:
            peaks.append(Peak(middles[top] * resolution, width * resolution, gains[top]))
        width *= _WIDENING
    return sorted(peaks, key=lambda peak: -peak.gain)


def _variance(fit: ResponseFit, power: np.ndarray) -> np.ndarray:
    """Return v at each line, from the residuals' power there. A missing peak must not raise it, and so hide."""
    from scipy.ndimage import median_filter

    power = np.minimum(power, _OUTLYING * np.column_stack([median_filter(each, _NEIGHBOURS) for each in power.T]))
    bins = fit.lines.each_line
    firsts = np.unique(np.searchsorted(bins.omega, fit.bins.omega).clip(max=len(power) - 1))
    firsts[0] = 0
    counts = np.diff(firsts, append=len(power))
    omega = np.add.reduceat(bins.omega, firsts) / counts
    means = np.add.reduceat(power, firsts) / counts[:, None]
    return replace(fit, noise=fit.noise_of(omega, means)).variance_in(bins)


def _summed(values: np.ndarray, cells: np.ndarray) -> np.ndarray:
    """Return the sums of the lines' values in each cell. A cell without lines gets zero."""
    firsts = np.flatnonzero(np.diff(cells, prepend=-1))
    sums = np.zeros((cells[-1] + 1, values.shape[1]), dtype=values.dtype)
    sums[cells[firsts]] = np.add.reduceat(values, firsts)
    return sums


def _gains(matches: np.ndarray, energies: np.ndarray, width: float) -> np.ndarray:
    """Return the gain over all channels of a pole at each cell. Its half width is in cells."""
    length = fast_length(2 * len(matches))
    work.spend(length * matches.shape[1] / _ENTRIES_A_STEP)
    distance = np.fft.fftfreq(length, 1 / length)
    form = np.exp(-np.abs(distance) / (_REACH * width)) / (width + 1j * distance)
    matched, energy = (
        np.fft.ifft(np.fft.fft(values.T, length) * np.fft.fft(kernel))[:, : len(values)]
        for values, kernel in ((matches, form), (energies, np.abs(form) ** 2))
    )
    rounding = _ROUNDING * np.abs(energy).max(axis=1, keepdims=True)
    return 2 * np.sum(np.abs(matched) ** 2 / (np.abs(energy) + rounding), axis=0)
