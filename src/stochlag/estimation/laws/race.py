"""The first fits of the contenders, on the same readings. The cheapest goes on."""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

from stochlag.data.recording import Recording
from stochlag.errors import StochlagError
from stochlag.estimation.columns.statistics import Statistics
from stochlag.estimation.fitting import Fit
from stochlag.estimation.likelihood.estimate import LikelihoodEstimate
from stochlag.estimation.likelihood.proposals import shorter_substeps
from stochlag.estimation.problem import Problem
from stochlag.estimation.scatter import is_beyond_chance
from stochlag.estimation.selection.prices import Prices
from stochlag.library.parameters import Laws
from stochlag.mechanics.model import Part
from stochlag.preparation.views.prepared import middle_of
from stochlag.progress import stage

_MOST_STAMPS = 50_000


class _Finish(NamedTuple):
    first: LikelihoodEstimate  # as it started
    fit: Fit  # with the best terms that a search finds beside its laws
    cost: float
    is_white: bool


def best_start(
    contenders: Sequence[Laws], problem: Problem, statistics: Statistics, recording: Recording
) -> LikelihoodEstimate:
    """`statistics` are those of `problem`."""
    estimates = _first_fits(contenders, problem, statistics, recording)
    if len(estimates) == 1:
        return estimates[0]
    winner, *others = sorted(map(_finish, estimates), key=lambda finish: finish.cost)
    plain = next((other for other in others if not other.first.library.laws), None)
    if not plain or problem.library.laws:
        return winner.first
    # A law may be cheaper than a long polynomial, and still fit worse than the missing terms can explain.
    further_values = max(len(plain.fit.values) - len(winner.fit.values), 1)
    if plain.cost < math.inf and is_beyond_chance(winner.fit.misfit - plain.fit.misfit, further_values):
        return plain.first
    # Among coloured residuals any flexible term gains something. So the law waits until blocks have mended them.
    return winner.first if winner.is_white else replace(plain.first, rival=winner.first)


def the_waiting_law(estimate: LikelihoodEstimate) -> LikelihoodEstimate | None:
    """Try the law that won the race again, behind the blocks that have been found since."""
    rival = estimate.rival
    if not rival or estimate.view.blocks == rival.view.blocks:
        return None
    motion = {term: value for term, value in rival.fit.values.items() if _is_of_the_potential(term.part)}
    others = {term: value for term, value in estimate.fit.values.items() if not _is_of_the_potential(term.part)}
    try:
        trial = rival.under(estimate.view, motion | others, estimate.prepared)
        present = estimate.likelihood
        likelihood = replace(trial.likelihood, samples=present.samples, longest_step=present.longest_step)
        trial = trial.refitted(likelihood, gated_out=estimate.gated_out).with_best_terms()
    except StochlagError:
        return replace(estimate, rival=None)
    if trial.diagnosis.is_white and trial.search.cost(trial.fit) < _nominal_cost(estimate):
        return replace(trial, tried=estimate.tried, timings=estimate.timings, cautions=estimate.cautions)
    return replace(estimate, rival=None)


def _nominal_cost(estimate: LikelihoodEstimate) -> float:
    prices = replace(Prices.nominal(estimate.problem), kept=estimate.search.library.kept)
    return replace(estimate.search, prices=prices).cost(estimate.fit)


def _is_of_the_potential(part: str) -> bool:
    return part in (Part.LAGRANGIAN, Part.ORIGIN, Part.PARAMETER)


def _first_fits(
    contenders: Sequence[Laws], problem: Problem, statistics: Statistics, recording: Recording
) -> list[LikelihoodEstimate]:
    """Of those that can be fitted. If none can, the plain candidates have the last word."""
    estimates, refusals = [], {}
    for laws in contenders:
        stage("first fit of a law" if laws else "first fit")
        try:
            if laws == problem.library.laws:
                estimates.append(LikelihoodEstimate.started(problem, statistics, recording))
            else:
                own = Problem.of(problem.survey, problem.settings, laws)
                estimates.append(LikelihoodEstimate.started(own, own.statistics(recording), recording))
        except StochlagError as error:
            refusals[laws] = error
    if estimates:
        return estimates
    if Laws() in refusals:
        raise refusals[Laws()]
    if problem.library.laws:
        raise StochlagError(
            "no fit with these parameters converged; give first guesses nearer the truth in library.parameters, "
            "and check that each term has a value over the whole range of the data"
        )
    return [LikelihoodEstimate.started(problem, statistics, recording)]


def _finish(first: LikelihoodEstimate) -> _Finish:
    samples = first.screened
    if len(samples) > _MOST_STAMPS:
        samples = middle_of(samples, _MOST_STAMPS)
    try:
        estimate = first.refitted(replace(first.likelihood, samples=samples))
        estimate = (shorter_substeps(estimate) or estimate).with_best_terms()
    except StochlagError:
        return _Finish(first, first.fit, math.inf, is_white=False)
    return _Finish(first, estimate.fit, estimate.search.cost(estimate.fit), estimate.diagnosis.is_white)
