"""Where a motion takes place: at some particles, along a line, or over a plane."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import combinations_with_replacement

import sympy as sp

from stochlag.mechanics.formula import symbol

HIGHEST_SLOPE = 4  # a density in u_xx has an equation in u_xxxx


@dataclass(frozen=True)
class Domain:
    """All that depends on the number of dimensions of space. A field over a plane is called a sheet."""

    axes: tuple[str, ...]
    noun: str  # for what lives on it
    extent: str = ""  # a density is per this
    boundary: str = ""

    @staticmethod
    def of(dimensions: int) -> "Domain":
        return {0: PARTICLES, 1: LINE, 2: PLANE}[dimensions]

    @property
    def is_field(self) -> bool:
        return bool(self.axes)

    @property
    def places(self) -> list[sp.Symbol]:
        return [symbol(axis) for axis in self.axes]

    @property
    def array_dimensions(self) -> tuple[str, ...]:
        return "realization", "time", *self.axes

    def slopes(self, name: str, highest: int = HIGHEST_SLOPE) -> dict[sp.Symbol, tuple[int, ...]]:
        """Return u, u_x, u_y, u_xx, u_xy, …, each with its number of derivatives along each axis."""
        slopes = {}
        for order in range(highest + 1):
            for letters in combinations_with_replacement(self.axes, order):
                slope = f"{name}_{''.join(letters)}" if letters else name
                slopes[symbol(slope)] = tuple(map(letters.count, self.axes))
        return slopes

    def state_names(self, coordinates: Sequence[str]) -> list[str]:
        """Return the names that a formula in these coordinates may use."""
        names = [*coordinates, *(f"{name}_t" for name in coordinates)]
        if not self.is_field:
            return names
        _, *slopes = self.slopes(coordinates[0])
        return [*names, *map(str, slopes), *self.axes]


PARTICLES = Domain((), "particles")
LINE = Domain(("x",), "a field along a line", "length", "ends")
PLANE = Domain(("x", "y"), "a field over a plane", "area", "edges")
