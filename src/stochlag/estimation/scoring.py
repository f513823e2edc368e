"""A given model on other data."""

from dataclasses import replace

import numpy as np
import sympy as sp

from stochlag.compute.reduction import summed
from stochlag.data.clocks import clock_of
from stochlag.data.mending import PLAIN_KINDS
from stochlag.data.recording import Recording
from stochlag.estimation.diagnostics import ResidualStatistics
from stochlag.estimation.likelihood.assembly import Assembly
from stochlag.estimation.likelihood.gating import MANY, gated
from stochlag.estimation.likelihood.objective import Likelihood
from stochlag.estimation.likelihood.observing import Observer
from stochlag.estimation.likelihood.setup import Setup
from stochlag.estimation.likelihood.substeps import longest_step_for, with_shorter_substeps
from stochlag.estimation.regression.residuals import Residuals
from stochlag.library.candidates import Candidate, correlation, kinetic, origin_of, sensor_of
from stochlag.library.film import FilmSampler
from stochlag.library.library import Library
from stochlag.library.operator import Operator, Values
from stochlag.library.survey import Source, Survey
from stochlag.mechanics.formula import symbol
from stochlag.mechanics.instruments import time_name
from stochlag.mechanics.model import Model, Part, Term
from stochlag.mechanics.polynomials import Polynomial

_ALMOST_ONE = 1 - 1e-15


def residuals_on(model: Model, recording: Recording) -> list[ResidualStatistics]:
    """For each coordinate, in units of the model's own noise, by the estimator that the data would get."""
    # A model that was fitted to means describes means. One that was fitted to single samples is judged on them.
    may_average = model.details.get("samples_to_a_mean", 1) > 1
    survey = Survey.of(recording, "the model has sensors" if model.sensor_noise or model.blocks else "", may_average)
    if survey.source is Source.POSITIONS:
        return _of_the_filter(model, recording, survey)
    return _of_the_increments(model, survey.prepared(recording), survey)


def likelihood_of(model: Model, recording: Recording, survey: Survey) -> tuple[Likelihood, Values]:
    """The filter on a recording's main channels, and the values that make it the model's."""
    time = symbol(time_name(model.coordinates, model.inputs))
    terms = [term for term in model.terms if not term.expression.has(time)]  # a drive is among the blocks too
    values = {Candidate(term.part, term.expression, term.coordinate): term.coefficient for term in terms}
    library = Library(list(values), frozenset(), dict(values), is_free=False)
    channels = survey.rough_positions.channels
    values |= {sensor_of(each.name): model.sensor_noise.get(each.name, 0.0) ** 2 for each in channels}
    for i, row in enumerate(model.noise_correlation or ()):
        for j in range(i):
            size = np.arctanh(np.clip(row[j], -_ALMOST_ONE, _ALMOST_ONE))
            values[correlation(model.coordinates[j], model.coordinates[i])] = float(size)

    blocks = list(survey.blocks)  # rails, jumps and the like are those of these data
    for block in model.blocks:
        if block.kind == "offset" and block.signal in model.coordinates:
            values[origin_of(block.signal)] = block.values["value"]
        elif block.kind == "drive":  # the filter takes it for a unit mass
            mass = 2 * values[kinetic(block.signal)]
            blocks.append(
                replace(block, values={**block.values, **{k: block.values[k] / mass for k in ("sine", "cosine")}})
            )
        elif block.kind not in PLAIN_KINDS and block.signal in ("", *survey.steps):
            blocks.append(block)
    averaged = survey.averaged if model.details.get("samples_to_a_mean", 1) > 1 else 1
    setup = Setup(survey, channels, averaged, tuple(blocks), (clock_of(recording),) * recording.realizations)

    operator, samples = Operator(survey), Observer.of(recording, setup).observations(setup)
    times = [block.values["time"] for block in blocks if block.kind in ("lag", "coloured_noise", "coloured_force")]
    longest_step = min([longest_step_for(operator, values, samples.sampling_step), *times])
    return Likelihood(Assembly(operator, library, setup), samples, longest_step), values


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
