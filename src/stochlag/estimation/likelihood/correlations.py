"""Random forces that are strongly correlated, as those of a shaking ground are.

Smoothed states show them as gyroscopic or one-sided couplings. From such a start no search gets back term by term.
"""

from dataclasses import replace

import numpy as np

from stochlag.estimation.likelihood import starts
from stochlag.estimation.likelihood.blocks.options import stand_ins
from stochlag.estimation.likelihood.estimate import LikelihoodEstimate, first_fit
from stochlag.library.candidates import correlation
from stochlag.library.operator import Values
from stochlag.mechanics.model import Part

_STRONG = 0.3  # of the innovations' correlation. The ordinary search finds weaker ones


def correlated_forces(estimate: LikelihoodEstimate) -> LikelihoodEstimate | None:
    """Start again, with the innovations' correlations in place of the couplings that could stand in for them."""
    doubtful = stand_ins(estimate)
    is_first_fit = estimate.gated_out is None
    is_suspect = doubtful or not estimate.diagnosis.is_white
    if not (is_first_fit and is_suspect):
        return None
    correlations = _strong_correlations(estimate)
    if not correlations:
        return None
    search, values = estimate.search, estimate.fit.values
    start = {term: value for term, value in values.items() if term not in doubtful and term.part != Part.DISSIPATION}
    start |= starts.weak_friction(estimate.problem, search.library, values) | correlations
    fit = first_fit(search, start)
    if fit.is_usable:
        fit = search.refined(fit)
    return replace(estimate, fit=fit) if search.cost(fit) < search.cost(estimate.fit) else None


def _strong_correlations(estimate: LikelihoodEstimate) -> Values:
    """As atanh ρ, for all pairs, if any is strong and the fit has none."""
    names = estimate.problem.survey.coordinates
    if len(names) == 1 or any(term.part == Part.CORRELATION for term in estimate.fit.values):
        return {}
    rho = np.corrcoef(estimate.likelihood.output(estimate.fit.values).standardized[:, : len(names)].T)
    pairs = list(zip(*np.triu_indices(len(names), 1), strict=True))
    if not max(abs(rho[pair]) for pair in pairs) > _STRONG:
        return {}
    return {correlation(names[i], names[j]): float(np.arctanh(rho[i, j])) for i, j in pairs}
