"""What is known of a kind of block: its equations, its spectrum, its starts, its price and its words.

Each kind is a class in a file of `kinds/`. One that derives from `ForceKind`, `FilterKind` or `DisturbanceKind` and has
`starts` needs nothing else: the search, the settings, the system files, the simulator and the printout then know it.
"""

from collections.abc import Mapping
from enum import Enum, auto
from typing import Any, ClassVar, NamedTuple

import numpy as np
import sympy as sp

from stochlag.measurement.arriving_signal import Signal
from stochlag.measurement.averaging_sensor import Window
from stochlag.measurement.block import Block
from stochlag.measurement.white_force import WhiteForce
from stochlag.mechanics.instruments import Sensor
from stochlag.mechanics.model import Caution


class Place(Enum):
    """What a block may belong to. `NONE` is for those of the random force, whose signal is empty."""

    CHANNEL = auto()
    INPUT = auto()
    COORDINATE = auto()
    NONE = auto()


class Setting(Enum):
    """What `blocks.KIND=…` may say, beside off."""

    ON_OR_VALUE = auto()
    ON = auto()
    VALUE = auto()
    NOTHING = auto()


class Scales(NamedTuple):
    """The sizes of a record, from which a kind takes its first values."""

    step: float  # between two readings
    omega: float  # of the fastest motion, in radians per unit of time
    spread: float = 1.0  # of the channel's readings
    surprise: float = 1.0  # the usual size of its innovations


class BlockKind:
    """A kind of block. This base class serves those that change how the data are read, and add no equation."""

    # What it is
    name: ClassVar[str]  # in the settings, the system files and model.json
    places: ClassVar[tuple[Place, ...]] = (Place.CHANNEL,)  # what a block of this kind may belong to
    orders: ClassVar[tuple[int, ...]] = (0, 1, 2)  # of the channels that may have it: 0 for a position, and so on
    values: ClassVar[tuple[str, ...]] = ()  # the names of its numbers. The first is the one that a setting can give
    positive: ClassVar[tuple[str, ...]] = ()  # those that must be above zero

    # Its words
    noun: ClassVar[str]  # for the trace and the warnings: "a sensor that lags"
    sentence: ClassVar[str]  # for the printout. Braces hold `signal`, a value, or a unit: `s`, `second` or `Hz`
    test: ClassVar[str] = ""  # the measurement that would show whether it is there
    warning: ClassVar[Caution | None] = None  # given with every model that has it. Braces hold `signal` or a value
    unmended: ClassVar[Caution | None] = None  # given where it improves the fit, but a misfit remains

    # What users may write
    setting: ClassVar[Setting] = Setting.ON_OR_VALUE
    is_signed: ClassVar[bool] = False  # whether a setting's value may be zero or less
    defaults: ClassVar[Mapping[str, float]] = {}  # the values that a system file may leave out
    written_otherwise: ClassVar[str] = ""  # where a system file cannot declare it: what to write in its place

    # Its place in the search
    is_surveyed: ClassVar[bool] = False  # it shows without a model, so it belongs to the view and has no price
    is_free: ClassVar[bool] = False  # it adds no value to the fit, so it has no price either
    surcharge: ClassVar[float] = 0.0  # on its price in χ², so that a tie goes to a commoner or a plainer kind
    is_expected: ClassVar[bool] = False  # most sensors have it, so it need not remove much of a misfit
    excludes: ClassVar[tuple[str, ...]] = ()  # the kinds beside which a signal cannot have it
    neutral: ClassVar[Mapping[str, float]] = {}  # the values at which it has no effect, if it has such
    synonyms: ClassVar[tuple[str, ...]] = ()  # the kinds that can describe the same thing, so a tie is no doubt
    shapes_the_spectrum: ClassVar[bool] = False  # as a filter does, so it may stand in for another filter
    is_shared: ClassVar[bool] = False  # all channels have it with one value, and it is paid for once

    # Its needs in the filter
    moves_stamps: ClassVar[bool] = True  # the observations must be made anew when it comes, goes or changes
    hides_state: ClassVar[bool] = False  # the reading is not the motion itself, so the fit needs exact slopes
    hides_zero: ClassVar[bool] = False  # the readings no longer tell the origin, so the coordinate counts from rest

    def starts(self, scales: Scales) -> list[tuple[float, ...]]:
        """Return sets of first values, each in the order of `values`. With none, the spectrum does not propose it."""
        return []

    def time_limits(self, scales: Scales) -> tuple[float, float] | None:
        """Return the range of its `time`; or None, unless that value moves the time stamps.

        The filter gives no slope by such a value, so it must be fitted by trials.
        """
        return None

    def time_constant(self, values: Mapping[str, float]) -> float:
        """Return the shortest time in its equations, which the filter's substeps must follow; or infinity."""
        return np.inf if self.moves_stamps else values.get("time", np.inf)

    def timing_factor(self, s: np.ndarray, values: Mapping[str, float]) -> np.ndarray | float:
        """Return its factor on a frequency response at s = iω, if it moves or averages a signal in time; or else 1."""
        return 1.0

    def is_a_rival_of(self, other: "BlockKind") -> bool:
        """Return whether a signal can have only one of the two."""
        return other.name in self.excludes or self.name in other.excludes

    def is_possible(self, values: Mapping[str, float]) -> bool:
        """Return whether a fit may take these values."""
        return True

    def is_unlikely(self, values: Mapping[str, float], scales: Scales) -> bool:
        """Return whether, with these values, a block of another kind is the more common explanation."""
        return False

    def words(self, values: Mapping[str, float], is_of_an_input: bool) -> dict[str, Any]:
        """Return the words that `sentence` needs beside the values, or in place of some, by their names in it."""
        return {}


class ForceKind(BlockKind):
    """A filter through which the white force passes. A model has one at most."""

    places = (Place.NONE,)
    shapes_the_spectrum = True
    moves_stamps = False

    def is_a_rival_of(self, other: BlockKind) -> bool:
        return isinstance(other, ForceKind)

    def force(self, source: WhiteForce, *values: Any, **named: Any) -> Block:
        """Return the equations of the filtered force."""
        raise NotImplementedError

    def gain(self, omega: np.ndarray, *values: Any, **named: Any) -> np.ndarray:
        """Return the factor |G(ω)|² on the force's spectral density."""
        raise NotImplementedError


class FilterKind(BlockKind):
    """A filter between the motion and a channel's reading."""

    comes_first: ClassVar[bool] = False  # it acts before the linear filters, whose own order does not matter
    shapes_the_spectrum = True
    moves_stamps = False

    def filter(self, channel: Sensor, arriving: Signal, *values: Any, **named: Any) -> tuple[list[Block], Signal]:
        """Return the equations of the filter, and the signal that leaves it."""
        raise NotImplementedError

    def reading_factor(self, *values: Any, **named: Any) -> sp.Expr:
        """Return the factor that the sensor applies last, after all filters and after it has taken its mean."""
        return sp.S.One

    def gain(self, omega: np.ndarray, *values: Any, **named: Any) -> np.ndarray:
        """Return the factor |G(ω)|² on the signal's spectral density."""
        raise NotImplementedError


class CurveKind(FilterKind):
    """A position sensor that is not linear. Its slope is 1 at the rest position, which fixes the coordinate's scale."""

    orders = (0,)
    comes_first = True
    shapes_the_spectrum = False
    surcharge = 18.0  # so it costs as much as a mass that varies, or as the two powers of a spring that could mimic it
    test = "Calibrate the sensor over its whole range."
    hides_state = hides_zero = True

    def reading(self, distance: sp.Expr, *values: Any, **named: Any) -> sp.Expr:
        """Return the reading at a distance from the rest position, less the reading at rest."""
        raise NotImplementedError

    def filter(self, channel: Sensor, arriving: Signal, *values: Any, **named: Any) -> tuple[list[Block], Signal]:
        # The rate is left as it is. It only gives a mean its small correction, which must stay linear in the state.
        distance = arriving.value - arriving.rest
        return [], arriving._replace(value=arriving.rest + self.reading(distance, *values))

    def gain(self, omega: np.ndarray, *values: Any, **named: Any) -> np.ndarray:
        return np.ones_like(omega)


class DisturbanceKind(BlockKind):
    """Something that adds to a channel's reading, and has nothing to do with the motion."""

    moves_stamps = False

    def disturbance(self, channel: str, window: Window | None, clock: sp.Symbol, *values: Any, **named: Any) -> Block:
        """Return its equations. `clock` is the time's symbol. If the channel reads means, they are over `window`."""
        raise NotImplementedError

    def density(self, omega: np.ndarray, *values: Any, **named: Any) -> np.ndarray | float:
        """Return its spectral density, in the scale in which σ Ẇ has σ². One that is not random has none."""
        return 0.0


class PumpingKind(BlockKind):
    """A potential whose strength varies periodically. It adds −m (a sin ωt + b cos ωt) · potential to L."""

    places = (Place.COORDINATE,)
    values = ("frequency", "sine", "cosine")
    written_otherwise = "write it in the lagrangian, as a formula of t"
    neutral: ClassVar = {"sine": 0.0, "cosine": 0.0}
    moves_stamps = False

    def potential(self, position: sp.Expr, origin: sp.Expr) -> sp.Expr:
        """Return the potential that is pumped, with a curvature of 1 at rest."""
        raise NotImplementedError
