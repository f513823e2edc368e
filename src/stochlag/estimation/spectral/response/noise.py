"""The density of what a frequency response leaves unexplained, by which each bin is weighted.

    v(ω) = floor(ω) + Σ_m p_m |(iω)^o / D_m|²

The floor is a spline. The peaks hold what passes through the modes: a random force, the input's own noise, and the
distortion of a mode that is not quite linear.
"""

from typing import NamedTuple, Self

import numpy as np

from stochlag.estimation.spectral.criteria import Fitting
from stochlag.estimation.spectral.fit.measured import MeasuredSpectra
from stochlag.estimation.spectral.fit.oscillators import Poles
from stochlag.estimation.spectral.fit.splines import FLOOR_KNOTS, spline, spline_size
from stochlag.numerics import TINY

_UPDATES = 12


class Noise(NamedTuple):
    """The weights of the floor and of the peaks that make up v."""

    poles: Poles
    floor: np.ndarray  # its coefficients, over (channel, coefficient)
    peaks: np.ndarray  # p over (channel, pole): the density of a white force that would make each peak

    @classmethod
    def fitted(cls, measured: MeasuredSpectra, poles: Poles, omega: np.ndarray, power: np.ndarray) -> Self:
        """Return the likeliest density for these squared residuals, over (bin, channel).

        The multiplicative update keeps each weight positive (Févotte, Bertin and Durrieu, 2009).
        """
        weights = np.zeros((power.shape[1], spline_size(measured, FLOOR_KNOTS) + poles.count))
        for order in np.unique(measured.orders):
            forms, own = _forms(measured, poles, omega, order), power[:, measured.orders == order]
            heights = forms.max(axis=0).clip(TINY)
            forms = forms / heights
            found = np.exp(forms.T**2 @ np.log(own) / np.sum(forms**2, axis=0).clip(TINY)[:, None])
            for _ in range(_UPDATES):
                inverse = 1 / (forms @ found)
                found *= forms.T @ (own * inverse**2) / (forms.T @ inverse).clip(TINY)
            weights[measured.orders == order] = found.T / heights
        return cls(poles, *np.split(weights, [spline_size(measured, FLOOR_KNOTS)], axis=1))

    def density(self, measured: MeasuredSpectra, omega: np.ndarray) -> np.ndarray:
        """Return v over (frequency, channel)."""
        density = np.zeros((len(omega), len(measured.channels)))
        for order in np.unique(measured.orders):
            own = measured.orders == order
            density[:, own] = _forms(measured, self.poles, omega, order) @ np.hstack([self.floor, self.peaks])[own].T
        return density

    def peak_errors(self, measured: MeasuredSpectra, omega: np.ndarray) -> np.ndarray:
        """Return the standard errors of the p. The information of the weights w is Σ (∂v/∂w) (∂v/∂w)ᵀ / v²."""
        errors = []
        for order, density in zip(measured.orders, self.density(measured, omega).T, strict=True):
            slopes = _forms(measured, self.poles, omega, order) / density[:, None]
            sizes = np.linalg.norm(slopes, axis=0).clip(TINY)
            information = slopes.T @ slopes / np.outer(sizes, sizes) + Fitting.RIDGE * np.eye(len(sizes))
            errors.append(np.sqrt(np.linalg.inv(information).diagonal()) / sizes)
        return np.array(errors)[:, self.floor.shape[1] :]


def _forms(measured: MeasuredSpectra, poles: Poles, omega: np.ndarray, order: int) -> np.ndarray:
    """Return what each weight multiplies, over (frequency, weight)."""
    peaks = np.abs(omega[:, None] ** order * poles.receptance(omega)) ** 2
    return np.hstack([spline(measured, omega, spline_size(measured, FLOOR_KNOTS)), peaks])
