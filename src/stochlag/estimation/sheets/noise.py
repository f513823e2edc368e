"""The volatility and the camera's noise, from the autocovariance of a sheet's residuals."""

from typing import NamedTuple

import numpy as np

from stochlag.estimation.sheets.rows import SECOND_DIFFERENCE, UNDER_A_TRIANGLE, Averaging
from stochlag.estimation.sheets.sums import SMOOTHING, SheetSums

_REACH = 3  # lags 0, 1 and 2 hold the random force
_LAGS = len(UNDER_A_TRIANGLE)  # that hold a camera's noise
_BINS = 64  # of a spectrum
_LEAST_ERROR = 0.004  # of σ². When the force acts within a step is not known, and matters by up to (ωh)² / 12
_SIGNIFICANT = 4.0  # standard errors


class SheetNoise(NamedTuple):
    variance: float  # σ², at one sensor
    variance_error: float
    sensor_variance: float
    stray_correlation: float  # the largest part of the residuals' autocorrelation that neither noise explains


def estimate_sheet_noise(averaging: Averaging, sums: SheetSums, pulls: np.ndarray) -> SheetNoise:
    """Return the noises that the residuals of a force show. `pulls` has its coefficient of each shape."""
    if averaging.has_velocities:
        return _noise_with_velocities(averaging.step, sums, pulls)
    return _noise_of_a_film(averaging, sums, pulls)


def _noise_with_velocities(h: float, sums: SheetSums, pulls: np.ndarray) -> SheetNoise:
    """Return σ² = h Σ γₗ. The mean over a step moves a little of each kick into the rows beside it, hence the sum."""
    found = sums.residual_autocovariance(pulls)
    variance = max(2 * found[:_REACH].sum() - found[0], 0.0) * h
    error = np.hypot(found[0] * h * np.sqrt(2 * (2 * _REACH - 1) / sums.counts[0]), _LEAST_ERROR * variance)
    return SheetNoise(variance, error, 0.0, max(found[1:] / found[0], key=abs))


def _noise_of_a_film(averaging: Averaging, sums: SheetSums, pulls: np.ndarray) -> SheetNoise:
    """Solve two equations for σ² and the camera's variance s², whose spectra f in the residuals are known:

        variance = σ² ⟨g f_force⟩ + s² ⟨g f_camera⟩.

    The gain g is 1 for the residuals themselves. For the smoothed residuals it all but removes the camera's noise.
    """
    found, count = sums.residual_autocovariance(pulls), sums.counts[0]
    weights = np.r_[1, -pulls]
    variances = found[0], sums.smoothed @ weights @ weights / sums.smoothed_count
    unit_noises = _autocovariance_of_the_force(averaging), _autocovariance_of_the_camera(averaging, pulls)
    spectra = _spectra(np.column_stack(unit_noises))
    gains = np.array([np.ones(_BINS), _spectra(np.correlate(SMOOTHING, SMOOTHING, "full")[len(SMOOTHING) - 1 :])])
    inverse = np.linalg.inv(gains @ spectra / _BINS)
    solution = inverse @ variances
    # By Bartlett's formula, the mean of a gain g times the spectrum f has the variance 2 ⟨g² f²⟩ / n.
    errors = np.sqrt(2 / count * np.mean((inverse @ gains * (spectra @ solution)) ** 2, axis=1))
    explained = _cosines(len(found)).T @ spectra @ solution.clip(0)  # a negative variance would explain anything
    stray = found / found[0] - explained / explained[0]
    variance = max(solution[0], 0.0)
    sensor_variance = solution[1] if solution[1] > _SIGNIFICANT * errors[1] else 0.0
    return SheetNoise(variance, np.hypot(errors[0], _LEAST_ERROR * variance), sensor_variance, max(stray, key=abs))


def _cosines(lags: int) -> np.ndarray:
    return np.cos(np.outer(np.pi * (np.arange(_BINS) + 0.5) / _BINS, np.arange(lags)))


def _spectra(autocovariances: np.ndarray) -> np.ndarray:
    """Return f(ω) = γ₀ + 2 Σ γₗ cos lω, along the first axis."""
    return 2 * _cosines(len(autocovariances)) @ autocovariances - autocovariances[0]


def _autocovariance_of_the_force(averaging: Averaging) -> np.ndarray:
    """Return the autocovariance for σ = 1. That of white noise under a triangle is the cubic B-spline."""
    from scipy.interpolate import BSpline  # every command would wait for its import

    frames = np.arange(averaging.frames_to_a_mean) / averaging.frames_to_a_mean
    lags = np.add.outer(np.arange(_LAGS), np.subtract.outer(frames, frames).ravel())
    spline = BSpline.basis_element(np.arange(-2, 3), extrapolate=False)
    return np.nan_to_num(spline(lags)).mean(axis=1) / averaging.step


def _autocovariance_of_the_camera(averaging: Averaging, pulls: np.ndarray) -> np.ndarray:
    """Return the autocovariance for a sensor's noise of unit variance, which enters both sides of the equation."""
    difference = np.pad(list(SECOND_DIFFERENCE.values()), 1) / averaging.step**2
    triangle = np.array(list(UNDER_A_TRIANGLE.values()))
    # Each summand is some weights in time, times a derivative in space.
    summands: list[tuple[np.ndarray, tuple[int, ...]]] = [(difference, (0, 0))]
    summands += [(-pulls[number] * triangle, orders) for number, orders in averaging.slopes.items() if pulls[number]]
    total = sum(
        np.correlate(first, second, "full") * averaging.patches.mean_overlap(first_orders, second_orders)
        for first, first_orders in summands
        for second, second_orders in summands
    )
    return np.asarray(total)[len(triangle) - 1 :] / averaging.frames_to_a_mean
