"""The translations and rotations that leave a Lagrangian unchanged within its error bars.

A symmetry may change L by a total derivative. That adds nothing to the action ∮ L dt around a closed path, so the test
is on the action around some random ellipses.
"""

from collections.abc import Iterator
from itertools import combinations

import numpy as np
import sympy as sp

from stochlag.mechanics.algebra.uncertain_sum import UncertainSum, symbols_in
from stochlag.mechanics.derived.uncertain_parts import UncertainParts
from stochlag.mechanics.formula import symbol

# A generator moves each coordinate i by δqᵢ = Σⱼ amountᵢⱼ leverⱼ, and is stored as {(i, j): amountᵢⱼ}.
# The lever j is qⱼ − centreⱼ. The last lever, whose index is SHIFT, is 1.
Generator = dict[tuple[int, int], float]
SHIFT = -1

_POINTS = 24  # on each path; the trapezoid rule is exact for polynomials of lower degree
_SPARE_PATHS = 8  # beyond one for each term
_ROUNDING = 1e-9  # of a change, against the size that it would have if nothing cancelled
_SIGMAS = 3.09  # standard deviations: a true symmetry is missed once in a thousand
_NEGLIGIBLE = 0.02  # of a translation's largest component: a smaller one is taken for zero
_NEARLY_WHOLE = 0.1  # of a component: one that lies so near a whole number is first tried as that
_LEAST_PIVOT = 0.1  # of the largest entry


class Action:
    """How the action of each term of a Lagrangian changes under a generator, on random ellipses among the data."""

    def __init__(self, parts: UncertainParts) -> None:
        self.parts = parts
        self.centre = [_centre(parts.lagrangian, q) for q in parts.positions]
        self.coefficients = np.array(list(parts.lagrangian.summands.values()))  # over (term; value, then errors)
        self._data = parts.model.details.get("data", {})
        self._paths = len(self.coefficients) + _SPARE_PATHS

        # How far the paths reach along each coordinate
        self.reach = np.array([self._spread_of(q) for q in parts.positions])
        self.reach[[q.name in parts.model.angles for q in parts.positions]] = 1.0

        random = np.random.default_rng(0)
        offsets, velocities = self._draw_ellipses(random)
        state = dict(zip(parts.positions, offsets + np.reshape(self.centre, (-1, 1, 1)), strict=True))
        state |= dict(zip(parts.velocities, velocities, strict=True))
        for name in parts.model.conditions:  # a symmetry must hold under all of them
            low, high = self._data.get("range", {}).get(name, (0, 1))
            state[symbol(name)] = random.uniform(low, high, (self._paths, 1))

        levers = np.concatenate([offsets, np.ones_like(offsets[:1])])
        lever_rates = np.concatenate([velocities, np.zeros_like(velocities[:1])])
        # For each coordinate, and each term that holds it: the change of that term's action if the coordinate moves by
        # a lever, over (lever, path); and the largest δL on the way, over the levers.
        self._changes: list[dict[int, tuple[np.ndarray, np.ndarray]]] = [{} for _ in parts.positions]
        for term, shape in enumerate(parts.lagrangian.summands):
            alone = UncertainSum([(shape, np.ones(1))])
            for i, (q, v) in enumerate(zip(parts.positions, parts.velocities, strict=True)):
                if symbols_in(shape) & {q, v}:
                    # δL = ∂L/∂q δq + ∂L/∂v δv
                    change = alone.diff(q).value(state) * levers + alone.diff(v).value(state) * lever_rates
                    self._changes[i][term] = np.mean(change, axis=-1), np.abs(change).max(axis=(1, 2))

    @property
    def is_finite(self) -> bool:
        """Whether every term has a value all along the paths."""
        return all(np.isfinite(change).all() for terms in self._changes for change, _ in terms.values())

    def change(self, generator: Generator) -> tuple[np.ndarray, np.ndarray]:
        """Return the action's change over (term, path), and the size that each term's would have if nothing cancelled.

        Both are for coefficients of 1.
        """
        change = np.zeros((len(self.coefficients), self._paths))
        size = np.zeros(len(self.coefficients))
        for (i, j), amount in generator.items():
            for term, (by_lever, sizes) in self._changes[i].items():
                change[term] += amount * by_lever[j]
                size[term] += abs(amount) * sizes[j]
        return change, size

    def allows(self, generator: Generator) -> bool:
        """Return whether some coefficients within the error bars make the generator a symmetry, by a test of χ²."""
        change, size = self.change(generator)
        is_changed = np.abs(change).max(axis=1) > _ROUNDING * size
        if not is_changed.any():
            return True
        size = size[is_changed, None]

        # The action stays the same on all paths if a few independent combinations of the coefficients vanish.
        vectors, strengths, _ = np.linalg.svd(change[is_changed] / size, full_matrices=False)
        constraints = vectors[:, strengths > _ROUNDING].T
        constraints[np.abs(constraints) < _ROUNDING] = 0
        coefficients = self.coefficients[is_changed] * size
        must_vanish = constraints @ coefficients

        # Find the smallest errors, in standard deviations, that account for them. Rounding counts as a further error.
        rounding = _ROUNDING * np.abs(constraints) @ np.abs(coefficients[:, 0])
        errors = np.column_stack([must_vanish[:, 1:], np.diag(rounding)])
        deviations = np.linalg.lstsq(errors, must_vanish[:, 0], rcond=1e-14)[0]
        return bool(deviations @ deviations < _chi_squared_limit(len(constraints)))

    def _draw_ellipses(self, random: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
        """Return the offsets from the centre and the velocities on random ellipses, over (coordinate, path, point)."""
        positions, means = self.parts.positions, self._data.get("mean", {})
        middle = np.array([means.get(q.name, c) - c for q, c in zip(positions, self.centre, strict=True)])
        omega = np.median([self._spread_of(v) for v in self.parts.velocities] / self.reach)

        a, b, c = random.uniform(-1, 1, (3, len(positions), self._paths, 1)) * self.reach[:, None, None]
        phase = np.linspace(0, 2 * np.pi, _POINTS, endpoint=False)
        offsets = middle[:, None, None] + c + a * np.cos(phase) + b * np.sin(phase)
        velocities = (b * np.cos(phase) - a * np.sin(phase)) * omega * random.uniform(0.5, 2, (self._paths, 1))
        return offsets, velocities

    def _spread_of(self, variable: sp.Symbol) -> float:
        return self._data.get("spread", {}).get(variable.name) or 1.0


def translations(action: Action) -> Iterator[Generator]:
    """Yield independent translations that are symmetries. Each moves one coordinate by 1, and perhaps others too."""
    for pivot, direction in _echelon(_flat_directions(action)):
        is_moved = np.abs(direction) > _NEGLIGIBLE * np.abs(direction).max()
        amounts = np.where(is_moved, direction * action.reach, 0) / action.reach[pivot]
        is_nearly_whole = np.abs(amounts - amounts.round()) < _NEARLY_WHOLE * np.abs(amounts)
        for tried in (np.where(is_nearly_whole, amounts.round(), amounts), amounts):
            generator = {(int(i), SHIFT): float(tried[i]) for i in np.flatnonzero(tried)}
            if action.allows(generator):
                yield generator
                break


def _flat_directions(action: Action) -> np.ndarray:
    """Return the directions in which a shift changes the action little against its error, as rows in units of reach."""
    count = len(action.reach)
    changes, sizes = zip(*(action.change({(i, SHIFT): action.reach[i]}) for i in range(count)), strict=True)
    effects = np.array([change.T @ action.coefficients for change in changes])  # over (coordinate, path; value, errors)
    values, errors = effects[..., 0], effects[..., 1:].reshape(count, -1)

    rounding = _ROUNDING * (np.array(sizes) @ np.abs(action.coefficients[:, 0]))
    covariance = errors @ errors.T + np.diag(np.where(rounding > 0, rounding, 1.0) ** 2)
    covariance += np.diag(np.diag(covariance)) * 1e-12  # so that Cholesky's factor exists

    # After whitening, each singular value is the change along its direction, in standard deviations.
    whiten = np.linalg.inv(np.linalg.cholesky(covariance))
    directions, deviations, _ = np.linalg.svd(whiten @ values, full_matrices=False)
    return (directions.T @ whiten)[deviations < 2 * _SIGMAS]


def rotations(action: Action) -> Iterator[Generator]:
    """Yield the rotations that are symmetries: in the plane of any two coordinates, and of several bodies at once."""
    model = action.parts.model
    lengths = [i for i, name in enumerate(model.coordinates) if name not in model.angles]
    alone = [plane for plane in combinations(lengths, 2) if action.allows(_rotation([plane]))]
    yield from (_rotation([plane]) for plane in alone)
    for planes in _planes_of_bodies(lengths):
        if not set(planes) <= set(alone) and action.allows(_rotation(planes)):
            yield _rotation(planes)


def _planes_of_bodies(lengths: list[int]) -> Iterator[list[tuple[int, int]]]:
    """Yield one plane for each body, in each way in which the coordinates could be those of bodies in a plane or space.

    They may be listed body by body, as x₁ y₁ x₂ y₂, or axis by axis, as x₁ x₂ y₁ y₂.
    """
    for dimensions in (2, 3):
        if len(lengths) % dimensions == 0 and len(lengths) > dimensions:
            for axes in (np.reshape(lengths, (-1, dimensions)).T, np.reshape(lengths, (dimensions, -1))):
                for first, second in combinations(axes.tolist(), 2):
                    yield list(zip(first, second, strict=True))


def _rotation(planes: list[tuple[int, int]]) -> Generator:
    """Return the generator δqᵢ = −qⱼ, δqⱼ = qᵢ, in all the planes (i, j) at once."""
    return {entry: sign for i, j in planes for entry, sign in (((i, j), -1.0), ((j, i), 1.0))}


def _chi_squared_limit(freedoms: int) -> float:
    """Return the χ² that is as rare as `_SIGMAS` standard deviations, by Wilson and Hilferty's approximation."""
    variance = 2 / (9 * freedoms)
    return freedoms * (1 - variance + _SIGMAS * variance**0.5) ** 3


def _echelon(rows: np.ndarray) -> list[tuple[int, np.ndarray]]:
    """Return rows of the same span in reduced echelon form, each with its pivot: the column where it alone is not 0.

    The pivot is the first column that is large enough, so that a translation is named after an early coordinate.
    """
    rows, pivots = np.linalg.qr(rows.T)[0].T, []
    for index in range(len(rows)):
        weights = np.abs(rows[index:]).max(axis=0)
        pivot = int(np.argmax(weights > _LEAST_PIVOT * weights.max()))
        pivots.append(pivot)
        best = index + int(np.argmax(np.abs(rows[index:, pivot])))
        rows[[index, best]] = rows[[best, index]]
        row = rows[index] / rows[index, pivot]
        rows -= np.outer(rows[:, pivot], row)
        rows[index] = row
    return list(zip(pivots, rows, strict=True))


def _centre(lagrangian: UncertainSum, q: sp.Symbol) -> float:
    """Return the value of a coordinate about which a rotation would turn.

    That is a central potential's centre; or else the q₀ of any bracket (q − q₀); or else the vertex of its parabola.
    """
    shapes = lagrangian.where(lambda shape: q in symbols_in(shape)).summands
    central = [shape for shape in shapes if len(symbols_in(shape)) > 1 and not shape.is_polynomial()]
    for shape in [*central, *shapes]:
        for bracket in shape.atoms(sp.Add):
            number, rest = bracket.as_coeff_Add()
            if rest == q:
                return -float(number)
    line, parabola = lagrangian.summands.get(q), lagrangian.summands.get(q**2)
    return 0.0 if line is None or parabola is None else float(-line[0] / (2 * parabola[0]))
