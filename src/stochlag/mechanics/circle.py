"""The circle on which a tracked point moves. It ties two columns to one angle."""

import math
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import sympy as sp

from stochlag.mechanics.formula import symbol

_SAME_ANGLE = 1e-3  # radians


@dataclass(frozen=True)
class Circle:
    """x = pivot_x + length · sin(angle + tilt),    y = pivot_y + down · length · cos(angle + tilt)

    The angle is zero where the point hangs. `down` is 1 where y grows downwards, as in a picture, and else −1.
    """

    columns: tuple[str, str]
    angle: str
    pivot: tuple[float, float]
    length: float
    tilt: float  # of the hanging direction from the y axis, in radians
    down: int
    pivot_error: tuple[float, float]
    length_error: float
    scatter: float  # of the readings about the circle
    unit: str = ""

    @cached_property
    def positions(self) -> dict[str, sp.Expr]:
        """Each column as a formula of the angle."""
        (x, y), turned = self.columns, symbol(self.angle) + self.tilt
        return {
            x: self.pivot[0] + self.length * sp.sin(turned),
            y: self.pivot[1] + self.down * self.length * sp.cos(turned),
        }

    def turned(self, angle: float) -> "Circle":
        """Return the same circle, with its angle counted from what is now `angle`.

        The tilt stays within ±π/2. If it would pass the horizontal, `down` is reversed, and with it the sense of the
        angle.
        """
        tilt = math.remainder(self.tilt + angle, 2 * math.pi)
        if abs(tilt) <= math.pi / 2:
            return replace(self, tilt=tilt)
        return replace(self, tilt=math.copysign(math.pi, tilt) - tilt, down=-self.down)

    def from_pivot(self, x: np.ndarray, y: np.ndarray) -> np.ndarray:
        """Return points as the complex numbers r · exp(i angle), where r is the distance from the pivot."""
        return (self.down * (y - self.pivot[1]) + 1j * (x - self.pivot[0])) * np.exp(-1j * self.tilt)

    def rate(self, x: np.ndarray, y: np.ndarray, x_t: np.ndarray, y_t: np.ndarray) -> np.ndarray:
        """Return the rate of the angle. With z = r · exp(i angle), it is the imaginary part of z_t / z."""
        z_t = (self.down * y_t + 1j * x_t) * np.exp(-1j * self.tilt)
        return np.asarray((z_t / self.from_pivot(x, y)).imag)


def are_alike(first: Circle | None, second: Circle | None) -> bool:
    """Return whether two circles give nearly the same angle for the same point. None is like None alone."""
    if first is None or second is None:
        return first is second
    shift = max(math.dist(first.pivot, second.pivot), abs(first.length - second.length)) / first.length
    return first.down == second.down and max(shift, abs(first.tilt - second.tilt)) < _SAME_ANGLE
