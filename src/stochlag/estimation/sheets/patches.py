"""The smooth weights under which a sheet's equation is averaged. Each is a bump in x times a bump in y."""

from collections.abc import Iterator, Sequence
from functools import cached_property

import numpy as np

from stochlag.errors import StochlagError
from stochlag.mechanics.domain import HIGHEST_SLOPE
from stochlag.signal.weights import bump

Orders = tuple[int, ...]  # of a derivative, along x and along y

_POWER = 10  # a bump is (1 − s²)¹⁰
_EXACT_DEGREE = 6  # of the polynomials whose slopes it gives exactly
# In sensors. A narrower bump would take the shortest waves for long ones, most of all in its fourth derivative.
_USUAL_RADIUS, _LEAST_RADIUS = 8, 6
_RADII_A_SIDE = 9  # on a fine grid the bumps widen, so that their number stays near 20 × 20
_SPACING = 3 / 8  # of a radius. Closer bumps would be nearly dependent
_ENOUGH, _FEWEST = 60, 4  # patches
_NARROWING, _WIDENING = 0.87, 1.3
_UNEVEN = 0.02  # of a step: a sensor may be so far from its place on an even grid


class Patches:
    """The patches that lie wholly on the body, so that no boundary condition is needed."""

    def __init__(self, places: Sequence[np.ndarray], body: np.ndarray, radii: np.ndarray) -> None:
        self.places, self.body = places, body
        self._along_x, self._along_y = (_bumps(axis, round(radius)) for axis, radius in zip(places, radii, strict=True))
        reach_x, reach_y = ((bumps != 0).any(axis=0).astype(float) for bumps in (self._along_x, self._along_y))
        self.fits = reach_x @ ~body @ reach_y.T == 0  # over (bump in x, bump in y)
        self.covered = reach_x.T @ self.fits @ reach_y > 0  # the sensors that are used

    def __len__(self) -> int:
        return int(self.fits.sum())

    @cached_property
    def centres(self) -> np.ndarray:
        """The place of each patch's peak, over (axis, patch)."""
        x, y = (
            axis[bumps[0].argmax(axis=1)]
            for axis, bumps in zip(self.places, (self._along_x, self._along_y), strict=True)
        )
        return np.array(np.meshgrid(x, y, indexing="ij"))[:, self.fits]

    def on_the_body(self, frames: np.ndarray) -> np.ndarray:
        """Return `frames`, with zero at the sensors that no patch covers."""
        return frames if self.covered.all() else np.where(self.covered, frames, 0)

    def averages(self, frames: np.ndarray, derivatives: Sequence[Orders]) -> list[np.ndarray]:
        """Return each derivative of `frames` under each patch, over (frame, patch). Pass them to `orthonormal` next."""
        along_x, along_y = self._weights
        orders = sorted({i for i, _ in derivatives})
        over_x = along_x[orders].reshape(-1, frames.shape[1]) @ frames  # one large product is quicker than several
        by_order = dict(zip(orders, np.split(over_x, len(orders), axis=1), strict=True))
        over_both = [
            (by_order[i].reshape(-1, frames.shape[2]) @ along_y[j].T).reshape(len(frames), -1) for i, j in derivatives
        ]
        return over_both if self._is_rectangle else [values[:, self.fits.ravel()] for values in over_both]

    def orthonormal(self, averages: np.ndarray) -> np.ndarray:
        """Return `averages`, which are over (…, patch), as they are under orthonormal patches."""
        if self._is_rectangle:
            return averages
        return (averages.reshape(-1, len(self)) @ self.whitening).reshape(averages.shape)

    @cached_property
    def whitening(self) -> np.ndarray:
        """The matrix that makes the patches orthonormal, so that white noise stays white. Each stays in its place."""
        in_x, in_y = np.nonzero(self.fits)
        along_x, along_y = self._along_x[0, in_x], self._along_y[0, in_y]
        return _inverse_root((along_x @ along_x.T) * (along_y @ along_y.T))

    def mean_overlap(self, first: Orders, second: Orders) -> float:
        """Return the mean product of two derivatives of white noise of unit variance, under an orthonormal patch."""
        return float(self._mean_overlaps[first[0], second[0], first[1], second[1]])

    @cached_property
    def _is_rectangle(self) -> bool:
        return bool(self.fits.all())

    @cached_property
    def _weights(self) -> list[np.ndarray]:
        """The bumps along each axis. On a rectangle the whitening splits by axis too, so they take it on at no cost."""
        axes = [self._along_x, self._along_y]
        return [_inverse_root(bumps[0] @ bumps[0].T) @ bumps for bumps in axes] if self._is_rectangle else axes

    @cached_property
    def _mean_overlaps(self) -> np.ndarray:
        """tr(W² Xᵢ Xⱼᵀ ⊗ Yₖ Yₗᵀ) / n, for the bumps X and Y, over their orders of derivative (i, j, k, l)."""
        inverse = np.zeros((self.fits.size, self.fits.size))
        inverse[np.ix_(self.fits.ravel(), self.fits.ravel())] = self.whitening @ self.whitening
        in_x, in_y = (np.einsum("ias,jbs->ijab", bumps, bumps) for bumps in (self._along_x, self._along_y))
        by_bump = inverse.reshape(*self.fits.shape, *self.fits.shape)
        return np.einsum("ijab,acbd,klcd->ijkl", in_x, by_bump, in_y, optimize=True) / len(self)


def _inverse_root(overlaps: np.ndarray) -> np.ndarray:
    values, vectors = np.linalg.eigh(overlaps)
    return vectors / np.sqrt(values) @ vectors.T


def widening_patches(places: Sequence[np.ndarray], body: np.ndarray) -> Iterator[Patches]:
    """Yield the patches that suit a body, and then wider ones for as long as some fit."""
    for name, axis in zip("xy", places, strict=True):
        if np.abs(axis - np.linspace(axis[0], axis[-1], len(axis))).max() > _UNEVEN * np.ptp(axis) / len(axis):
            raise StochlagError(f"the sensors are unevenly spaced along {name}; resample the field on an even grid")
    radii = np.maximum(np.array(body.shape) / _RADII_A_SIDE, _USUAL_RADIUS)
    while len(patches := Patches(places, body, radii)) < _ENOUGH and radii.max() > _LEAST_RADIUS:
        radii = np.maximum(radii * _NARROWING, _LEAST_RADIUS)
    if len(patches) < _FEWEST:
        side = 2 * _LEAST_RADIUS + 2
        raise StochlagError(
            f"the body has too few sensors for derivatives in space; give a grid that holds a square of {side} × "
            f"{side} with no empty cell"
        )
    while len(patches) >= _FEWEST:
        yield patches
        radii = radii * _WIDENING
        patches = Patches(places, body, radii)


def _bumps(places: np.ndarray, radius: int) -> np.ndarray:
    """Return the bumps along one axis and their derivatives, over (order, bump, sensor). `radius` is in sensors."""
    room = len(places) + 1 - 2 * radius
    if room < 0:
        return np.zeros((HIGHEST_SLOPE + 1, 0, len(places)))
    count = int(room / (_SPACING * radius)) + 1
    centres = radius - 1 + np.linspace(0, room, count).round()
    s = (np.arange(len(places)) - centres[:, None]) / radius
    reach = radius * np.ptp(places) / (len(places) - 1)
    return bump(s, _POWER, HIGHEST_SLOPE, _EXACT_DEGREE) / reach ** np.arange(HIGHEST_SLOPE + 1)[:, None, None]
