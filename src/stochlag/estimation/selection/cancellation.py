"""Terms that cancel each other.

Candidates that look alike can be combined, with huge coefficients, into any shape at all. Such a formula fits, and
says nothing. So no term's force may be many times the force of its whole part, over the range of the data.
"""

from collections.abc import Sequence
from functools import cached_property, lru_cache

import numpy as np

from stochlag.library.candidates import Candidate
from stochlag.library.operator import Operator, Values, origin_in
from stochlag.mechanics.formula import symbol
from stochlag.mechanics.model import Part
from stochlag.mechanics.polynomials import Origin, Products

# A true force cancels most when it has as many equilibria in the range as its degree allows, as Chebyshev's
# polynomial has. For a potential of degree 5 the ratio is then 3.4, and it grows by 1 + √2 with each degree.
_LARGEST_RATIO, _AT_DEGREE, _GROWTH = 5.0, 5, 1 + np.sqrt(2)
# A double well that is measured from one of its wells has three powers, whose ratio reaches 20.
_LARGEST_RATIO_OF_THREE_POWERS = 25.0
_POINTS = 256


class Cancellation:
    def __init__(self, operator: Operator) -> None:
        self.operator = operator
        self._forces: dict[tuple, np.ndarray] = {}

    @staticmethod
    @lru_cache(maxsize=2)
    def of(operator: Operator) -> "Cancellation":
        """One for each problem, so that each term's force is formed once."""
        return Cancellation(operator)

    def among(self, candidates: Sequence[Candidate], origin: Origin, is_trusted: bool) -> "CancellationTest":
        """A model `is_trusted` if nothing says that it is misspecified."""
        parts = np.array([self._part(candidate) for candidate in candidates])
        forces = np.array([self._force(candidate, origin) for candidate in candidates])
        degrees = np.array([self._polynomial_degree(candidate) for candidate in candidates])
        return CancellationTest(parts, forces, degrees, is_trusted)

    def occurs_in(self, values: Values, is_trusted: bool) -> bool:
        test = self.among(list(values), origin_in(values), is_trusted)
        return test.fails(list(range(len(values))), np.array(list(values.values())))

    @cached_property
    def _box(self) -> Products:
        """Points spread evenly over the range of every variable."""
        random = np.random.default_rng(0)
        ranges = self.operator.survey.range
        points = {symbol(name): random.uniform(low, high, _POINTS) for name, (low, high) in ranges.items()}
        return Products(self.operator.algebra, points, [_POINTS])

    def _part(self, candidate: Candidate) -> str:
        """Potentials are compared with each other; so are frictions, and the terms of each variance."""
        if candidate.part == Part.VARIANCE:
            return f"{candidate.part} {candidate.coordinate}"
        is_potential = candidate.part == Part.LAGRANGIAN and not candidate.expression.has(*self.operator.velocities)
        return str(candidate.part) if is_potential or candidate.part == Part.DISSIPATION else ""

    def _force(self, candidate: Candidate, origin: Origin) -> np.ndarray:
        """On every coordinate at every point, in one row. For a variance, its values."""
        key = candidate, *origin.items()
        if key not in self._forces:
            force = np.zeros((len(self.operator.positions), _POINTS))
            if candidate.part == Part.VARIANCE:
                force[0] = self._box.of(self.operator.polynomial(candidate, origin))
            elif self._part(candidate):
                for i, share in self.operator.shares(candidate, origin).items():
                    force[i] = self._box.of(share.force)
                force -= force.mean(axis=1, keepdims=True)  # a constant force only moves the rest position
            self._forces[key] = np.nan_to_num(force).ravel()
        return self._forces[key]

    def _polynomial_degree(self, candidate: Candidate) -> int:
        """Of a power of one variable; zero for any other term."""
        base, exponent = candidate.expression.as_base_exp()
        return int(exponent) if base.is_Symbol and exponent.is_Integer and exponent > 0 else 0


class CancellationTest:
    """For subsets of some candidates."""

    def __init__(self, parts: np.ndarray, forces: np.ndarray, degrees: np.ndarray, is_trusted: bool) -> None:
        self.parts, self.forces, self.degrees, self.is_trusted = parts, forces, degrees, is_trusted
        self.sizes = np.linalg.norm(forces, axis=1)

    def fails(self, members: list[int], coefficients: np.ndarray) -> bool:
        parts = self.parts[members]
        for part in set(parts.tolist()) - {""}:
            inside = (parts == part) & (self.sizes[members] > 0)
            terms, values = np.array(members, dtype=int)[inside], coefficients[inside]
            if len(terms) > 1:
                largest = np.max(np.abs(values) * self.sizes[terms])
                if largest > self._largest_ratio(terms) * np.linalg.norm(values @ self.forces[terms]):
                    return True
        return False

    def _largest_ratio(self, terms: np.ndarray) -> float:
        degrees = self.degrees[terms]
        if self.is_trusted and len(terms) <= 3 and degrees.all():
            return _LARGEST_RATIO_OF_THREE_POWERS
        return _LARGEST_RATIO * _GROWTH ** max(degrees.max() - _AT_DEGREE, 0)
