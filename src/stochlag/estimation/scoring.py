"""A given model on other data."""

from dataclasses import replace

import numpy as np
import sympy as sp

from stochlag.compute.reduction import summed
from stochlag.data.recording import Recording
from stochlag.estimation.diagnostics import ResidualStatistics
from stochlag.estimation.likelihood.gating import MANY, Gated
from stochlag.estimation.likelihood.kalman import Dynamics, sensor_of
from stochlag.estimation.likelihood.objective import Likelihood
from stochlag.estimation.likelihood.track import Track
from stochlag.estimation.regression.algorithm2_volatility import Residuals
from stochlag.library.candidates import Candidate, correlation
from stochlag.library.library import Library
from stochlag.library.operator import Operator
from stochlag.library.sampling import FilmSampler
from stochlag.library.survey import Survey
from stochlag.mechanics.model import Model


def residuals_on(model: Model, recording: Recording) -> list[ResidualStatistics]:
    """In units of the model's own noise, by the estimator that the data would get."""
    survey = Survey.of(recording, "the model has sensor noise" * bool(model.sensor_noise))
    operator = Operator(survey)
    if survey.doubt and not survey.is_field:
        values = {Candidate(term.part, term.expression, term.coordinate): term.coefficient for term in model.terms}
        dynamics = Dynamics(operator, Library(list(values), frozenset(), dict(values), is_free=False))
        values |= {sensor_of(name): size**2 for name, size in model.sensor_noise.items()}
        for i, row in enumerate(model.noise_correlation or ()):
            values |= {
                correlation(model.coordinates[j], model.coordinates[i]): float(np.arctanh(row[j])) for j in range(i)
            }
        track = Track.of(survey.unwrapped(recording), survey)[0]
        Likelihood(dynamics, track, is_exact=True).sharpen(values)
        # A wrong model takes much of the motion for glitches, and must not gain by that.
        if (gated := Gated.of(dynamics, values, track)).lost <= MANY * track.seen.size:
            track = gated.track
        return Likelihood(dynamics, track, is_exact=True).tallies(values)
    residuals = Residuals(model, operator, [[{(): 1.0}]] * len(model.coordinates))
    if isinstance(residuals.sampler, FilmSampler):
        extra = (
            residuals.sampler.sensor_gain(residuals.equations[0], survey.prepared(recording).loaders[0]().time)
            * model.sensor_noise.get(model.coordinates[0], 0.0) ** 2
        )
        noise = replace(
            next(term for term in model.terms if term.part == "variance"), expression=sp.S.One, coefficient=extra
        )
        residuals = Residuals(replace(model, terms=(*model.terms, noise)), operator, residuals.candidates)
    return summed(residuals, survey.prepared(recording)).tallies
