"""The paper's Algorithm 1: the Lagrangian, from the Euler–Lagrange library.

The Euler–Lagrange operator is linear in L. With L = ½ q_t² + Σ θₖ Dₖ, the equation of each coordinate is

    EL[½ q_t²] + Σ θₖ EL[Dₖ] = noise,

a regression whose target is the kinetic term's column. `library.statistics` has formed the columns' cross products.
The steps here are to solve each equation alone, to merge their terms, and to fit all equations together.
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
from stochlag.estimation.regression.merging import merged
from stochlag.estimation.regression.pooled import Pooled
from stochlag.estimation.selection.couplings import reconsidered
from stochlag.estimation.selection.outcome import model_of
from stochlag.estimation.selection.prices import Prices
from stochlag.estimation.selection.search import TermSearch
from stochlag.estimation.selection.subsets import Regression
from stochlag.library.candidates import FEW, PRODUCT, REDUNDANT, Candidate, additive_noise, kinetic
from stochlag.library.features import Features
from stochlag.library.library import Library
from stochlag.library.operator import Values
from stochlag.mechanics.formula import text_of
from stochlag.mechanics.model import Caution, Model, Part, Term
from stochlag.mechanics.polynomials import Origin

_ROUGH_SHARE = 0.03  # of the acceleration: what smoothed states can tell
_MOST_REWEIGHTINGS = 4
_SIMPSON_DIVISOR = 100  # (ω h)⁴ over this is the share of the acceleration that is put down to Simpson's rule


@dataclass(frozen=True, eq=False)
class Found:
    """The terms that Algorithm 1 has chosen, with the search and the single equations that led to them."""

    search: TermSearch
    fit: Fit
    variances: list[float]  # of each equation's noise, on average
    equations: list[Values]  # each as it was found alone
    origin: Origin  # about which those are written


def lagrangian_of(problem: Problem, statistics: Sequence[Statistics], is_white: bool = True) -> Model:
    """The terms of the motion, with a constant noise that weights the first pass of Algorithm 2.

    `statistics` are one for all equations, or one for each. `is_white` is what is known of the residuals.
    """
    survey, threshold = problem.survey, problem.settings.selection.threshold
    if problem.settings.estimator == "ensemble_mean":
        statistics = [sums.of_mean() for sums in statistics]
    # What Simpson's rule gets wrong must not be taken for a term, however weak the noise.
    smallest = max(FINEST_SHARE, (survey.highest_frequency * survey.step * survey.stride) ** 4 / _SIMPSON_DIVISOR)
    if not threshold:
        return _with_constant_noise(_selected(problem, problem.library, statistics, smallest, is_white))
    found = _thresholded(problem, statistics, smallest, threshold)
    model = _with_constant_noise(found)
    return replace(model, warnings=(*_threshold_cautions(found), *model.warnings))


def rough_lagrangian(problem: Problem, statistics: Statistics) -> Found:
    """From smoothed positions, as the likelihood's start."""
    # Smoothing all but hides friction, so its rarer forms could only stand in for other terms.
    library = problem.library.where(lambda term: term.part != Part.DISSIPATION or term.surcharge < PRODUCT)
    library = replace(library, kept=library.kept | {law for law in library.laws.terms if law.moves})
    return _selected(problem, library, [statistics], _ROUGH_SHARE, is_white=None)


def _selected(
    problem: Problem, library: Library, statistics: Sequence[Statistics], smallest: float, is_white: bool | None
) -> Found:
    """With the search for subsets. Residuals of which nothing can be known, `is_white` of None, are not judged."""
    survey, prices = problem.survey, Prices.nominal(problem)
    pooled = Pooled(statistics, problem.features, problem.features, smallest, problem.penalty)
    origins: list[Origin] = [{}]
    far = {name: centre for name, centre in survey.centre.items() if centre and not survey.rotates(name)}
    if far and library.is_free:
        origins.append(far)

    plain = library.where(lambda term: not term.last_resort)
    coordinates = range(len(survey.coordinates))
    alone = [[_best_subset(pooled, i, plain, origin, prices) for i in coordinates] for origin in origins]

    if len(coordinates) > FEW:
        library = _among_coupled(problem, library, [equation for equations in alone for equation in equations])
        features = Features.of(problem.operator, library.motion)
        pooled = Pooled(statistics, problem.features, features, smallest, problem.penalty)
    search = TermSearch(pooled, library, prices)
    fits = [search.best([merged(pooled, library, *pair)]) for pair in zip(alone, origins, strict=True)]
    best = int(np.argmin([search.cost(fit) for fit in fits]))
    fit, equations, origin = fits[best], alone[best], origins[best]

    if fit.is_usable and is_white is not None:
        search = search.allowing_for_misfit(fit, is_white)
        if search.prices.is_misspecified:
            fit = search.refined(fit)
    search, fit = reconsidered(search, fit, equations, origin)
    _check(fit, "check the columns' roles, and name periodic coordinates in angles")
    return Found(search, fit, pooled.variances(fit.values), equations, origin)


def _thresholded(problem: Problem, statistics: Sequence[Statistics], smallest: float, threshold: float) -> Found:
    """With the paper's Algorithm 3."""
    pooled = Pooled(statistics, problem.features, problem.features, smallest, problem.penalty)
    # Least squares on all candidates at once cannot have two that say the same.
    distinct = problem.library.where(lambda term: term.surcharge < REDUNDANT)
    equations = []
    for i, moments in enumerate(pooled.moments):
        own, terms, target, columns = _equation(pooled, i, distinct, {})
        kept = [k for k, term in enumerate(terms) if term in distinct.kept]
        regression = Regression(moments.root @ columns, -moments.root @ target)
        found = sequential_threshold_least_squares(regression, threshold, kept)
        equations.append({own: 0.5} | {terms[k]: value for k, value in found.items()})
    library = _among_coupled(problem, problem.library, equations) if len(equations) > FEW else problem.library
    search = TermSearch(pooled, library, Prices.nominal(problem))
    fit = search.fit(merged(pooled, library, equations, {}))
    _check(fit, "raise selection.threshold, or use selection.method=subsets")
    return Found(search, fit, pooled.variances(fit.values), equations, {})


def _equation(
    pooled: Pooled, index: int, library: Library, origin: Origin
) -> tuple[Candidate, list[Candidate], np.ndarray, np.ndarray]:
    """One coordinate's kinetic term and other candidates; the column of ½ q_t², and the others' columns."""
    operator = pooled.operator
    own = kinetic(operator.survey.coordinates[index])
    terms = [term for term in library.motion if term != own and index in operator.touched(term)]
    terms = [term for term in terms if index in operator.shares(term, origin)]
    matrix = pooled.features.matrix([own, *terms], origin)[index]
    return own, terms, matrix[:, 0] / 2, matrix[:, 1:]


def _best_subset(pooled: Pooled, index: int, library: Library, origin: Origin, prices: Prices) -> Values:
    """The terms of one equation, for a unit mass."""
    operator, moments = pooled.operator, pooled.moments[index]
    own, terms, target, columns = _equation(pooled, index, library, origin)
    kept = [k for k, term in enumerate(terms) if term in library.kept]
    # Each column gives up its mean mass, so that none can cancel the target.
    rows = [operator.masses(operator.shares(term, origin)[index]) for term in terms]
    masses = np.array([operator.probes.of(row[index]).mean() if index in row else 0.0 for row in rows])
    columns = columns - np.outer(target, masses)

    # χ² is in units of the noise, which is known only once the terms are.
    term_prices = np.array([prices.of(term) for term in terms])
    residual, subset = target, frozenset[int]()
    for _ in range(_MOST_REWEIGHTINGS):
        noise = np.sqrt(residual @ moments.noise @ residual)
        regression = Regression(moments.signal @ columns / noise, -moments.signal @ target / noise)
        before = subset
        _, subset = regression.best_subsets(term_prices, kept, before)[0]
        moves = regression.moves(subset)
        residual = target + columns[:, moves.members] @ moves.coefficients
        if subset == before:
            break
    mass = 1 - masses[moves.members] @ moves.coefficients
    values = zip(moves.members, moves.coefficients / mass, strict=True)
    return {own: 0.5} | {terms[k]: float(value) for k, value in values}


def _among_coupled(problem: Problem, library: Library, equations: Sequence[Values]) -> Library:
    """Among many coordinates, only those that some equation has coupled keep their couplings as candidates."""
    touched = problem.operator.touched
    links = {pair for equation in equations for term in equation for pair in combinations(touched(term), 2)}
    return library.where(lambda term: set(combinations(touched(term), 2)) <= links)


def _threshold_cautions(found: Found) -> list[Caution]:
    """A threshold knows nothing of the noise. The search by significance says whether its choice was a good one."""
    ours, theirs = ({term for term in fit.values if term.moves} for fit in (found.search.refined(found.fit), found.fit))
    faults = [
        f"{verb} {', '.join(sorted(text_of(term.expression) for term in terms))}"
        for verb, terms in (("keeps the needless", theirs - ours), ("misses", ours - theirs))
        if terms
    ]
    if not faults:
        return []
    message = (
        f"Judged by significance, the threshold {' and '.join(faults)}. Change it, or use selection.method=subsets."
    )
    return [Caution("doubtful_threshold", message)]


def _with_constant_noise(found: Found) -> Model:
    """The fit as a model, with each equation's mean variance as its only term of noise."""
    model = model_of(found.search, found.fit)
    noise = [
        Term(str(Part.VARIANCE), additive_noise(name).expression, variance, coordinate=name)
        for name, variance in zip(model.coordinates, found.variances, strict=True)
    ]
    covariance = np.pad(np.array(model.covariance), (0, len(noise)))
    return replace(model, terms=(*model.terms, *noise), covariance=covariance.tolist())


def _check(fit: Fit, remedy: str) -> None:
    if not fit.is_usable:
        raise StochlagError(f"no model with a positive mass fits these data; {remedy}")
