"""The paper's Algorithm 1: the Lagrangian, from the Euler–Lagrange library.

The Euler–Lagrange operator is linear in L. With L = ½ q_t² + Σ θₖ Dₖ, the equation of each coordinate is

    EL[½ q_t²] + Σ θₖ EL[Dₖ] = noise,

a regression whose target is the kinetic term's column. `columns/statistics.py` has formed the columns' cross
products. The steps here are these:

    1. Solve each equation alone, for a unit mass.    `_search_one_equation`, or Algorithm 3
    2. Merge their terms into one Lagrangian.         `merge_equations`, in merging.py
    3. Fit all equations together.                    `PooledObjective`, in pooled.py
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import combinations

import numpy as np

from stochlag.errors import StochlagError
from stochlag.estimation.columns.statistics import Statistics
from stochlag.estimation.fitting import FINEST_SHARE, Fit
from stochlag.estimation.problem import Problem
from stochlag.estimation.regression.algorithm3_threshold import sequential_threshold_least_squares
from stochlag.estimation.regression.merging import merge_equations
from stochlag.estimation.regression.pooled import PooledObjective
from stochlag.estimation.selection.couplings import search_other_couplings
from stochlag.estimation.selection.outcome import model_of
from stochlag.estimation.selection.prices import Prices
from stochlag.estimation.selection.search import TermSearch
from stochlag.estimation.selection.subsets import Regression
from stochlag.library.candidates import FEW_COORDINATES, PRODUCT, REDUNDANT, Candidate, additive_noise, kinetic
from stochlag.library.features import Features
from stochlag.library.library import Library
from stochlag.library.operator import Values
from stochlag.mechanics.algebra.polynomials import Origin
from stochlag.mechanics.formula import text_of
from stochlag.mechanics.model import Caution, Model, Part, Term

_SHARE_IF_SMOOTHED = 0.03  # of the acceleration: what smoothed states can tell
_MOST_REWEIGHTINGS = 4
_SIMPSON_DIVISOR = 100  # (ω h)⁴ over this is the share of the acceleration that is put down to Simpson's rule


@dataclass(frozen=True, eq=False)
class LagrangianFit:
    """The terms that Algorithm 1 has chosen, with the search and the single equations that led to them."""

    search: TermSearch
    fit: Fit
    variances: list[float]  # of each equation's noise, on average
    equations: list[Values]  # each as it was found alone
    origin: Origin  # about which those are written


def fit_lagrangian(problem: Problem, statistics: Sequence[Statistics], is_white: bool = True) -> Model:
    """Return the terms of the motion, with a constant noise that weights the first pass of Algorithm 2.

    `statistics` are one for all equations, or one for each. `is_white` is what is known of the residuals.
    """
    survey, threshold = problem.survey, problem.settings.selection.threshold
    if problem.settings.estimator == "ensemble_mean":
        statistics = [sums.of_mean() for sums in statistics]
    # What Simpson's rule gets wrong must not be taken for a term, however weak the noise.
    turn = survey.highest_frequency * survey.step * survey.stride  # ω h
    smallest = max(FINEST_SHARE, turn**4 / _SIMPSON_DIVISOR)
    if not threshold:
        return _with_constant_noise(_select_by_search(problem, problem.library, statistics, smallest, is_white))
    found = _select_by_threshold(problem, statistics, smallest, threshold)
    model = _with_constant_noise(found)
    return replace(model, warnings=(*_threshold_cautions(found), *model.warnings))


def fit_initial_lagrangian(problem: Problem, statistics: Statistics) -> LagrangianFit:
    """Return the terms that smoothed positions show, from which the likelihood starts."""
    # Smoothing all but hides friction, so its rarer forms could only stand in for other terms.
    library = problem.library.where(lambda term: term.part != Part.DISSIPATION or term.surcharge < PRODUCT)
    library = replace(library, kept=library.kept | {law for law in library.laws.terms if law.moves})
    return _select_by_search(problem, library, [statistics], _SHARE_IF_SMOOTHED, is_white=None)


def _select_by_search(
    problem: Problem, library: Library, statistics: Sequence[Statistics], smallest: float, is_white: bool | None
) -> LagrangianFit:
    """Choose the terms by the search for the best subset.

    A term must explain the share `smallest` of the acceleration. `is_white` is None where nothing can be known of the
    residuals, and the misfit is then not judged.
    """
    survey, prices = problem.survey, Prices.nominal(problem)
    pooled = PooledObjective(problem, statistics, smallest)
    # A motion far from zero may have fewer terms about its own centre, so both origins are tried.
    origins: list[Origin] = [{}]
    far = {name: centre for name, centre in survey.centre.items() if centre and not survey.rotates(name)}
    if far and library.is_free:
        origins.append(far)

    plain = library.where(lambda term: not term.last_resort)
    coordinates = range(len(survey.coordinates))
    alone = [[_search_one_equation(pooled, i, plain, origin, prices) for i in coordinates] for origin in origins]

    if len(coordinates) > FEW_COORDINATES:  # there are too many pairs to try them all
        all_equations = [equation for equations in alone for equation in equations]
        library = _without_unseen_couplings(problem, library, all_equations)
        features = Features.of(problem.operator, library.motion)
        pooled = PooledObjective(problem, statistics, smallest, features)
    search = TermSearch(pooled, library, prices)
    fits = [search.best([merge_equations(pooled, library, *pair)]) for pair in zip(alone, origins, strict=True)]
    best = int(np.argmin([search.cost(fit) for fit in fits]))
    fit, equations, origin = fits[best], alone[best], origins[best]

    if fit.is_usable and is_white is not None:
        search = search.with_misfit_prices(fit, is_white)
        if search.prices.is_misspecified:
            fit = search.search_from(fit)
    search, fit = search_other_couplings(search, fit, equations, origin)
    _require_a_usable_fit(fit, "check the columns' roles, and name periodic coordinates in angles")
    return LagrangianFit(search, fit, pooled.variances(fit.values), equations, origin)


def _select_by_threshold(
    problem: Problem, statistics: Sequence[Statistics], smallest: float, threshold: float
) -> LagrangianFit:
    """Choose the terms by the paper's Algorithm 3."""
    pooled = PooledObjective(problem, statistics, smallest)
    # Least squares on all candidates at once cannot have two that say the same.
    distinct = problem.library.where(lambda term: term.surcharge < REDUNDANT)
    equations = []
    for i, sums in enumerate(pooled.sums):
        own, terms, target, columns = _columns_of_an_equation(pooled, i, distinct, {})
        kept = [k for k, term in enumerate(terms) if term in distinct.kept]
        regression = Regression(sums.root @ columns, -sums.root @ target)
        found = sequential_threshold_least_squares(regression, threshold, kept)
        equations.append({own: 0.5} | {terms[k]: value for k, value in found.items()})
    library = problem.library
    if len(equations) > FEW_COORDINATES:
        library = _without_unseen_couplings(problem, library, equations)
    search = TermSearch(pooled, library, Prices.nominal(problem))
    fit = search.fit(merge_equations(pooled, library, equations, {}))
    _require_a_usable_fit(fit, "raise selection.threshold, or use selection.method=subsets")
    return LagrangianFit(search, fit, pooled.variances(fit.values), equations, {})


def _columns_of_an_equation(
    pooled: PooledObjective, index: int, library: Library, origin: Origin
) -> tuple[Candidate, list[Candidate], np.ndarray, np.ndarray]:
    """Return one coordinate's kinetic term, its other candidates, the column of ½ q_t², and the others' columns."""
    operator = pooled.operator
    own = kinetic(operator.survey.coordinates[index])
    terms = [term for term in library.motion if term != own and index in operator.touched(term)]
    terms = [term for term in terms if index in operator.shares(term, origin)]
    matrix = pooled.features.matrix([own, *terms], origin)[index]
    return own, terms, matrix[:, 0] / 2, matrix[:, 1:]


def _search_one_equation(
    pooled: PooledObjective, index: int, library: Library, origin: Origin, prices: Prices
) -> Values:
    """Return the best subset of one equation's terms, with their coefficients for a unit mass."""
    operator, sums = pooled.operator, pooled.sums[index]
    own, terms, target, columns = _columns_of_an_equation(pooled, index, library, origin)
    kept = [k for k, term in enumerate(terms) if term in library.kept]
    # Each column gives up its mean mass, so that none can cancel the target.
    rows = [operator.masses(operator.shares(term, origin)[index]) for term in terms]
    masses = np.array([operator.probes.of(row[index]).mean() if index in row else 0.0 for row in rows])
    columns = columns - np.outer(target, masses)

    # χ² is in units of the noise, which is known only once the terms are.
    term_prices = np.array([prices.of(term) for term in terms])
    residual, subset = target, frozenset[int]()
    for _ in range(_MOST_REWEIGHTINGS):
        noise = np.sqrt(residual @ sums.noise @ residual)
        regression = Regression(sums.signal @ columns / noise, -sums.signal @ target / noise)
        before = subset
        _, subset = regression.best_subsets(term_prices, kept, before)[0]
        moves = regression.moves(subset)
        residual = target + columns[:, moves.members] @ moves.coefficients
        if subset == before:
            break
    mass = 1 - masses[moves.members] @ moves.coefficients
    values = zip(moves.members, moves.coefficients / mass, strict=True)
    return {own: 0.5} | {terms[k]: float(value) for k, value in values}


def _without_unseen_couplings(problem: Problem, library: Library, equations: Sequence[Values]) -> Library:
    """Return the library without the couplings of coordinates that none of the `equations` has coupled."""
    touched = problem.operator.touched
    links = {pair for equation in equations for term in equation for pair in combinations(touched(term), 2)}
    return library.where(lambda term: set(combinations(touched(term), 2)) <= links)


def _threshold_cautions(found: LagrangianFit) -> list[Caution]:
    """Return a warning if the search by significance would choose other terms. A threshold ignores the noise."""
    significant = {term for term in found.search.search_from(found.fit).values if term.moves}
    large = {term for term in found.fit.values if term.moves}
    faults = [
        f"{verb} {', '.join(sorted(text_of(term.expression) for term in terms))}"
        for verb, terms in (("keeps the needless", large - significant), ("misses", significant - large))
        if terms
    ]
    if not faults:
        return []
    message = (
        f"Judged by significance, the threshold {' and '.join(faults)}. Change it, or use selection.method=subsets."
    )
    return [Caution("doubtful_threshold", message)]


def _with_constant_noise(found: LagrangianFit) -> Model:
    """Return the fit as a model, with each equation's mean variance as its only term of noise."""
    model = model_of(found.search, found.fit)
    noise = [
        Term(str(Part.VARIANCE), additive_noise(name).expression, variance, coordinate=name)
        for name, variance in zip(model.coordinates, found.variances, strict=True)
    ]
    covariance = np.pad(np.array(model.covariance), (0, len(noise)))
    return replace(model, terms=(*model.terms, *noise), covariance=covariance.tolist())


def _require_a_usable_fit(fit: Fit, remedy: str) -> None:
    if not fit.is_usable:
        raise StochlagError(f"no model with a positive mass fits these data; {remedy}")
