"""Moves among the library's terms. `estimation/selection/search.py` finds the changes that are worth a fit."""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial

import numpy as np

from stochlag.discovery.moves.move import Move, blocks_key, is_lost
from stochlag.discovery.moves.order import LAST, Urgency
from stochlag.discovery.moves.trial_fits import TERM_ROUNDS, fit_if_promising, hardly_whitens, with_best_terms
from stochlag.discovery.score import Score, holds, prices_within_the_tolerance
from stochlag.estimation.attempts import HopelessError
from stochlag.estimation.likelihood.hints.confounders import confounders
from stochlag.estimation.likelihood.hypothesis import Hypothesis
from stochlag.estimation.likelihood.initial import starts
from stochlag.estimation.selection.couplings import search_other_couplings
from stochlag.estimation.selection.prices import TIE
from stochlag.estimation.selection.search import TermSearch
from stochlag.library.candidates import correlation, kinetic
from stochlag.library.operator import Values
from stochlag.measurement.kinds.sticking import sticking_blocks
from stochlag.mechanics.model import Part

_SEVERAL = 2.0  # times the gain of the best single term. Several often come together, and their trial is cheap
_STRONG = 0.3  # of the innovations' correlation. The ordinary search finds weaker ones


def offers(score: Score) -> Iterator[Move]:
    """Offer a change of the terms in every round; and smaller terms or a fresh start, where the fit is flawed."""
    best = score.best
    blocks = blocks_key(best.view.blocks)
    here = frozenset(best.fit.values), blocks, best.likelihood.rows, len(best.likelihood.grid)

    search = replace(best.term_search, prices=score.prices)
    gain = _SEVERAL * search.expected_gain(best.fit)
    if search.cancels(best.fit.values):  # such terms cannot stay
        gain = Urgency.TERMS_THAT_CANCEL
    move = Move("change the terms", ("terms", here), gain, partial(_fit_better_terms, best, search))
    yield move._replace(allowance=np.inf) if gain > TIE else move  # a term that clearly pays is no unlikely move

    if not holds(best):  # a small term, or one of the noise, may be all that is missing
        # The stretches may well disagree only for want of these terms, so their scatter does not raise the price.
        nominal = replace(search, prices=prices_within_the_tolerance(best, with_scatter=False))
        if (gain := nominal.expected_gain(best.fit)) > 0:
            key = "small terms", blocks, best.selection.size, best.diagnosis.is_white and here
            place = _SEVERAL * gain - 1  # behind the change above, where both expect the same
            yield Move("add smaller terms", key, place, partial(_fit_smaller_terms, best, nominal))

    if not best.diagnosis.is_nearly_white and best.library.is_free and not sticking_blocks(best.view.blocks):
        place = Urgency.FRESH_START if is_lost(best) else LAST
        yield Move("start again from the spectrum's peaks", ("afresh", blocks), place, partial(_fit_afresh, score))
    if len(best.problem.survey.coordinates) > 1:
        yield from _other_couplings(score, search)


def _other_couplings(score: Score, search: TermSearch) -> Iterator[Move]:
    """Offer the accounts of several coordinates' couplings that no change of single terms would reach."""
    best = score.best
    if (confounders(best) or not best.diagnosis.is_white) and (correlations := _strong_correlations(best)):
        fit = partial(_fit_correlated_forces, score, correlations)
        yield Move("start again with correlated forces", "correlated", Urgency.USUAL, fit)
    if search.prices.is_lagrangian:
        key = "couplings", blocks_key(best.view.blocks)
        yield Move("couple the masses, or uncouple the equations", key, LAST, partial(_fit_couplings, best, search))


def _fit_better_terms(best: Hypothesis, search: TermSearch) -> Hypothesis:
    fit = search.search_from(best.fit, TERM_ROUNDS)
    return best if fit is best.fit else replace(best, fit=fit)


def _fit_smaller_terms(best: Hypothesis, nominal: TermSearch) -> Hypothesis:
    """Return the fit at the nominal prices. Give it up if its first round hardly helps, since it would never hold."""
    trial = replace(best, fit=nominal.search_from(best.fit, rounds=1))
    if hardly_whitens(trial, best):
        raise HopelessError("they leave the residuals coloured")
    return trial if holds(trial) else _fit_better_terms(trial, nominal)


def _fit_afresh(score: Score) -> Hypothesis:
    """Return the fit from plain oscillators.

    One step ahead, a wrong model can follow the sensor and lose the motion. No single change leads back from there.
    """
    few = score.best.refitted_from(score.best.plain_start())
    return fit_if_promising(score, with_best_terms(few))


def _strong_correlations(best: Hypothesis) -> Values:
    """Return the innovations' correlations as atanh ρ, for all pairs, if any is strong and the fit has none."""
    names = best.problem.survey.coordinates
    if any(term.part == Part.CORRELATION for term in best.fit.values):
        return {}
    rho = np.corrcoef(best.likelihood.output(best.fit.values).standardized[:, : len(names)].T)
    pairs = list(zip(*np.triu_indices(len(names), 1), strict=True))
    if not max(abs(rho[pair]) for pair in pairs) > _STRONG:
        return {}
    return {correlation(names[i], names[j]): float(np.arctanh(rho[i, j])) for i, j in pairs}


def _fit_correlated_forces(score: Score, correlations: Values) -> Hypothesis:
    """Return the fit with correlations in the place of gyroscopic or one-sided couplings.

    That is how smoothed states show strongly correlated forces.
    """
    best = score.best
    values, doubtful = best.fit.values, confounders(best)
    start = {term: value for term, value in values.items() if term not in doubtful and term.part != Part.DISSIPATION}
    start |= starts.weak_friction(best.problem, best.term_search.library, values) | correlations
    few = best.refitted_from(start)
    return fit_if_promising(score, with_best_terms(few))


def _fit_couplings(best: Hypothesis, search: TermSearch) -> Hypothesis:
    """Return the fit with coupled masses, or with couplings that are not reciprocal, if either costs less."""
    rough, names = best.rough, best.problem.survey.coordinates
    equations = rough.equations if rough else [{kinetic(name): 0.5} for name in names]
    other, fit = search_other_couplings(search, best.fit, equations, rough.origin if rough else {})
    offered = set(other.library.candidates)
    library = best.library if other.prices.is_lagrangian else best.library.where(offered.__contains__)
    return best if fit is best.fit else replace(best, library=library, term_search=other, fit=fit)
