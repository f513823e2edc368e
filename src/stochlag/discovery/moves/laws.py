"""Moves that bring or take away a law: a term that holds parameters, such as a stop or a central potential.

A quick regression, `estimation/laws/screen.py`, says which laws are worth a fit by the likelihood.
"""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial

from stochlag.discovery.moves.move import FIRST, LAST, Move, blocks_key, promoted
from stochlag.discovery.score import Score, holds
from stochlag.estimation.laws.screen import may_offer_laws, promising_laws
from stochlag.estimation.likelihood.first_hypothesis import with_other_laws
from stochlag.estimation.likelihood.hypothesis import Hypothesis
from stochlag.estimation.likelihood.smoothed_motion import smoothed_motion
from stochlag.estimation.problem import Problem
from stochlag.library.candidates import Candidate
from stochlag.library.parameters import Laws
from stochlag.measurement.kinds import KINDS
from stochlag.mechanics.formula import symbol, text_of
from stochlag.mechanics.model import Part
from stochlag.mechanics.polynomials import is_quadratic

_SURE = 4  # standard errors, within which an exponent is taken for an even one


def offers(score: Score) -> Iterator[Move]:
    best = score.best
    blocks, present = blocks_key(best.view.blocks), best.library.laws
    in_use = [law for law in present.terms if law in best.fit.values]
    for law in in_use:
        if law not in best.search.library.kept:
            key = "without", law, frozenset(best.fit.values), blocks
            yield Move(f"do without {text_of(law.expression)}", key, LAST, partial(_without, score, law))

    # A law that the fit lacks leaves a sign: a polynomial in its place, or a flaw in the residuals.
    is_called_for = _has_high_powers(best) or bool(best.diagnosis.cautions()) or not holds(best)
    rivals = list(best.rival_laws) if in_use or is_called_for or best.problem.settings.library.parameters else []
    if _has_an_even_power(best):
        rivals.append(Laws())
    # The first screen, if there was one, saw the raw readings. In those a drift, a hum or a lag can hide or feign a law.
    has_faults = any(not KINDS[block.kind].is_expected for block in best.view.searched_blocks)
    for laws in dict.fromkeys(rivals):
        if (laws != present or (laws and not in_use)) and (
            in_use or not has_faults or best.problem.settings.library.parameters
        ):
            stands_out = laws == rivals[0] and Laws() not in rivals and not (has_faults or in_use)
            fit = partial(_started, score, laws)
            yield Move(f"start again with {_named(laws)}", ("start", laws), FIRST if stands_out else LAST, fit)
    if is_called_for and (has_faults or not best.rival_laws) and not in_use and may_offer_laws(best.problem):
        yield Move("find a law in the smoothed motion", ("screen", blocks), LAST, partial(_screened_again, score))


def _named(laws: Laws) -> str:
    return " and ".join(text_of(term.expression) for term in laws.terms) or "no law"


def _without(score: Score, law: Candidate) -> Hypothesis:
    """Take out a law together with its parameters, and put plainer terms in its place."""
    best, laws = score.best, score.best.library.laws
    search = replace(best.search, prices=score.prices)
    others = [term for term in laws.terms if term in best.fit.values and term != law]
    orphans = [symbol(inner.name) for inner in laws.held_by([law]) if inner not in laws.held_by(others)]
    unwanted = {law, *(term for term in search.around(best.fit).parameters if term.expression.has(*orphans))}
    return replace(best, fit=search.without(best.fit, unwanted))


def _has_an_even_power(best: Hypothesis) -> bool:
    """Return whether the power of a distance has come out even: (x² + y²)² is a polynomial."""
    for exponent in (inner for inner in best.library.laws.parameters if inner.is_exponent):
        value = float(exponent.value_in(best.fit.values))
        distance = abs(value - max(2 * round(value / 2), 2))
        if exponent.candidate in best.fit.values and distance < _SURE * best.fit.error(exponent.candidate):
            return True
    return False


def _has_high_powers(best: Hypothesis) -> bool:
    return not all(is_quadratic(term.expression) for term in best.fit.values if term.part == Part.LAGRANGIAN)


def _screened_again(score: Score) -> Hypothesis:
    best = score.best
    plain = Problem.of(best.problem.survey, best.problem.settings)
    laws = next(iter(promising_laws(plain, best.recording, smoothed_motion(best))))
    return _started(score, laws) if laws else best


def _started(score: Score, laws: Laws) -> Hypothesis:
    """Fit the motion anew with these laws, behind the present blocks and on the same readings."""
    problem = score.best.problem
    return promoted(score, with_other_laws(score.best, Problem.of(problem.survey, problem.settings, laws)))
