"""The residuals of a given model on some data."""

from dataclasses import replace

import numpy as np
import sympy as sp

from stochlag.compute.reduction import sum_over_batches
from stochlag.data.recording import Recording
from stochlag.errors import StochlagError
from stochlag.estimation.columns.film import FilmSampler
from stochlag.estimation.diagnostics import ResidualStatistics
from stochlag.estimation.regression.residuals import Residuals
from stochlag.library.operator import Operator
from stochlag.mechanics.algebra.polynomials import Polynomial
from stochlag.mechanics.domain import PLANE
from stochlag.mechanics.instruments import Channel
from stochlag.mechanics.model import Model, Part, Term
from stochlag.prediction.observed import Observed
from stochlag.preparation.initial.motion import Source
from stochlag.preparation.survey import Survey
from stochlag.statespace.filter import run_filter


def residuals_on(model: Model, recording: Recording) -> dict[str, ResidualStatistics]:
    """Return the statistics of a model's residuals, in units of its own noise, by the estimator that suits the data.

    They are listed by coordinate, or by channel where the channels mix the coordinates.
    """
    if model.domain == PLANE:
        raise StochlagError("a field over a plane has no such score; use validate")
    has_sensors = bool(model.sensor_noise or model.blocks or model.mixtures or model.states)
    if not model.domain.has_a_filter or (recording.has_velocities and not has_sensors):
        survey = Survey.of(recording, "the model has sensors" if has_sensors else "", may_average=False)
        if survey.source is not Source.POSITIONS:
            statistics = _increment_residuals(model, survey.prepared(recording), survey)
            return dict(zip(model.coordinates, statistics, strict=True))
    by_channel = _filter_residuals(Observed.as_fitted(model, recording).without_glitches(is_judged=True))
    if model.mixtures:
        return by_channel
    mains = list(by_channel)[: len(model.coordinates)]
    return {Channel.named(name, model.coordinates).coordinate: by_channel[name] for name in mains}


def _filter_residuals(observed: Observed) -> dict[str, ResidualStatistics]:
    """Return the statistics of the filter's standardized innovations, by channel."""
    output, found = run_filter(observed.tables, observed.grid.stamps), {}
    for c, name in enumerate(observed.channels):
        z = output.standardized[None, output.counted[:, c], c]
        is_valid, one_bin = np.ones(z.shape, dtype=bool), np.zeros(z.shape, dtype=int)
        found[name] = ResidualStatistics.of(z, is_valid, [one_bin] * 2) if z.size else ResidualStatistics.empty()
    return found


def _increment_residuals(model: Model, recording: Recording, survey: Survey) -> list[ResidualStatistics]:
    """Return the statistics of the regression's residuals, for each coordinate."""
    operator = Operator(survey)
    constants: list[list[Polynomial]] = [[{(): 1.0}]] * len(model.coordinates)
    residuals = Residuals(model, operator, constants)
    if isinstance(residuals.sampler, FilmSampler):  # a film's rows hold some of the sensor's noise too
        (name,) = model.coordinates
        gain = residuals.sampler.sensor_gain(residuals.equations[0], recording.loaders[0]().time)
        leak = Term(Part.VARIANCE, sp.S.One, gain * model.sensor_noise.get(name, 0.0) ** 2, coordinate=name)
        residuals = Residuals(replace(model, terms=(*model.terms, leak)), operator, constants)
    return sum_over_batches(residuals, recording).statistics
