"""The terms of the motion, from the library's statistics."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import combinations

import numpy as np

from stochlag.errors import StochlagError
from stochlag.library.candidates import PRODUCT, REDUNDANT, additive_noise
from stochlag.library.equations import Features, Values
from stochlag.library.problem import Problem
from stochlag.library.statistics import Statistics
from stochlag.mechanics.model import Model, Term
from stochlag.regression.fitting import FINEST_SHARE, Fit
from stochlag.regression.merging import merged, solve_equation
from stochlag.regression.outcome import model_of
from stochlag.regression.pooled import Pooled
from stochlag.regression.selection import Search

ROUGH_SHARE = 0.03  # of the acceleration: what smoothed states can tell


@dataclass(frozen=True, eq=False)
class Found:
    search: Search
    fit: Fit
    equations: list[Values]  # each as it was found alone
    origin: dict[str, float]  # about which they are written


def select(
    problem: Problem, statistics: Sequence[Statistics], is_rough: bool = False, imperfect: bool = False
) -> Found:
    """Each equation alone; then, among the coordinates that those couple, all of them together."""
    operator, choices, survey = problem.operator, problem.choices, problem.operator.survey
    if is_rough:  # smoothing all but hides friction, so its rarer forms could only stand in for other terms
        choices = choices.among(
            [
                each
                for each in choices.candidates
                if each.part != "dissipation" or each.surcharge < PRODUCT or each in choices.kept
            ]
        )
    # What the quadrature gets wrong must not be taken for a term, however weak the noise.
    smallest = ROUGH_SHARE if is_rough else max(FINEST_SHARE, (survey.pace * survey.step * survey.stride) ** 4 / 100)
    threshold = None if is_rough else problem.settings.selection.threshold
    pooled = Pooled(statistics, problem.features, problem.features, smallest, problem.penalty)
    far = {name: centre for name, centre in survey.centre.items() if centre and not survey.rotates(name)}
    origins = [{}, far] if far and choices.is_free and not threshold else [{}]
    # Least squares on all candidates at once cannot have two that say the same.
    unfit = {each for each in choices.motion if (each.surcharge >= REDUNDANT if threshold else each.last_resort)}
    first = choices.among([each for each in choices.motion if each not in unfit or each in choices.kept])
    size = range(len(survey.coordinates))
    alone = [[solve_equation(pooled, i, first, origin, problem.penalty, threshold) for i in size] for origin in origins]

    links = {
        pair
        for equations in alone
        for found in equations
        for term in found
        for pair in combinations(operator.touched(term), 2)
    }
    if len(size) > 4:
        choices = choices.among(
            [
                each
                for each in choices.candidates
                if set(combinations(operator.touched(each), 2)) <= links or each in choices.kept
            ]
        )
        pooled = Pooled(statistics, problem.features, Features.of(operator, choices.motion), smallest, problem.penalty)
    search = Search(pooled, choices, problem.penalty)
    starts = [merged(pooled, choices, equations, origin) for equations, origin in zip(alone, origins, strict=True)]
    if threshold:
        return Found(
            search,
            _usable(search.fit(starts[0]), "raise selection.threshold, or use selection.method=subsets"),
            alone[0],
            {},
        )
    fits = [search.best([start]) for start in starts]
    best = int(np.argmin([search.cost(each) for each in fits]))
    found = settled(Found(search, fits[best], alone[best], origins[best]), imperfect, trusting=is_rough)
    return replace(found, fit=_usable(found.fit, "check the columns' roles, and name periodic coordinates in angles"))


def settled(found: Found, imperfect: bool, trusting: bool = False) -> Found:
    """After the rarer hypotheses have had their turn, and doubt has thinned the terms."""
    search, fit = found.search, found.fit
    if np.isfinite(fit.misfit) and not trusting and (doubter := search.doubting(fit, imperfect)) is not search:
        search, fit = doubter, doubter.refined(fit)
    if len(found.equations) > 1:
        search, fit = search.or_detached(search.with_coupled_masses(fit), found.equations, found.origin)
    return replace(found, search=search, fit=fit)


def provisional_model(found: Found) -> Model:
    """With a constant noise, which weights the first pass over the residuals."""
    model, pooled = model_of(found.search, found.fit), found.search.estimator
    assert isinstance(pooled, Pooled)
    variances = zip(model.coordinates, pooled.variances(found.fit.values), strict=True)
    noise = [Term("variance", additive_noise(name).expression, value, coordinate=name) for name, value in variances]
    covariance = np.pad(np.array(model.covariance), (0, len(noise)))
    return replace(model, terms=(*model.terms, *noise), covariance=covariance.tolist())


def _usable(fit: Fit, remedy: str) -> Fit:
    if not np.isfinite(fit.misfit):
        raise StochlagError(f"no model with a positive mass fits these data; {remedy}")
    return fit
