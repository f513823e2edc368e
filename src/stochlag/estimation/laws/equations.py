"""Each coordinate's equation of the balance, with the plain candidates as its columns."""

from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np

from stochlag.estimation.laws.balance import Balance
from stochlag.estimation.problem import Problem
from stochlag.estimation.selection.subsets import Regression
from stochlag.library.candidates import REDUNDANT
from stochlag.mechanics.polynomials import Products

_SMALLEST_SHARE = 0.003  # of the acceleration: a smaller term may be an error of the smoothing, or of Numerov's rule
_GENERAL = 2  # the first columns: a constant force and a viscous friction, which every model may have for free


@dataclass(frozen=True)
class Choice:
    """Some of an equation's columns. Its cost is −2 log likelihood plus their prices."""

    members: tuple[int, ...]
    cost: float


@dataclass(frozen=True, eq=False)
class Equation:
    """target = design · coefficients + noise, for a unit mass."""

    target: np.ndarray
    design: np.ndarray  # over (row, column)
    prices: np.ndarray
    degrees: np.ndarray  # of each column in the state; 2 stands for anything that is not linear
    kept: tuple[int, ...]  # the columns that are in every choice
    floor: float  # added to the sum of squares, so that a term of the smallest share is just worth its price

    @classmethod
    def of(cls, problem: Problem, balance: Balance, index: int) -> Self:
        operator, algebra = problem.operator, problem.operator.algebra
        state = {*operator.positions, *operator.velocities}
        products = Products(algebra, balance.states, balance.weights.shape)
        origin = {name: centre for name, centre in problem.survey.centre.items() if not problem.survey.rotates(name)}

        columns = [balance.mean(1.0), balance.mean(balance.states[operator.velocities[index]])]
        prices, degrees = [0.0, 0.0], [0, 0]
        for term in problem.library.motion:
            if term.surcharge >= REDUNDANT or index not in operator.touched(term) or operator.laws.held_by([term]):
                continue
            share = operator.shares(term, origin).get(index)
            if share and not share.momentum:
                columns.append(balance.mean(products.of(share.force)))
                prices.append(problem.penalty + term.surcharge)
                atoms = [
                    [algebra.atoms[k] for k in monomial if algebra.symbols((k,)) & state] for monomial in share.force
                ]
                degrees.append(max(len(held) if all(atom.is_Symbol for atom in held) else 2 for held in atoms))

        target = balance.accelerations[index]
        floor = len(target) * (target @ target) * _SMALLEST_SHARE**2 / problem.penalty
        design = np.nan_to_num(np.transpose(columns), posinf=0.0, neginf=0.0)
        return cls(target, design, np.array(prices), np.minimum(degrees, 2), tuple(range(_GENERAL)), floor)

    def misfit(self, squares: float | np.ndarray) -> np.ndarray:
        """−2 log likelihood of residuals with this sum of squares and an unknown variance."""
        return len(self.target) * np.log(squares + self.floor)

    @cached_property
    def lowest_misfit(self) -> float:
        """With all columns."""
        regression = self._regression
        return float(self.misfit(regression.moves(regression.independent(range(len(self.prices)))).misfit))

    def best(self, forces: np.ndarray | None = None) -> Choice:
        """The cheapest choice, beside some `forces` over (row, column) that are paid for elsewhere."""
        design, target = self._regression.design, self._regression.target
        prices, kept = self.prices, list(self.kept)
        if forces is not None:
            regression = Regression(np.column_stack([self.design, forces]), self.target)
            design, target = regression.design, regression.target
            kept += range(len(prices), len(prices) + forces.shape[1])
            prices = np.r_[prices, np.zeros(forces.shape[1])]

        # χ² is in units of the noise, and that is what remains with all columns.
        whole = Regression(design, target)
        noise = (whole.moves(whole.independent([*kept, *range(len(prices))])).misfit + self.floor) / len(self.target)
        _, subset = Regression(design, target / np.sqrt(noise)).best_subsets(prices, kept)[0]
        cost = self.misfit(whole.moves(subset).misfit) + prices[list(subset)].sum()
        return Choice(tuple(sorted(k for k in subset if k < len(self.prices))), float(cost))

    def up_to_degree(self, degree: int) -> tuple[int, ...]:
        """The columns that are kept, and those of no higher degree."""
        return tuple(self._regression.independent([*self.kept, *np.flatnonzero(self.degrees <= degree).tolist()]))

    @cached_property
    def _regression(self) -> Regression:
        return Regression(self.design, self.target)
