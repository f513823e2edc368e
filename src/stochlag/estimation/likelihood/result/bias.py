"""The bias of a fit through a noisy sensor, measured on data that are drawn from the fit itself.

The filter only approximates a nonlinear system, and each record brings an unknown start of its own. So the score
does not quite average to zero at the true values θ, and the estimate is off by

    bias = information⁻¹ · ⟨score(θ)⟩.

The mean is taken over drawn records, with the estimate in the place of θ: a parametric bootstrap, as in Kuk (1995).
"""

from dataclasses import replace

import numpy as np

from stochlag.estimation.fitting import Fit
from stochlag.estimation.likelihood.innovations.objective import Likelihood
from stochlag.library.candidates import sensor_of
from stochlag.statespace.draws import draw_readings

_NOISY = 0.1  # of the motion's spread. With less sensor noise, the paper's Duffing is off by a quarter of an error
_DRAWS = 32  # their own scatter then adds 1.6 % to an error
_MOST_NUMBERS = 1_000_000  # in the covariances of one pass. More would take minutes


def without_bias(likelihood: Likelihood, fit: Fit) -> Fit:
    """Return the fit less its bias; or unchanged, if the sensors are quiet, the data long, or the draws run away."""
    state_size = len(likelihood.assembly.state_space(fit.values).equations.states)
    sensors = [fit.values.get(sensor_of(channel.name), 0.0) for channel in likelihood.view.channels]
    is_noisy = (sensors > _NOISY**2 * np.nanvar(likelihood.samples.stamps["readings"], axis=0)).any()
    if not is_noisy or len(likelihood.grid) * state_size**2 > _MOST_NUMBERS:
        return fit

    tables = likelihood.tables(fit.values)
    grid, states = likelihood.smoothed_states(fit.values)
    random = np.random.default_rng(0)  # so that the same data give the same answer
    score = np.zeros(len(fit.free))
    for _ in range(_DRAWS):
        stamps = likelihood.samples.stamps.copy()
        stamps["readings"] = draw_readings(tables, grid.stamps, states, random)["readings"][grid.stamps["is_sample"]]
        twin = replace(likelihood, samples=replace(likelihood.samples, stamps=stamps))
        linear = twin.linearize(fit.values, fit.free)
        score -= linear.design.T @ linear.residual / _DRAWS

    bias = fit.covariance @ score
    values = fit.values | {term: fit.values[term] - float(shift) for term, shift in zip(fit.free, bias, strict=True)}
    if not (np.isfinite(bias).all() and likelihood.is_model(values)):
        return fit
    # The records were drawn from biased values and noisy starts, so the correction is as uncertain as it is large.
    return replace(fit, values=values, covariance=fit.covariance + np.outer(bias, bias))
