"""Gauss–Newton for a given set of terms, on whichever estimator."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass, field
from typing import Protocol

import numpy as np

from stochlag.library.candidates import Candidate, kinetic
from stochlag.library.operator import Operator, Values

_ROUNDING = 1e-9  # of the largest singular value
_ITERATIONS = 40
FINEST_SHARE = 1e-6  # of the acceleration: a smaller term may be an error of the arithmetic, ours or a simulator's
TOLERANCE = 2.0  # in χ²: so near its minimum, the quadratic is as good as the real thing


@dataclass(frozen=True)
class Blocks:
    """Each block's own gradient and information. Their leading axes are (place, group of realizations, part)."""

    gradient: np.ndarray
    information: np.ndarray


@dataclass(frozen=True)
class Linear:
    """Near some values, χ² changes as |residual + design · step|² does."""

    misfit: float
    design: np.ndarray
    residual: np.ndarray
    blocks: Blocks | None = None


class Objective(Protocol):
    operator: Operator
    rows: float  # residuals to an equation: the χ² of its noise

    def misfit(self, values: Values) -> float:
        """χ², or −2 log likelihood. It is infinite where the values make no model."""

    def linearize(self, values: Values, parameters: Sequence[Candidate]) -> Linear:
        """For a fit: with respect to some of the values, and block by block."""

    def explore(self, values: Values, parameters: Sequence[Candidate]) -> Linear:
        """For a search: with respect to many candidates. Those that are not among the values are zero."""

    def noise_candidates(self, values: Values) -> list[Candidate]:
        """The terms of the noise that it can tell, and that are worth a try."""


@dataclass(frozen=True, eq=False)
class Fit:
    values: Values
    misfit: float
    free: list[Candidate] = field(default_factory=list)
    covariance: np.ndarray = field(default_factory=lambda: np.zeros((0, 0)))
    blocks: Blocks | None = None

    def error(self, candidate: Candidate) -> float:
        place = self.free.index(candidate) if candidate in self.free else None
        return 0.0 if place is None else float(np.sqrt(self.covariance[place, place]))


def fitted(
    estimator: Objective, start: Values, fixed: Values, tolerance: float = TOLERANCE, ceiling: float = np.inf
) -> Fit:
    """The best values for the terms of `start`. Its misfit is infinite where they make no model.

    A step that gains less than `tolerance` is the last. A fit that will not get below `ceiling` ends early.
    """
    values, anchors = normalized(estimator.operator, start, fixed)
    if not np.isfinite(estimator.misfit(values)):
        return Fit(values, np.inf)
    free = [each for each in values if each not in fixed and each not in anchors]
    for iteration in range(_ITERATIONS):
        linear = estimator.linearize(values, free)
        if not np.isfinite(linear.design).all():
            return Fit(values, np.inf)
        step, misfit = _bounded_step(linear, values, free), linear.misfit
        gain = float(np.sum(linear.residual**2) - np.sum((linear.residual + linear.design @ step) ** 2))
        if gain < tolerance:
            values, misfit = _stepped(values, free, step), misfit - gain
            break
        for share in (1, 0.5, 0.2, 0.05, 0.01, 0.001)[: 2 if gain < 10 * tolerance else None]:
            if (lower := estimator.misfit(trial := _stepped(values, free, share * step))) < misfit:
                values, misfit = trial, lower
                break
        if (
            linear.misfit - misfit < tolerance / 10
            or (iteration and misfit - 5 * (linear.misfit - misfit) > ceiling)
            or (iteration > 6 and misfit > ceiling)
        ):
            break
    if vanished := [each for each in free if each.part == "sensor" and values[each] <= 0]:
        return fitted(
            estimator, {each: value for each, value in values.items() if each not in vanished}, fixed, tolerance
        )
    return Fit(values, misfit, free, inverse_information(linear.design), linear.blocks)


def inverse_information(design: np.ndarray) -> np.ndarray:
    """What the data do not determine gets a huge variance, not none."""
    lengths = _lengths(design)
    padded = np.vstack([design / lengths, _ROUNDING * np.eye(len(lengths))])
    root = np.linalg.inv(np.linalg.qr(padded, "r")) / lengths[:, None]
    return root @ root.T


def coupled_groups(operator: Operator, terms: Collection[Candidate]) -> list[int]:
    """For each coordinate, the first of those to which shared terms tie its mass."""
    first = list(range(len(operator.positions)))
    for term in terms:
        if term.moves and len(operator.touched(term)) > 1:
            joined = {first[i] for i in operator.shares(term, {})}
            first = [min(joined) if each in joined else each for each in first]
    return first


def normalized(operator: Operator, values: Values, fixed: Values) -> tuple[Values, list[Candidate]]:
    """The same motion, with the kinetic term of each group's first coordinate at ½; and those terms."""
    names, first = operator.survey.coordinates, coupled_groups(operator, values)
    pinned = {first[names.index(str(each.expression.base)[:-2])] for each in fixed if each in map(kinetic, names)}
    pinned -= {0}  # a mass that the user gave sets the scale of its group
    scaled = {}
    for term, value in values.items():
        group = first[next(iter(operator.shares(term, {})), 0)] if term.moves else None
        scaled[term] = value if group is None or group in pinned else value / (2 * values[kinetic(names[group])])
    return scaled | fixed, [kinetic(names[group]) for group in set(first) - pinned]


def _lengths(design: np.ndarray) -> np.ndarray:
    lengths = np.linalg.norm(design, axis=0)
    return np.where(lengths > 0, lengths, 1.0)


def _bounded_step(linear: Linear, values: Values, free: list[Candidate]) -> np.ndarray:
    """A sensor's variance may fall to zero, and a lone term of a variance to a tenth."""
    noises = [each.coordinate for each in values if each.part == "variance"]
    lowest = np.full(len(free), -np.inf)
    for k, each in enumerate(free):
        if each.part == "sensor":
            lowest[k] = -values[each]
        elif each.part == "variance" and noises.count(each.coordinate) == 1:
            lowest[k] = -0.9 * values[each]
    lengths, step, loose = _lengths(linear.design), np.zeros(len(free)), np.ones(len(free), dtype=bool)
    while True:
        target = -linear.residual - linear.design[:, ~loose] @ step[~loose]
        step[loose] = np.linalg.lstsq((linear.design / lengths)[:, loose], target, rcond=_ROUNDING)[0] / lengths[loose]
        if not (beyond := step < lowest).any():
            return step
        step[beyond], loose = lowest[beyond], loose & ~beyond


def _stepped(values: Values, free: list[Candidate], step: np.ndarray) -> Values:
    return values | {each: values[each] + float(change) for each, change in zip(free, step, strict=True)}
