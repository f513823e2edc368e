"""Whether the points of two columns lie on a curve, and which."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from stochlag.numerics import TINY
from stochlag.signal.screening import median_deviation

_FEWEST_POINTS = 40
_BENT = 5.0  # standard errors, from which a curvature counts
_OUTLIER = 6.0  # standard deviations
_WIDEST = 0.2  # of the spread along a curve: a cloud that is thicker across is no curve
_EXACT = 1e-5  # of that spread: so thin a curve is exact but for a simulator's own errors
_DISTORTION = 0.01  # of that spread: by so much a lens, or a camera that is not square on, may bend a circle
_TREND_DEGREE = 8  # of the polynomial that stands for any smooth curve
_LAGS = 6
# The past of a noise whose neighbours correlate by 0.9 leaves this share of its variance unpredicted. That of a motion
# leaves less, unless the sensor's noise is half its size.
_UNPREDICTED = 0.19


class FittedCircle(NamedTuple):
    centre: complex
    radius: float
    covariance: np.ndarray  # of the centre's x and y, and the radius
    scatter: float  # of the points about it
    warp: float = 0.0  # the part of that scatter which is a smooth function of the angle


@dataclass(frozen=True, eq=False)
class Track:
    """The points x + i y of all records in one row, without the holes."""

    points: np.ndarray

    @classmethod
    def of(cls, records: Sequence[np.ndarray]) -> Self:
        points = np.concatenate([record.ravel() for record in records])
        return cls(points[np.isfinite(points)])

    @property
    def spread(self) -> float:
        return float(self.points.std())

    @property
    def main_axis(self) -> complex:
        """The direction of the largest spread. Squaring a point doubles its angle, so both ends of a line add up."""
        return complex(np.exp(0.5j * np.angle(np.mean((self.points - self.points.mean()) ** 2))))

    def circle(self) -> FittedCircle | None:
        """Return the circle that the points lie on, or None. Outliers are left out of the fit."""
        if len(self.points) < _FEWEST_POINTS or not self.spread:
            return None
        centre, radius = _algebraic_circle(self.points)
        for _ in range(2):
            if not radius < self.spread / _EXACT:  # a straight line
                return None
            centre, radius = _algebraic_circle(self.points[_is_inlier(np.abs(self.points - centre) - radius)])
        if not np.std(np.abs(self.points - centre)) < _WIDEST * self.spread:
            return None
        points = self.points[_is_inlier(np.abs(self.points - centre) - radius)]
        circle = _geometric_circle(points, centre, radius)
        if not circle.radius > _BENT * np.sqrt(circle.covariance[2, 2]):
            return None

        offsets = points - circle.centre
        across = np.abs(offsets) - circle.radius
        direction = offsets.mean() / abs(offsets.mean())
        left = _without_trend(across, np.angle(offsets / direction))
        is_a_swing = np.ptp(np.unwrap(np.angle(offsets))) < 2 * np.pi  # an orbit that is nearly round is no circle
        if is_a_swing and np.std(across - left) < _DISTORTION * self.spread:
            circle, across = circle._replace(warp=float(np.std(across - left))), left
        return circle if self._is_noise(across) else None

    def is_on_an_arc(self) -> bool:
        """Return whether the points lie on a smooth, bent curve that has one point at each place along its length."""
        if len(self.points) < _FEWEST_POINTS or not self.spread:
            return False
        turned = (self.points - self.points.mean()) / self.main_axis
        left = _without_trend(turned.imag, turned.real)
        is_bent = np.std(turned.imag - left) > max(left.std(), _DISTORTION * self.spread)
        return bool(is_bent) and self._is_noise(left[_is_inlier(left)])

    def _is_noise(self, across: np.ndarray) -> bool:
        """Return whether the distances from a curve are a sensor's noise, and no motion of their own."""
        if across.std() < _EXACT * self.spread:
            return True
        if not across.std() < _WIDEST * self.spread:
            return False
        windows = sliding_window_view(across - across.mean(), _LAGS + 1)
        past, present = windows[:, :-1], windows[:, -1]
        unpredicted = present - past @ np.linalg.lstsq(past, present)[0]
        return bool(unpredicted.var() > _UNPREDICTED * present.var())


def _is_inlier(distances: np.ndarray) -> np.ndarray:
    """Return for each distance whether it lies near their median, and so is no outlier."""
    sizes = np.abs(distances - np.median(distances))
    return np.asarray(sizes <= _OUTLIER * median_deviation(sizes) + TINY)


def _without_trend(across: np.ndarray, along: np.ndarray) -> np.ndarray:
    """Return the distances `across` a curve, less the polynomial in the place `along` it that fits them best."""
    powers = np.polynomial.chebyshev.chebvander(along / np.abs(along).max(), _TREND_DEGREE)
    return np.asarray(across - powers @ np.linalg.lstsq(powers, across)[0])


def _algebraic_circle(points: np.ndarray) -> tuple[complex, float]:
    """Return a first centre and radius, by Taubin's (1991) fit.

    It solves a (|z|² − ⟨|z|²⟩) + b x + c y = 0 about the mean, with a mean square gradient of 1.

    Unlike plain least squares, it is not drawn to small circles by a short arc.
    """
    mean, spread = points.mean(), points.std()
    z = (points - mean) / spread
    columns = np.column_stack([(np.abs(z) ** 2 - 1) / 2, z.real, z.imag])
    a, b, c = np.linalg.eigh(columns.T @ columns)[1][:, 0]
    centre = -(b + 1j * c) / (a or TINY)
    return complex(mean + spread * centre), float(spread * np.hypot(abs(centre), 1))


def _geometric_circle(points: np.ndarray, centre: complex, radius: float) -> FittedCircle:
    """Fit a circle by least squares in |z − centre| − radius, with Gauss and Newton's steps from a close start."""
    for _ in range(4):
        offsets = points - centre
        outwards = offsets / np.abs(offsets)
        distances = np.abs(offsets) - radius
        inverse = np.linalg.pinv(np.column_stack([outwards.real, outwards.imag, np.ones(len(points))]))
        step = inverse @ distances
        centre, radius = centre + complex(step[0], step[1]), radius + step[2]
    # Neighbours that correlate by ρ are worth (1 − ρ)/(1 + ρ) as many independent points.
    rho = np.clip(distances[1:] @ distances[:-1] / (distances @ distances or 1), 0, 0.99)
    covariance = inverse @ inverse.T * distances.var() * (1 + rho) / (1 - rho)
    return FittedCircle(centre, float(radius), covariance, float(distances.std()))
