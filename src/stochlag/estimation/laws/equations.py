"""Each coordinate's equation of the weak form, with the plain candidates as its columns."""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np

from stochlag.estimation.laws.weak_form import WeakForm
from stochlag.estimation.problem import Problem
from stochlag.estimation.selection.subsets import Regression
from stochlag.library.candidates import REDUNDANT
from stochlag.library.operator import Operator
from stochlag.mechanics.algebra.polynomials import Polynomial, Products

Members = tuple[int, ...]  # some of the columns

_SMALLEST_SHARE = 0.003  # of the acceleration: a smaller term may be an error of the smoothing, or of Numerov's rule
_FREE_COLUMNS = 2  # the first ones: a constant force and a viscous friction, which every model may have for free


@dataclass(frozen=True, eq=False)
class Equation:
    """One coordinate's equation, target = design · coefficients + noise, for a unit mass."""

    target: np.ndarray
    design: np.ndarray  # over (row, column)
    prices: np.ndarray
    degrees: np.ndarray  # of each column in the state; 2 stands for anything that is not linear
    floor: float  # added to the sum of squares, so that a term of the smallest share is just worth its price

    @classmethod
    def of(cls, problem: Problem, weak_form: WeakForm, index: int) -> Self:
        operator, algebra = problem.operator, problem.operator.algebra
        products = Products(algebra, weak_form.states, weak_form.weights.shape)
        origin = {name: centre for name, centre in problem.survey.centre.items() if not problem.survey.rotates(name)}

        # A term that holds a law, or that acts through the mass, has no column here.
        columns = [weak_form.mean(1.0), weak_form.mean(weak_form.states[operator.velocities[index]])]
        prices, degrees = [0.0, 0.0], [0, 0]
        for term in problem.library.motion:
            if term.surcharge >= REDUNDANT or index not in operator.touched(term) or operator.laws.held_by([term]):
                continue
            share = operator.shares(term, origin).get(index)
            if share and not share.momentum:
                columns.append(weak_form.mean(products.of(share.force)))
                prices.append(problem.penalty + term.surcharge)
                degrees.append(_degree(operator, share.force))

        target = weak_form.accelerations[index]
        floor = len(target) * (target @ target) * _SMALLEST_SHARE**2 / problem.penalty
        design = np.nan_to_num(np.transpose(columns), posinf=0.0, neginf=0.0)
        return cls(target, design, np.array(prices), np.array(degrees), floor)

    def misfit(self, squares: float) -> float:
        """Return −2 log likelihood of residuals with this sum of squares and an unknown variance."""
        return len(self.target) * math.log(squares + self.floor)

    def price(self, members: Members, lowest_degree: int = 0) -> float:
        """Return the price of those of some columns that have at least this degree."""
        return float(sum(self.prices[k] for k in members if self.degrees[k] >= lowest_degree))

    def cheapest(self, forces: np.ndarray | None = None) -> Members:
        """Return the cheapest columns beside some `forces` over (row, column), which are paid for elsewhere."""
        whole = self._regression if forces is None else Regression(np.hstack([self.design, forces]), self.target)
        plain, every = len(self.prices), len(whole.lengths)
        kept = [*range(_FREE_COLUMNS), *range(plain, every)]
        # χ² is in units of the noise, and that is what remains with all columns.
        squares = whole.moves(whole.independent([*kept, *range(plain)])).misfit
        noise = math.sqrt((squares + self.floor) / len(self.target))
        prices = np.pad(self.prices, (0, every - plain))
        _, subset = Regression(whole.design, whole.target / noise).best_subsets(prices, kept)[0]
        return tuple(sorted(k for k in subset if k < plain))

    def up_to_degree(self, degree: int) -> Members:
        """Return as many columns of at most this degree as are independent."""
        return tuple(self._regression.independent(np.flatnonzero(self.degrees <= degree).tolist()))

    @cached_property
    def _regression(self) -> Regression:
        return Regression(self.design, self.target)


def _degree(operator: Operator, force: Polynomial) -> int:
    """Return 0 for a force that does not depend on the state, 1 for one that is linear in it, and 2 for any other."""
    state = {*operator.positions, *operator.velocities}
    atoms = [[operator.algebra.atoms[k] for k in monomial] for monomial in force]
    factors = [[atom for atom in monomial if atom.free_symbols & state] for monomial in atoms]
    is_linear = all(len(monomial) <= 1 and all(atom.is_Symbol for atom in monomial) for monomial in factors)
    return max(map(len, factors)) if is_linear else 2
