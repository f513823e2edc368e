"""The likelihood of a Kalman filter's innovations, as an objective for the fit and the search."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from functools import cached_property, partial
from itertools import combinations
from typing import TypeVar

import numpy as np

from stochlag import work
from stochlag.compute.reduction import sum_of
from stochlag.estimation.diagnostics import LEAST_AUTOCORRELATION, Leeway, ResidualStatistics, bins_of
from stochlag.estimation.estimate import Diagnosis
from stochlag.estimation.fitting import Blocks, Linear
from stochlag.estimation.likelihood.assembly import Assembly
from stochlag.estimation.likelihood.scores import Scores, exact_scores, frozen_gain_scores
from stochlag.estimation.regression.pooled import has_inertia
from stochlag.library.candidates import Candidate, correlation, dry_friction, sensor_of
from stochlag.library.operator import Operator, Values, origin_in
from stochlag.measurement.kinds import KINDS
from stochlag.mechanics.formula import symbol
from stochlag.mechanics.instruments import driving_names, find
from stochlag.mechanics.model import Part
from stochlag.mechanics.polynomials import Products
from stochlag.mechanics.variation import state_names
from stochlag.preparation.views.view import View
from stochlag.statespace.filter import FilterOutput, run_filter
from stochlag.statespace.observations import Observations
from stochlag.statespace.sensitivities import sources_of
from stochlag.statespace.tables import Tables, tables_of

T = TypeVar("T")

_NUDGE = 0.01  # of a parameter's standard error when the others are known
_HINT = 3.3  # standard deviations, at which a term of the noise is worth a place in the search
# The least autocorrelations that are flaws. A ρ ripples the spectrum by 2ρ, and a resampled one is true to a tenth.
_LEAST_IF_TOLERANT, _LEAST_IF_RESAMPLED = 0.04, 0.05
# The filter rounds off each turn of a dry friction. On 13 simulated records that stuck, the true terms left a
# correlation ratio with the velocity of up to 0.064, and in the long records autocorrelations of up to 0.031.
_DEPENDENCE_IF_RUBBING = 0.1
_CLEAR = 2.0  # standard deviations of an innovation
_FEWEST_CLEAR = 0.25  # of the readings. Where most swings reach a rail, the tests cannot spare so many
_TRACE_NUMBERS = 3_500_000  # of one segment. The allocator keeps so small a trace's memory for the next
_FEWEST_STAMPS_A_SEGMENT = 1500  # each segment spends a few readings on its start
_FEW_STAMPS = 3000  # on so few the average information is too noisy, and exact scores cost little
_FEW_VALUES = 20
_SHORTEST_TIME = 0.5  # substeps. Runge and Kutta's steps become unstable at 0.36
_ROUNDED = 1.3  # times the variance of an encoder's rounding
_WORK_A_PASS = 3000  # filter steps, for its tables
_STATES_A_CONTACT = 4  # a friction that sticks takes as long as so many further states
_STAMPS_A_TASK = 100_000  # fewer are done before Dask would have started


@dataclass(frozen=True, eq=False)
class Likelihood:
    assembly: Assembly
    samples: Observations
    longest_step: float  # the filter divides any step that is longer
    block_time: float = np.inf  # and any that is longer than this, for as long as it has so quick a block
    is_exact: bool = False  # whether a fit uses `exact_scores`, however long they take
    _latest: dict[tuple, FilterOutput] = field(default_factory=dict, init=False)

    @property
    def operator(self) -> Operator:
        return self.assembly.operator

    @property
    def view(self) -> View:
        return self.assembly.view

    @cached_property
    def rows(self) -> float:
        return float(np.isfinite(self.samples.stamps["readings"]).sum(axis=0).max())

    @cached_property
    def grid(self) -> Observations:
        """The samples, and the stamps that divide their steps."""
        parts = np.ceil(self.samples.stamps["step"] / min(self.longest_step, self.block_time))
        return self.samples.subdivided(parts.astype(int).clip(1))

    def tables(self, values: Values) -> Tables:
        return tables_of(self.assembly.state_space(values), self.grid)

    def charge_for(self, passes: float) -> None:
        """Count the work of so many passes of the filter. A step's products grow nearly as the cube of the state."""
        states = 2 * len(self.operator.positions) + sum(map(bool, self.view.windows.values()))
        states += sum(value.is_positive for value in self.view.fitted)  # each such value of a block brings one
        states += len(self.operator.laws.states) + _STATES_A_CONTACT * self.view.count("sticking")
        work.spend(passes * (_WORK_A_PASS + len(self.grid) * (0.5 + (states / 4.2) ** 2.2)))

    def output(self, values: Values) -> FilterOutput:
        """The filter's, at the samples."""
        key = tuple(values.items())
        if key not in self._latest:
            self.charge_for(passes=1)
            tables = self.tables(values)
            output = self._summed([partial(run_filter, tables, stamps) for stamps in self._segments])
            self._latest.clear()
            self._latest[key] = output.where(self.grid.stamps["is_sample"])
        return self._latest[key]

    def diagnosis(self, values: Values) -> Diagnosis:
        survey, output = self.operator.survey, self.output(values)
        states = dict(zip(state_names(survey.coordinates), output.states.T, strict=False))
        residuals = {}
        for c, (name, _) in enumerate(self.view.channels):
            is_counted = output.counted[:, c] & self._is_clear_of_rails(output, c)
            bins = [bins_of(survey, state, states[state][is_counted]) for state in (name, f"{name}_t")]
            z = output.standardized[None, is_counted, c]
            residuals[self.view.channels[c].name] = (
                ResidualStatistics.of(z, np.ones(z.shape, dtype=bool), bins) if z.size else ResidualStatistics.empty()
            )
        return Diagnosis(residuals, 1, self._leeway(values), frozenset(self._within_their_steps(values)))

    def _leeway(self, values: Values) -> Leeway:
        """Return what the filter's own approximations may leave in the residuals of a true model."""
        least = _LEAST_IF_TOLERANT if self.view.tolerance or self.view.count("sticking") else LEAST_AUTOCORRELATION
        least = _LEAST_IF_RESAMPLED if self.view.stretch else least
        rubs = any(dry_friction(name) in values for name in self.operator.survey.coordinates)
        return Leeway(least, _DEPENDENCE_IF_RUBBING * rubs, short_tails=True)

    def _is_clear_of_rails(self, output: FilterOutput, c: int) -> np.ndarray:
        """Return where a channel's predictions have been well inside its rails for half a period.

        Near a rail the high readings are not seen, and the swing back from there starts from a guess.
        """
        is_near, channel = np.zeros(len(output.counted), dtype=bool), self.view.channels[c]
        for rail in self.view.blocks:
            if (rail.kind, rail.signal) == ("clipping", channel.name):
                room = rail.values["side"] * (rail.values["level"] - output.predictions[:, c])
                is_near |= room < _CLEAR * np.sqrt(output.variances[:, c])
        if not is_near.any():
            return ~is_near
        elapsed = np.cumsum(self.samples.stamps["step"])
        last_near = np.maximum.accumulate(np.where(is_near, elapsed, -np.inf))
        choices = elapsed - last_near > np.pi / self.samples.frequency, ~is_near
        return next((is_clear for is_clear in choices if is_clear.mean() > _FEWEST_CLEAR), np.ones_like(is_near))

    def _within_their_steps(self, values: Values) -> Iterator[str]:
        """The encoders that the model follows to within their rounding. What remains of them need not be white."""
        output = self.output(values)
        for c, channel in enumerate(self.view.channels):
            rounding = self.view.value("steps", channel.name, "size") ** 2 / 12
            if rounding and np.mean(output.innovations[output.counted[:, c], c] ** 2) < _ROUNDED * rounding:
                yield channel.name

    def is_model(self, values: Values) -> bool:
        operator, origin = self.operator, origin_in(values)
        size = len(operator.positions)
        variances, rho = np.zeros((size, *operator.probes.shape)), np.eye(size)
        for term, value in values.items():
            if term.part == Part.VARIANCE:
                i = operator.survey.coordinates.index(str(term.coordinate))
                variances[i] += value * operator.probes.of(operator.polynomial(term, origin))
            elif term.part == Part.CORRELATION:
                i, j = operator.touched(term)
                rho[i, j] = rho[j, i] = np.tanh(value)
        if any(time < _SHORTEST_TIME * self.grid.usual_step for time in self.view.time_constants(values)):
            return False
        if not self.view.allows(values):
            return False
        lowest = -1e-9 if find(self.view.blocks, "common_force") else 0.0
        is_noise = (variances >= 0).all() and (variances.max(axis=1) > 0).all() and np.linalg.eigvalsh(rho)[0] > lowest
        return bool(is_noise) and has_inertia(operator.mass_matrices(values))

    def misfit(self, values: Values) -> float:
        return self.output(values).misfit if self.is_model(values) else np.inf

    def linearize(self, values: Values, parameters: Sequence[Candidate]) -> Linear:
        shape, numbers = self._blocks
        scores = self._frozen_gain_scores(values, parameters, numbers)
        # Where a block hides the state, the gains matter. But exact scores take a pass for each parameter.
        is_hidden = any(KINDS[block.kind].hides_state for block in self.view.blocks) and len(values) <= _FEW_VALUES
        if (self.is_exact or is_hidden or self._size <= _FEW_STAMPS) and np.isfinite(scores.information).all():
            scores = self._exact_scores(values, parameters, numbers, scores.information.sum(axis=0))
        size = len(parameters)
        blocks = Blocks(-scores.score.reshape(*shape, size), scores.information.reshape(*shape, size, size))
        return _as_least_squares(scores, blocks)

    def explore(self, values: Values, parameters: Sequence[Candidate]) -> Linear:
        one_block = np.zeros(len(self.grid), dtype=np.int8)
        return _as_least_squares(self._frozen_gain_scores(values, parameters, one_block))

    def noise_candidates(self, values: Values) -> list[Candidate]:
        """Every sensor's variance; and those correlations and variances of which the innovations give a hint."""
        survey, output = self.operator.survey, self.output(values)
        names, z = survey.coordinates, output.standardized
        found = [sensor_of(channel.name) for channel in self.view.channels]
        for i, j in combinations(range(len(names)), 2):
            if abs(z[:, i] @ z[:, j]) > _HINT * np.sqrt(len(z)):
                found.append(correlation(names[i], names[j]))

        products = self.along_the_motion(values)
        for i, name in enumerate(names):
            candidates, counted = self.assembly.library.variance(name), output.counted[:, i]
            varying = [term for term in candidates if term.expression != 1]
            polynomials = (self.operator.polynomial(term, origin_in(values)) for term in varying)
            hints = (
                _are_correlated(products.of(polynomial)[counted], z[counted, i] ** 2) for polynomial in polynomials
            )
            # A mass that depends on a condition can stand in for a noise that does, and leave no hint.
            if survey.conditions or any(term in values for term in varying) or any(hints):
                found += candidates
        return found

    def along_the_motion(self, values: Values) -> Products:
        """Return the monomials at each sample, of the state that the filter expects there and of the inputs."""
        survey, states = self.operator.survey, self.output(values).states
        variables = dict(zip(map(symbol, state_names(survey.coordinates)), states.T, strict=False))
        driving = map(symbol, driving_names(survey.coordinates, survey.given)[:-1])
        variables |= dict(zip(driving, self.samples.stamps["inputs"][:, 1].T, strict=False))
        return Products(self.operator.algebra, variables, [len(states)])

    def _frozen_gain_scores(self, values: Values, parameters: Sequence[Candidate], blocks: np.ndarray) -> Scores:
        self.charge_for(passes=3 + len(parameters) / 12)
        with_candidates = self.assembly.state_space(dict.fromkeys(parameters, 0.0) | values)
        sources = sources_of(with_candidates, list(map(self.assembly.symbol, parameters)), self.grid)
        shape = int(blocks.max()) + 1, len(parameters)
        return self._by_segment(partial(frozen_gain_scores, self.tables(values), sources, shape), blocks)

    def _exact_scores(
        self, values: Values, parameters: Sequence[Candidate], blocks: np.ndarray, rough_information: np.ndarray
    ) -> Scores:
        self.charge_for(passes=1 + len(parameters))
        nudges = _NUDGE / np.sqrt(np.where(np.diag(rough_information) > 0, np.diag(rough_information), 1.0))
        nudged = [
            (self.tables(values | {term: values[term] + nudge}), nudge)
            for term, nudge in zip(parameters, nudges, strict=True)
        ]
        shape = int(blocks.max()) + 1, len(parameters)
        return self._by_segment(partial(exact_scores, self.tables(values), nudged, shape), blocks)

    def _by_segment(self, measure: Callable[[np.ndarray, np.ndarray], Scores], blocks: np.ndarray) -> Scores:
        pieces = np.split(blocks, np.cumsum([len(stamps) for stamps in self._segments[:-1]], dtype=int))
        return self._summed([partial(measure, *pair) for pair in zip(self._segments, pieces, strict=True)])

    def _summed(self, tasks: Sequence[Callable[[], T]]) -> T:
        return sum_of(tasks, together=-(-_STAMPS_A_TASK * len(tasks) // self._size))

    @property
    def _size(self) -> int:
        """Of one pass, in samples of one coordinate."""
        return len(self.samples) * len(self.operator.positions) ** 2

    @cached_property
    def _segments(self) -> list[np.ndarray]:
        """They depend on the data and the state's size alone, so any number of cores gives the same sums."""
        states = len(self.operator.positions) * (3 if any(self.view.windows.values()) else 2)
        numbers_a_stamp = 4 * states**2 + 6 * states
        return self.grid.segments(max(_TRACE_NUMBERS // numbers_a_stamp, _FEWEST_STAMPS_A_SEGMENT))

    @cached_property
    def _blocks(self) -> tuple[tuple[int, int, int], np.ndarray]:
        """The blocks whose scatter tests the fit, as (place, group of realizations, part); and each stamp's."""
        records = self.grid.records()
        groups = min(len(records), 8)
        parts = min(32 // groups, 16)
        numbers = np.empty(len(self.grid), dtype=np.int8)
        for index, record in enumerate(records):
            length = record.stop - record.start
            numbers[record] = index * groups // len(records) * parts + np.arange(length) * parts // length
        numbers[-1] = groups * parts - 1  # even where the last record has fewer stamps than parts
        return (1, groups, parts), numbers


def _are_correlated(first: np.ndarray, second: np.ndarray) -> bool:
    first = first - first.mean()
    return bool(abs(first @ second) > _HINT * np.linalg.norm(first) * second.std())


def _as_least_squares(scores: Scores, blocks: Blocks | None = None) -> Linear:
    """Fisher's scoring: a design and a residual with designᵀ design = information and designᵀ residual = −score."""
    information, score = scores.information.sum(axis=0), scores.score.sum(axis=0)
    if not (np.isfinite(information).all() and np.isfinite(score).all()):
        return Linear(np.inf, np.full(information.shape, np.nan), np.zeros(len(score)))
    lengths = np.sqrt(np.where(np.diag(information) > 0, np.diag(information), 1))
    values, vectors = np.linalg.eigh(information / lengths / lengths[:, None])
    is_told = values > 1e-14 * values[-1]
    roots = np.sqrt(np.where(is_told, values, 0))
    residual = np.divide(-vectors.T @ (score / lengths), roots, out=np.zeros(len(roots)), where=is_told)
    return Linear(scores.misfit, roots[:, None] * vectors.T * lengths, residual, blocks)
