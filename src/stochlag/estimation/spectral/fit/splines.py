"""Smooth curves across the band, for the noise floors and the random force's colour."""

import numpy as np

from stochlag.estimation.spectral.fit.measured import MeasuredSpectra

COLOUR_KNOTS, FLOOR_KNOTS = 1.5, 1.0  # to an octave

_CROWDED = 20  # spectral lines. Below so many, knots are evenly spaced in ω; above, in its logarithm


def spline(measured: MeasuredSpectra, omega: np.ndarray, coefficients: int) -> np.ndarray:
    """Return quadratic B-splines across the band, over (frequency, coefficient). One coefficient is a constant."""
    if coefficients == 1:
        return np.ones((len(omega), 1))
    low, high = _octaves(measured, np.array(measured.band))
    place = (coefficients - 2) * ((_octaves(measured, omega) - low) / (high - low)).clip(0, 1)
    distance = np.abs(place[:, None] + 0.5 - np.arange(coefficients))
    return np.where(distance < 0.5, 0.75 - distance**2, (1.5 - distance).clip(0) ** 2 / 2)


def spline_size(measured: MeasuredSpectra, knots_an_octave: float) -> int:
    """Return how many coefficients a spline across the band has."""
    low, high = _octaves(measured, np.array(measured.band))
    return 2 + int(np.ceil(knots_an_octave * (high - low)))


def second_differences(coefficients: int) -> np.ndarray:
    """Return the matrix that gives the second differences of a spline's coefficients."""
    return np.diff(np.eye(coefficients), 2, axis=0) if coefficients > 2 else np.zeros((0, coefficients))


def _octaves(measured: MeasuredSpectra, omega: np.ndarray) -> np.ndarray:
    return np.log2(omega + _CROWDED * measured.resolution)
