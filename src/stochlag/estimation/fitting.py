"""Gauss–Newton for a given set of terms, on whichever objective."""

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
TOLERANCE = 2.0  # in χ²: so near its minimum, the quadratic is as good as the real thing
_ROUNDING = 1e-9  # of the largest singular value
_FULL_CORRELATION = 4.5  # atanh ρ, for ρ = 0.9998. Beyond it the misfit is flat, and a fit would stall
_MOST_ITERATIONS = 40
_SHORT_STEP = 0.5  # of each value
_LONGEST_LOG_STEP = 0.8
_STEP_SHARES = (1, 0.5, 0.2, 0.05, 0.01, 0.001)  # that the line search tries in turn


@dataclass(frozen=True)
class Blocks:
    """The gradient and the information of each block of the data, over (place, group of realizations, part)."""

    gradient: np.ndarray
    information: np.ndarray


@dataclass(frozen=True)
class Linear:
    """Near some values, χ² changes as |residual + design · step|² does."""

    misfit: float
    design: np.ndarray
    residual: np.ndarray
    blocks: Blocks | None = None

    def gain(self, step: np.ndarray) -> float:
        return float(np.sum(self.residual**2) - np.sum((self.residual + self.design @ step) ** 2))


class Objective(Protocol):
    """All that the fit and the search know of an estimator."""

    @property
    def operator(self) -> Operator: ...

    @property
    def rows(self) -> float:
        """Residuals to an equation: the χ² of its noise."""

    def is_model(self, values: Values) -> bool:
        """Whether masses and variances are positive on the data."""

    def misfit(self, values: Values) -> float:
        """χ², or −2 log likelihood. It is infinite where the values make no model."""

    def linearize(self, values: Values, parameters: Sequence[Candidate]) -> Linear:
        """For a fit: with respect to some of the values, and block by block."""

    def explore(self, values: Values, parameters: Sequence[Candidate]) -> Linear:
        """For a search: with respect to many candidates. Those that are not among the values are zero."""

    def noise_candidates(self, values: Values) -> list[Candidate]:
        """The terms of the noise that it can tell, and that are worth a try."""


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
    values: Values
    misfit: float = np.inf
    status: Status = Status.UNFITTED
    free: list[Candidate] = field(default_factory=list)
    covariance: np.ndarray = field(default_factory=lambda: np.zeros((0, 0)))  # of the free values
    blocks: Blocks | None = None

    @property
    def is_usable(self) -> bool:
        return bool(np.isfinite(self.misfit))

    def error(self, candidate: Candidate) -> float:
        if candidate not in self.free:
            return 0.0
        place = self.free.index(candidate)
        return float(np.sqrt(self.covariance[place, place]))


def fitted(
    objective: Objective, start: Values, fixed: Values, tolerance: float = TOLERANCE, ceiling: float = np.inf
) -> Fit:
    """Return the best values for the terms of `start`, and how their fit ended.

    A step that gains less than `tolerance` is the last. A fit that will not get below `ceiling` ends early.
    """
    start = start | {term: _within_bounds(value) for term, value in start.items() if term.part == Part.CORRELATION}
    values, anchors = normalized(objective.operator, start, fixed)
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
        if promised < tolerance:
            values, misfit = _after_the_last_step(objective, values, free, step, linear)
            status = Status.CONVERGED
            break
        # Near the minimum, a step that fails has met the error of the linearization, and shorter ones would too.
        shares = _STEP_SHARES[:2] if promised < 10 * tolerance else _STEP_SHARES
        values, misfit = _line_search(objective, values, free, [share * step for share in shares], linear.misfit)
        gained = linear.misfit - misfit
        if gained < tolerance / 10:
            status = Status.CONVERGED if promised < 10 * tolerance else Status.STALLED
            break
        if _is_hopeless(misfit - ceiling, gained, iteration):
            status = Status.GIVEN_UP
            break

    vanished = [term for term in free if term.part == Part.SENSOR and values[term] <= 0]
    if vanished:
        remaining = {term: value for term, value in values.items() if term not in vanished}
        return fitted(objective, remaining, fixed, tolerance, ceiling)
    return Fit(values, misfit, status, free, inverse_information(linear.design), linear.blocks)


def inverse_information(design: np.ndarray) -> np.ndarray:
    """(designᵀ design)⁻¹. What the data do not determine gets a huge variance, not none."""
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


def normalized(operator: Operator, values: Values, fixed: Values) -> tuple[Values, list[Candidate]]:
    """The same motion, with the kinetic term of each coupled group's first coordinate at ½; and those terms."""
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
    """For each coordinate, the first of those to which shared terms tie its mass."""
    first = list(range(len(operator.positions)))
    for term in terms:
        if term.moves and len(operator.touched(term)) > 1:
            joined = {first[i] for i in operator.shares(term, {})}
            first = [min(joined) if group in joined else group for group in first]
    return first


def _line_search(
    objective: Objective, values: Values, free: list[Candidate], steps: list[np.ndarray], misfit: float
) -> tuple[Values, float]:
    """The first of some steps that lowers the misfit; or none."""
    for step in steps:
        trial = _stepped(values, free, step)
        lower = objective.misfit(trial)
        if lower < misfit:
            return trial, lower
    return values, misfit


def _after_the_last_step(
    objective: Objective, values: Values, free: list[Candidate], step: np.ndarray, linear: Linear
) -> tuple[Values, float]:
    """Take a short step on trust. Where the data say little, a step that gains little may be long, and is checked."""
    if any(abs(change) > _SHORT_STEP * abs(values[term]) for term, change in zip(free, step, strict=True)):
        return _line_search(objective, values, free, [step], linear.misfit)
    last = _stepped(values, free, step)
    return (last, linear.misfit - linear.gain(step)) if objective.is_model(last) else (values, linear.misfit)


def _is_hopeless(excess: float, gained: float, iteration: int) -> bool:
    """Gauss–Newton's gains fall quickly, so an excess of five more like the last will not be made up."""
    return (iteration > 0 and excess > 5 * gained) or (iteration > 6 and excess > 0)


def _bounded_step(linear: Linear, values: Values, free: list[Candidate]) -> np.ndarray:
    """The least-squares step. A sensor's variance may fall to zero, and a lone term of a variance to a tenth."""
    logarithmic, lone_variances = _logarithmic(values, free), _lone_variances(values)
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

    lengths = column_lengths(linear.design)
    step, loose = np.zeros(len(free)), np.ones(len(free), dtype=bool)
    while True:
        target = -linear.residual - linear.design[:, ~loose] @ step[~loose]
        step[loose] = np.linalg.lstsq((linear.design / lengths)[:, loose], target, rcond=_ROUNDING)[0] / lengths[loose]
        beyond = (step < lowest) | (step > highest)
        if not beyond.any():
            return step
        step = step.clip(lowest, highest)
        loose &= ~beyond


def _within_bounds(correlation: float) -> float:
    return min(max(correlation, -_FULL_CORRELATION), _FULL_CORRELATION)


def _stepped(values: Values, free: list[Candidate], step: np.ndarray) -> Values:
    logarithmic = _logarithmic(values, free)
    stepped = dict(values)
    for term, change in zip(free, step.tolist(), strict=True):
        stepped[term] = values[term] * math.exp(change / values[term]) if term in logarithmic else values[term] + change
    return stepped


def _logarithmic(values: Values, free: list[Candidate]) -> list[Candidate]:
    """The blocks' times and strengths, which step in their logarithms; and with them the variances.

    The data tell a ratio such as σ² / τ² far better than either, and only in logarithms is that valley straight.
    """
    positive = [term for term in free if term.is_positive]
    return [*positive, *(term for term in _lone_variances(values) if term in free)] if positive else []


def _lone_variances(values: Values) -> list[Candidate]:
    variances = [term for term in values if term.part == Part.VARIANCE]
    owners = [term.coordinate for term in variances]
    return [term for term in variances if owners.count(term.coordinate) == 1]
