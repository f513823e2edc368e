"""Where a motion takes place: at some particles, along a line, or over a plane."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import combinations_with_replacement

import sympy as sp

from stochlag.errors import StochlagError
from stochlag.mechanics.formula import symbol

HIGHEST_SLOPE = 4  # a density in u_xx has an equation in u_xxxx


@dataclass(frozen=True, repr=False)
class Domain:
    """All that depends on the number of dimensions of space. A field over a plane is called a sheet.

    The defaults are those of a field.
    """

    axes: tuple[str, ...]

    # The words for it
    noun: str  # for what lives on it
    extent: str  # a density is per unit of this
    boundary: str  # where it is held. No fit uses that, so a model with a boundary has no rest position and no modes
    equation: str = "spde"  # the kind of its stochastic differential equation
    has_dots: bool = False  # whether a velocity is written with a dot, or else as u_t, to match u_x

    # What a model can hold
    has_a_filter: bool = False  # a Kalman filter can fit it. A field would need two states at each sensor
    has_angles: bool = False  # a coordinate may wrap at a full turn
    mass_may_vary: bool = False  # the mass may depend on the state
    has_short_waves: bool = True  # waves may move between the sensors, unseen

    # How much is read and kept. A field has many values at each time.
    surveyed_stamps: int = 50_000  # a survey reads at least so many times
    kept_starts: int = 8  # the first states of so many records are stored with a model
    predicted_times: int = 1200  # a prediction keeps at most so many times
    predicted_runs: int | None = None  # a prediction simulates so many runs; None for as many as the data have

    def __repr__(self) -> str:
        return f"Domain.of({len(self.axes)})"

    @staticmethod
    def of(dimensions: int) -> "Domain":
        """Return the domain with so many dimensions of space."""
        return {0: PARTICLES, 1: LINE, 2: PLANE}[dimensions]

    @property
    def is_field(self) -> bool:
        return bool(self.axes)

    @property
    def places(self) -> list[sp.Symbol]:
        """The symbols of its axes."""
        return [symbol(axis) for axis in self.axes]

    @property
    def array_dimensions(self) -> tuple[str, ...]:
        """The names of the dimensions of a recorded signal."""
        return "realization", "time", *self.axes

    def slopes(self, name: str, highest: int = HIGHEST_SLOPE) -> dict[sp.Symbol, tuple[int, ...]]:
        """Return u, u_x, u_y, u_xx, u_xy, …, each with its number of derivatives along each axis."""
        slopes = {}
        for order in range(highest + 1):
            for letters in combinations_with_replacement(self.axes, order):
                slope = f"{name}_{''.join(letters)}" if letters else name
                slopes[symbol(slope)] = tuple(map(letters.count, self.axes))
        return slopes

    def slopes_of_order(self, name: str, *orders: int) -> list[sp.Symbol]:
        """Return the slopes with so many derivatives in all: u_x and u_y for 1. Particles have only the order 0."""
        return [slope for slope, counts in self.slopes(name).items() if sum(counts) in orders]

    def state_names(self, coordinates: Sequence[str]) -> list[str]:
        """Return the names that a formula in these coordinates may use."""
        slopes = [slope for name in coordinates[:1] for slope in list(self.slopes(name))[1:]]
        return [*coordinates, *(f"{name}_t" for name in coordinates), *map(str, slopes), *self.axes]

    def heading(self, quantity: str) -> str:
        """Return a quantity's name on this domain: "Lagrangian" becomes "Lagrangian density" for a field."""
        return f"{quantity} density" if self.extent else quantity

    def law(self, words: str) -> str:
        """Return a conservation law's words, with what limits it in a field."""
        return f"{words} (per {self.extent}, apart from what crosses the {self.boundary})" if self.extent else words

    def subject(self, coordinates: str) -> str:
        """Return what moves, as a sentence names it."""
        return f"the field {coordinates}" if self.axes else coordinates

    def refuse_for_a_field(self, quantity: str, reason: str, remedy: str) -> None:
        """Raise `StochlagError` unless these are particles, which alone have that quantity."""
        if self.axes:
            raise StochlagError(f"a field has no {quantity}, since {reason}; {remedy}")

    def require_a_filter(self, quantity: str) -> None:
        """Raise `StochlagError` for a field, since this quantity needs the Kalman filter."""
        self.refuse_for_a_field(quantity, "its filter would need two states at each sensor", "use validate or report")

    def require_a_rest_position(self, quantity: str) -> None:
        """Raise `StochlagError` for a field, since this quantity needs a rest position."""
        self.refuse_for_a_field(quantity, f"that depends on how its {self.boundary} are held", "simulate it instead")

    def require_particles(self, setting: str) -> None:
        """Raise `StochlagError` if a setting that only particles can have was given for a field."""
        if self.axes:
            raise StochlagError(f"{setting} is for particles; leave it out for a field")


PARTICLES = Domain(
    axes=(),
    noun="particles",
    extent="",
    boundary="",
    equation="sde",
    has_dots=True,
    has_a_filter=True,
    has_angles=True,
    mass_may_vary=True,
    has_short_waves=False,
    surveyed_stamps=200_000,
    kept_starts=200,
    predicted_runs=200,
)
LINE = Domain(("x",), "a field along a line", extent="length", boundary="ends")
PLANE = Domain(("x", "y"), "a field over a plane", extent="area", boundary="edges", predicted_times=200)
