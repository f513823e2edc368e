"""Terms that cancel each other.

Candidates that look alike can be combined, with huge coefficients, into any shape at all. Such a formula fits, and
says nothing. So no term's force may be many times the force of its whole part, over the range of the data.
"""

from collections.abc import Callable, Sequence
from functools import cache, lru_cache

import numpy as np

from stochlag.library.candidates import Candidate
from stochlag.library.operator import Operator
from stochlag.mechanics.algebra.polynomials import Origin, Products
from stochlag.mechanics.formula import symbol
from stochlag.mechanics.model import Part

# A true force cancels most when it has as many equilibria in the range as its degree allows, as Chebyshev's
# polynomial has. For a potential of degree 5 the ratio is then 3.4, and it grows by 1 + √2 with each degree.
_LARGEST_RATIO, _AT_DEGREE, _GROWTH = 5.0, 5, 1 + np.sqrt(2)
# A double well that is measured from one of its wells has three powers, whose ratio reaches 20.
_LARGEST_RATIO_OF_THREE_POWERS = 25.0
_POINTS = 256  # at which the forces are compared


class Cancellation:
    """The test for terms that cancel, in any subset of some candidates.

    A model `is_trusted` if nothing says that it is misspecified.
    """

    def __init__(self, operator: Operator, candidates: Sequence[Candidate], origin: Origin, is_trusted: bool) -> None:
        force_of = _forces_in_the_range(operator)
        self.forces = np.array([force_of(candidate, *origin.items()) for candidate in candidates])
        self.sizes = np.linalg.norm(self.forces, axis=1)
        self.groups = [_group(operator, term) if self.sizes[k] > 0 else "" for k, term in enumerate(candidates)]
        self.degrees = np.array([_polynomial_degree(candidate) for candidate in candidates])
        self.is_trusted = is_trusted

    def fails(self, members: list[int], coefficients: np.ndarray) -> bool:
        """Return whether the candidates of these numbers cancel each other, with these coefficients."""
        groups = [self.groups[member] for member in members]
        for group in set(groups) - {""}:
            inside = [k for k, other in enumerate(groups) if other == group]
            if len(inside) > 1:
                terms, values = np.take(members, inside), coefficients[inside]
                largest = (np.abs(values) * self.sizes[terms]).max()
                if largest > self._largest_ratio(terms) * np.linalg.norm(values @ self.forces[terms]):
                    return True
        return False

    def _largest_ratio(self, terms: np.ndarray) -> float:
        """Return how many times the force of these terms together the force of one of them may be."""
        degrees = self.degrees[terms]
        if self.is_trusted and len(terms) <= 3 and degrees.all():
            return _LARGEST_RATIO_OF_THREE_POWERS
        return _LARGEST_RATIO * _GROWTH ** max(degrees.max() - _AT_DEGREE, 0)


@lru_cache(maxsize=2)
def _forces_in_the_range(operator: Operator) -> Callable[..., np.ndarray]:
    """Return a function that gives a term's force at points all over the data's range, and forms each only once."""
    random = np.random.default_rng(0)
    points = {symbol(name): random.uniform(low, high, _POINTS) for name, (low, high) in operator.survey.range.items()}
    box = Products(operator.algebra, points, [_POINTS])

    @cache
    def force_of(candidate: Candidate, *origin: tuple[str, float]) -> np.ndarray:
        """On every coordinate at every point, in one row. For a variance, its values."""
        force = np.zeros((len(operator.positions), _POINTS))
        if candidate.part == Part.VARIANCE:
            force[0] = box.of(operator.polynomial(candidate, dict(origin)))
        elif _group(operator, candidate):
            for i, share in operator.shares(candidate, dict(origin)).items():
                force[i] = box.of(share.force)
            force -= force.mean(axis=1, keepdims=True)  # a constant force only moves the rest position
        return np.nan_to_num(force).ravel()

    return force_of


def _group(operator: Operator, candidate: Candidate) -> str:
    """Return the name of the terms with which a candidate is compared; or an empty string, if there are none.

    Potentials are compared with each other. So are frictions, and the terms of each variance.
    """
    if candidate.part == Part.VARIANCE:
        return f"{candidate.part} {candidate.coordinate}"
    is_potential = candidate.part == Part.LAGRANGIAN and not candidate.expression.has(*operator.velocities)
    return str(candidate.part) if is_potential or candidate.part == Part.DISSIPATION else ""


def _polynomial_degree(candidate: Candidate) -> int:
    """Return the exponent of a power of one variable, and zero for any other term."""
    base, exponent = candidate.expression.as_base_exp()
    return int(exponent) if base.is_Symbol and exponent.is_Integer and exponent > 0 else 0
