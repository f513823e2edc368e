"""The fit of a given set of terms by Gauss–Newton steps, for the objective of any estimator."""

import math
from collections.abc import Collection, Sequence
from dataclasses import dataclass, field
from enum import StrEnum
from typing import Protocol

import numpy as np

from stochlag.library.candidates import Candidate, kinetic
from stochlag.library.operator import Operator, Values
from stochlag.mechanics.model import Part

FINEST_SHARE = 1e-6  # of the acceleration: a smaller term may be an error of the arithmetic, ours or a simulator's
PRECISION = 2.0  # in χ²: so near its minimum, the quadratic is as good as the real thing
_ROUNDING = 1e-9  # of the largest singular value
_FULL_CORRELATION = 4.5  # atanh ρ, for ρ = 0.9998. Beyond it the misfit is flat, and a fit would stall
_MOST_ITERATIONS = 40
_SHORT_STEP = 0.5  # of each value: a last step that is no longer than this is taken without a check
_LONGEST_LOG_STEP = 0.8  # in the logarithm of a block's value. A variance may go three times as far
_STEP_SHARES = (1, 0.5, 0.2, 0.05, 0.01, 0.001)  # that the line search tries in turn


@dataclass(frozen=True)
class DataBlocks:
    """The gradient and the information of each block of the data, over (place, group of realizations, part).

    A block of the data is a stretch of it, and has nothing to do with the blocks that model a sensor.
    """

    gradient: np.ndarray
    information: np.ndarray


@dataclass(frozen=True)
class LinearProblem:
    """An objective that is linearized: near some values, χ² changes as |residual + design · step|² does."""

    misfit: float
    design: np.ndarray
    residual: np.ndarray
    blocks: DataBlocks | None = None

    def gain(self, step: np.ndarray) -> float:
        """Return by how much a step would lower χ²."""
        return float(np.sum(self.residual**2) - np.sum((self.residual + self.design @ step) ** 2))


class Objective(Protocol):
    """All that the fit and the search know of an estimator."""

    @property
    def operator(self) -> Operator: ...

    @property
    def rows(self) -> float:
        """The number of residuals in one equation, which is about the χ² of its noise."""

    def is_model(self, values: Values) -> bool:
        """Return whether masses and variances are positive on the data."""

    def misfit(self, values: Values) -> float:
        """Return χ², or −2 log likelihood. It is infinite where the values make no model."""

    def linearize(self, values: Values, parameters: Sequence[Candidate]) -> LinearProblem:
        """Return the linearization for a fit: in some of the values, and with the share of each block of the data."""

    def explore(self, values: Values, parameters: Sequence[Candidate]) -> LinearProblem:
        """Return the linearization for a search, in many candidates. Those that are not among the values are zero."""

    def noise_candidates(self, values: Values) -> list[Candidate]:
        """Return the terms of the noise that this estimator can tell, and that are worth a try."""


class Status(StrEnum):
    """How a fit ended. The first four leave a finite misfit."""

    CONVERGED = "converged"
    STALLED = "stalled"  # no step along its direction gained what the linear problem had promised
    GIVEN_UP = "given up"  # it would not get below the ceiling that it was set
    OUT_OF_ITERATIONS = "out of iterations"
    NO_MODEL = "no model"  # a mass or a variance is not positive, or a block is too quick for the substeps
    RAN_AWAY = "ran away"  # the filter or its slopes overflowed
    UNFITTED = "unfitted"  # it only holds a start


@dataclass(frozen=True, eq=False)
class Fit:
    """The values that a fit has reached, their misfit and their covariance."""

    values: Values
    misfit: float = np.inf
    status: Status = Status.UNFITTED
    free: list[Candidate] = field(default_factory=list)
    covariance: np.ndarray = field(default_factory=lambda: np.zeros((0, 0)))  # of the free values
    blocks: DataBlocks | None = None

    @property
    def is_usable(self) -> bool:
        return bool(np.isfinite(self.misfit))

    def error(self, candidate: Candidate) -> float:
        """Return the standard error of a value, which is zero for one that was not free."""
        if candidate not in self.free:
            return 0.0
        place = self.free.index(candidate)
        return float(np.sqrt(self.covariance[place, place]))


def fit_values(
    objective: Objective, start: Values, fixed: Values, precision: float = PRECISION, ceiling: float = np.inf
) -> Fit:
    """Return the best values for the terms of `start`, and how their fit ended.

    A step that gains less than `precision` is the last. A fit that will not get below `ceiling` ends early.
    """
    start = start | {
        term: _bounded_correlation(value) for term, value in start.items() if term.part == Part.CORRELATION
    }
    values, anchors = _with_unit_masses(objective.operator, start, fixed)
    if not objective.is_model(values):
        return Fit(values, status=Status.NO_MODEL)
    status = Status.OUT_OF_ITERATIONS
    free = [term for term in values if term not in fixed and term not in anchors]
    for iteration in range(_MOST_ITERATIONS):
        linear = objective.linearize(values, free)
        if not (np.isfinite(linear.misfit) and np.isfinite(linear.design).all()):
            return Fit(values, status=Status.RAN_AWAY)
        step = _bounded_step(linear, values, free)
        promised = linear.gain(step)
        if promised < precision:
            values, misfit = _take_last_step(objective, values, free, step, linear)
            status = Status.CONVERGED
            break
        # Near the minimum, a step that fails has met the error of the linearization, and shorter ones would too.
        is_near = promised < 10 * precision
        shares = _STEP_SHARES[:2] if is_near else _STEP_SHARES
        values, misfit = _line_search(objective, values, free, [share * step for share in shares], linear.misfit)
        gained = linear.misfit - misfit
        if gained < precision / 10:
            status = Status.CONVERGED if is_near else Status.STALLED
            break
        if _is_hopeless(misfit - ceiling, gained, iteration):
            status = Status.GIVEN_UP
            break

    # A sensor whose variance has fallen to zero leaves the model, and the rest is fitted again.
    vanished = [term for term in free if term.part == Part.SENSOR and values[term] <= 0]
    if vanished:
        remaining = {term: value for term, value in values.items() if term not in vanished}
        return fit_values(objective, remaining, fixed, precision, ceiling)
    return Fit(values, misfit, status, free, inverse_information(linear.design), linear.blocks)


def inverse_information(design: np.ndarray) -> np.ndarray:
    """Return the covariance (designᵀ design)⁻¹. What the data do not determine gets a huge variance, not none."""
    lengths = column_lengths(design)
    padded = np.vstack([design / lengths, _ROUNDING * np.eye(len(lengths))])
    root = np.linalg.inv(np.linalg.qr(padded, "r")) / lengths[:, None]
    return root @ root.T


def column_lengths(design: np.ndarray) -> np.ndarray:
    """Return the length of each column, or 1 for a column of zeros, so that they can be divided by."""
    lengths = np.linalg.norm(design, axis=0)
    return np.where(lengths > 0, lengths, 1.0)


def correlation_matrix(operator: Operator, values: Values) -> np.ndarray:
    """Return the correlations ρ of the random forces. What is fitted is atanh ρ, which keeps ρ between −1 and 1."""
    rho = np.eye(len(operator.positions))
    for term, value in values.items():
        if term.part == Part.CORRELATION:
            i, j = operator.touched(term)
            rho[i, j] = rho[j, i] = np.tanh(value)
    return rho


def _with_unit_masses(operator: Operator, values: Values, fixed: Values) -> tuple[Values, list[Candidate]]:
    """Return the same motion with a unit mass for the first coordinate of each coupled group; and those kinetic terms.

    A Lagrangian times a number gives the same motion, so the fit must hold one value of each group fixed.
    """
    masses = [kinetic(name) for name in operator.survey.coordinates]
    group_of = _coupled_groups(operator, values)
    # A mass that the user gave sets the scale of its group.
    pinned = {group for mass, group in zip(masses, group_of, strict=True) if mass in fixed} - {0}
    scaled = dict(values)
    for term, value in values.items():
        if term.moves:
            group = group_of[next(iter(operator.shares(term, {})), 0)]
            if group not in pinned:
                scaled[term] = value / (2 * values[masses[group]])
    return scaled | fixed, [masses[group] for group in set(group_of) - pinned]


def _coupled_groups(operator: Operator, terms: Collection[Candidate]) -> list[int]:
    """Return, for each coordinate, the first of those to which shared terms tie its mass."""
    first = list(range(len(operator.positions)))
    for term in terms:
        if term.moves and len(operator.touched(term)) > 1:
            joined = {first[i] for i in operator.shares(term, {})}
            first = [min(joined) if group in joined else group for group in first]
    return first


def _line_search(
    objective: Objective, values: Values, free: list[Candidate], steps: list[np.ndarray], misfit: float
) -> tuple[Values, float]:
    """Return the values and the misfit after the first of some steps that lowers it; or the old ones, if none does."""
    for step in steps:
        trial = _stepped(values, free, step)
        lower = objective.misfit(trial)
        if lower < misfit:
            return trial, lower
    return values, misfit


def _take_last_step(
    objective: Objective, values: Values, free: list[Candidate], step: np.ndarray, linear: LinearProblem
) -> tuple[Values, float]:
    """Return the values and the misfit after a step that promises little.

    A short step is taken on trust. Where the data say little, such a step may be long, and is then checked.
    """
    if any(abs(change) > _SHORT_STEP * abs(values[term]) for term, change in zip(free, step, strict=True)):
        return _line_search(objective, values, free, [step], linear.misfit)
    last = _stepped(values, free, step)
    return (last, linear.misfit - linear.gain(step)) if objective.is_model(last) else (values, linear.misfit)


def _is_hopeless(excess: float, gained: float, iteration: int) -> bool:
    """Return whether a fit that has an `excess` over its ceiling will not get below it.

    Gauss–Newton's gains fall quickly, so an excess of five more like the last will not be made up.
    """
    return (iteration > 0 and excess > 5 * gained) or (iteration > 6 and excess > 0)


def _bounded_step(linear: LinearProblem, values: Values, free: list[Candidate]) -> np.ndarray:
    """Return the least-squares step. A value that would pass its bound stops there, and the others are solved again."""
    lowest, highest = _step_bounds(values, free)
    lengths = column_lengths(linear.design)
    scaled = linear.design / lengths
    step, loose = np.zeros(len(free)), np.ones(len(free), dtype=bool)
    while True:
        target = -linear.residual - linear.design[:, ~loose] @ step[~loose]
        step[loose] = np.linalg.lstsq(scaled[:, loose], target, rcond=_ROUNDING)[0] / lengths[loose]
        beyond = loose & ((step < lowest) | (step > highest))  # each value is stopped only once, so the loop ends
        if not beyond.any():
            return step
        step = step.clip(lowest, highest)
        loose &= ~beyond


def _step_bounds(values: Values, free: list[Candidate]) -> tuple[np.ndarray, np.ndarray]:
    """Return the lowest and the highest step of each free value.

    A sensor's variance may fall to zero, and the only term of a force's variance to a tenth of itself.
    """
    logarithmic, lone_variances = _stepped_in_logarithms(values, free), _lone_variances(values)
    lowest, highest = np.full(len(free), -np.inf), np.full(len(free), np.inf)
    for k, term in enumerate(free):
        if term.part == Part.SENSOR:
            lowest[k] = -values[term]
        elif term in logarithmic:
            highest[k] = values[term] * (_LONGEST_LOG_STEP if term.is_positive else 3 * _LONGEST_LOG_STEP)
            lowest[k] = -highest[k]
        elif term in lone_variances:
            lowest[k] = -0.9 * values[term]
        elif term.part == Part.CORRELATION:
            lowest[k], highest[k] = -_FULL_CORRELATION - values[term], _FULL_CORRELATION - values[term]
    return lowest, highest


def _bounded_correlation(correlation: float) -> float:
    return min(max(correlation, -_FULL_CORRELATION), _FULL_CORRELATION)


def _stepped(values: Values, free: list[Candidate], step: np.ndarray) -> Values:
    """Return the values after a step in the free ones."""
    logarithmic = _stepped_in_logarithms(values, free)
    stepped = dict(values)
    for term, change in zip(free, step.tolist(), strict=True):
        stepped[term] = values[term] * math.exp(change / values[term]) if term in logarithmic else values[term] + change
    return stepped


def _stepped_in_logarithms(values: Values, free: list[Candidate]) -> list[Candidate]:
    """Return the values that step in their logarithms: the blocks' times and strengths, and with them the variances.

    The data tell a ratio such as σ² / τ² far better than either, and only in logarithms is that valley straight.
    """
    positive = [term for term in free if term.is_positive]
    return [*positive, *(term for term in _lone_variances(values) if term in free)] if positive else []


def _lone_variances(values: Values) -> list[Candidate]:
    """Return each term that is the only one in the variance of its coordinate's force."""
    variances = [term for term in values if term.part == Part.VARIANCE]
    owners = [term.coordinate for term in variances]
    return [term for term in variances if owners.count(term.coordinate) == 1]
