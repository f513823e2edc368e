"""How large the poles of a fitted frequency response are, and how much of the readings it leaves unexplained."""

import numpy as np

from stochlag.estimation.spectral.response.fitting import ResponseFit
from stochlag.estimation.spectral.response.lines import Bins
from stochlag.estimation.spectral.response.terms import complex_constants


def constants(fit: ResponseFit) -> np.ndarray:
    """Return the complex modal constants, over (channel, pole)."""
    return complex_constants(fit.lines, fit.poles, fit.coefficients)


def _by_pole(fit: ResponseFit) -> np.ndarray:
    """Return what each pole adds to the readings, with its transients, over (channel, bin, pole)."""
    places, orders = fit.layout.of_poles, fit.lines.measured.orders
    pairs = zip(orders, fit.coefficients, strict=True)
    return np.array([np.sum(fit.terms[order][:, places] * row[places], axis=1) for order, row in pairs])


def prominences(fit: ResponseFit) -> np.ndarray:
    """Return each pole's size over that of the readings about its peak, in the channel where that is largest."""
    weights = np.abs(fit.poles.receptance(fit.bins.omega)) ** 4
    own = np.sum(weights * np.abs(_by_pole(fit)) ** 2, axis=1)
    return np.sqrt(np.max(own / (np.abs(fit.bins.readings.T) ** 2 @ weights), axis=0))


def shares(fit: ResponseFit) -> np.ndarray:
    """Return each pole's share of the power in the band, over (channel, pole)."""
    power = np.sum(np.abs(fit.bins.readings) ** 2, axis=0)
    return np.sum(np.abs(_by_pole(fit)) ** 2, axis=1) / power[:, None]


def residual_share(fit: ResponseFit) -> float:
    """Return the residual terms' share of the power in the band, in the channel where that is largest."""
    power = np.sum(np.abs(fit.response_in(fit.bins, fit.layout.residual_terms)) ** 2, axis=0)
    return float(np.max(power / np.sum(np.abs(fit.bins.readings) ** 2, axis=0)))


def unexplained(fit: ResponseFit) -> np.ndarray:
    """Return for each channel the power of the residuals in the bins, over that of the readings."""
    return np.sum(np.abs(fit.residuals) ** 2 * fit.variance / 2, axis=0) / np.sum(
        np.abs(fit.bins.readings) ** 2, axis=0
    )


def residual_power(fit: ResponseFit, kept: np.ndarray | slice = slice(None)) -> np.ndarray:
    """Return the segments' mean |Y − the terms at these places|² over (line, channel), for every line in the band.

    The lines that the input leaves empty were not fitted. There a transient counts only as far as it explains Y.
    """
    measured, numbers = fit.lines.measured, fit.lines.across_the_band
    is_empty = ~np.isin(numbers, fit.lines.numbers)[:, None]
    power = np.zeros((len(numbers), len(measured.channels)))
    for transform, start in zip(measured.transforms[:, numbers], np.eye(len(measured.transforms)), strict=True):
        starts = np.tile(start, (len(numbers), 1))
        bins = Bins(numbers * measured.resolution, transform[:, -1], transform[:, :-1], starts)
        residuals = np.abs(bins.readings - fit.response_in(bins, kept))
        power += np.where(is_empty, np.minimum(residuals, np.abs(bins.readings)), residuals) ** 2
    return power / len(measured.transforms)
