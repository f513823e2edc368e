"""Moves that bring or take away a law: a term that holds parameters, such as a stop or a central potential.

A quick regression, `estimation/laws/screen.py`, says which laws are worth a fit by the likelihood.
"""

from collections.abc import Hashable, Iterator
from dataclasses import replace
from functools import partial

import numpy as np
import sympy as sp

from stochlag.discovery.moves.move import Move, blocks_key, promoted, with_best_terms
from stochlag.discovery.moves.order import LAST, Urgency
from stochlag.discovery.score import Score
from stochlag.estimation.attempts import HopelessError
from stochlag.estimation.laws.screen import may_offer_laws, nearest_law, promising_laws
from stochlag.estimation.likelihood.first_hypothesis import with_other_laws
from stochlag.estimation.likelihood.hypothesis import Hypothesis
from stochlag.estimation.likelihood.smoothed_motion import smoothed_motion
from stochlag.estimation.problem import Problem
from stochlag.estimation.selection.prices import TIE
from stochlag.library.candidates import Candidate, spring
from stochlag.library.parameters import Laws
from stochlag.mechanics.formula import symbol, text_of
from stochlag.mechanics.model import Part
from stochlag.mechanics.polynomials import is_quadratic

_SURE = 10.0  # standard errors


def offers(score: Score) -> Iterator[Move]:
    best = score.best
    blocks = blocks_key(best.view.blocks)
    in_use = [law for law in best.library.laws.terms if law in best.fit.values]
    for law in in_use:
        # Other powers can take the place of a stop, however significant that is. None can take that of a memory.
        is_needed = best.library.laws.rates_for({law: 1.0}) and abs(best.fit.values[law]) > _SURE * best.fit.error(law)
        if law not in best.search.library.kept and not is_needed:
            key: Hashable = "without", law, frozenset(best.fit.values), blocks
            yield Move(f"do without {text_of(law.expression)}", key, LAST, partial(_without, score, law))

    # A law that the fit lacks leaves a sign: a polynomial in its place, or a flaw in the residuals.
    powers = [term for term in best.fit.values if _may_stand_in_for_a_law(term, best.problem.survey.angles)]
    # The screen knows no coupled masses. Beside those it would offer laws in their place, so a flaw is not enough.
    are_masses_coupled = np.triu(best.problem.operator.mass_matrices(best.fit.values), 1).any()
    is_called_for = powers or (best.diagnosis.cautions() and not are_masses_coupled)
    if best.has_a_block("sticking"):  # its stops mislead the screen, so it takes a longer polynomial
        is_called_for = len(powers) > 1
    if is_called_for and not in_use and may_offer_laws(best.problem):
        # No block mends a long polynomial that still does not fit. Otherwise the law waits for the blocks.
        stands_out = len(powers) > 1 and not best.diagnosis.is_white
        key = "law", blocks, best.diagnosis.is_white, min(len(powers), 3), len(powers) > 2 and best.selection.size
        # A polynomial can whiten the residuals too, and a true law's trial is dear. So only the budget limits it.
        place = Urgency.USUAL if stands_out else LAST
        yield Move("find a law", key, place, partial(_screened, score), allowance=np.inf)
    # The screen sees only short windows. A ring-down or a noisy record tells the likelihood far more.
    beside = [term for term in powers if term not in in_use]
    # A play may have been chosen on rough states, where the spring is really a stop on one side.
    has_a_play = bool(in_use) and len(best.library.laws.parameters) > 1 and not best.library.laws.states
    if _may_replace_powers(best) and (has_a_play or _is_unlike_a_spring(best, beside)):
        key = "nearest law", blocks, best.selection.size, has_a_play
        # It goes early, since other terms and blocks would soon cover for what the polynomial misses.
        fit = partial(_in_place_of, score, beside)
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
    lowest_suspect = 3 if best.library.expected else 5
    return len(shapes) + best.has_a_law > 2 or any(degree >= lowest_suspect and degree % 2 for degree in degrees)


def _may_stand_in_for_a_law(term: Candidate, angles: tuple[str, ...]) -> bool:
    is_usual_for_angles = term.expression.has(sp.cos, sp.sin) and term.expression.has(*map(symbol, angles))
    return term.part == Part.LAGRANGIAN and not (is_quadratic(term.expression) or is_usual_for_angles)


def _without(score: Score, law: Candidate) -> Hypothesis:
    """Take out a law together with its parameters, and put plainer terms in its place."""
    best, laws = score.best, score.best.library.laws
    search = replace(best.search, prices=score.prices)
    others = [term for term in laws.terms if term in best.fit.values and term != law]
    orphans = [symbol(inner.name) for inner in laws.held_by([law]) if inner not in laws.held_by(others)]
    unwanted = {law, *(term for term in search.around(best.fit).parameters if term.expression.has(*orphans))}
    bare = search.fit(
        {term: value for term, value in best.fit.values.items() if term not in unwanted}, best.fit.misfit + TIE
    )
    return replace(best, fit=min(search.without(best.fit, unwanted), bare, key=search.cost))


def _screened(score: Score) -> Hypothesis:
    """Screen the positions as they were read; or the smoothed motion, where a fault or an integration would mislead."""
    best = score.best
    are_plain = not (best.view.searched_blocks or best.view.anchored)
    plain = Problem.of(best.problem.survey, best.problem.settings)
    contenders = list(filter(None, promising_laws(plain, best.recording, () if are_plain else smoothed_motion(best))))
    if not contenders:
        raise HopelessError("none does better than the plain terms")
    return _with_the_best_of(score, contenders)


def _in_place_of(score: Score, powers: list[Candidate]) -> Hypothesis:
    """Fit the law that comes nearest to the present forces, from a start without the powers that may mimic it."""
    best = score.best
    laws = nearest_law(Problem.of(best.problem.survey, best.problem.settings), best.recording, smoothed_motion(best))
    if not laws:
        raise HopelessError("none comes near them")
    trial = with_other_laws(best, Problem.of(best.problem.survey, best.problem.settings, laws), unwanted=powers)
    return promoted(score, with_best_terms(trial))


def _with_the_best_of(score: Score, contenders: list[Laws]) -> Hypothesis:
    """Fit the motion anew with each set of laws, behind the present blocks, and go on with the cheapest."""
    best = score.best
    problems = (Problem.of(best.problem.survey, best.problem.settings, laws) for laws in contenders)
    trials = [with_best_terms(with_other_laws(best, problem)) for problem in problems]
    return promoted(score, min(trials, key=lambda few: few.search.cost(few.fit)))
