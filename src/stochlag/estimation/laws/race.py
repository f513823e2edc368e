"""The first fits of the contenders, on the same readings. The cheapest goes on."""

from collections.abc import Sequence
from dataclasses import replace

from stochlag.data.recording import Recording
from stochlag.errors import StochlagError
from stochlag.estimation.likelihood.estimate import LikelihoodEstimate
from stochlag.estimation.likelihood.observing import middle_of
from stochlag.estimation.likelihood.proposals import shorter_substeps
from stochlag.estimation.problem import Problem
from stochlag.library.parameters import Laws
from stochlag.library.statistics import Statistics
from stochlag.progress import stage

_MOST_STAMPS = 50_000


def best_start(
    contenders: Sequence[Laws], problem: Problem, statistics: Statistics, recording: Recording
) -> LikelihoodEstimate:
    """`statistics` are those of `problem`."""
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
    if not estimates:
        if problem.library.laws:
            raise StochlagError(
                "no fit with these parameters converged; give first guesses nearer the truth in library.parameters, "
                "and check that each term has a value over the whole range of the data"
            )
        if Laws() in refusals:
            raise refusals[Laws()]
        return LikelihoodEstimate.started(problem, statistics, recording)
    return estimates[0] if len(estimates) == 1 else min(estimates, key=_lowest_cost)


def _lowest_cost(estimate: LikelihoodEstimate) -> float:
    """With the best terms that a search finds beside its laws."""
    samples = estimate.screened
    if len(samples) > _MOST_STAMPS:
        samples = middle_of(samples, _MOST_STAMPS)
    try:
        estimate = estimate.refitted(replace(estimate.likelihood, samples=samples))
        estimate = (shorter_substeps(estimate) or estimate).with_best_terms()
    except StochlagError:
        return float("inf")
    return estimate.search.cost(estimate.fit)
