"""Weights for derivatives and for smooth local averages, on even and uneven grids."""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from numpy.polynomial import Polynomial, legendre

from stochlag.errors import StochlagError
from stochlag.mechanics.variation import HIGHEST_SLOPE

FEWEST_SENSORS = 9
_HALF_WIDTH = 12  # sensors


@lru_cache(maxsize=32)
def stencil(points: tuple[float, ...], order: int, size: int = 7) -> np.ndarray:
    """The matrix that gives a derivative at each point from the `size` nearest ones."""
    x, matrix = np.array(points), np.zeros((len(points), len(points)))
    for row in range(len(x)):
        first = min(max(row - size // 2, 0), len(x) - size)
        near = slice(first, first + size)
        reach = np.ptp(x[near])
        powers = np.vander((x[near] - x[row]) / reach, increasing=True)
        matrix[row, near] = np.linalg.inv(powers)[order] * np.prod(range(1, order + 1)) / reach**order
    return matrix


def bump(offsets: np.ndarray, power: int, orders: int, exact_to: int) -> np.ndarray:
    """Weights for the average of each derivative under (1 − s²)^power, over (order, window, point).

    `offsets` are s, over (window, point). Integration by parts moves the derivative onto the bump, and the least
    correction then makes the sums exact for polynomials: what is left of them is amplified as the step's power.
    """
    inside = np.abs(offsets) < 1
    shape, cells = Polynomial([1, 0, -1]) ** power, np.gradient(offsets, axis=1) * inside
    weights = np.array([(-1) ** order * shape.deriv(order)(offsets) * cells for order in range(orders + 1)])
    clipped = offsets.clip(-1, 1)
    basis, room = legendre.legvander(clipped, exact_to), (1 - clipped**2) ** 2
    spread = basis * room[..., None]
    inverse = np.linalg.pinv(basis.transpose(0, 2, 1) @ spread, 1e-14, hermitian=True)
    for order in range(1, orders + 1):
        slopes = legendre.legvander(clipped, exact_to - order) @ legendre.legder(np.eye(exact_to + 1), order)
        lack = np.einsum("wp,wpk->wk", weights[0], slopes) - np.einsum("wp,wpk->wk", weights[order], basis)
        weights[order] += (spread @ (inverse @ lack[..., None]))[..., 0]
    return weights


@dataclass(frozen=True, eq=False)
class Bumps:
    """Orthonormal smooth averages along a field. They need no boundary condition, and leave the noise white."""

    weights: np.ndarray  # over (order of the derivative, bump, sensor)
    sensors: np.ndarray  # the one nearest to each bump's middle

    @staticmethod
    @lru_cache(maxsize=8)
    def along(points: tuple[float, ...]) -> "Bumps":
        x = np.array(points)
        if len(x) < FEWEST_SENSORS:
            raise StochlagError(
                f"a field needs {FEWEST_SENSORS} sensors or more, not {len(x)}; give each as a coordinate of its own"
            )
        half = min(_HALF_WIDTH, max((len(x) - 1) // 2 - 1, 4))
        count = round((len(x) - 1 - 2 * half) / (half / 3)) + 1
        middles = np.linspace(half, len(x) - 1 - half, count)
        left, right = (np.interp(middles + side * half, np.arange(len(x)), x) for side in (-1, 1))
        reach = (right - left)[:, None] / 2
        weights = bump((x - (left + right)[:, None] / 2) / reach, min(10, half), HIGHEST_SLOPE, min(10, 2 * half - 2))
        weights /= reach ** np.arange(HIGHEST_SLOPE + 1)[:, None, None]
        values, vectors = np.linalg.eigh(weights[0] @ weights[0].T)  # Löwdin's basis stays the most local
        return Bumps((vectors / np.sqrt(values)) @ vectors.T @ weights, middles.round().astype(int))

    @staticmethod
    @lru_cache(maxsize=8)
    def at_nodes(points: tuple[float, ...]) -> "Bumps":
        """The paper's: each inner node alone, with the shortest central stencils."""
        weights = [stencil(points, order, 1 + 2 * ((order + 1) // 2)) for order in range(1, HIGHEST_SLOPE + 1)]
        return Bumps(np.array([np.eye(len(points)), *weights])[:, 2:-2], np.arange(2, len(points) - 2))

    def project(self, values: np.ndarray, order: int = 0) -> np.ndarray:
        """From (realization, time, sensor) to (bump, realization, time)."""
        return projected(self.weights[order], values)


def projected(weights: np.ndarray, values: np.ndarray) -> np.ndarray:
    return (weights @ values.reshape(-1, values.shape[-1]).T).reshape(len(weights), *values.shape[:-1])
