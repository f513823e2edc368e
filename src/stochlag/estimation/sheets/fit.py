"""The choice of a sheet's terms, and their coefficients."""

from dataclasses import dataclass
from itertools import product
from typing import Self

import numpy as np

from stochlag.estimation.problem import penalty
from stochlag.estimation.selection.prices import TIE
from stochlag.estimation.selection.subsets import Regression, SubsetFit
from stochlag.estimation.sheets.sums import SheetSums
from stochlag.estimation.sheets.terms import SheetForces, SheetLibrary, stiffness_laws
from stochlag.library.candidates import Candidate, viscous_friction
from stochlag.mechanics.formula import symbol
from stochlag.mechanics.model import Part

# A term that explains a smaller share of the acceleration may be an error of the means in space and time. Those
# errors are in phase with the displacement, so they hardly reach a viscous friction.
RESOLUTION, _RESOLUTION_OF_FRICTION = 5e-4, 5e-5
_CLEAR = 100.0  # times the margin of a tie. A fainter term has rivals by chance


@dataclass(frozen=True, eq=False)
class SheetFit:
    """A sheet's terms, with their coefficients and errors."""

    values: dict[Candidate, float]  # of the terms that were chosen or fixed, in the library's order
    evidence: dict[Candidate, float]  # the χ² of each term that had to earn its place
    covariance: np.ndarray  # of the values
    pulls: np.ndarray  # the force's coefficient of each shape
    tie: tuple[Candidate, Candidate] | None  # a stiffness, and one of another kind that fits as well in its place

    @classmethod
    def of(cls, library: SheetLibrary, forces: SheetForces, sums: SheetSums, false_alarm: float) -> Self:
        """Choose and fit the terms by the generalized method of moments.

        That method asks that the residuals be uncorrelated with the instruments.
        """
        moments, candidates = sums.weighted_moments(), library.candidates
        values = np.array([library.fixed.get(term, 0.0) for term in candidates])
        design = moments[:, 1:] @ forces.shares
        regression = Regression(design, moments[:, 0] - design @ values)
        whole = float(np.sum(moments[:, 0] ** 2))  # the χ² of the acceleration
        chosen = _search_terms(library, forces.name, regression, false_alarm, whole)

        lengths = regression.lengths[chosen]
        pseudoinverse = np.linalg.pinv(design[:, chosen] / lengths) / lengths[:, None]
        values[chosen] = pseudoinverse @ (moments[:, 0] - design @ values)
        covariance = np.zeros((len(candidates),) * 2)
        covariance[np.ix_(chosen, chosen)] = pseudoinverse @ pseudoinverse.T
        held = [k for k, term in enumerate(candidates) if k in chosen or term in library.fixed]
        selected = [k for k in chosen if candidates[k] not in library.kept]
        evidence = {candidates[k]: float(values[k] ** 2 / covariance[k, k]) for k in selected}
        covariance[chosen, chosen] += (values[chosen] * RESOLUTION / 2) ** 2  # no length of record removes this error

        margin = TIE + whole * RESOLUTION**2
        tie = _find_tie(library, forces.name, regression.moves(chosen), margin) if chosen else None
        return cls(
            {candidates[k]: float(values[k]) for k in held},
            evidence,
            covariance[np.ix_(held, held)],
            forces.shares @ values,
            tie,
        )


def _find_tie(library: SheetLibrary, name: str, moves: SubsetFit, margin: float) -> tuple[Candidate, Candidate] | None:
    """Return a chosen stiffness, and one of another kind that fits within `margin` of it; or None.

    In a single mode, tension, bending and a foundation all pull in proportion to u, so the data cannot tell them apart.
    """
    kinds = [[isotropic, *general] for isotropic, general in stiffness_laws(name)]
    kinds.append([Candidate(Part.LAGRANGIAN, symbol(name) ** 2)])
    kind_of = {term: number for number, terms in enumerate(kinds) for term in terms if term not in library.fixed}
    for member, dropped, swapped in zip(moves.members, moves.dropped, moves.swapped, strict=True):
        term = library.candidates[member]
        if term in kind_of and term not in library.kept and dropped - moves.misfit > _CLEAR * margin:
            for rival, misfit in zip(library.candidates, swapped, strict=True):
                if kind_of.get(rival, kind_of[term]) != kind_of[term] and misfit - moves.misfit < margin:
                    return term, rival
    return None


def _search_terms(
    library: SheetLibrary, name: str, regression: Regression, false_alarm: float, whole: float
) -> list[int]:
    """Return the numbers of the terms whose misfit and prices are least. `whole` is the χ² of the acceleration.

    The tension and the bending each have either their isotropic term or their general ones, so there are four searches.
    """
    candidates = library.candidates

    def price(term: Candidate) -> float:
        if term in library.kept:
            return 0.0
        if term == viscous_friction(name):  # every sheet is expected to have some
            return penalty(1, false_alarm) + whole * _RESOLUTION_OF_FRICTION**2
        return penalty(len(candidates), false_alarm) + term.surcharge + whole * RESOLUTION**2

    kept = [candidates.index(term) for term in library.kept]
    lowest, best = np.inf, frozenset[int]()
    for left_out in product(*(([isotropic], general) for isotropic, general in stiffness_laws(name))):
        barred = ({term for terms in left_out for term in terms} - set(library.kept)) | set(library.fixed)
        prices = np.array([np.inf if term in barred else price(term) for term in candidates])
        allowed = regression.independent(np.flatnonzero(np.isfinite(prices)).tolist())
        if regression.moves(allowed).misfit > lowest:  # even with all their terms for free, these laws would lose
            continue
        for start in ([], allowed):
            cost, subset = regression.best_subsets(prices, kept, start)[0]
            if cost < lowest:
                lowest, best = cost, subset
    return sorted(best)
