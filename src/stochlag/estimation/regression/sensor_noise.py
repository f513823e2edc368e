"""The noise of a filmed field's sensors, as told apart from the volatility.

Two measured variances hold the volatility σ² and the sensors' variance s², in very different shares:

    that of the rows' residuals       = σ² + gain · s²
    that of sixth differences in time = share · σ² + s²
"""

from functools import partial
from typing import NamedTuple

import numpy as np

from stochlag.compute.reduction import sum_over_batches
from stochlag.data.recording import Batch, Recording
from stochlag.estimation.columns.film import FilmSampler
from stochlag.signal.screening import roughness

_ORDER = 6  # of the differences
# share/step³. A white force gives a sixth difference of the displacement the variance 28 σ² step³,
# and `roughness` divides that by the sum of its squared weights, which is 924.
_SHARE = 28 / 924
# The mean square of n such differences of white noise has the relative variance 2 Σ ρ²/n, over all lags.
_RELATIVE_VARIANCE = 6.3
_LONGEST_SPAN = 1.5  # of a difference, over its usual span; a longer one crosses a gap


class SensorNoise(NamedTuple):
    variance: float  # s²
    error: float  # of that variance
    gain: float  # the variance that s² = 1 gives a row


def estimate_sensor_noise(
    sampler: FilmSampler, recording: Recording, equation: np.ndarray, row_variance: float
) -> SensorNoise:
    """Solve the two equations for s². `equation` is the field's, as a sum of columns."""
    gain = sampler.sensor_gain(equation, recording.loaders[0]().time)
    share = _SHARE * sampler.survey.step**3
    sum_of_squares, count = sum_over_batches(partial(_squared_differences, sampler), recording)
    difference_variance = sum_of_squares / count

    variance = (difference_variance - share * row_variance) / (1 - share * gain)
    error = difference_variance * np.sqrt(_RELATIVE_VARIANCE / count)
    return SensorNoise(variance, error, gain)


def _squared_differences(sampler: FilmSampler, batch: Batch) -> np.ndarray:
    """Return the sum of the squared differences of the field under its bumps, and their number."""
    field = sampler.bumps.project(batch.signals[sampler.survey.coordinates[0]])
    differences = roughness(batch.time, field, _ORDER)
    spans = batch.time[_ORDER:] - batch.time[:-_ORDER]
    differences = differences[..., spans < _LONGEST_SPAN * _ORDER * sampler.survey.step]
    return np.array([np.nansum(differences**2), np.isfinite(differences).sum()])
