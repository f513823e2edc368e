"""A fit of the likelihood as a Model: with its blocks, their values and errors, and the warnings that go with them."""

import cmath
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import sympy as sp

from stochlag.data.clocks import clock_of
from stochlag.data.recording import Recording
from stochlag.estimation.fitting import Fit
from stochlag.estimation.likelihood import limits, starts
from stochlag.estimation.likelihood.last_fit import last_fit
from stochlag.estimation.likelihood.objective import Likelihood
from stochlag.estimation.likelihood.stuck import share_stuck
from stochlag.estimation.selection.outcome import model_of
from stochlag.estimation.selection.search import TermSearch
from stochlag.library.candidates import Candidate, kinetic, origin_of
from stochlag.library.operator import Values, origin_in
from stochlag.measurement.kind import PumpingKind
from stochlag.measurement.kinds import KINDS
from stochlag.mechanics.formula import symbol
from stochlag.mechanics.instruments import BlockRecord, find
from stochlag.mechanics.model import Caution, Model, Part, Term
from stochlag.mechanics.variation import state_names
from stochlag.preparation.views.prepared import PreparedData
from stochlag.statespace.smoother import smoothed
from stochlag.statespace.tables import QUICKEST_STOP

_MOST_STAMPS = 100_000  # that are smoothed for the ranges of unseen states
_MOST_STARTS = 200


class Timing(NamedTuple):
    """A delay or an exposure. It changes the stamps themselves, so the other values are fitted at each trial of it."""

    kind: str
    signal: str
    error: float
    shares: Values  # how far one error of it moves each other value


def finished_model(
    search: TermSearch, explored: Fit, timings: Sequence[Timing], prepared: PreparedData, recording: Recording
) -> Model:
    """Make the last fit from the one that the search has `explored`, check it, and return it as a model."""
    likelihood = search.objective
    assert isinstance(likelihood, Likelihood)
    fit = last_fit(search, explored) if likelihood.diagnosis(explored.values).is_white else explored
    limits.check_inertia(likelihood, fit, search.prices.penalty)
    model = _with_blocks(search, fit, explored, timings, clock_of(recording))
    noise = _own_noise(model, likelihood, prepared)
    cautions = [*limits.inertia_cautions(likelihood, fit), *limits.sampling_cautions(likelihood, fit, noise)]
    return replace(model, sensor_noise=noise, warnings=(*cautions, *model.warnings))


def _own_noise(model: Model, likelihood: Likelihood, prepared: PreparedData) -> Mapping[str, float]:
    """Return each sensor's noise. Under a tolerance the fit cannot tell it, so the readings' own roughness is given."""
    if not likelihood.view.tolerance:
        return model.sensor_noise
    halves = starts.sensors(prepared, likelihood.view.channels)
    return {str(sensor.expression): float(np.sqrt(2 * half)) for sensor, half in halves.items()}


def _with_blocks(search: TermSearch, fit: Fit, explored: Fit, timings: Sequence[Timing], epoch: float) -> Model:
    """The fit counts time from the first sample, where the model's time t is `epoch`."""
    likelihood = search.objective
    assert isinstance(likelihood, Likelihood)
    view = likelihood.view
    timings = [timing for timing in timings if find(view.blocks, timing.kind, timing.signal)]
    for timing in timings:
        shares = np.array([timing.shares.get(term, 0.0) for term in fit.free])
        fit = replace(fit, covariance=fit.covariance + np.outer(shares, shares))

    # A coordinate whose zero the readings do not tell is measured from its rest position.
    zeros = {name: fit.values.get(origin_of(name), 0.0) for name in view.anchored}
    about_rest = {term: value for term, value in fit.values.items() if term not in map(origin_of, zeros)}
    model = model_of(search, replace(fit, values=about_rest), explored)
    laws = [law for law in likelihood.operator.laws.terms if law in fit.values]
    model = _with_laws_about_rest(model, {likelihood.operator.written(law, fit.values) for law in laws}, zeros)

    blocks = [_on_the_clock(_with_numbers(block, fit, timings), epoch) for block in view.blocks]
    blocks = _with_the_zeros([_with_its_share(block, likelihood, fit) for block in blocks], zeros)
    model = replace(model, channels=tuple(channel.name for channel in view.channels), blocks=tuple(blocks))
    details = {**model.details, **({"states": _states(likelihood, fit, zeros)} if zeros else {})}
    model = _with_periodic_terms(model, origin_in(about_rest))
    return replace(model, warnings=(*_cautions(blocks), *model.warnings), details=details)


def _with_the_zeros(blocks: list[BlockRecord], zeros: dict[str, float]) -> list[BlockRecord]:
    """Return the blocks with each position's zero added to its sensor's offset."""
    for name, zero in zeros.items():
        if zero:
            offset = find(blocks, "offset", name) or BlockRecord("offset", name, {"value": 0.0})
            blocks = [block for block in blocks if block is not offset]
            blocks.append(replace(offset, values={"value": offset.values["value"] + zero}))
    return blocks


def _with_laws_about_rest(model: Model, laws: set[sp.Expr], zeros: dict[str, float]) -> Model:
    """A law is fitted in the readings' own zero, since its parameters take the place of an origin."""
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


def _with_numbers(block: BlockRecord, fit: Fit, timings: Sequence[Timing]) -> BlockRecord:
    factors = {"frequency": block.values.get("harmonic", 1.0)}
    if block.kind == "drive":  # it was fitted for a unit mass
        factors |= dict.fromkeys(("sine", "cosine"), 2 * fit.values[kinetic(block.signal)])
    values, errors = {}, {}
    for name, value in block.values.items():
        if isinstance(value, Candidate):
            errors[name], value = fit.error(value) * factors.get(name, 1.0), fit.values[value]
        if name != "harmonic":
            values[name] = float(value * factors.get(name, 1.0))
    for timing in timings:
        if (timing.kind, timing.signal) == (block.kind, block.signal):
            errors["time"] = timing.error
    return BlockRecord(block.kind, block.signal, values, errors)


def _on_the_clock(block: BlockRecord, epoch: float) -> BlockRecord:
    """a sin ω(t − t₀) + b cos ω(t − t₀) is the real part of (b − i a) exp(−i ω t₀) exp(i ω t)."""
    values = dict(block.values)
    if block.kind == "jump":
        values["time"] += epoch
    elif "sine" in values:
        turned = complex(values["cosine"], -values["sine"]) * cmath.exp(-2j * np.pi * values["frequency"] * epoch)
        values |= {"sine": -turned.imag, "cosine": turned.real}
    return replace(block, values=values)


def _with_periodic_terms(model: Model, origins: Mapping[str, float]) -> Model:
    """Return it with the terms of its drives and pumps. They are taken as independent of the other coefficients."""
    added = []
    for block in model.blocks:
        if block.kind == "drive":
            angle = sp.Float(2 * np.pi * block.values["frequency"]) * model.time
            for name, shape in (("sine", sp.sin(angle)), ("cosine", sp.cos(angle))):
                added.append(Term(str(Part.FORCING), shape, block.values[name], block.errors[name], block.signal))
        elif isinstance(kind := KINDS[block.kind], PumpingKind):
            added.append(_pumped_term(model, block, kind.potential(symbol(block.signal), origins.get(block.signal, 0))))
    if not added:
        return model
    places = [len(model.terms)] * len(added)  # before the parameters
    covariance = np.insert(np.insert(np.array(model.covariance), places, 0.0, axis=0), places, 0.0, axis=1)
    for place, term in enumerate(added, len(model.terms)):
        covariance[place, place] = term.std_error**2
    return replace(model, terms=(*model.terms, *added), covariance=covariance.tolist())


def _pumped_term(model: Model, pump: BlockRecord, potential: sp.Expr) -> Term:
    """Return −m (a sin ωt + b cos ωt) · potential as one term, with cos(ωt + φ)."""
    size, phase = cmath.polar(complex(pump.values["cosine"], -pump.values["sine"]))
    # An error of the frequency enters both amplitudes, and only the smaller is sure to be the size's.
    error = min(pump.errors["sine"], pump.errors["cosine"])
    wave = sp.cos(sp.Float(2 * np.pi * pump.values["frequency"]) * model.time + phase)
    number, shape = potential.as_coeff_Mul()
    factor = -2 * float(number * model.lagrangian.coeff(kinetic(pump.signal).expression).as_coeff_Add()[0])
    return Term(str(Part.LAGRANGIAN), shape * wave, factor * size, abs(factor) * error)


def _with_its_share(block: BlockRecord, likelihood: Likelihood, fit: Fit) -> BlockRecord:
    """Return a block; and a friction that sticks, with the share of the time for which it does."""
    if block.kind != "sticking":
        return block
    motion, ratio = likelihood.along_the_motion(fit.values), block.values["static_ratio"]
    share = share_stuck(likelihood, motion, fit.values, block.signal, ratio, QUICKEST_STOP)
    return replace(block, values={**block.values, "share": share})


def _states(likelihood: Likelihood, fit: Fit, zeros: dict[str, float]) -> dict[str, dict[str, Any]]:
    """The ranges and the starts of the smoothed motion, for coordinates of which the survey had only a rough idea."""
    survey, grid = likelihood.operator.survey, likelihood.grid
    grid = replace(grid, stamps=grid.stamps[:_MOST_STAMPS])
    names = state_names(survey.coordinates)
    path = smoothed(likelihood.assembly.state_space(fit.values), grid)[:, : len(names)]
    path -= [zeros.get(name, 0.0) for name in names]
    since_start = np.cumsum(grid.stamps["step"])
    since_start -= np.maximum.accumulate(np.where(grid.stamps["is_start"], since_start, 0))
    is_settled = (since_start > 4 * grid.sampling_step) & np.isfinite(path).all(axis=1)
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


def _cautions(blocks: Sequence[BlockRecord]) -> Iterator[Caution]:
    """Yield the warning of each kind of block that has one, for the first block of that kind."""
    for block in {block.kind: block for block in reversed(blocks)}.values():
        if warning := KINDS[block.kind].warning:
            yield Caution(warning.code, warning.message.format(signal=block.signal, **block.values))
