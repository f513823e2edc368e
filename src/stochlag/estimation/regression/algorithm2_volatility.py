"""Algorithm 2 of the paper: the volatility, by sparse regression on the squared residuals.

Once the Lagrangian is known, what is left of the equation of motion is the noise. Over a step h,

    r = (Δ(momentum) − ∫ force dt) / √h,    E[r² | state] = σ²(state) = G(state) · β,

where G holds the candidates for the variance. The paper's steps, for each coordinate, are these:

    1. Choose the candidates G.                          `VolatilityFit._residuals`
    2. Evaluate the residual r, and G, on the data.      `Residuals`, in residuals.py
    3. Take r² as the target, and pose the regression.   `VolatilityFit._regression`
    4. Find a sparse β.                                  `VolatilityFit._sparse_fit`
    5. Take the square root, σ = √(G · β).               `Model.volatility`

The paper averages r² and G over the realizations, and thresholds β. Here every realization keeps its
own rows, so that noise which depends on the state can be seen, and a term must be worth its cost in χ².
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from stochlag.compute.reduction import sum_over_batches
from stochlag.data.recording import Recording
from stochlag.estimation.columns.film import FilmSampler
from stochlag.estimation.diagnostics import ResidualStatistics
from stochlag.estimation.fitting import inverse_information
from stochlag.estimation.problem import Problem, penalty
from stochlag.estimation.regression.cross_products import CrossProducts
from stochlag.estimation.regression.residuals import Residuals, ResidualSums
from stochlag.estimation.regression.sensor_noise import estimate_sensor_noise
from stochlag.estimation.selection.cancellation import Cancellation
from stochlag.estimation.selection.rivals import rivals
from stochlag.estimation.selection.subsets import Regression, SubsetFit
from stochlag.library.candidates import Candidate, additive_noise
from stochlag.mechanics.algebra.polynomials import shift_to_origin
from stochlag.mechanics.model import Model, Part, Term
from stochlag.numerics import TINY

_SENSOR_ERRORS = 3  # the standard errors by which a sensor's variance must exceed zero
_ROUNDING = 1e-12  # of a correlation


def depends_on_state(model: Model) -> bool:
    """Return whether any of a model's variances is more than a constant."""
    return any(term.part == Part.VARIANCE and term.expression != 1 for term in model.terms)


@dataclass(frozen=True, eq=False)
class _Variance:
    """σ² of one equation."""

    terms: list[Term]
    covariance: np.ndarray  # of their coefficients, if the motion were known exactly
    rivals: list[dict[str, Any]]  # the candidates that would fit nearly as well
    sensor_noise: float = 0.0  # a standard deviation, for a filmed field


@dataclass(frozen=True, eq=False)
class VolatilityFit:
    """One pass over the data, and the noise that it shows."""

    problem: Problem
    before: Model  # its motion gives the residuals, and its noise gives their weights
    recording: Recording

    @cached_property
    def model(self) -> Model:
        """`before`, with the noise that was found in place of its own."""
        names = self.before.coordinates
        variances = [self._variance(i) for i in range(len(names))]
        terms = [term for term in self.before.terms if term.part != Part.VARIANCE]
        covariance = self._joint_covariance(variances)
        for variance in variances:
            for term in variance.terms:
                k = len(terms)
                terms.append(replace(term, std_error=float(np.sqrt(covariance[k, k]))))

        all_rivals = [rival for rival in self.before.details["rivals"] if rival["part"] != Part.VARIANCE]
        all_rivals += [rival for variance in variances for rival in variance.rivals]
        sensors = zip(names, (variance.sensor_noise for variance in variances), strict=True)
        rho, rho_error = self._correlations()
        return replace(
            self.before,
            terms=tuple(terms),
            covariance=covariance.tolist(),
            noise_correlation=rho.tolist() if rho_error.any() else None,
            sensor_noise={name: size for name, size in sensors if size},
            details={**self.before.details, "rivals": all_rivals, "correlation_error": rho_error.tolist()},
        )

    @property
    def statistics(self) -> list[ResidualStatistics]:
        """The statistics of each equation's residuals, in units of the noise of `before`."""
        return self._sums.statistics

    @cached_property
    def _origin(self) -> dict[str, float]:
        return {name: value for name, (value, _) in self.before.details["origin"].items()}

    @cached_property
    def _residuals(self) -> Residuals:
        """Step 1: each equation's candidates, about the same origin as the motion."""
        operator, library = self.problem.operator, self.problem.library
        candidates = [
            [operator.algebra.polynomial(candidate.expression, self._origin) for candidate in library.variance(name)]
            for name in self.before.coordinates
        ]
        return Residuals(self.before, operator, candidates)

    @cached_property
    def _sums(self) -> ResidualSums:
        """Step 2: the pass over the data."""
        return sum_over_batches(self._residuals, self.recording)

    def _variance(self, equation: int) -> _Variance:
        """Steps 3 and 4: return the variance of one equation."""
        name, library = self.before.coordinates[equation], self.problem.library
        candidates = library.variance(name)
        fixed = np.array([library.fixed.get(candidate, 0.0) for candidate in candidates])
        free = [k for k, candidate in enumerate(candidates) if candidate not in library.fixed]
        constant = [k for k in free if candidates[k] == additive_noise(name)]
        kept = [k for k in free if candidates[k] in library.kept]
        if self.problem.operator.survey.is_filmed:  # the sensors' noise is taken from the constant
            kept += [k for k in constant if k not in kept]

        design, target = self._regression(equation, fixed)
        fit = self._sparse_fit(equation, Regression(design, target), fixed, kept, constant)

        terms = []
        for k, coefficient, misfit_without in zip(fit.members, fit.coefficients, fit.dropped, strict=True):
            expression = shift_to_origin(candidates[k].expression, self._origin)
            evidence = float(misfit_without - fit.misfit)
            terms.append(Term(str(Part.VARIANCE), expression, float(coefficient), coordinate=name, evidence=evidence))
        for candidate in candidates:
            if candidate in library.fixed:
                terms.append(Term(str(Part.VARIANCE), candidate.expression, library.fixed[candidate], coordinate=name))
        covariance = np.pad(inverse_information(design[:, fit.members]), (0, len(terms) - len(fit.members)))
        others = rivals(self.problem.operator, candidates, fit, free, kept, self._origin)

        variance = _Variance(terms, covariance, list(others))
        if isinstance(self._residuals.sampler, FilmSampler):
            return self._without_sensor_noise(variance, self._residuals.sampler)
        return variance

    def _regression(self, equation: int, fixed: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Step 3: the design and the target for which χ² = |target − design · β|².

        G over a step holds some of that step's noise, so G before the step serves as its instrument.
        The `fixed` coefficients, which the user gave, are taken off the target.
        """
        size = len(fixed)
        one_block = self._sums.products[equation][None, None, None]
        signal = CrossProducts(one_block, size, self._sums.rows[equation], floor=np.zeros(size + 1)).signal
        design = signal[:, :size]
        target = signal[:, size] - design @ fixed

        # The scatter of a squared residual: as measured, and more where neighbours are alike
        statistics = self.statistics[equation]
        variance = statistics.mean_square**2 * statistics.variance_of_squares * _correlation_time(statistics)
        scatter = np.sqrt(max(variance, TINY))
        return design / scatter, target / scatter

    def _sparse_fit(
        self, equation: int, regression: Regression, fixed: np.ndarray, kept: list[int], constant: list[int]
    ) -> SubsetFit:
        """Step 4: the best subset of the candidates whose variance is nowhere negative, or else the constant."""
        library = self.problem.library
        candidates = library.variance(self.before.coordinates[equation])
        cost = penalty(len(candidates), self.problem.settings.selection.false_alarm)

        def cost_of(candidate: Candidate) -> float:
            return np.inf if candidate in library.fixed else cost + candidate.surcharge

        cancels = Cancellation(self.problem.operator, candidates, self._origin, is_trusted=True).fails
        costs = np.array([cost_of(candidate) for candidate in candidates])
        ranking = regression.best_subsets(costs, kept, constant, cancels if library.is_free else None)
        probes = self.problem.operator.probes
        at_states = np.array([probes.of(shape) for shape in self._residuals.candidates[equation]])
        for _, subset in ranking:
            fit = regression.moves(subset)
            variance = fit.coefficients @ at_states[fit.members] + fixed @ at_states
            if variance.min() >= 0 and variance.max() > 0:
                return fit
        return regression.moves(constant)

    def _without_sensor_noise(self, variance: _Variance, sampler: FilmSampler) -> _Variance:
        """Take the sensors' noise out of the constant term. A filmed field's rows hold some of it."""
        operator = self.problem.operator
        row_variance = sum(
            term.coefficient * operator.probes.of(operator.algebra.polynomial(term.expression, {})).mean()
            for term in variance.terms
        )
        sensor = estimate_sensor_noise(sampler, self.recording, self._residuals.equations[0], row_variance)
        constant = [k for k, term in enumerate(variance.terms) if term.expression == 1]
        if sensor.variance < _SENSOR_ERRORS * sensor.error or not constant:
            return variance

        (k,) = constant
        terms, covariance = list(variance.terms), variance.covariance.copy()
        covariance[k, k] += (sensor.gain * sensor.error) ** 2
        # What is left must be positive, so it is at least its own error.
        left = max(terms[k].coefficient - sensor.gain * sensor.variance, np.sqrt(covariance[k, k]))
        terms[k] = replace(terms[k], coefficient=float(left))
        return _Variance(terms, covariance, variance.rivals, float(np.sqrt(sensor.variance)))

    def _joint_covariance(self, variances: Sequence[_Variance]) -> np.ndarray:
        """Return the covariance of the motion's coefficients c, followed by the variances' β.

        The noise is a force, so an error of a mass is an error of the variance too.
        """
        motion = [term for term in self.before.terms if term.part != Part.VARIANCE]
        size = len(motion)
        columns = self._residuals.features.matrix(list(self._residuals.motion), {})

        # β grows as Σ r² does: ∂β/∂c = β · 2 Σ r (∂r/∂c) / Σ r²
        sensitivities = []
        for i, variance in enumerate(variances):
            with_columns = self._sums.with_columns[i]
            sum_of_squares = with_columns @ self._residuals.equations[i]
            growth = 2 * with_columns @ columns[i] / (sum_of_squares or 1)
            for term, own_variance in zip(variance.terms, np.diag(variance.covariance), strict=True):
                is_fixed = own_variance == 0
                sensitivities.append(np.zeros(size) if is_fixed else growth * term.coefficient)
        jacobian = np.vstack([np.eye(size), sensitivities])
        covariance = jacobian @ np.array(self.before.covariance)[:size, :size] @ jacobian.T

        first = size
        for variance in variances:
            own = slice(first, first + len(variance.terms))
            covariance[own, own] += variance.covariance
            first = own.stop
        return covariance

    def _correlations(self) -> tuple[np.ndarray, np.ndarray]:
        """Return the noises' correlations and their errors, over (equation, equation); zero where not significant."""
        products = self._sums.with_each_other
        lengths = np.sqrt(np.diag(products).clip(TINY))
        rho = (products / lengths / lengths[:, None]).clip(-1, 1)
        count = self.statistics[0].count / max(_correlation_time(statistics) for statistics in self.statistics)

        # Without a correlation, n ρ² follows a χ² law. So a pair is selected as a term is.
        identity = np.eye(len(rho))
        is_pair = identity == 0
        cost = penalty(is_pair.sum() // 2, self.problem.settings.selection.false_alarm)
        chosen = is_pair & (count * rho**2 > cost)
        if np.linalg.eigvalsh(np.where(chosen, rho, identity))[0] < -_ROUNDING:
            chosen = is_pair  # with zeros for the others it would be no correlation matrix

        errors = (1 - rho**2).clip(_ROUNDING) / np.sqrt(count)
        return np.where(chosen, (rho + rho.T) / 2, identity), np.where(chosen, errors, 0.0)


def _correlation_time(statistics: ResidualStatistics) -> float:
    """Return how many products of residuals count as one independent one: 1 + 2 Σ ρ², by Bartlett's formula."""
    return float(1 + 2 * np.sum(statistics.autocorrelation**2))
