"""Rough positions from velocities or accelerations. They give the survey its scales and a fit its start, no more."""

import numpy as np

from stochlag.signal.fourier.spectra import bands_of, periodogram, periodogram_frequencies

_PEAK_HEIGHT = 4.0  # over the lowest density at any slower frequency
_WEAKEST_PEAK = 0.01  # of the highest density
_BESIDE_A_DRIFT = 0.1  # of the variance. A harmonic of a slow swing holds less
_PADDING = 4  # times a row's length, to find a frequency between two spectral lines
_BELOW_THE_PEAK = 0.2  # of an integral's variance, which may lie below half of the peak's frequency
LEAK = 0.2  # of the slowest peak's frequency: what is slower than this is taken for drift


def slowest_peak(rows: np.ndarray) -> float:
    """Return the frequency of the spectrum's slowest peak, in radians a sample.

    Velocities and accelerations have no power at zero frequency, so their first rise is a mode.
    """
    bands = bands_of(rows)
    density = bands.density
    is_peak = (density > _PEAK_HEIGHT * np.minimum.accumulate(density)) & (density >= np.r_[density[1:], 0])
    if density.argmax() > 0:
        is_peak &= density > _WEAKEST_PEAK * density.max()
    else:  # the slowest band holds a drift; or all the motion, if there are only a few periods
        is_peak &= density * bands.lines > _BESIDE_A_DRIFT * density @ bands.lines
    if len(density) < 3 or not (is_peak.any() or density.argmax()):
        highest = max(int(periodogram(rows, np.ones, _PADDING).argmax()), _PADDING)
        return float(2 * np.pi * periodogram_frequencies(rows, _PADDING)[highest])
    return float(2 * np.pi * bands.frequency[is_peak.argmax() if is_peak.any() else density.argmax()])


def leak_for(rows: np.ndarray, peak: float, order: int) -> float:
    """Return the least leak, as a share of the peak's frequency, at which that peak stands out in `order` integrals.

    A sensor on a moving base reads the base itself below the resonance, and an integral makes much of that.
    """
    power, ratio = periodogram(rows), 2 * np.pi * periodogram_frequencies(rows) / peak
    for leak in (LEAK, 2 * LEAK):
        integrals = power * (ratio / (ratio**2 + leak**2)) ** (2 * order)
        if integrals[ratio < 1 / 2].sum() < _BELOW_THE_PEAK * integrals.sum():
            return leak
    return 4 * LEAK


def integrated(time: np.ndarray, values: np.ndarray, leak: float) -> np.ndarray:
    """Return the x that minimises ∫ (x_t − values)² + leak² x² dt, for one record without holes.

    At the frequency ω it is the integral times ω² / (ω² + leak²), with no shift in phase. A constant is lost.
    """
    from scipy.linalg import solveh_banded

    steps = np.diff(time)
    rates = (values[1:] + values[:-1]) / 2 - values.mean()
    diagonal = np.r_[0, 1 / steps + leak**2 * steps / 2] + np.r_[1 / steps + leak**2 * steps / 2, 0]
    return solveh_banded([np.r_[0, -1 / steps], diagonal], -np.diff(rates, prepend=0, append=0))


def without_drift(time: np.ndarray, values: np.ndarray, leak: float) -> np.ndarray:
    """Return one record without what is slower than the frequency `leak`, as the leaky integral of its rate."""
    return integrated(time, np.gradient(values, time), leak)
