"""The pass over the data for Algorithm 2: a model's residual at every step, and the sums that it needs.

Over a step of length h, the residual of an equation of motion is

    r = (Δ(momentum) − ∫ force dt) / √h.

If the model is right, r is white noise whose variance is σ² at the step's state.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np

from stochlag.data.recording import Batch
from stochlag.estimation.columns.rows import Rows
from stochlag.estimation.columns.sampling import expected_variance, noise_weighted, sampler_of, variance_floor
from stochlag.estimation.diagnostics import ResidualStatistics, bins_of
from stochlag.library.candidates import Candidate
from stochlag.library.features import Features
from stochlag.library.operator import Operator, Values
from stochlag.mechanics.algebra.polynomials import Polynomial, Products, added, scale_polynomial
from stochlag.mechanics.model import Model, Part

_SHORTEST_FIELD_RUN = 4  # steps; a field's candidates are costly to form at every sensor


@dataclass(frozen=True)
class ResidualSums:
    """Sums over a stretch of data. The lists run over the equations."""

    statistics: list[ResidualStatistics]
    # Cross products of the variance's candidates before a run of steps, their means over it, and r²
    products: list[np.ndarray]
    rows: np.ndarray  # for each equation, the runs in those products
    with_each_other: np.ndarray  # Σ z z of the standardized residuals, over (equation, equation)
    with_columns: np.ndarray  # Σ r · column, over (equation, column)

    def __add__(self, other: Self) -> Self:
        return type(self)(
            [mine + theirs for mine, theirs in zip(self.statistics, other.statistics, strict=True)],
            [mine + theirs for mine, theirs in zip(self.products, other.products, strict=True)],
            self.rows + other.rows,
            self.with_each_other + other.with_each_other,
            self.with_columns + other.with_columns,
        )


class Residuals:
    """Called on a batch, it gives the `ResidualSums` of a model's residuals there.

    `candidates` are those of each equation's variance. The model's own variance gives the weights.
    """

    def __init__(self, model: Model, operator: Operator, candidates: Sequence[Sequence[Polynomial]]) -> None:
        self.survey = operator.survey
        self.candidates = candidates
        self.motion: Values = {
            Candidate(term.part, term.expression, term.coordinate): term.coefficient
            for term in model.terms
            if term.part != Part.VARIANCE
        }
        self.features = Features.of(operator, self.motion, movable=False)
        self.sampler = sampler_of(self.features, stride=1, with_instruments=False)
        self.equations = self.features.residuals(self.motion)  # over (equation, column)
        self.variances = variances_of(model, operator)
        self._floors = [variance_floor(self.sampler, variance) for variance in self.variances]

        # The candidates change slowly, so one row of their regression takes a run of several steps.
        if self.survey.is_filmed:
            self.run_length = 1  # a film's rows are long already
        else:
            self.run_length = max(self.survey.stride, _SHORTEST_FIELD_RUN if self.survey.domain.axes else 1)

    def __call__(self, batch: Batch) -> ResidualSums:
        total = self._empty_sums()
        for _, tile in self.sampler.tiles(batch):
            total += self._sums_of_a_tile(self.sampler.rows(tile))
        return total

    def _empty_sums(self) -> ResidualSums:
        size = len(self.equations)
        widths = [2 * len(candidates) + 1 for candidates in self.candidates]
        return ResidualSums(
            statistics=[ResidualStatistics.empty()] * size,
            products=[np.zeros((width, width)) for width in widths],
            rows=np.zeros(size),
            with_each_other=np.zeros((size, size)),
            with_columns=np.zeros(self.equations.shape),
        )

    def _sums_of_a_tile(self, rows: Rows) -> ResidualSums:
        values, valid = rows.formed()
        columns = values.reshape(len(values), -1)
        flat_residuals = self.equations @ columns
        with_columns = flat_residuals @ columns.T
        residuals = flat_residuals.reshape(-1, *valid.shape)  # a view, over (equation, place, realization, step)

        count = len(rows.steps)
        run_starts = np.arange(0, count, self.run_length)
        run_ends = np.append(run_starts, count)
        state = {name: signal[:, run_ends] for name, signal in rows.state.items()}
        monomials = self.sampler.monomials(state)
        valid_steps = np.add.reduceat(valid, run_starts, axis=-1, dtype=float)

        statistics, products, runs = [], [], []
        for i, residual in enumerate(residuals):
            squares = np.add.reduceat(residual**2, run_starts, axis=-1)
            table = self._regression_table(i, monomials, squares, valid_steps)
            products.append(table @ table.T)
            runs.append(table.shape[1])

            residual /= np.sqrt(self._variance_before_steps(i, rows))  # in place: from here on it is z
            z, is_valid = residual.reshape(-1, count), valid.reshape(-1, count)
            statistics.append(ResidualStatistics.of(z, is_valid, self._bins(i, state), self.run_length))
        return ResidualSums(statistics, products, np.array(runs), flat_residuals @ flat_residuals.T, with_columns)

    def _regression_table(
        self, equation: int, monomials: Products, squares: np.ndarray, valid_steps: np.ndarray
    ) -> np.ndarray:
        """Return the instruments, the columns and the target of the variance's regression, over (feature, run).

        `monomials` are at the runs' ends. `squares`, which is Σ r², and `valid_steps` are over
        (place, realization, run).
        """
        bumps = self.sampler.bumps
        at_ends = np.array([noise_weighted(bumps, monomials.of(shape)) for shape in self.candidates[equation]])
        before = at_ends[..., :-1]
        during = (at_ends[..., :-1] + at_ends[..., 1:]) / 2
        mean_square = squares / valid_steps.clip(1)

        # The mean of n squares scatters in proportion to σ²/√n, so the weight is the inverse of that.
        variance = np.fmax(noise_weighted(bumps, monomials.of(self.variances[equation])), self._floors[equation])
        weights = np.sqrt(valid_steps) / variance[..., :-1]
        table = np.concatenate([before, during, [mean_square]]) * weights
        table = table.reshape(len(table), -1)

        is_usable = np.isfinite(table.sum(axis=0)) & (valid_steps.ravel() > 0)
        if is_usable.all():  # the usual case needs no copy
            return table
        return table[:, is_usable]

    def _variance_before_steps(self, equation: int, rows: Rows) -> np.ndarray | float:
        """Return the model's σ², over (place, realization, step); or one number, where it is constant."""
        variance = self.variances[equation]
        if set(variance) == {()}:
            return variance[()]
        return expected_variance(self.sampler, rows.state, variance, self._floors[equation])[..., :-1]

    def _bins(self, equation: int, state: Mapping[str, np.ndarray]) -> list[np.ndarray]:
        """Return the bins of the position and the velocity before each run, over ([place,] realization, run)."""
        name, bumps = self.survey.coordinates[equation], self.sampler.bumps
        bins = []
        for signal in (name, f"{name}_t"):
            values = state[signal][:, :-1]
            if bumps is not None:
                values = values[..., bumps.sensors].transpose(2, 0, 1)
            bins.append(bins_of(self.survey, signal, values))
        return bins


def variances_of(model: Model, operator: Operator) -> list[Polynomial]:
    """Return σ² of each of a model's equations."""
    variances = []
    for name in model.coordinates:
        terms = [term for term in model.terms if term.part == Part.VARIANCE and term.coordinate == name]
        summands = [
            scale_polynomial(operator.algebra.polynomial(term.expression, {}), term.coefficient) for term in terms
        ]
        variances.append(added(summands))
    return variances
