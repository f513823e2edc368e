"""The translations and rotations that leave a Lagrangian unchanged within its error bars.

A symmetry may change L by a total derivative, so the test is on the action around closed paths.
"""

from collections.abc import Iterator
from itertools import combinations

import numpy as np
import sympy as sp

from stochlag.mechanics.formula import symbol
from stochlag.mechanics.series import Series, symbols_in
from stochlag.mechanics.uncertain import Uncertain

SHIFT = -1
# The motion of coordinate i is Σ amount · (q_j − centre_j) over the entries (i, j), with 1 for j = SHIFT.
Generator = dict[tuple[int, int], float]

POINTS = 24  # on each path; the trapezoid rule is exact for polynomials of lower degree
ROUNDING = 1e-9
DOUBT = 3.09  # standard deviations: a true symmetry is missed once in a thousand


class Action:
    """How each term's action changes under each elementary motion, on random ellipses among the data."""

    def __init__(self, parts: Uncertain) -> None:
        self.parts = parts
        self.centre = [_centre(parts.lagrangian, q) for q in parts.positions]
        data, count = parts.model.details.get("data", {}), len(parts.positions)
        spread, mean = data.get("spread", {}), data.get("mean", {})
        self.reach = np.array([spread.get(q.name) or 1.0 for q in parts.positions])
        self.reach[[q.name in parts.model.angles for q in parts.positions]] = 1.0
        pace = np.median([spread.get(v.name) or 1.0 for v in parts.velocities] / self.reach)
        middle = np.array([mean.get(q.name, c) - c for q, c in zip(parts.positions, self.centre, strict=True)])

        random, paths = np.random.default_rng(0), len(parts.lagrangian.summands) + 8
        a, b, c = random.uniform(-1, 1, (3, count, paths, 1)) * self.reach[:, None, None]
        phase = np.linspace(0, 2 * np.pi, POINTS, endpoint=False)
        q = middle[:, None, None] + c + a * np.cos(phase) + b * np.sin(phase)
        v = (b * np.cos(phase) - a * np.sin(phase)) * pace * random.uniform(0.5, 2, (paths, 1))
        state = dict(zip(parts.positions + parts.velocities, [*(q + np.c_[self.centre][..., None]), *v], strict=True))
        for name in parts.model.conditions:  # a symmetry must hold under all of them
            low, high = data.get("range", {}).get(name, (0, 1))
            state[symbol(name)] = random.uniform(low, high, (paths, 1))
        levers = np.concatenate([q, np.ones_like(q[:1])]), np.concatenate([v, np.zeros_like(v[:1])])

        self.coefficients = np.array(list(parts.lagrangian.summands.values()))
        # For each coordinate: the terms that hold it, and over (lever, path) their change and its scale.
        self.changes: list[dict[int, tuple[np.ndarray, np.ndarray]]] = [{} for _ in range(count)]
        for term, shape in enumerate(parts.lagrangian.summands):
            alone = Series([(shape, np.ones(1))])
            for i, pair in enumerate(zip(parts.positions, parts.velocities, strict=True)):
                if not symbols_in(shape).isdisjoint(pair):
                    change = sum(alone.diff(x).value(state) * lever for x, lever in zip(pair, levers, strict=True))
                    self.changes[i][term] = np.mean(change, axis=-1), np.abs(change).max(axis=(1, 2))

    def change(self, generator: Generator) -> tuple[np.ndarray, np.ndarray]:
        """Each term's change on each path, and the size that it would have if nothing cancelled."""
        change = np.zeros((len(self.coefficients), len(self.coefficients) + 8))
        size = np.zeros(len(self.coefficients))
        for (i, j), amount in generator.items():
            for term, (own, scale) in self.changes[i].items():
                change[term] += amount * own[j]
                size[term] += abs(amount) * scale[j]
        return change, size

    def allows(self, generator: Generator) -> bool:
        """Whether coefficients within the error bars make the generator a symmetry."""
        change, size = self.change(generator)
        moved = np.abs(change).max(axis=1) > ROUNDING * size
        if not moved.any():
            return True
        mixes, strengths, _ = np.linalg.svd(change[moved] / size[moved, None], full_matrices=False)
        mixes = mixes[:, strengths > ROUNDING].T
        mixes[np.abs(mixes) < ROUNDING] = 0
        weighted = self.coefficients[moved] * size[moved, None]
        must_vanish = mixes @ weighted
        floor = ROUNDING * np.abs(mixes) @ np.abs(weighted[:, 0])
        errors = np.column_stack([must_vanish[:, 1:], np.diag(floor)])
        misfit = np.linalg.lstsq(errors, must_vanish[:, 0], rcond=1e-14)[0]
        share = 2 / (9 * len(mixes))  # Wilson and Hilferty's quantile of χ²
        return bool(misfit @ misfit < len(mixes) * (1 - share + DOUBT * share**0.5) ** 3)


def translations(action: Action) -> Iterator[Generator]:
    """The directions in which the action changes least against its error, where they pass the test."""
    count = len(action.reach)
    changes, sizes = zip(*(action.change({(i, SHIFT): action.reach[i]}) for i in range(count)), strict=True)
    effect = np.array([change.T @ action.coefficients for change in changes])
    floor = ROUNDING * (np.array(sizes) @ np.abs(action.coefficients[:, 0]))
    signal, errors = effect[..., 0], effect[..., 1:].reshape(count, -1)
    noise = errors @ errors.T + np.diag(np.where(floor > 0, floor, 1.0) ** 2)
    noise += np.diag(np.diag(noise)) * 1e-12
    whiten = np.linalg.inv(np.linalg.cholesky(noise))
    directions, ratios, _ = np.linalg.svd(whiten @ signal, full_matrices=False)
    for pivot, direction in _echelon((directions.T @ whiten)[ratios < 2 * DOUBT]):
        amounts = np.where(np.abs(direction) > 0.02 * np.abs(direction).max(), direction * action.reach, 0)
        amounts /= action.reach[pivot]
        whole = np.where(np.abs(amounts - amounts.round()) < 0.1 * np.abs(amounts), amounts.round(), amounts)
        for direction_tried in (whole, amounts):
            if action.allows(
                generator := {(int(i), SHIFT): float(direction_tried[i]) for i in np.flatnonzero(direction_tried)}
            ):
                yield generator
                break


def rotations(action: Action) -> Iterator[Generator]:
    """In the plane of any two coordinates; or of several bodies at once, listed body by body or axis by axis."""
    model = action.parts.model
    lengths = [i for i, name in enumerate(model.coordinates) if name not in model.angles]
    alone = [plane for plane in combinations(lengths, 2) if action.allows(_turning([plane]))]
    yield from (_turning([plane]) for plane in alone)
    for dimensions in (2, 3):
        if len(lengths) % dimensions == 0 and len(lengths) > dimensions:
            for axes in (np.reshape(lengths, (-1, dimensions)).T, np.reshape(lengths, (dimensions, -1))):
                for first, second in combinations(axes.tolist(), 2):
                    planes = list(zip(first, second, strict=True))
                    if not set(planes) <= set(alone) and action.allows(_turning(planes)):
                        yield _turning(planes)


def _turning(planes: list[tuple[int, int]]) -> Generator:
    return {entry: sign for i, j in planes for entry, sign in (((i, j), -1.0), ((j, i), 1.0))}


def _echelon(rows: np.ndarray) -> list[tuple[int, np.ndarray]]:
    """The same span, in rows that each hold one coordinate that the others lack."""
    rows, pivots = np.linalg.qr(rows.T)[0].T, []
    for index in range(len(rows)):
        weights = np.abs(rows[index:]).max(axis=0)
        pivots.append(pivot := int(np.argmax(weights > 0.1 * weights.max())))
        best = index + int(np.argmax(np.abs(rows[index:, pivot])))
        rows[[index, best]] = rows[[best, index]]
        row = rows[index] / rows[index, pivot]
        rows -= np.outer(rows[:, pivot], row)
        rows[index] = row
    return list(zip(pivots, rows, strict=True))


def _centre(lagrangian: Series, q: sp.Symbol) -> float:
    """A central potential's centre; or the origin that the terms give a coordinate; or the vertex of its parabola."""
    shapes = lagrangian.where(lambda shape: q in symbols_in(shape)).summands
    central = [shape for shape in shapes if len(symbols_in(shape)) > 1 and not shape.is_polynomial()]
    for shape in [*central, *shapes]:
        for bracket in shape.atoms(sp.Add):
            number, rest = bracket.as_coeff_Add()
            if rest == q:
                return -float(number)
    line, parabola = lagrangian.summands.get(q), lagrangian.summands.get(q**2)
    return 0.0 if line is None or parabola is None else float(-line[0] / (2 * parabola[0]))
