"""The terms of the motion, from the library's statistics."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import combinations

import numpy as np

from stochlag.errors import StochlagError
from stochlag.estimation.fitting import FINEST_SHARE, Fit
from stochlag.estimation.problem import Problem
from stochlag.estimation.regression.merging import merged
from stochlag.estimation.regression.pooled import Pooled
from stochlag.estimation.selection.outcome import model_of
from stochlag.estimation.selection.search import Search
from stochlag.estimation.selection.subsets import Regression
from stochlag.library.candidates import PRODUCT, REDUNDANT, additive_noise, kinetic
from stochlag.library.features import Features
from stochlag.library.library import Library
from stochlag.library.operator import Values
from stochlag.library.statistics import Statistics
from stochlag.mechanics.model import Model, Term
from stochlag.mechanics.polynomials import Origin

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
    operator, library, survey = problem.operator, problem.library, problem.operator.survey
    if is_rough:  # smoothing all but hides friction, so its rarer forms could only stand in for other terms
        library = library.among(
            [
                each
                for each in library.candidates
                if each.part != "dissipation" or each.surcharge < PRODUCT or each in library.kept
            ]
        )
    # What the quadrature gets wrong must not be taken for a term, however weak the noise.
    smallest = (
        ROUGH_SHARE
        if is_rough
        else max(FINEST_SHARE, (survey.highest_frequency * survey.step * survey.stride) ** 4 / 100)
    )
    threshold = None if is_rough else problem.settings.selection.threshold
    pooled = Pooled(statistics, problem.features, problem.features, smallest, problem.penalty)
    far = {name: centre for name, centre in survey.centre.items() if centre and not survey.rotates(name)}
    origins = [{}, far] if far and library.is_free and not threshold else [{}]
    # Least squares on all candidates at once cannot have two that say the same.
    unfit = {each for each in library.motion if (each.surcharge >= REDUNDANT if threshold else each.last_resort)}
    first = library.among([each for each in library.motion if each not in unfit or each in library.kept])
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
        library = library.among(
            [
                each
                for each in library.candidates
                if set(combinations(operator.touched(each), 2)) <= links or each in library.kept
            ]
        )
        pooled = Pooled(statistics, problem.features, Features.of(operator, library.motion), smallest, problem.penalty)
    search = Search(pooled, library, problem.penalty)
    starts = [merged(pooled, library, equations, origin) for equations, origin in zip(alone, origins, strict=True)]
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
    model, pooled = model_of(found.search, found.fit), found.search.objective
    assert isinstance(pooled, Pooled)
    variances = zip(model.coordinates, pooled.variances(found.fit.values), strict=True)
    noise = [Term("variance", additive_noise(name).expression, value, coordinate=name) for name, value in variances]
    covariance = np.pad(np.array(model.covariance), (0, len(noise)))
    return replace(model, terms=(*model.terms, *noise), covariance=covariance.tolist())


def _usable(fit: Fit, remedy: str) -> Fit:
    if not np.isfinite(fit.misfit):
        raise StochlagError(f"no model with a positive mass fits these data; {remedy}")
    return fit


def solve_equation(
    pooled: Pooled, index: int, library: Library, origin: Origin, penalty: float, threshold: float | None = None
) -> Values:
    """The terms of one equation, for a unit mass."""
    operator, moments = pooled.operator, pooled.moments[index]
    own = kinetic(operator.survey.coordinates[index])
    terms = [each for each in library.motion if each != own and index in operator.touched(each)]
    terms = [each for each in terms if index in operator.shares(each, origin)]
    matrix = pooled.features.matrix([own, *terms], origin)[index]
    target, columns = matrix[:, 0] / 2, matrix[:, 1:]
    kept = [k for k, each in enumerate(terms) if each in library.kept]
    if threshold:
        found = Regression(moments.root @ columns, -moments.root @ target).thresholded(threshold, kept)
        return {own: 0.5} | {terms[k]: value for k, value in found.items()}
    # Each column gives up its mean mass, so that none can cancel the target.
    rows = [operator.masses(operator.shares(each, origin)[index]) for each in terms]
    masses = np.array([operator.probes.of(row[index]).mean() if index in row else 0.0 for row in rows])
    columns = columns - np.outer(target, masses)
    costs = np.array([penalty + each.surcharge for each in terms])
    residual, subset = target, frozenset[int]()
    for _ in range(4):
        noise = np.sqrt(residual @ moments.noise @ residual)
        regression = Regression(moments.signal @ columns / noise, -moments.signal @ target / noise)
        before, subset = subset, regression.best_subsets(costs, kept, subset)[0][1]
        moves = regression.moves(subset)
        residual = target + columns[:, moves.members] @ moves.coefficients
        if subset == before:
            break
    mass = 1 - masses[moves.members] @ moves.coefficients
    return {own: 0.5} | {
        terms[k]: float(value / mass) for k, value in zip(moves.members, moves.coefficients, strict=True)
    }
