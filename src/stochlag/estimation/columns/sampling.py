"""Which sampler turns a recording into the library's rows, and how strong those rows' noise is."""

from collections.abc import Mapping

import numpy as np

from stochlag.estimation.columns.film import FilmSampler
from stochlag.estimation.columns.steps import Sampler
from stochlag.library.features import Features
from stochlag.mechanics.algebra.polynomials import Polynomial
from stochlag.signal.weights import Bumps, projected

_LOWEST_VARIANCE = 0.02  # as a share of its mean, so that no few rows get all the weight


def sampler_of(features: Features, stride: int, three_point: bool = False, with_instruments: bool = True) -> Sampler:
    """Return the sampler for the data that `features` were made for. A film has a stride and a rule of its own."""
    if features.operator.survey.is_filmed:
        return FilmSampler(features, with_instruments)
    return Sampler(features, stride, three_point, with_instruments)


def noise_weighted(bumps: Bumps | None, variance: np.ndarray) -> np.ndarray:
    """Turn a variance over (realization, time[, sensor]) into the rows' own, over (place, realization, time)."""
    if bumps is None:
        return variance[None]
    # The sensors' noises are independent, so Var(Σ w ξ) = Σ w² Var(ξ).
    return projected(bumps.weights[0] ** 2, variance)


def variance_floor(sampler: Sampler, variance: Polynomial) -> float:
    """Return the least variance by which a row is weighted."""
    return _LOWEST_VARIANCE * float(np.mean(sampler.features.operator.probes.of(variance)))


def expected_variance(
    sampler: Sampler, state: Mapping[str, np.ndarray], variance: Polynomial, floor: float
) -> np.ndarray:
    """Return the noise's variance over (place, realization, time), at states over (realization, time[, sensor])."""
    at_sensors = sampler.monomials(state).of(variance)
    return np.fmax(noise_weighted(sampler.bumps, at_sensors), floor)
