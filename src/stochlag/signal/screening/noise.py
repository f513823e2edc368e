"""The size of a sensor's noise, from high differences of its readings, and scales that outliers do not move."""

import numpy as np

from stochlag.numerics import DEVIATIONS_A_MEDIAN

_EVEN = 1e-6  # the share by which the steps of an even grid may differ
NOISE_ORDER = 6  # differences of so high an order keep the sensor's noise, and little of the motion
_MOST_RECORDS = 200  # that an estimate of the sensor's noise looks at

_NORMAL_QUANTILES = {0.5: 0.674, 0.9: 1.645}  # of |z|, for a standard normal z
_NEGLIGIBLE = 1e-6  # as a share of the 90 % quantile; a smaller median is the rounding error of zero


def roughness(time: np.ndarray, values: np.ndarray, order: int) -> np.ndarray:
    """Return the divided differences along the last axis, scaled so that white noise keeps its variance."""
    count = len(time) - order
    if count < 1:
        return values[..., :0]
    steps = np.diff(time)
    if np.ptp(steps) < _EVEN * steps[0]:
        binomial_weights = np.diff(np.eye(order + 1), order)
        return np.diff(values, order) / np.linalg.norm(binomial_weights)

    # f[t₀, …, tₙ] = Σ wₖ f(tₖ), where wₖ = 1 / Π (tₖ − tⱼ) over j ≠ k
    usual_step = np.median(steps)
    stamps = [time[k : k + count] / usual_step for k in range(order + 1)]
    weights = []
    for k, stamp in enumerate(stamps):
        distances = [stamp - other for j, other in enumerate(stamps) if j != k]
        weights.append(1 / np.prod(distances, axis=0))
    # The weights sum to zero, so f(t₀) can be taken off first. A large offset then costs no digits.
    total = sum(weight * (values[..., k : k + count] - values[..., :count]) for k, weight in enumerate(weights))
    return total / np.linalg.norm(weights, axis=0)


def sensor_variance(time: np.ndarray, values: np.ndarray, order: int = NOISE_ORDER) -> float:
    """Return an upper estimate of the sensor's variance: the motion's own roughness adds to it."""
    pieces = []
    for record in values[:_MOST_RECORDS]:
        seen = np.isfinite(record)
        pieces.append(roughness(time[seen], record[seen], order))
    differences = np.concatenate(pieces)
    return float(np.mean(differences**2)) if differences.size else 0.0


def median_deviation(sizes: np.ndarray) -> float:
    """Return the standard deviation of a Gaussian whose absolute values have the same median as `sizes`.

    Up to half of them may be outliers. It vanishes if most of them are zero, which `robust_deviation` guards against.
    """
    ordered = np.sort(sizes)  # NumPy's sort is quicker than its median
    return DEVIATIONS_A_MEDIAN * float(ordered[(len(sizes) - 1) // 2] + ordered[len(sizes) // 2]) / 2


def robust_deviation(sizes: np.ndarray) -> float:
    """Return the standard deviation behind some absolute values, without regard to the largest of them."""
    from_median, from_most = np.quantile(sizes, list(_NORMAL_QUANTILES)) / list(_NORMAL_QUANTILES.values())
    if from_median > _NEGLIGIBLE * from_most:
        # The cap holds where more than a tenth of the values are outliers.
        return float(min(from_most, 2 * from_median))
    # A coarse sensor repeats its readings, so that most differences are zero.
    if from_most:
        return float(from_most)
    return float(np.sqrt(np.mean(sizes**2)))
