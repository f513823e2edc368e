"""Moves that bring or take away a law: a term that holds parameters, such as a stop or a central potential.

A quick regression, `estimation/laws/screen.py`, says which laws are worth a fit by the likelihood.
"""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial

import numpy as np
import sympy as sp

from stochlag.discovery.moves.move import Move, blocks_key
from stochlag.discovery.moves.order import LAST, Urgency
from stochlag.discovery.moves.trial_fits import fit_if_promising, with_best_terms
from stochlag.discovery.score import Score
from stochlag.estimation.attempts import HopelessError
from stochlag.estimation.laws.screen import evident_law, may_offer_laws, nearest_law, promising_laws
from stochlag.estimation.likelihood.first_hypothesis import with_other_laws
from stochlag.estimation.likelihood.hints.smoothed_motion import smoothed_motion
from stochlag.estimation.likelihood.hypothesis import Hypothesis
from stochlag.estimation.problem import Problem
from stochlag.estimation.selection.prices import TIE
from stochlag.library.candidates import Candidate, spring
from stochlag.library.parameters import Laws
from stochlag.measurement.kinds.sticking import sticking_blocks
from stochlag.mechanics.algebra.polynomials import is_quadratic
from stochlag.mechanics.formula import symbol, text_of
from stochlag.mechanics.model import Part

_SURE = 10.0  # standard errors, from which an element with a memory is not tried without


def offers(score: Score) -> Iterator[Move]:
    """Offer to do without each law; and to find one, where powers may stand in for it or the residuals are flawed."""
    best = score.best
    in_use = [law for law in best.library.laws.terms if law in best.fit.values]
    powers = [term for term in best.fit.values if _may_stand_in_for_a_law(term, best.problem.survey.angles)]
    yield from _removals(score, in_use)
    may_lack_a_law = not in_use and may_offer_laws(best.problem)
    if may_lack_a_law and _calls_for_a_law(best, powers):
        yield _search_by_the_screen(score, powers)
    if may_lack_a_law and _may_be_an_orbit(best):
        yield Move("start again from a law", "evident law", Urgency.FRESH_START, partial(_fit_the_evident_law, score))
    if _may_replace_powers(best):
        yield from _replacement(score, [term for term in powers if term not in in_use])


def _removals(score: Score, in_use: list[Candidate]) -> Iterator[Move]:
    best = score.best
    for law in in_use:
        if law not in best.term_search.library.kept and not _is_a_sure_memory(best, law):
            key = "without", law, frozenset(best.fit.values), blocks_key(best.view.blocks)
            yield Move(f"do without {text_of(law.expression)}", key, LAST, partial(_fit_without, score, law))


def _is_a_sure_memory(best: Hypothesis, law: Candidate) -> bool:
    """Return whether a law has a hidden state, and both its size and a number inside it are far from zero.

    Other powers can take the place of a stop, however significant that is. None can take that of a memory. But an
    element that never slips remembers nothing, and is a plain spring.
    """
    laws, fit = best.library.laws, best.fit

    def is_sure(term: Candidate) -> bool:
        return bool(abs(fit.values[term]) > _SURE * fit.error(term))

    if not (laws.rates_for({law: 1.0}) and is_sure(law)):
        return False
    numbers = [parameter.candidate for parameter in laws.held_by([law]) if parameter.candidate in fit.free]
    return not numbers or any(map(is_sure, numbers))


def _calls_for_a_law(best: Hypothesis, powers: list[Candidate]) -> bool:
    """Return whether a law that the fit lacks has left its sign: a polynomial in its place, or flawed residuals."""
    if sticking_blocks(best.view.blocks):  # its stops mislead the screen, so it takes a longer polynomial
        return len(powers) > 1
    # The screen knows no coupled masses. Beside those it would offer laws in their place, so a flaw is not enough.
    are_masses_coupled = np.triu(best.problem.operator.mass_matrices(best.fit.values), 1).any()
    return bool(powers or (best.diagnosis.cautions() and not are_masses_coupled))


def _may_be_an_orbit(best: Hypothesis) -> bool:
    """Return whether several positions are far from explained. No polynomial follows a central force round its centre.

    Blocks would then spend the budget on the misfit, before a law had its turn.
    """
    channels = best.view.channels
    are_positions = len(channels) > 1 and not any(channel.order for channel in channels)
    return are_positions and not best.diagnosis.is_nearly_white


def _search_by_the_screen(score: Score, powers: list[Candidate]) -> Move:
    """Return the move that screens the textbook's laws. It is tried again as the polynomial grows."""
    best = score.best
    is_white = best.diagnosis.is_white
    key = "law", blocks_key(best.view.blocks), is_white, min(len(powers), 3), len(powers) > 2 and best.selection.size
    # No block mends a long polynomial that still does not fit. Otherwise the law waits for the blocks.
    place = Urgency.USUAL if len(powers) > 1 and not is_white else LAST
    # A polynomial can whiten the residuals too, and a true law's trial is dear. So only the budget limits it.
    return Move("find a law", key, place, partial(_fit_the_screened_laws, score), allowance=np.inf)


def _replacement(score: Score, powers: list[Candidate]) -> Iterator[Move]:
    """Offer the law that comes nearest to the fitted forces, in the place of suspect powers or of a play.

    The screen sees only short windows. A ring-down or a noisy record tells the likelihood far more.
    """
    best, laws = score.best, score.best.library.laws
    # A play may have been chosen on rough states, where the spring is really a stop on one side.
    has_a_play = best.has_a_law and len(laws.parameters) > 1 and not laws.states
    if has_a_play or _is_unlike_a_spring(best, powers):
        key = "nearest law", blocks_key(best.view.blocks), best.selection.size, has_a_play
        fit = partial(_fit_the_nearest_law, score, powers)
        # It goes early, since other terms and blocks would soon cover for what the polynomial misses.
        yield Move("put a law in the place of the higher powers", key, Urgency.LAW_FOR_POWERS, fit)


def _may_replace_powers(best: Hypothesis) -> bool:
    """Return whether it is one mass on a spring, for which the search may choose a textbook's law."""
    name, *others = best.problem.survey.coordinates
    springs = spring(name).expression, sp.cos(symbol(name))
    is_on_a_spring = any(term.expression in springs for term in best.fit.values)
    is_free = may_offer_laws(best.problem) and not best.problem.settings.library.law_setting
    return is_free and is_on_a_spring and not others


def _is_unlike_a_spring(best: Hypothesis, powers: list[Candidate]) -> bool:
    """Return whether a potential has more powers, or a higher odd one, than a smooth spring needs.

    In a decay even the third is suspect, since a stop that only the first swings reach needs no higher one.
    """
    shapes = [term.expression for term in powers if len(term.expression.free_symbols) == 1]
    degrees = [sp.degree(shape) for shape in shapes if shape.is_polynomial()]
    lowest_suspect = 3 if best.is_a_decay else 5
    return len(shapes) + best.has_a_law > 2 or any(degree >= lowest_suspect and degree % 2 for degree in degrees)


def _may_stand_in_for_a_law(term: Candidate, angles: tuple[str, ...]) -> bool:
    is_usual_for_angles = term.expression.has(sp.cos, sp.sin) and term.expression.has(*map(symbol, angles))
    return term.part == Part.LAGRANGIAN and not (is_quadratic(term.expression) or is_usual_for_angles)


def _fit_without(score: Score, law: Candidate) -> Hypothesis:
    """Return the fit without a law and its parameters: with plainer terms in its place, or with none."""
    best, laws = score.best, score.best.library.laws
    search = replace(best.term_search, prices=score.prices)
    others = [term for term in laws.terms if term in best.fit.values and term != law]
    orphans = [symbol(inner.name) for inner in laws.held_by([law]) if inner not in laws.held_by(others)]
    unwanted = {law, *(term for term in search.neighbourhood_of(best.fit).parameters if term.expression.has(*orphans))}
    rest = {term: value for term, value in best.fit.values.items() if term not in unwanted}
    bare = search.fit(rest, best.fit.misfit + TIE)
    return replace(best, fit=min(search.without(best.fit, unwanted), bare, key=search.cost))


def _fit_the_screened_laws(score: Score) -> Hypothesis:
    """Return the fit of the cheapest among the sets of laws that pass the screen, behind the present blocks.

    The screen takes the positions as they were read; or the smoothed motion, where a fault or an integration misleads.
    """
    best = score.best
    are_plain = not (best.view.searched_blocks or best.view.anchored)
    screened = promising_laws(_problem_with(best), best.recording, () if are_plain else smoothed_motion(best))
    trials = [with_best_terms(with_other_laws(best, _problem_with(best, laws))) for laws in screened if laws]
    if not trials:
        raise HopelessError("none does better than the plain terms")
    return fit_if_promising(score, min(trials, key=lambda few: few.term_search.cost(few.fit)))


def _fit_the_evident_law(score: Score) -> Hypothesis:
    """Return the fit of the law that stands out in the positions as they were read."""
    best = score.best
    laws = evident_law(_problem_with(best), best.recording)
    if not laws:
        raise HopelessError("none stands out")
    return fit_if_promising(score, with_best_terms(with_other_laws(best, _problem_with(best, laws))))


def _fit_the_nearest_law(score: Score, powers: list[Candidate]) -> Hypothesis:
    """Return the fit of the law that comes nearest to the present forces, from a start without those powers."""
    best = score.best
    laws = nearest_law(_problem_with(best), best.recording, smoothed_motion(best))
    if not laws:
        raise HopelessError("none comes near them")
    trial = with_other_laws(best, _problem_with(best, laws), unwanted=powers)
    return fit_if_promising(score, with_best_terms(trial))


def _problem_with(best: Hypothesis, *laws: Laws) -> Problem:
    """Return the problem with one set of laws among its candidates, or with none."""
    return Problem.of(best.problem.survey, best.problem.settings, *laws)
