"""The estimator on increments: limited-information maximum likelihood, from the library's cross products.

A model's residuals are sums of columns, with coefficients A over (equation, column). The misfit is
the part of the residuals that the instruments predict, in units of the part that they do not:

    χ² = |C⁻¹ A Sᵀ|²,    where C Cᵀ = A N Aᵀ.

S and N are the columns' signal and noise, from `CrossProducts`. The misfit stays the same when an equation
is scaled, so no term gains by shrinking the mass.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import combinations

import numpy as np

from stochlag.errors import StochlagError
from stochlag.estimation.columns.statistics import Statistics
from stochlag.estimation.fitting import DataBlocks, LinearProblem
from stochlag.estimation.problem import Problem
from stochlag.estimation.regression.cross_products import CrossProducts
from stochlag.library.candidates import Candidate, correlation
from stochlag.library.features import Features
from stochlag.library.operator import Values, origin_in
from stochlag.mechanics.model import Part

_FEWEST_ROWS = 12
_SHRINKAGE = 1e-3  # added to the residuals' variances, as a share; keeps equations with one noise apart
_HIGHEST_CORRELATION = 0.9999  # keeps Fisher's transform finite
_ORIGIN_STEP = 1e-4  # for a central difference, as a share of the coordinate's scale
_LEAST_MASS = 1e-3  # as a share of the largest; a mass matrix with less counts as singular


@dataclass(frozen=True, eq=False)
class _Group:
    """Equations whose rows have the same weights, so that their residuals can be compared."""

    sums: CrossProducts
    equations: list[int]
    pairs: dict[Candidate, tuple[int, int]]  # for each correlation, its two places in `equations`


class PooledObjective:
    """The misfit of all equations together, for a fit and for a search of terms.

    `statistics` are one for all equations, or one for each where their noises ask for different weights.
    A term that explains less than the share `smallest` of the acceleration is never worth its price.
    `features` are some of the problem's, if not all are wanted.
    """

    def __init__(
        self, problem: Problem, statistics: Sequence[Statistics], smallest: float, features: Features | None = None
    ) -> None:
        self.features = features = features or problem.features
        self.operator = features.operator
        self.rows = float(statistics[0].rows.sum())
        if self.rows < _FEWEST_ROWS:
            raise StochlagError("too few samples follow each other without a gap; give longer or fuller records")

        instruments, columns = features.indices_in(problem.features)
        chosen = np.array(instruments + [problem.features.instruments + column for column in columns])
        # With this much noise in the momenta, a term of the share `smallest` gains at most its price.
        floor = np.zeros(features.columns)
        floor[: len(features.momenta)] = smallest**2 / problem.penalty

        names = self.operator.survey.coordinates
        equations_of: dict[Statistics, list[int]] = {}
        for i in range(len(names)):
            equations_of.setdefault(statistics[i % len(statistics)], []).append(i)

        self._groups: list[_Group] = []
        for shared, equations in equations_of.items():
            sums = CrossProducts(shared.products[..., chosen[:, None], chosen], len(instruments), self.rows, floor)
            pairs = {
                correlation(names[equations[a]], names[equations[b]]): (a, b)
                for a, b in combinations(range(len(equations)), 2)
            }
            self._groups.append(_Group(sums, equations, pairs))
        sums_of = {i: group.sums for group in self._groups for i in group.equations}
        self.sums = [sums_of[i] for i in range(len(names))]  # of each equation

    def noise_candidates(self, values: Values) -> list[Candidate]:
        """Return the correlations between the equations' noises. The variances are left to Algorithm 2."""
        return [candidate for group in self._groups for candidate in group.pairs]

    def variances(self, values: Values) -> list[float]:
        """Return the mean variance of each equation's noise."""
        residuals = self.features.residuals(values)
        return [
            abs(float(residual @ sums.scatter @ residual)) for residual, sums in zip(residuals, self.sums, strict=True)
        ]

    def is_model(self, values: Values) -> bool:
        """Return whether the mass matrix is positive on the data."""
        return has_inertia(self.operator.mass_matrices(values))

    def misfit(self, values: Values) -> float:
        """Return χ², or infinity where the values make no model."""
        if not self.is_model(values):
            return np.inf
        return self._linear_problem(values, [], by_block=False).misfit

    def linearize(self, values: Values, parameters: Sequence[Candidate]) -> LinearProblem:
        """Return the linear problem for a fit, with each block's share of it."""
        return self._linear_problem(values, parameters, by_block=True)

    def explore(self, values: Values, parameters: Sequence[Candidate]) -> LinearProblem:
        """Return the linear problem for a search, which needs no blocks."""
        return self._linear_problem(values, parameters, by_block=False)

    def _linear_problem(self, values: Values, parameters: Sequence[Candidate], by_block: bool) -> LinearProblem:
        """Return the errors whose squares sum to χ², and their Jacobian in the parameters."""
        all_residuals = self.features.residuals(values)
        all_jacobians = self._jacobian(values, parameters)
        designs, errors, blocks = [], [], []
        for group in self._groups:
            sums = group.sums
            residuals = all_residuals[group.equations]  # A
            jacobian = all_jacobians[group.equations]
            with_columns = residuals @ sums.noise  # A N, the residuals' covariance with the columns
            covariance = with_columns @ residuals.T
            whitening = _inverse_cholesky(covariance)  # C⁻¹

            # E = C⁻¹ A Sᵀ, over (equation, orthonormal instrument)
            error = whitening @ residuals @ sums.signal.T
            # What a column shares with the noise changes the unit C, and not the misfit. So the
            # Jacobian takes the signal without it: S − Eᵀ C⁻¹ A N.
            signal = sums.signal - error.T @ whitening @ with_columns
            design = np.tensordot(whitening, signal @ jacobian, 1)
            designs.append(design.reshape(error.size, -1))
            errors.append(error.ravel())

            if by_block:
                blocks.append(_shares_of_the_blocks(sums, sums.whitening.T @ design, whitening @ residuals))
            if group.pairs:
                design, error = _correlation_errors(group, values, parameters, covariance, with_columns @ jacobian)
                designs.append(design)
                errors.append(error)

        summed_blocks = None
        if by_block:
            summed_blocks = DataBlocks(
                gradient=np.sum([block.gradient for block in blocks], axis=0),
                information=np.sum([block.information for block in blocks], axis=0),
            )
        error = np.concatenate(errors)
        return LinearProblem(float(error @ error), np.vstack(designs), error, summed_blocks)

    def _jacobian(self, values: Values, parameters: Sequence[Candidate]) -> np.ndarray:
        """Return how A changes with each parameter, over (equation, column, parameter)."""
        jacobian = np.zeros((len(self.sums), self.features.columns, len(parameters)))
        terms = [k for k, parameter in enumerate(parameters) if parameter.moves]
        jacobian[..., terms] = self.features.matrix([parameters[k] for k in terms], origin_in(values))

        # A is linear in the terms' coefficients, but not in an origin.
        for k, parameter in enumerate(parameters):
            if parameter.part == Part.ORIGIN:
                step = _ORIGIN_STEP * self.operator.survey.scale[str(parameter.coordinate)]
                here = values.get(parameter, 0.0)
                ahead = self.features.residuals(values | {parameter: here + step})
                behind = self.features.residuals(values | {parameter: here - step})
                jacobian[..., k] = (ahead - behind) / (2 * step)
        return jacobian


def has_inertia(mass: np.ndarray) -> bool:
    """Return whether all mass matrices, over (state, coordinate, coordinate), are safely positive definite."""
    if not np.isfinite(mass).all():
        return False
    diagonal = np.einsum("sii->si", mass)
    if not (diagonal > _LEAST_MASS * np.abs(diagonal).max(axis=0)).all():
        return False
    without_units = mass / np.sqrt(diagonal[:, None] * diagonal[..., None])
    return bool(np.linalg.eigvalsh(without_units).min() > _LEAST_MASS)


def _inverse_cholesky(covariance: np.ndarray) -> np.ndarray:
    """Return the inverse of the Cholesky factor of the residuals' covariance."""
    if len(covariance) > 1:
        covariance = covariance + _SHRINKAGE * np.diag(np.diag(covariance))
    return np.linalg.inv(np.linalg.cholesky(covariance))


def _correlation_errors(
    group: _Group, values: Values, parameters: Sequence[Candidate], covariance: np.ndarray, change: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Return the Jacobian and the errors of the correlations. One that the model does not admit is a misfit too.

    `covariance` is the residuals', V = A N Aᵀ. `change` is A N dAᵀ, over (equation, equation,
    parameter), so that dV is that plus its transpose. A model holds Fisher's z = artanh ρ, whose
    estimate has the variance 1/freedom.
    """
    i, j = np.transpose(list(group.pairs.values()))
    sigma = np.sqrt(np.diag(covariance))
    rho = (covariance[i, j] / sigma[i] / sigma[j]).clip(-_HIGHEST_CORRELATION, _HIGHEST_CORRELATION)
    error = np.arctanh(rho) - [values.get(candidate, 0.0) for candidate in group.pairs]

    # dρ = dVᵢⱼ/(σᵢ σⱼ) − ρ (dσᵢ/σᵢ + dσⱼ/σⱼ),  and  dz = dρ/(1 − ρ²)
    d_log_sigma = np.einsum("iik->ik", change) / sigma[:, None] ** 2
    d_covariance = change[i, j] + change[j, i]
    d_rho = d_covariance / (sigma[i] * sigma[j])[:, None] - rho[:, None] * (d_log_sigma[i] + d_log_sigma[j])
    design = d_rho / (1 - rho**2)[:, None]

    rows = {candidate: row for row, candidate in enumerate(group.pairs)}
    for k, parameter in enumerate(parameters):
        if parameter in rows:
            design[rows[parameter], k] = -1
    weight = np.sqrt(group.sums.freedom)
    return design * weight, error * weight


def _shares_of_the_blocks(sums: CrossProducts, best_instruments: np.ndarray, residuals: np.ndarray) -> DataBlocks:
    """Return each block's own gradient and information.

    `best_instruments` B are the sums of instruments that predict each parameter's column, over
    (equation, instrument, parameter). `residuals` are the whitened ones, C⁻¹ A.
    """
    count = sums.instruments
    # gradient = Σ Bᵀ ZᵀX (C⁻¹ A)ᵀ  and  information = Σ Bᵀ ZᵀZ B,  summed over the equations
    errors = sums.products[..., :count, count:] @ residuals.T
    gradient = np.einsum("...zi,izk->...k", errors, best_instruments)
    gram = sums.products[..., :count, :count]
    information = np.sum([best.T @ gram @ best for best in best_instruments], axis=0)
    return DataBlocks(gradient, information)
