"""What a model says beside its mechanics: which channels were read, and the blocks found in them and in the force."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from enum import Enum, auto
from typing import Any, NamedTuple, Self

QUANTITIES = ("position", "velocity", "acceleration")


class Channel(NamedTuple):
    """A signal that reads a coordinate q. It is named q, q_t or q_tt."""

    coordinate: str
    order: int = 0  # of the derivative in time

    @classmethod
    def named(cls, name: str, coordinates: Sequence[str]) -> Self:
        return next(channel for channel in cls.all_of(coordinates) if channel.name == name)

    @classmethod
    def of_name(cls, name: str) -> Self:
        """From the name's ending alone, where the coordinates are not at hand."""
        if name.endswith("_tt"):
            return cls(name.removesuffix("_tt"), 2)
        if name.endswith("_t"):
            return cls(name.removesuffix("_t"), 1)
        return cls(name)

    @classmethod
    def all_of(cls, coordinates: Sequence[str]) -> list[Self]:
        return [cls(name, order) for order in range(len(QUANTITIES)) for name in coordinates]

    @property
    def name(self) -> str:
        return f"{self.coordinate}_{'t' * self.order}" if self.order else self.coordinate


@dataclass(frozen=True, eq=False)
class Mixture:
    """A channel that hears several coordinates: it reads Σ weight · (q, q_t or q_tt)."""

    name: str  # it ends in _t for a velocity, and in _tt for an acceleration
    order: int
    weights: Mapping[str, Any]  # by the name of what is read. In a state space, each stands for a number
    errors: Mapping[str, float] = field(default_factory=dict)

    @classmethod
    def named(cls, name: str, weights: Mapping[str, float], errors: Mapping[str, float] | None = None) -> Self:
        return cls(name, Channel.of_name(name).order, weights, errors or {})

    @property
    def coordinate(self) -> str:
        """The first that it hears."""
        return self.parts()[0][0].coordinate

    def parts(self) -> list[tuple[Channel, float]]:
        return [(Channel.of_name(name), weight) for name, weight in self.weights.items()]


Sensor = Channel | Mixture


@dataclass(frozen=True)
class BlockRecord:
    """One block, as users see it. While a fit is under way, a value may be a stand-in for a number."""

    kind: str  # a key of `KINDS`
    signal: str = ""  # the channel, input or coordinate that it belongs to; empty for the random force
    values: Mapping[str, Any] = field(default_factory=dict)
    errors: Mapping[str, float] = field(default_factory=dict)  # of the values that were fitted


class Place(Enum):
    """What a block's signal may be."""

    CHANNEL = auto()
    INPUT = auto()
    COORDINATE = auto()
    NONE = auto()


class Kind(NamedTuple):
    places: tuple[Place, ...]
    values: tuple[str, ...]  # their names. The first is the one that a setting can give
    sentence: str  # for the printout. Braces hold `signal`, a value, or a word of reporting/text/instruments.py


_SENSOR, _INPUT, _FORCE = (Place.CHANNEL,), (Place.INPUT,), (Place.NONE,)
KINDS = {
    "offset": Kind(_SENSOR, ("value",), "sensor {signal} has an offset of {value}"),
    "gain": Kind(_SENSOR, ("value",), "sensor {signal} has a gain of {value}"),
    "lag": Kind(_SENSOR, ("time",), "sensor {signal} lags by {time} {s}"),
    "exposure": Kind(_SENSOR, ("time",), "sensor {signal} averages over an exposure of {time} {s}"),
    "anti_alias": Kind(_SENSOR, ("frequency",), "sensor {signal} is filtered above {frequency} {Hz}"),
    "drift": Kind(_SENSOR, ("strength",), "the zero of sensor {signal} drifts by {strength} in one {second}"),
    "jump": Kind(_SENSOR, ("size", "time", "record"), "the zero of sensor {signal} jumps by {size} at {time} {s}"),
    "coloured_noise": Kind(
        _SENSOR, ("time", "spread"), "sensor {signal} has a noise of {spread} that lasts for {time} {s}"
    ),
    "hum": Kind(
        _SENSOR, ("frequency", "sine", "cosine"), "sensor {signal} hums at {frequency} {Hz}, with the amplitude {size}"
    ),
    "steps": Kind(_SENSOR, ("size",), "sensor {signal} counts in steps of {size}"),
    "clipping": Kind(_SENSOR, ("level", "side"), "sensor {signal} is clipped at {level}"),
    "stop": Kind(_SENSOR, ("level", "side"), "{signal} strikes a stop near {level}"),
    "delay": Kind((Place.CHANNEL, Place.INPUT), ("time",), "{signal} is logged {time} {s} {late}"),
    "hold": Kind(_INPUT, ("time",), "input {signal} is held between samples, for {time} {s}"),
    "feedback": Kind(_INPUT, (), "input {signal} is computed from the readings, by a controller"),
    "input_noise": Kind(_INPUT, ("spread",), "input {signal} is logged with a noise of {spread}"),
    "drive": Kind(
        (Place.COORDINATE,),
        ("frequency", "sine", "cosine"),
        "a drive that was not recorded acts on {signal} at {frequency} {Hz}, with the amplitude {size}",
    ),
    "coloured_force": Kind(_FORCE, ("time",), "the random force lasts for {time} {s}"),
    "band_force": Kind(
        _FORCE,
        ("frequency", "damping_ratio"),
        "the random force has a band at {frequency} {Hz}, with the damping ratio {damping_ratio}",
    ),
    "common_force": Kind(_FORCE, (), "one random force shakes all coordinates"),
}


def find(blocks: Iterable[BlockRecord], kind: str, signal: str = "") -> BlockRecord | None:
    return next((block for block in blocks if (block.kind, block.signal) == (kind, signal)), None)


def rate_name(signal: str) -> str:
    return f"{signal}_t"


def time_name(coordinates: Sequence[str], inputs: Sequence[str]) -> str:
    """The time's name in formulas. No signal can be named `time`."""
    return "time" if "t" in (*coordinates, *inputs) else "t"


def driving_names(coordinates: Sequence[str], inputs: Sequence[str]) -> tuple[str, ...]:
    """All that a force may hold beside the state: the inputs, their rates, and the time."""
    return *inputs, *map(rate_name, inputs), time_name(coordinates, inputs)
