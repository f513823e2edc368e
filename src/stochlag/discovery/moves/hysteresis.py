"""The move that gives the mechanics a memory: a Bouc–Wen element, on a coordinate or between two.

A plain model mimics one by a spring that softens, and a friction that grows with the swing.
"""

from collections.abc import Hashable, Iterator
from functools import partial
from typing import NamedTuple

import numpy as np
import sympy as sp

from stochlag.discovery.limits import EFFORT
from stochlag.discovery.moves.first_values import with_a_constant_force
from stochlag.discovery.moves.move import Move, TooFaintError, is_lost
from stochlag.discovery.moves.order import Urgency
from stochlag.discovery.moves.trial_fits import hardly_whitens, with_best_terms, with_substeps_of_at_most
from stochlag.discovery.score import Score, holds
from stochlag.estimation.attempts import HopelessError
from stochlag.estimation.laws.screen import may_offer_laws
from stochlag.estimation.likelihood.first_hypothesis import in_another_problem
from stochlag.estimation.likelihood.hypothesis import Hypothesis
from stochlag.estimation.likelihood.initial import starts
from stochlag.estimation.problem import Problem
from stochlag.estimation.selection.prices import MINIMUM_SHARES
from stochlag.estimation.selection.subsets import Regression
from stochlag.library.candidates import UNUSUAL, Candidate, viscous_friction
from stochlag.library.textbook import bouc_wen, stretches_of
from stochlag.measurement.kinds import KINDS
from stochlag.measurement.kinds.sticking import sticking_blocks
from stochlag.mechanics.algebra.polynomials import is_quadratic
from stochlag.mechanics.formula import symbol
from stochlag.mechanics.model import Part, as_if_stuck
from stochlag.mechanics.variation import state_names

_SLIPS = (0.4, 1.5)  # the first guesses, in units of the stretch's spread
_SOFTER = 0.95  # the stiffness of the outer states over that of the inner ones, below which a spring softens
_HEAVY = 0.03  # a damping ratio. A spring that hardens can hide an element's softening, but not its loss
_STABLE = 0.5  # radians of a substep, for each spread of the slip. The fastest swings then take z smoothly to its limit
_SHARE_OF_THE_EXCESS = 0.05  # of coloured residuals. The plain terms take most of what an element would explain
_LEAST_STIFFNESS = 2 * MINIMUM_SHARES[Part.LAGRANGIAN]  # as for any law in a model that is not quite true


class _Start(NamedTuple):
    gain: float  # as the linear problem foretells it, before the element's own price
    trial: Hypothesis


def offers(score: Score) -> Iterator[Move]:
    """Offer an element where the plain terms may mimic one, or fail to describe a single or a nonlinear oscillator."""
    best = score.best
    survey = best.problem.survey
    if survey.is_short or not may_offer_laws(best.problem) or best.problem.settings.library.law_setting:
        return
    if best.library.laws.rates_for(best.fit.values) or sticking_blocks(best.view.blocks):
        return
    if is_lost(best):  # an element would only take the place of the spring
        return
    if _may_be_mimicked(best) or (not holds(best) and (best.is_nonlinear or len(survey.coordinates) == 1)):
        fit = partial(_fit_an_element, best)
        # Coloured residuals call for it far more often than it is taken. Beside white ones, its slope is a rare sign.
        allowance = EFFORT.for_a_block if best.diagnosis.is_white else EFFORT.for_an_unlikely_move
        yield Move("add a hysteretic element", _key(best), _place_in_the_queue(best), fit, allowance=allowance)


def _may_be_mimicked(best: Hypothesis) -> bool:
    """Return whether the spring softens, the friction is not viscous, or a lone coordinate is heavily damped."""
    frictions = [term for term in best.fit.values if term.part == Part.DISSIPATION]
    if _softens(best) or not all(is_quadratic(term.expression) for term in frictions):
        return True
    return len(best.problem.survey.coordinates) == 1 and _damping_ratio(best) > _HEAVY


def _key(best: Hypothesis) -> Hashable:
    """Return what must change for an element to be tried again: whatever may have hidden it from the slope of χ²."""
    has_a_fault = any(not KINDS[block.kind].is_expected for block in best.view.searched_blocks)
    may_lack_a_noise = not (best.diagnosis.is_white or any(term.part == Part.SENSOR for term in best.fit.values))
    return "hysteresis", best.diagnosis.is_white, has_a_fault, may_lack_a_noise


def _place_in_the_queue(best: Hypothesis) -> float:
    """Return an early place, since a sensor's curve or filter would soon cover for what the plain terms miss.

    But it waits for a tone or a pump, which a plain model's own tests show. Under an input it can look like a pump.
    """
    if best.tests.pump and not best.problem.survey.inputs:
        return best.tests.pump.strength - 1
    return Urgency.ELEMENT_BESIDE_A_TONE if best.tests.tone else Urgency.ELEMENT


def _damping_ratio(best: Hypothesis) -> float:
    """Return ζ = c / 2√k of a lone coordinate, from its mean stiffness k and friction c."""
    stiffness, friction = -best.problem.operator.jacobians(best.fit.values)[:, 1].mean(axis=0)
    return float(friction / (2 * np.sqrt(abs(stiffness))))


def _softens(best: Hypothesis) -> bool:
    """Return whether the stiffness is less in the half of the states that lies further from the middle."""
    survey, size = best.problem.survey, len(best.problem.survey.coordinates)
    stiffness = -np.einsum("sii->s", best.problem.operator.jacobians(best.fit.values)[:, size:, :size])
    distance = sum(((np.array(survey.states[q]) - survey.mean[q]) / survey.spread[q]) ** 2 for q in survey.coordinates)
    is_outer = distance > np.median(distance)
    return bool(stiffness[is_outer].mean() < _SOFTER * stiffness[~is_outer].mean())


def _fit_an_element(best: Hypothesis) -> Hypothesis:
    """Return the fit of the element that promises most. Give it up if it promises too little, or does not matter."""
    stretches = stretches_of(best.problem.survey)
    offered = [start for stretch, places in stretches.items() for start in _starts(best, stretch, places.std())]
    gain, start = max(offered, key=lambda start: start.gain, default=(0.0, best))
    unexplained = 0.0 if best.diagnosis.is_white else min(best.tests.excess, best.likelihood.rows)
    least_gain = max(best.problem.penalty, _SHARE_OF_THE_EXCESS * unexplained)
    if not gain > least_gain:
        raise TooFaintError("the slope of χ² shows none", gain, least_gain)

    start = _with_all_its_values(start)
    if best.diagnosis.is_white:
        trial = start.fitted()
    else:  # the noise may be far off
        few = start.with_few_readings().fitted_from_afar().require_usable()
        _give_up_unless_it_slips(few)
        trial = few.with_selection(best.selection).fitted()
        if not trial.fit.is_usable:  # a few readings can give a γ above β, with which z may run away
            trial = start.fitted()
    _give_up_unless_it_slips(trial.require_usable())
    trial = with_best_terms(trial)
    _give_up_unless_it_slips(trial)
    if _share_of_the_stiffness(trial) < _LEAST_STIFFNESS:
        raise HopelessError("it is too weak to matter")
    if hardly_whitens(trial, best):  # it may only mimic a block that has yet to be found
        raise HopelessError("it leaves the residuals nearly as coloured")
    return trial


def _with_all_its_values(trial: Hypothesis) -> Hypothesis:
    """Return it unfitted, with γ, the viscous frictions and the sensors' noises. Without them it may lose early."""
    _, gamma = trial.library.laws.parameters
    frictions = [viscous_friction(name) for name in trial.problem.survey.coordinates]
    absent = [gamma.candidate, *(term for term in frictions if term in trial.term_search.library.motion)]
    noises = starts.sensors(trial.prepared, trial.view.channels)
    return trial.with_view(trial.view, dict.fromkeys(absent, 0.0) | noises | trial.fit.values)


def _share_of_the_stiffness(trial: Hypothesis) -> float:
    """Return the element's share of the mean stiffness, on the coordinate where that is largest."""
    (element,), size = trial.library.laws.terms, len(trial.problem.survey.coordinates)
    others = {term: value for term, value in trial.fit.values.items() if term != element}
    with_it, without = (
        np.einsum("sii->i", trial.problem.operator.jacobians(values)[:, size:, :size])
        for values in (trial.fit.values, others)
    )
    return float(np.max(1 - without / with_it))


def _give_up_unless_it_slips(trial: Hypothesis) -> None:
    """An element must lose energy, and near its limit 1 / (β + γ) within the motion. Otherwise it is only a spring."""
    survey, laws = trial.problem.survey, trial.library.laws
    if trial.has_a_law:
        beta, gamma = (float(parameter.value_in(trial.fit.values)) for parameter in laws.parameters)
        stretch = as_if_stuck(symbol(laws.states[0].name), dict(laws.states), survey.coordinates)
        if beta > 0 and (beta + gamma) * np.ptp(stretches_of(survey)[stretch]) > 1:
            return
    raise HopelessError("it does not slip within the data")


def _starts(best: Hypothesis, stretch: sp.Expr, spread: float) -> Iterator[_Start]:
    """Yield a start for each guess of the slip, by one linear step from a Dahl element of no stiffness.

    That step chooses the plain terms too, both with the element and without it.
    """
    survey = best.problem.survey
    problem = Problem.of(survey, best.problem.settings, bouc_wen(stretch, spread, survey))
    blank = with_substeps_of_at_most(in_another_problem(best, problem), _STABLE * min(_SLIPS))
    (element,), (beta, gamma) = problem.library.laws.terms, problem.library.laws.parameters

    # The element is the first column, and the present terms follow it.
    present = [term for term in best.fit.free if term in blank.fit.values and (term.moves or term.part == Part.ORIGIN)]
    offered = [term for term in blank.term_search.library.motion if term not in blank.library.kept]
    inputs = list(map(symbol, survey.inputs))
    plain = [term for term in offered if _may_mimic(term, stretch) or term.expression in inputs]
    terms = list(dict.fromkeys([element, *present, *plain]))
    prices, in_the_fit = list(map(best.term_search.prices.of, terms[1:])), range(1, 1 + len(present))

    for slip in _SLIPS:
        values = {term: value for term, value in blank.fit.values.items() if term != gamma.candidate}
        values[beta.candidate] = 1 / (slip * spread)
        linear = blank.likelihood.explore(values, terms)
        if not np.isfinite(linear.design).all():
            continue
        here = np.array([values.get(term, 0.0) for term in terms])
        regression = Regression(linear.design, linear.design @ here - linear.residual)
        cost, subset = regression.best_subsets(np.array([0.0, *prices]), kept=[0], start=in_the_fit)[0]
        found = regression.moves(subset)
        coefficients = {terms[k]: float(value) for k, value in zip(found.members, found.coefficients, strict=True)}
        if coefficients.get(element, 0.0) < 0:  # its energy is positive
            cost_without, _ = regression.best_subsets(np.array([np.inf, *prices]), kept=[], start=in_the_fit)[0]
            others = {term: value for term, value in with_a_constant_force(best, values).items() if term not in terms}
            yield _Start(cost_without - cost, blank.with_view(blank.view, others | coefficients))


def _may_mimic(term: Candidate, stretch: sp.Expr) -> bool:
    """Return whether a term is a common spring or friction on the coordinates of a stretch."""
    own = set(map(symbol, state_names([position.name for position in stretch.free_symbols])))
    is_common = term.surcharge <= UNUSUAL and not term.last_resort
    return is_common and term.expression.free_symbols <= own
