"""Weights for derivatives and for smooth local averages, on even and uneven grids."""

import math
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from numpy.polynomial import Polynomial, legendre

from stochlag.errors import StochlagError
from stochlag.mechanics.domain import HIGHEST_SLOPE

_FEWEST_SENSORS = 9

# A field's bumps, where it has sensors enough. With fewer they are narrower, blunter and less exact.
_HALF_WIDTH, _LEAST_HALF_WIDTH = 12, 4  # in sensors
_POWER = 10  # the bump is (1 − s²)¹⁰
_EXACT_DEGREE = 10  # of the polynomials whose slopes it gives exactly
_BUMPS_A_HALF_WIDTH = 3  # closer bumps would be nearly dependent

# A filmed field's bump in time
_POWER_IN_TIME = 4  # it is (1 − s²)⁴
_EXACT_DEGREE_IN_TIME = 6

_ROUNDING = 1e-14  # as a share of the largest eigenvalue
_END_NODES = 2  # at each end, which the central stencil of a fourth derivative cannot reach


@lru_cache(maxsize=32)
def stencil(points: tuple[float, ...], order: int, size: int = 7) -> np.ndarray:
    """Return the matrix that gives a derivative at each point, from the polynomial through the `size` nearest ones."""
    x = np.array(points)
    matrix = np.zeros((len(x), len(x)))
    for row in range(len(x)):
        first = min(max(row - size // 2, 0), len(x) - size)
        near = slice(first, first + size)
        span = np.ptp(x[near])
        # For f = Σ cₖ ((x − x₀)/span)ᵏ, the k-th derivative at x₀ is cₖ k!/spanᵏ.
        to_coefficients = np.linalg.inv(np.vander((x[near] - x[row]) / span, increasing=True))
        matrix[row, near] = to_coefficients[order] * math.factorial(order) / span**order
    return matrix


def bump(offsets: np.ndarray, power: int, orders: int, exact_to: int) -> np.ndarray:
    """Return the weights that give the average of each derivative under φ(s) = (1 − s²)^power.

    `offsets` are s, over (window, point). The weights are over (order, window, point), for the
    derivatives from 0 to `orders`. They are exact for polynomials up to the degree `exact_to`.
    """
    # By parts, ∫ φ f⁽ᵏ⁾ ds = (−1)ᵏ ∫ φ⁽ᵏ⁾ f ds.
    phi = Polynomial([1, 0, -1]) ** power
    ds = np.where(np.abs(offsets) < 1, np.gradient(offsets, axis=1), 0)
    weights = np.array([(-1) ** order * phi.deriv(order)(offsets) * ds for order in range(orders + 1)])

    # Sums obey that only roughly, and the error is amplified by 1/stepᵏ. So each order gets the least
    # correction for which Σ wₖ P = Σ w₀ P⁽ᵏ⁾, for every Legendre polynomial P. It fades at the edges.
    s = offsets.clip(-1, 1)
    basis = legendre.legvander(s, exact_to)  # over (window, point, polynomial)
    tapered = basis * ((1 - s**2) ** 2)[..., None]
    inverse_gram = np.linalg.pinv(basis.transpose(0, 2, 1) @ tapered, _ROUNDING, hermitian=True)
    for order in range(1, orders + 1):
        derivatives = legendre.legvander(s, exact_to - order) @ legendre.legder(np.eye(exact_to + 1), order)
        wanted = np.einsum("wp,wpk->wk", weights[0], derivatives)
        actual = np.einsum("wp,wpk->wk", weights[order], basis)
        correction = tapered @ (inverse_gram @ (wanted - actual)[..., None])
        weights[order] += correction[..., 0]
    return weights


def bump_in_time(offsets: np.ndarray) -> np.ndarray:
    """Return the weights of `bump` for a film's displacement, velocity and acceleration."""
    return bump(offsets, _POWER_IN_TIME, 2, _EXACT_DEGREE_IN_TIME)


@dataclass(frozen=True, eq=False)
class Bumps:
    """Orthonormal smooth averages along a field. They need no boundary condition, and leave the noise white."""

    weights: np.ndarray  # over (order of the derivative, bump, sensor)
    sensors: np.ndarray  # the one nearest to each bump's middle

    @staticmethod
    @lru_cache(maxsize=8)
    def along(points: tuple[float, ...]) -> "Bumps":
        """Return overlapping bumps from the first sensor to the last, each over the same number of sensors."""
        x = np.array(points)
        if len(x) < _FEWEST_SENSORS:
            raise StochlagError(
                f"a field needs {_FEWEST_SENSORS} sensors or more, not {len(x)}; give each as a coordinate of its own"
            )
        # Where the bumps lie, counted in sensors
        last = len(x) - 1
        half = min(_HALF_WIDTH, max(last // 2 - 1, _LEAST_HALF_WIDTH))
        count = round((last - 2 * half) / (half / _BUMPS_A_HALF_WIDTH)) + 1
        middles = np.linspace(half, last - half, count)

        # The same in units of length
        left = np.interp(middles - half, np.arange(len(x)), x)
        right = np.interp(middles + half, np.arange(len(x)), x)
        centres = (left + right)[:, None] / 2
        radii = (right - left)[:, None] / 2

        exact_to = min(_EXACT_DEGREE, 2 * half - 2)  # a bump has 2·half − 1 sensors inside it
        weights = bump((x - centres) / radii, min(_POWER, half), HIGHEST_SLOPE, exact_to)
        weights /= radii ** np.arange(HIGHEST_SLOPE + 1)[:, None, None]

        # Löwdin's orthonormal basis, (W Wᵀ)^(−½) W, is the one nearest to the bumps, so it stays local.
        eigenvalues, eigenvectors = np.linalg.eigh(weights[0] @ weights[0].T)
        inverse_root = (eigenvectors / np.sqrt(eigenvalues)) @ eigenvectors.T
        return Bumps(inverse_root @ weights, middles.round().astype(int))

    @staticmethod
    @lru_cache(maxsize=8)
    def at_nodes(points: tuple[float, ...]) -> "Bumps":
        """Return the paper's choice: each inner node alone, with the shortest central stencils."""
        weights = [np.eye(len(points))]
        for order in range(1, HIGHEST_SLOPE + 1):
            neighbours = (order + 1) // 2  # on each side
            weights.append(stencil(points, order, 2 * neighbours + 1))
        inner = slice(_END_NODES, -_END_NODES)
        return Bumps(np.array(weights)[:, inner], np.arange(len(points))[inner])

    def project(self, values: np.ndarray, order: int = 0) -> np.ndarray:
        """Return a derivative's averages over (bump, realization, time), from (realization, time, sensor)."""
        return projected(self.weights[order], values)


def projected(weights: np.ndarray, values: np.ndarray) -> np.ndarray:
    """Return the sums over (bump, …) that weights over (bump, sensor) make of values over (…, sensor)."""
    sums = weights @ values.reshape(-1, values.shape[-1]).T
    return sums.reshape(len(weights), *values.shape[:-1])
