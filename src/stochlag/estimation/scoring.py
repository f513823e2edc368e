"""A given model on other data."""

from dataclasses import replace

import numpy as np
import sympy as sp

from stochlag.compute.reduction import summed
from stochlag.data.recording import Recording
from stochlag.estimation.diagnostics import ResidualStatistics
from stochlag.estimation.likelihood.blocks import Assembly
from stochlag.estimation.likelihood.gating import MANY, gated
from stochlag.estimation.likelihood.objective import Likelihood
from stochlag.estimation.likelihood.observing import observe
from stochlag.estimation.likelihood.substeps import longest_step_for, with_shorter_substeps
from stochlag.estimation.regression.residuals import Residuals
from stochlag.library.candidates import Candidate, correlation, sensor_of
from stochlag.library.film import FilmSampler
from stochlag.library.library import Library
from stochlag.library.operator import Operator, Values
from stochlag.library.survey import Source, Survey
from stochlag.mechanics.model import Model, Part, Term
from stochlag.mechanics.polynomials import Polynomial


def residuals_on(model: Model, recording: Recording) -> list[ResidualStatistics]:
    """For each coordinate, in units of the model's own noise, by the estimator that the data would get."""
    # A model that was fitted to means describes means. One that was fitted to single samples is judged on them.
    may_average = model.details.get("samples_to_a_mean", 1) > 1
    survey = Survey.of(recording, "the model has sensor noise" if model.sensor_noise else "", may_average)
    if survey.source is Source.POSITIONS:
        return _of_the_filter(model, recording, survey)
    return _of_the_increments(model, survey.prepared(recording), survey)


def likelihood_of(model: Model, recording: Recording, survey: Survey) -> tuple[Likelihood, Values]:
    """The filter on a recording's positions, and the values that make it the model's."""
    values = {Candidate(term.part, term.expression, term.coordinate): term.coefficient for term in model.terms}
    library = Library(list(values), frozenset(), dict(values), is_free=False)
    values |= {sensor_of(name): size**2 for name, size in model.sensor_noise.items()}
    for i, row in enumerate(model.noise_correlation or ()):
        for j in range(i):
            values[correlation(model.coordinates[j], model.coordinates[i])] = float(np.arctanh(row[j]))
    operator = Operator(survey)
    samples, _ = observe(recording, survey, survey.averaged)
    longest_step = longest_step_for(operator, values, samples.sampling_step)
    return Likelihood(Assembly(operator, library, survey.averaged), samples, longest_step), values


def _of_the_filter(model: Model, recording: Recording, survey: Survey) -> list[ResidualStatistics]:
    likelihood, values = likelihood_of(model, recording, survey)
    likelihood = with_shorter_substeps(likelihood, values) or likelihood
    samples, lost = gated(likelihood.tables(values), likelihood.grid, likelihood.samples)
    # A wrong model takes much of the motion for glitches, and must not gain by that.
    if lost.total() <= MANY * likelihood.samples.stamps["readings"].size:
        likelihood = replace(likelihood, samples=samples)
    return list(likelihood.diagnosis(values).residuals.values())


def _of_the_increments(model: Model, recording: Recording, survey: Survey) -> list[ResidualStatistics]:
    operator = Operator(survey)
    constants: list[list[Polynomial]] = [[{(): 1.0}]] * len(model.coordinates)
    residuals = Residuals(model, operator, constants)
    if isinstance(residuals.sampler, FilmSampler):  # a film's rows hold some of the sensor's noise too
        (name,) = model.coordinates
        gain = residuals.sampler.sensor_gain(residuals.equations[0], recording.loaders[0]().time)
        leak = Term(Part.VARIANCE, sp.S.One, gain * model.sensor_noise.get(name, 0.0) ** 2, coordinate=name)
        residuals = Residuals(replace(model, terms=(*model.terms, leak)), operator, constants)
    return summed(residuals, recording).statistics
