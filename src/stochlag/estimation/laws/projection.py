"""The parameters of some laws, by variable projection (Golub and Pereyra, 1973).

For given parameters, all coefficients follow by linear least squares. So only the few parameters need a search.
"""

from collections.abc import Sequence
from functools import lru_cache

import numpy as np
import sympy as sp

from stochlag import work
from stochlag.estimation.fitting import column_lengths
from stochlag.estimation.laws.equations import Equation, Members
from stochlag.estimation.laws.weak_form import WeakForm
from stochlag.library.candidates import Candidate
from stochlag.library.parameters import Laws
from stochlag.mechanics import variation
from stochlag.mechanics.algebra.evaluation import evaluate
from stochlag.mechanics.formula import symbol
from stochlag.mechanics.model import Part
from stochlag.preparation.survey import Survey

_MOST_EVALUATIONS = 25  # in one search for the parameters
_TOLERANCE = 1e-4  # of the sum of squares: on some thousand rows that is less than 1 in χ²
_WORK_A_COLUMN = 400  # filter steps, with the solution that follows
_OWN = 1e-7  # the share of a column's length that must lie outside the others, or it is rounding


class Forces:
    """Some laws' columns in each equation that they act on. Each law has one alone, and one times each condition."""

    def __init__(self, laws: Laws, survey: Survey, weak_form: WeakForm) -> None:
        self.weak_form = weak_form
        self.names = [symbol(parameter.name) for parameter in laws.parameters]
        factors = [sp.S.One, *(symbol(name) - survey.mean[name] for name in survey.conditions)]
        self.formulas: dict[int, list[sp.Expr]] = {}
        for term in laws.terms:
            for index, force in _forces(term, survey.coordinates).items():
                self.formulas.setdefault(index, []).extend(force * factor for factor in factors)

    def at(self, values: np.ndarray) -> dict[int, np.ndarray]:
        """Return the columns at these values of the parameters, by equation and over (row, column).

        A column that has no value somewhere is zero.
        """
        work.spend(_WORK_A_COLUMN * len(self.formulas) * (1 + len(self.weak_form) / 1000))
        state = self.weak_form.states | dict(zip(self.names, values, strict=True))
        forces = {}
        for index, formulas in self.formulas.items():
            columns = np.transpose([self.weak_form.mean(evaluate(formula, state)) for formula in formulas])
            forces[index] = np.where(np.isfinite(np.sum(columns**2, axis=0)), columns, 0.0)
        return forces


class Projection:
    """What remains of the equations when the laws' forces have been fitted beside a background of plain columns."""

    def __init__(
        self, equations: Sequence[Equation], backgrounds: Sequence[Members], rows: slice = slice(None)
    ) -> None:
        self.equations = equations
        self._bases, self._targets = [], []
        for equation, members in zip(equations, backgrounds, strict=True):
            basis, _ = np.linalg.qr(equation.design[rows][:, list(members)])
            self._bases.append(basis)
            self._targets.append(equation.target[rows] - basis @ (basis.T @ equation.target[rows]))

    def solve(self, forces: dict[int, np.ndarray]) -> tuple[list[np.ndarray], dict[int, np.ndarray]]:
        """Return each equation's residuals, and the coefficients of its forces."""
        residuals, coefficients = list(self._targets), {}
        for index, columns in forces.items():
            basis, lengths = self._bases[index], column_lengths(columns)
            outside = (columns - basis @ (basis.T @ columns)) / lengths
            normal = outside.T @ outside + _OWN**2 * np.eye(len(lengths))
            solution = np.linalg.solve(normal, outside.T @ residuals[index])
            residuals[index] = residuals[index] - outside @ solution
            coefficients[index] = solution / lengths
        return residuals, coefficients

    def misfits(self, forces: dict[int, np.ndarray]) -> list[float]:
        """Return the misfit of each equation, as if all its rows were like those that are used."""
        residuals, _ = self.solve(forces)
        pairs = zip(self.equations, residuals, strict=True)
        return [equation.misfit(left @ left * len(equation.target) / len(left)) for equation, left in pairs]

    def fit_parameters(self, forces: Forces, start: np.ndarray, scales: np.ndarray) -> np.ndarray:
        """Return the parameters at the minimum that is nearest to `start`. `scales` are their usual sizes."""
        from scipy.optimize import least_squares

        if not forces.formulas:
            return start
        sizes = [np.linalg.norm(left) or 1.0 for left in self.solve(forces.at(start))[0]]

        def weighted(change: np.ndarray) -> np.ndarray:
            residuals, _ = self.solve(forces.at(start + scales * change))
            return np.concatenate([residuals[index] / sizes[index] for index in forces.formulas])

        result = least_squares(weighted, 0 * start, x_scale="jac", ftol=_TOLERANCE, max_nfev=_MOST_EVALUATIONS)
        return np.asarray(start + scales * result.x)


@lru_cache(maxsize=256)
def _forces(term: Candidate, coordinates: tuple[str, ...]) -> dict[int, sp.Expr]:
    """Return a term's force in each equation, by its number. The weak form sees none of a variance or a mass."""
    zero = sp.S.Zero
    if term.part == Part.FORCING:
        return {coordinates.index(str(term.coordinate)): term.expression}
    if term.part == Part.VARIANCE:
        return {}
    if term.part == Part.DISSIPATION:
        forces = variation.forces(zero, term.expression, coordinates)
    elif variation.mass_matrix(term.expression, coordinates).is_zero_matrix:
        forces = variation.forces(term.expression, zero, coordinates)
    else:
        return {}
    return {index: force for index, force in enumerate(forces) if force != 0}
