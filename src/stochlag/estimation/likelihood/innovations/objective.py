"""The likelihood of a Kalman filter's innovations, as an objective for the fit and the search."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property, partial
from itertools import combinations
from typing import TypeVar

import numpy as np

from stochlag import work
from stochlag.compute.reduction import sum_tasks
from stochlag.estimation.fitting import DataBlocks, LinearProblem, correlation_matrix
from stochlag.estimation.likelihood.innovations.assembly import Assembly
from stochlag.estimation.likelihood.innovations.scores import Scores, exact_scores, frozen_gain_scores
from stochlag.estimation.regression.pooled import has_inertia
from stochlag.library.candidates import Candidate, correlation, sensor_of
from stochlag.library.operator import Operator, Values, origin_in
from stochlag.measurement.kinds import KINDS
from stochlag.mechanics.algebra.polynomials import Products
from stochlag.mechanics.formula import symbol
from stochlag.mechanics.instruments import driving_names, find_block
from stochlag.mechanics.model import Part
from stochlag.mechanics.variation import state_names
from stochlag.preparation.views.view import View
from stochlag.statespace.filter import FilterOutput, run_filter
from stochlag.statespace.observations import Observations
from stochlag.statespace.sensitivities import sources_of
from stochlag.statespace.smoother import smooth_states
from stochlag.statespace.tables import Tables, tables_of

T = TypeVar("T")

_NUDGE = 0.01  # of a parameter's standard error when the others are known
_HINT = 3.3  # standard deviations, at which a term of the noise is worth a place in the search
_TRACE_NUMBERS = 3_500_000  # in the filter's trace of one segment. The allocator reuses so small a piece of memory
_FEWEST_STAMPS_A_SEGMENT = 1500  # each segment spends a few readings on its start
_FEW_STAMPS = 3000  # on so few the average information is too noisy, and exact scores cost little
_FEW_VALUES = 20  # up to which exact scores are worth their passes, where a block hides the state
_SHORTEST_TIME = 0.5  # substeps. Runge and Kutta's steps become unstable at 0.36
_WORK_A_PASS = 3000  # filter steps, for its tables
_STATES_A_CONTACT = 4  # a friction that sticks takes as long as so many further states
_STAMPS_A_TASK = 100_000  # fewer are done before Dask would have started


@dataclass(frozen=True, eq=False)
class Likelihood:
    """The `Objective` of some readings under one view.

    Its misfit is Σ (ν²/S + ln S), over the filter's innovations ν and their variances S.
    """

    assembly: Assembly
    samples: Observations  # the readings that are fitted
    longest_step: float  # the filter divides any step that is longer
    block_time: float = np.inf  # the shortest time constant of a block. It divides a longer step too
    is_exact: bool = False  # whether a fit uses `exact_scores`, however long they take
    _last_output: dict[tuple, FilterOutput] = field(default_factory=dict, init=False)

    @property
    def operator(self) -> Operator:
        return self.assembly.operator

    @property
    def view(self) -> View:
        return self.assembly.view

    @cached_property
    def rows(self) -> float:
        """The number of readings in the channel that has the most."""
        return float(np.isfinite(self.samples.stamps["readings"]).sum(axis=0).max())

    @cached_property
    def grid(self) -> Observations:
        """The samples, and the stamps that divide their steps."""
        parts = np.ceil(self.samples.stamps["step"] / min(self.longest_step, self.block_time))
        return self.samples.subdivided(parts.astype(int).clip(1))

    def tables(self, values: Values) -> Tables:
        """Return the model of these values as the tables of numbers that the compiled filter reads."""
        return tables_of(self.assembly.state_space(values), self.grid)

    def count_work(self, passes: float) -> None:
        """Count the work of so many passes of the filter. A step's products grow nearly as the cube of the state."""
        states = 2 * len(self.operator.positions)
        states += sum(map(bool, self.view.windows.values()))  # a reading that is a mean brings its integral
        states += sum(value.is_positive for value in self.view.fitted)  # each such value of a block brings one
        states += len(self.operator.laws.states) + _STATES_A_CONTACT * self.view.count("sticking")
        work.spend(passes * (_WORK_A_PASS + len(self.grid) * (0.5 + (states / 4.2) ** 2.2)))

    def output(self, values: Values) -> FilterOutput:
        """Run the filter, and return its output at the samples. The last output is kept for the next call."""
        key = tuple(values.items())
        if key not in self._last_output:
            self.count_work(passes=1)
            tables = self.tables(values)
            output = self._summed([partial(run_filter, tables, stamps) for stamps in self._segments])
            self._last_output.clear()
            self._last_output[key] = output.where(self.grid.stamps["is_sample"])
        return self._last_output[key]

    def smoothed_states(self, values: Values, most_stamps: int | None = None) -> tuple[Observations, np.ndarray]:
        """Return the grid up to so many stamps, and the states that the smoother finds on it, over (stamp, state)."""
        grid = replace(self.grid, stamps=self.grid.stamps[:most_stamps])
        return grid, smooth_states(self.assembly.state_space(values), grid)

    def is_model(self, values: Values) -> bool:
        """Return whether the blocks, the random forces and the masses are all possible with these values."""
        is_too_quick = any(time < _SHORTEST_TIME * self.grid.usual_step for time in self.view.time_constants(values))
        if is_too_quick or not self.view.allows(values):
            return False
        return self._has_positive_noise(values) and has_inertia(self.operator.mass_matrices(values))

    def misfit(self, values: Values) -> float:
        return self.output(values).misfit if self.is_model(values) else np.inf

    def linearize(self, values: Values, parameters: Sequence[Candidate]) -> LinearProblem:
        """Return a step of Fisher's scoring as least squares, with the share of each block of the data."""
        shape, numbers = self._data_blocks
        scores = self._frozen_gain_scores(values, parameters, numbers)
        # Where a block hides the state, the gains matter. But exact scores take a pass for each parameter.
        is_hidden = any(KINDS[block.kind].hides_state for block in self.view.blocks) and len(values) <= _FEW_VALUES
        if (self.is_exact or is_hidden or self._size <= _FEW_STAMPS) and np.isfinite(scores.information).all():
            scores = self._exact_scores(values, parameters, numbers, scores.information.sum(axis=0))
        size = len(parameters)
        blocks = DataBlocks(-scores.score.reshape(*shape, size), scores.information.reshape(*shape, size, size))
        return _as_least_squares(scores, blocks)

    def explore(self, values: Values, parameters: Sequence[Candidate]) -> LinearProblem:
        """Return the same for many candidates at once, with the filter's gains frozen."""
        one_block = np.zeros(len(self.grid), dtype=np.int8)
        return _as_least_squares(self._frozen_gain_scores(values, parameters, one_block))

    def noise_candidates(self, values: Values) -> list[Candidate]:
        """Return every sensor's variance, and those correlations and variances of which the innovations give a hint."""
        survey, output = self.operator.survey, self.output(values)
        names, z = survey.coordinates, output.standardized
        found = [sensor_of(channel.name) for channel in self.view.channels]
        for i, j in combinations(range(len(names)), 2):
            if abs(z[:, i] @ z[:, j]) > _HINT * np.sqrt(len(z)):
                found.append(correlation(names[i], names[j]))

        products = self.monomials_along_the_motion(values)
        for i, name in enumerate(names):
            candidates, counted = self.assembly.library.variance(name), output.counted[:, i]
            varying = [term for term in candidates if term.expression != 1]
            shapes = (products.of(self.operator.polynomial(term, origin_in(values))) for term in varying)
            hints = (_are_correlated(shape[counted], z[counted, i] ** 2) for shape in shapes)
            # A mass that depends on a condition can stand in for a noise that does, and leave no hint.
            if survey.conditions or any(term in values for term in varying) or any(hints):
                found += candidates
        return found

    def monomials_along_the_motion(self, values: Values) -> Products:
        """Return the monomials at each sample, of the state that the filter expects there and of the inputs."""
        survey, states = self.operator.survey, self.output(values).states
        variables = dict(zip(map(symbol, state_names(survey.coordinates)), states.T, strict=False))
        driving = map(symbol, driving_names(survey.coordinates, survey.given)[:-1])
        variables |= dict(zip(driving, self.samples.stamps["inputs"][:, 1].T, strict=False))
        return Products(self.operator.algebra, variables, [len(states)])

    def _has_positive_noise(self, values: Values) -> bool:
        """Return whether each force's variance is nowhere negative and not all zero, and the correlations possible."""
        operator, origin = self.operator, origin_in(values)
        variances = np.zeros((len(operator.positions), *operator.probes.shape))
        for term, value in values.items():
            if term.part == Part.VARIANCE:
                i = operator.survey.coordinates.index(str(term.coordinate))
                variances[i] += value * operator.probes.of(operator.polynomial(term, origin))
        if not ((variances >= 0).all() and (variances.max(axis=1) > 0).all()):
            return False
        lowest = (
            -1e-9 if find_block(self.view.blocks, "common_force") else 0.0
        )  # one force for all makes the matrix singular
        return bool(np.linalg.eigvalsh(correlation_matrix(operator, values))[0] > lowest)

    def _frozen_gain_scores(self, values: Values, parameters: Sequence[Candidate], blocks: np.ndarray) -> Scores:
        self.count_work(passes=3 + len(parameters) / 12)
        with_candidates = self.assembly.state_space(dict.fromkeys(parameters, 0.0) | values)
        sources = sources_of(with_candidates, list(map(self.assembly.symbol, parameters)), self.grid)
        shape = int(blocks.max()) + 1, len(parameters)
        return self._by_segment(partial(frozen_gain_scores, self.tables(values), sources, shape), blocks)

    def _exact_scores(
        self, values: Values, parameters: Sequence[Candidate], blocks: np.ndarray, rough_information: np.ndarray
    ) -> Scores:
        self.count_work(passes=1 + len(parameters))
        nudges = _NUDGE / _diagonal_roots(rough_information)
        nudged = [
            (self.tables(values | {term: values[term] + nudge}), nudge)
            for term, nudge in zip(parameters, nudges, strict=True)
        ]
        shape = int(blocks.max()) + 1, len(parameters)
        return self._by_segment(partial(exact_scores, self.tables(values), nudged, shape), blocks)

    def _by_segment(self, measure: Callable[[np.ndarray, np.ndarray], Scores], blocks: np.ndarray) -> Scores:
        """Return the sum of a `measure` over the segments. It takes a segment's stamps, and the block of each."""
        pieces = np.split(blocks, np.cumsum([len(stamps) for stamps in self._segments[:-1]], dtype=int))
        return self._summed([partial(measure, *pair) for pair in zip(self._segments, pieces, strict=True)])

    def _summed(self, tasks: Sequence[Callable[[], T]]) -> T:
        """Return the sum of the results of one task for each segment. Dask shares them out if they are long enough."""
        return sum_tasks(tasks, together=math.ceil(_STAMPS_A_TASK * len(tasks) / self._size))

    @property
    def _size(self) -> int:
        """The size of one pass, in samples of one coordinate."""
        return len(self.samples) * len(self.operator.positions) ** 2

    @cached_property
    def _segments(self) -> list[np.ndarray]:
        """The pieces of the grid that are filtered apart.

        They depend on the data and the state's size alone, so any number of cores gives the same sums.
        """
        states = len(self.operator.positions) * (3 if any(self.view.windows.values()) else 2)
        numbers_a_stamp = 4 * states**2 + 6 * states
        return self.grid.segments(max(_TRACE_NUMBERS // numbers_a_stamp, _FEWEST_STAMPS_A_SEGMENT))

    @cached_property
    def _data_blocks(self) -> tuple[tuple[int, int, int], np.ndarray]:
        """The blocks of the data whose scatter tests a fit.

        These are their counts by (place, group of realizations, part), and the number of each stamp's block.
        """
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


def _diagonal_roots(information: np.ndarray) -> np.ndarray:
    """Return 1 over each parameter's standard error when the others are known; or 1, if the data say nothing of it."""
    diagonal = np.diag(information)
    return np.sqrt(np.where(diagonal > 0, diagonal, 1.0))


def _as_least_squares(scores: Scores, blocks: DataBlocks | None = None) -> LinearProblem:
    """Return Fisher's scoring as least squares, with designᵀ design = information and designᵀ residual = −score."""
    information, score = scores.information.sum(axis=0), scores.score.sum(axis=0)
    if not (np.isfinite(information).all() and np.isfinite(score).all()):
        return LinearProblem(np.inf, np.full(information.shape, np.nan), np.zeros(len(score)))
    lengths = _diagonal_roots(information)
    values, vectors = np.linalg.eigh(information / lengths / lengths[:, None])
    is_told = values > 1e-14 * values[-1]
    roots = np.sqrt(np.where(is_told, values, 0))
    residual = np.divide(-vectors.T @ (score / lengths), roots, out=np.zeros(len(roots)), where=is_told)
    return LinearProblem(scores.misfit, roots[:, None] * vectors.T * lengths, residual, blocks)
