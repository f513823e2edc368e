"""Discovery from positions alone: a rough start, the samples to leave out, and the likelihood's own selection."""

from collections.abc import Iterable, Iterator
from dataclasses import replace
from itertools import combinations

import numpy as np

from stochlag.data.recording import Recording
from stochlag.errors import StochlagError
from stochlag.estimation.diagnostics import ResidualStatistics
from stochlag.estimation.fitting import Fit, fitted
from stochlag.estimation.likelihood.gating import MANY, Gated
from stochlag.estimation.likelihood.kalman import Dynamics, sensor_of
from stochlag.estimation.likelihood.objective import Likelihood
from stochlag.estimation.likelihood.starts import starts
from stochlag.estimation.likelihood.track import Track
from stochlag.estimation.problem import Problem
from stochlag.estimation.regression.algorithm1_lagrangian import Found, select, settled
from stochlag.estimation.selection.outcome import model_of
from stochlag.estimation.selection.search import Search
from stochlag.library.candidates import FEW, REDUNDANT, Candidate, kinetic
from stochlag.library.library import Library
from stochlag.library.operator import Values
from stochlag.library.statistics import Statistics
from stochlag.mechanics.model import Caution, Model

_FIRST_STAMPS = 4000
_NOISY = 0.25  # of the motion's spread
_FAINT = 0.06  # an autocorrelation that so few stamps would not show
_COARSE, _TOO_COARSE = 4.5, 2.8  # samples a period


def fit_positions(
    problem: Problem, statistics: Statistics, recording: Recording
) -> tuple[Model, list[ResidualStatistics]]:
    survey = problem.operator.survey
    screened, left_out = Track.of(recording, survey)
    try:
        rough: Found | None = select(problem, [statistics], is_rough=True)
    except StochlagError:
        rough = None
    library = _workable(problem, rough)
    dynamics = Dynamics(problem.operator, library)

    def search_on(track: Track) -> Search:
        return Search(Likelihood(dynamics, track, is_exact=dynamics.size == 1), library, problem.penalty)

    middle = search_on(screened.middle(max(_FIRST_STAMPS, int(200 / (survey.highest_frequency * survey.step)))))
    fit = _first_fit(middle, starts(problem, library, screened, rough))
    dynamics.keep_pace_with(fit.values)
    fit = _first_fit(middle, [fit.values])  # again, because the substeps have changed
    fit = _sharpened(middle, fit)
    fit, gated = _mended(middle, fit) if _is_imperfect(middle, fit) else fit, None
    for _ in range(2):  # a better model tells glitches and handling better
        again = Gated.of(dynamics, fit.values, screened)
        if gated and abs(gated.lost - again.lost) <= 0.1 * gated.lost:
            break
        gated, search = again, search_on(again.track)
        fit = _selected(search, search.fit(fit.values))
    assert gated
    if (sharper := _sharpened(search, fit)) is not fit:  # the whole track and the right terms see more
        fit = _selected(search, sharper)
    equations = rough.equations if rough else [{kinetic(name): 0.5} for name in survey.coordinates]
    found = settled(Found(search, fit, equations, rough.origin if rough else {}), _is_imperfect(search, fit))
    likelihood = Likelihood(dynamics, gated.track, is_exact=True)
    search, fit = found.search, found.fit
    if 1 < dynamics.size < FEW:  # cheap slopes did for the search, and exact ones finish it
        search = replace(search, objective=likelihood)
        fit = search.fit(fit.values)

    left_out |= {"glitches": left_out["glitches"] + gated.glitches, "handled": gated.handled}
    cautions = [*_sampling(likelihood, fit, problem.penalty), *_losses(left_out, screened)]
    model = model_of(search, fit)
    model = replace(model, warnings=(*cautions, *model.warnings), details={**model.details, "left_out": left_out})
    return model, likelihood.tallies(fit.values)


def _first_fit(search: Search, candidates: Iterable[Values]) -> Fit:
    """From the first start that works; or where the sensor's noise is strong, from the best of all."""
    survey, fit = search.objective.operator.survey, Fit({}, np.inf)
    is_clear = all(survey.sensor[name] < 0.05 * survey.spread[name] ** 2 for name in survey.coordinates)
    for start in candidates:
        # The noise settles first: while it is far off, the likelihood says little of the motion.
        for _ in range(6):
            levels = {
                q: each.mean_square
                for q, each in zip(survey.coordinates, _tallies(search, Fit(start, 0.0)), strict=True)
            }
            if not 4 < max(levels.values()) < np.inf:
                break
            start |= {
                each: value * max(levels[str(each.coordinate)], 1)
                for each, value in start.items()
                if each.part == "variance"
            }
        motion = {each: value for each, value in start.items() if each.part in ("lagrangian", "forcing")}
        fit = min(search.fit(fitted(search.objective, start, motion).values), fit, key=search.cost)
        if is_clear and np.isfinite(fit.misfit):
            break
    if not np.isfinite(fit.misfit):
        raise _no_inertia(survey.coordinates)
    return fit


def _sharpened(search: Search, fit: Fit) -> Fit:
    while _likelihood(search).sharpen(fit.values):
        fit = search.fit(fit.values)
    return fit


def _selected(search: Search, fit: Fit) -> Fit:
    if not np.isfinite(fit.misfit):
        raise _no_inertia(search.objective.operator.survey.coordinates)
    if _is_imperfect(search, fit):
        fit = search.doubting(fit, imperfect=True, is_early=True).refined(fit)
    if not _is_imperfect(search, fit):
        return search.refined(fit)
    is_faint = max(np.abs(each.autocorrelation).max() for each in _tallies(search, fit)) < _FAINT
    return _mended(search, fit) if is_faint else fit


def _mended(search: Search, fit: Fit) -> Fit:
    """A small term, or one of the noise, may be all that is missing. It stays only if it makes the residuals white."""
    better = search.refined(fit, rounds=3)
    return fit if _is_imperfect(search, better) else better


def _workable(problem: Problem, rough: Found | None) -> Library:
    """Masses may not depend on velocities here; and among many coordinates, distant ones couple only linearly."""
    operator, library = problem.operator, problem.library
    links = {operator.touched(term) for found in (rough.equations if rough else []) for term in found}
    springs = {each for a, b in combinations(operator.positions, 2) for each in ((a - b) ** 2, a * b)}

    def is_workable(term: Candidate) -> bool:
        shares = operator.shares(term, {}).values() if term.moves else ()
        held = {
            each
            for share in shares
            for entry in operator.masses(share).values()
            for monomial in entry
            for each in operator.algebra.symbols(monomial)
        }
        if held & set(operator.velocities):
            if term in library.kept:
                raise StochlagError(
                    f"from positions alone a mass cannot depend on a velocity, as in {term.expression}; leave it out"
                )
            return False
        near = len(operator.positions) <= FEW or len(operator.touched(term)) == 1 or operator.touched(term) in links
        return near or (term.expression in springs and term.surcharge < REDUNDANT) or term in library.kept

    return library.among(list(filter(is_workable, library.candidates)))


def _likelihood(search: Search) -> Likelihood:
    assert isinstance(search.objective, Likelihood)
    return search.objective


def _tallies(search: Search, fit: Fit) -> list[ResidualStatistics]:
    return _likelihood(search).tallies(fit.values)


def _is_imperfect(search: Search, fit: Fit) -> bool:
    return not all(each.is_white() for each in _tallies(search, fit))


def _sampling(likelihood: Likelihood, fit: Fit, penalty: float) -> Iterator[Caution]:
    """Refuses data that show no inertia, or too little of their oscillation."""
    survey, stretch = likelihood.operator.survey, likelihood.whole(fit.values)
    rates = likelihood.dynamics.rates(fit.values) * survey.step
    fastest = rates[np.arange(len(rates)), np.abs(rates).argmax(axis=1)]
    turn, fade = np.median(np.abs(fastest.imag)), np.median(-fastest.real)
    frictions = [each for each in fit.free if each.part == "dissipation"]
    is_vague = frictions and all(fit.error(each) > abs(fit.values[each]) / 4 for each in frictions)
    is_creep = fade > max(turn, 0.05 if is_vague else 1.5)  # the velocity is forgotten within a step or so
    seen = np.where(stretch.variances > 0, likelihood.track.seen, np.nan)
    as_noise = np.sum(np.isfinite(seen).sum(axis=0) * (1 + np.log(np.nanvar(seen, axis=0))))
    if is_creep or as_noise - stretch.misfit < 3 * penalty:
        raise _no_inertia(survey.coordinates)
    samples = 2 * np.pi / max(turn, 1e-9)
    if samples < _TOO_COARSE:
        raise StochlagError(
            f"the data are too coarse for their oscillation, at {samples:.1f} samples a period; record six or more"
        )
    for i, name in enumerate(survey.coordinates):
        total, sensor = np.nanvar(seen[:, i]), fit.values.get(sensor_of(name), 0.0)
        if sensor > _NOISY**2 * (total - sensor):
            yield Caution(
                "noisy_sensor",
                f"The sensor's noise is {np.sqrt(sensor / total):.0%} of the spread of {name}, so nonlinear terms "
                "may be missed or biased, beyond their error bars. Record larger motions, or use a better sensor.",
            )
            break
    if samples < _COARSE:
        yield Caution(
            "coarse_sampling",
            f"The data are coarse for their oscillation, at {samples:.1f} samples a period, so nonlinear terms may be "
            "wrong or missed, and the frequency may be an alias. Record six samples a period or more.",
        )


def _losses(left_out: dict[str, int], track: Track) -> Iterator[Caution]:
    if left_out["glitches"] > MANY * track.seen.size:
        yield Caution(
            "many_glitches",
            f"{left_out['glitches'] / track.seen.size:.0%} of the samples were left out as glitches. If they are real "
            "motion, such as impacts, the model does not describe it. Look at the record.",
        )


def _no_inertia(names: tuple[str, ...]) -> StochlagError:
    return StochlagError(
        f"the motion of {', '.join(names)} shows no sign of inertia: it is overdamped, too coarsely sampled, or "
        "noise alone; record faster, or fit a first-order model with another tool"
    )
