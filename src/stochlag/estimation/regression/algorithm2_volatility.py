"""Algorithm 2: the noise, by regression on the squared residuals of the increments."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self

import numpy as np

from stochlag.compute.reduction import summed
from stochlag.data.recording import Batch, Recording
from stochlag.data.screening import roughness
from stochlag.estimation.diagnostics import ResidualStatistics, bins_of
from stochlag.estimation.fitting import inverse_information
from stochlag.estimation.problem import Problem, penalty
from stochlag.estimation.regression.pooled import Moments
from stochlag.estimation.selection.outcome import rivals
from stochlag.estimation.selection.subsets import Regression
from stochlag.library.candidates import Candidate, additive_noise
from stochlag.library.features import Features
from stochlag.library.operator import Operator, Values
from stochlag.library.rows import Rows
from stochlag.library.sampling import FilmSampler, noise_weighted, sampler_of
from stochlag.library.statistics import expected_variance, variance_floor
from stochlag.mechanics.model import Model, Term
from stochlag.mechanics.polynomials import Polynomial, added, moved, times

_ORDER = 6  # of the differences that show a field's sensor noise
_ROUGHNESS = 28 / 924  # their share of σ² step³


@dataclass(frozen=True)
class Sums:
    """Lists run over the equations."""

    tallies: list[ResidualStatistics]
    products: list[np.ndarray]  # of the candidates before each step, over it, and the squared residual
    rows: np.ndarray
    shared: np.ndarray  # of the standardized residuals with each other
    slopes: np.ndarray  # of the residuals with the columns

    def __add__(self, other: Self) -> Self:
        return type(self)(
            [a + b for a, b in zip(self.tallies, other.tallies, strict=True)],
            [a + b for a, b in zip(self.products, other.products, strict=True)],
            self.rows + other.rows,
            self.shared + other.shared,
            self.slopes + other.slopes,
        )


class Residuals:
    """A model's residuals at every step, in units of its own noise."""

    def __init__(self, model: Model, operator: Operator, candidates: Sequence[Sequence[Polynomial]]) -> None:
        self.survey, self.candidates = operator.survey, candidates
        self.motion: Values = {
            Candidate(t.part, t.expression, t.coordinate): t.coefficient for t in model.terms if t.part != "variance"
        }
        self.features = Features.of(operator, self.motion, movable=False)
        self.sampler = sampler_of(self.features, 1, instruments=False)
        self.equations = self.features.residuals(self.motion)
        self.variances = variances_of(model, operator)
        self._floors = [variance_floor(self.sampler, each) for each in self.variances]
        # The candidates change slowly, so their rows are sums over several steps.
        self.every = 1 if self.survey.is_filmed else max(self.survey.stride, 4 * self.survey.is_field)

    def __call__(self, batch: Batch) -> Sums:
        size = range(len(self.equations))
        total = Sums(
            [ResidualStatistics.of(np.zeros((1, 1)), np.zeros((1, 1), dtype=bool), [np.zeros(1, dtype=int)] * 2)]
            * len(size),
            [np.zeros((2 * len(each) + 1,) * 2) for each in self.candidates],
            np.zeros(len(size)),
            np.zeros((len(size),) * 2),
            np.zeros(self.equations.shape),
        )
        return sum((self._sums(self.sampler.rows(tile)) for _, tile in self.sampler.tiles(batch)), total)

    def _sums(self, rows: Rows) -> Sums:
        sampler, count = self.sampler, len(rows.steps)
        values, valid = rows.formed()
        columns = values.reshape(len(values), -1)
        residuals = (self.equations @ columns).reshape(-1, *valid.shape)
        slopes = residuals.reshape(len(residuals), -1) @ columns.T
        nodes = np.r_[0 : count : self.every, count]
        state = {name: values[:, nodes] for name, values in rows.state.items()}
        products, steps = (sampler.products(state), np.add.reduceat(valid, nodes[:-1], axis=-1, dtype=float))
        tallies, grams, numbers = [], [], []
        for i, name in enumerate(self.survey.coordinates):
            expected = np.fmax(noise_weighted(sampler.bumps, products.of(self.variances[i])), self._floors[i])
            shapes = np.array([noise_weighted(sampler.bumps, products.of(each)) for each in self.candidates[i]])
            squares, weight = (
                np.add.reduceat(residuals[i] ** 2, nodes[:-1], axis=-1),
                np.sqrt(steps) / expected[..., :-1],
            )
            stack = (
                np.concatenate([shapes[..., :-1], (shapes[..., :-1] + shapes[..., 1:]) / 2, [squares / steps.clip(1)]])
                * weight
            )
            stack = stack.reshape(len(stack), -1)
            whole = np.isfinite(stack.sum(axis=0)) & (steps.ravel() > 0)
            stack = stack if whole.all() else stack[:, whole]
            grams.append(stack @ stack.T)
            numbers.append(whole.sum())
            if set(self.variances[i]) == {()}:
                residuals[i] /= np.sqrt(self.variances[i][()])
            else:
                along = expected_variance(sampler, rows.state, self.variances[i], self._floors[i])
                residuals[i] /= np.sqrt(along[..., :-1])
            bins = [bins_of(self.survey, key, self._at_places(state[key][:, :-1])) for key in (name, f"{name}_t")]
            tallies.append(
                ResidualStatistics.of(residuals[i].reshape(-1, count), valid.reshape(-1, count), bins, self.every)
            )
        standard = residuals.reshape(len(residuals), -1)
        return Sums(tallies, grams, np.array(numbers), standard @ standard.T, slopes)

    def _at_places(self, values: np.ndarray) -> np.ndarray:
        bumps = self.sampler.bumps
        return values if bumps is None else values[..., bumps.sensors].transpose(2, 0, 1)


def variances_of(model: Model, operator: Operator) -> list[Polynomial]:
    return [
        added(
            times(operator.algebra.polynomial(t.expression, {}), t.coefficient)
            for t in model.terms
            if (t.part, t.coordinate) == ("variance", name)
        )
        for name in model.coordinates
    ]


def depends_on_state(model: Model) -> bool:
    return any(term.part == "variance" and term.expression != 1 for term in model.terms)


@dataclass(frozen=True, eq=False)
class Noise:
    """One pass over the data, and the noise that it shows."""

    problem: Problem
    before: Model  # whose noise gives the weights
    recording: Recording

    @cached_property
    def model(self) -> Model:
        motion = [term for term in self.before.terms if term.part != "variance"]
        drift = np.array(self.before.covariance)[: len(motion), : len(motion)]
        columns = self._residuals.features.matrix(list(self._residuals.motion), {})
        terms, others = list[Term](), list[dict[str, Any]]()
        blocks, pulls, sensor = [], [], {}
        for i, name in enumerate(self.before.coordinates):
            found, covariance, near = self._variance(i, name)
            if isinstance(self._residuals.sampler, FilmSampler):
                found, covariance, sensor[name] = self._without_sensor(self._residuals.sampler, found, covariance)
            # The noise is a force, so an error of a mass is an error of the variance too.
            slope = self._sums.slopes[i]
            growth = 2 * slope @ columns[i] / (slope @ self._residuals.equations[i] or 1)
            pulls += [growth * term.coefficient * bool(covariance[k, k]) for k, term in enumerate(found)]
            terms, others = terms + found, others + near
            blocks.append(covariance)
        spread = np.vstack([np.eye(len(motion)), pulls])
        covariance, first = spread @ drift @ spread.T, len(motion)
        for block in blocks:
            covariance[first : first + len(block), first : first + len(block)] += block
            first += len(block)
        errors = np.sqrt(np.diag(covariance))[len(motion) :]
        rho, rho_error = self._correlations()
        details = dict(self.before.details)
        details["rivals"] = [each for each in details["rivals"] if each["part"] != "variance"] + others
        return replace(
            self.before,
            terms=(
                *motion,
                *(replace(term, std_error=float(error)) for term, error in zip(terms, errors, strict=True)),
            ),
            covariance=covariance.tolist(),
            noise_correlation=rho.tolist() if rho_error.any() else None,
            sensor_noise={name: size for name, size in sensor.items() if size},
            details=details | {"correlation_error": rho_error.tolist()},
        )

    @property
    def tallies(self) -> list[ResidualStatistics]:
        return self._sums.tallies

    @cached_property
    def _origin(self) -> dict[str, float]:
        return {name: value for name, (value, _) in self.before.details["origin"].items()}

    @cached_property
    def _residuals(self) -> Residuals:
        algebra, library = self.problem.operator.algebra, self.problem.library
        shapes = [
            [algebra.polynomial(each.expression, self._origin) for each in library.variance(name)]
            for name in self.before.coordinates
        ]
        return Residuals(self.before, self.problem.operator, shapes)

    @cached_property
    def _sums(self) -> Sums:
        return summed(self._residuals, self.recording)

    def _variance(self, index: int, name: str) -> tuple[list[Term], np.ndarray, list[dict[str, Any]]]:
        library, operator, tally = self.problem.library, self.problem.operator, self.tallies[index]
        candidates = library.variance(name)
        size = len(candidates)
        moments = Moments(
            self._sums.products[index][None, None, None], size, self._sums.rows[index], np.zeros(size + 1)
        )
        known = np.array([library.fixed.get(each, 0.0) for each in candidates])
        design, target = moments.signal[:, :size], moments.signal[:, size] - moments.signal[:, :size] @ known
        # The scatter of a squared residual: as measured, and more where neighbours are alike.
        level = (tally.moments[1] / tally.count) ** 2 * max(tally.kurtosis - 1, 2)
        scatter = np.sqrt(max(level * (1 + 2 * np.sum(tally.autocorrelation**2)), 1e-300))
        regression = Regression(design / scatter, target / scatter)
        cost = penalty(size, self.problem.settings.selection.false_alarm)
        costs = np.array([np.inf if each in library.fixed else cost + each.surcharge for each in candidates])
        kept = [k for k, each in enumerate(candidates) if each in library.kept and each not in library.fixed]
        at_states = np.array([operator.probes.of(each) for each in self._residuals.candidates[index]])
        constant = [k for k, each in enumerate(candidates) if each == additive_noise(name) and np.isfinite(costs[k])]
        kept += constant * (operator.survey.is_filmed and not set(constant) & set(kept))
        for _, subset in [*regression.best_subsets(costs, kept, constant), (0, frozenset(constant))]:
            moves = regression.moves(subset)
            variance = moves.coefficients @ at_states[moves.members] + known @ at_states
            if variance.min() >= 0 and variance.max() > 0:
                break
        evidence = (moves.dropped - moves.misfit).tolist()
        terms = [
            Term("variance", moved(candidates[k].expression, self._origin), float(value), 0.0, name, rise)
            for k, value, rise in zip(moves.members, moves.coefficients, evidence, strict=True)
        ]
        terms += [
            Term("variance", each.expression, library.fixed[each], coordinate=name)
            for each in candidates
            if each in library.fixed
        ]
        covariance = np.pad(
            inverse_information(design[:, moves.members] / scatter), (0, len(terms) - len(moves.members))
        )
        offered = np.flatnonzero(np.isfinite(costs)).tolist()
        return terms, covariance, list(rivals(operator, candidates, moves, offered, kept, self._origin))

    def _without_sensor(
        self, sampler: FilmSampler, terms: list[Term], covariance: np.ndarray
    ) -> tuple[list[Term], np.ndarray, float]:
        """The rows hold σ² and some of the sensor's variance; high differences hold the reverse."""
        gain = sampler.sensor_gain(self._residuals.equations[0], self.recording.loaders[0]().time)
        share = _ROUGHNESS * sampler.survey.step**3
        rough, count = summed(_Roughness(sampler), self.recording)
        rough, probes = rough / count, self.problem.operator.probes
        total = sum(
            t.coefficient * probes.of(self.problem.operator.algebra.polynomial(t.expression, {})).mean() for t in terms
        )
        sensor, error = (rough - share * total) / (1 - share * gain), rough * np.sqrt(6.3 / count)
        constant = [k for k, term in enumerate(terms) if term.expression == 1]
        if sensor < 3 * error or not constant:
            return terms, covariance, 0.0
        (k,) = constant
        covariance[k, k] += (gain * error) ** 2
        left = max(terms[k].coefficient - gain * sensor, np.sqrt(covariance[k, k]))
        return (
            [*terms[:k], replace(terms[k], coefficient=float(left)), *terms[k + 1 :]],
            covariance,
            float(np.sqrt(sensor)),
        )

    def _correlations(self) -> tuple[np.ndarray, np.ndarray]:
        shared, count = self._sums.shared, self.tallies[0].count
        spread = np.sqrt(np.diag(shared).clip(1e-300))
        rho, apart = (shared / spread / spread[:, None]).clip(-1, 1), ~np.eye(len(shared), dtype=bool)
        count /= 1 + 2 * max(np.sum(each.autocorrelation**2) for each in self.tallies)
        chosen = apart & (count * rho**2 > penalty(apart.sum() // 2, self.problem.settings.selection.false_alarm))
        if np.linalg.eigvalsh(np.where(chosen, rho, ~apart))[0] < -1e-12:
            chosen = apart
        return np.where(chosen, (rho + rho.T) / 2, ~apart), chosen * (1 - rho**2).clip(1e-12) / np.sqrt(count)


@dataclass(frozen=True)
class _Roughness:
    sampler: FilmSampler

    def __call__(self, batch: Batch) -> np.ndarray:
        assert self.sampler.bumps
        rough = roughness(
            batch.time, self.sampler.bumps.project(batch.signals[self.sampler.survey.coordinates[0]]), _ORDER
        )
        rough = rough[..., batch.time[_ORDER:] - batch.time[:-_ORDER] < 1.5 * _ORDER * self.sampler.survey.step]
        return np.array([np.nansum(rough**2), np.isfinite(rough).sum()])
