"""From the fit at which the search has ended to a Model: the last fit, its checks, and its coordinates' zeros."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import sympy as sp

from stochlag.estimation.fitting import Fit
from stochlag.estimation.likelihood.initial.starts import sensors
from stochlag.estimation.likelihood.innovations.diagnosis import diagnose
from stochlag.estimation.likelihood.innovations.objective import Likelihood
from stochlag.estimation.likelihood.result.block_findings import Timing, with_blocks
from stochlag.estimation.likelihood.result.data_checks import (
    check_inertia,
    check_sampling,
    inertia_cautions,
    sampling_cautions,
)
from stochlag.estimation.likelihood.result.last_fit import last_fit
from stochlag.estimation.selection.outcome import model_of
from stochlag.estimation.selection.search import TermSearch
from stochlag.library.candidates import origin_of
from stochlag.mechanics.formula import symbol
from stochlag.mechanics.instruments import find_block
from stochlag.mechanics.model import Model, Term
from stochlag.mechanics.variation import state_names
from stochlag.preparation.views.prepared import PreparedData

_MOST_STAMPS = 100_000  # that are smoothed for the ranges of unseen states
_MOST_STARTS = 200  # records, whose first states a model keeps
_SETTLING_SAMPLES = 4  # at the start of a record, whose smoothed states are not yet trusted


def finished_model(
    search: TermSearch, explored: Fit, timings: Sequence[Timing], prepared: PreparedData, epoch: float
) -> Model:
    """Make the last fit from the one that the search has `explored`, check it, and return it as a model.

    `epoch` is the model's time t at the first sample.
    """
    likelihood = search.objective
    assert isinstance(likelihood, Likelihood)
    fit = last_fit(search, explored) if diagnose(likelihood, explored.values).is_white else explored
    check_inertia(likelihood, fit, search.prices.penalty)
    timings = [timing for timing in timings if find_block(likelihood.view.blocks, timing.kind, timing.signal)]
    fit = _with_timing_errors(fit, timings)

    # A coordinate whose zero the readings do not tell is measured from its rest position.
    zeros = {name: fit.values.get(origin_of(name), 0.0) for name in likelihood.view.anchored}
    about_rest = {term: value for term, value in fit.values.items() if term not in map(origin_of, zeros)}
    model = model_of(search, replace(fit, values=about_rest), explored)
    operator = likelihood.operator
    laws = {operator.written(law, fit.values) for law in operator.laws.terms if law in fit.values}
    model = _with_laws_about_rest(model, laws, zeros)
    model = with_blocks(model, likelihood, fit, timings, zeros, epoch)
    if zeros:
        model = replace(model, details={**model.details, "states": _state_summary(likelihood, fit, zeros)})

    check_sampling(likelihood, fit)
    noise = _sensor_noise(model, likelihood, prepared)
    cautions = [*inertia_cautions(likelihood, fit), *sampling_cautions(likelihood, fit, noise)]
    return replace(model, sensor_noise=noise, warnings=(*cautions, *model.warnings))


def _with_timing_errors(fit: Fit, timings: Sequence[Timing]) -> Fit:
    """Return a fit whose covariance also holds what the errors of the delays and exposures do to its values."""
    for timing in timings:
        shares = np.array([timing.shares.get(term, 0.0) for term in fit.free])
        fit = replace(fit, covariance=fit.covariance + np.outer(shares, shares))
    return fit


def _sensor_noise(model: Model, likelihood: Likelihood, prepared: PreparedData) -> Mapping[str, float]:
    """Return each sensor's noise. Under a tolerance the fit cannot tell it, so the readings' own roughness is given."""
    if not likelihood.view.tolerance:
        return model.sensor_noise
    halves = sensors(prepared, likelihood.view.channels)
    return {str(sensor.expression): float(np.sqrt(2 * half)) for sensor, half in halves.items()}


def _with_laws_about_rest(model: Model, laws: set[sp.Expr], zeros: dict[str, float]) -> Model:
    """Return a model whose `laws` are written about the rest position, as its other terms are.

    A law is fitted in the readings' own zero, since its parameters take the place of an origin.
    """
    shifts = {symbol(name): symbol(name) + zero for name, zero in zeros.items() if zero}

    def shifted(term: Term) -> Term:
        formula = term.formula if term.formula is None else term.formula.xreplace(shifts)
        return replace(term, expression=term.expression.xreplace(shifts), formula=formula)

    return replace(
        model,
        terms=tuple(shifted(term) if term.expression in laws else term for term in model.terms),
        states={name: rate.xreplace(shifts) for name, rate in model.states.items()},
        state_formulas={name: rate.xreplace(shifts) for name, rate in model.state_formulas.items()},
    )


def _state_summary(likelihood: Likelihood, fit: Fit, zeros: dict[str, float]) -> dict[str, dict[str, Any]]:
    """Return the mean, the spread, the range and the starts of each smoothed state.

    Where the readings do not tell a coordinate's zero, the survey had only a rough idea of these.
    """
    survey = likelihood.operator.survey
    names = state_names(survey.coordinates)
    grid, path = likelihood.smoothed_states(fit.values, _MOST_STAMPS)
    path = path[:, : len(names)]
    path -= [zeros.get(name, 0.0) for name in names]
    since_start = np.cumsum(grid.stamps["step"])
    since_start -= np.maximum.accumulate(np.where(grid.stamps["is_start"], since_start, 0))
    is_settled = (since_start > _SETTLING_SAMPLES * grid.sampling_step) & np.isfinite(path).all(axis=1)
    if not is_settled.any():
        return {}
    firsts = [record.start + int(is_settled[record].argmax()) for record in grid.records() if is_settled[record].any()]
    firsts = firsts[:_MOST_STARTS]
    columns = dict(zip(names, path[is_settled].T, strict=True))
    start = {name: path[firsts, k].tolist() for k, name in enumerate(names)} | {"time": grid.time[firsts].tolist()}
    start |= {name: grid.stamps["inputs"][firsts, 2, k].tolist() for k, name in enumerate(survey.given)}
    return {
        "mean": {name: float(column.mean()) for name, column in columns.items()},
        "spread": {name: float(column.std()) for name, column in columns.items()},
        "range": {name: [float(column.min()), float(column.max())] for name, column in columns.items()},
        "start": start,
    }
