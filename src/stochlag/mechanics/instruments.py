"""What a model says beside its mechanics: which channels were read, and which blocks were found.

A *block* is one effect of a sensor, an input or a force, such as a lag or a hum. This module only records them.
`measurement/` has their equations.
"""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple, Self

QUANTITIES = ("position", "velocity", "acceleration")
GUSTINESS = "gustiness of the force"  # the factor on its variance. It is an input that only the filter has


class Channel(NamedTuple):
    """A signal that reads a coordinate q. It is named q, q_t or q_tt."""

    coordinate: str
    order: int = 0  # of the derivative in time

    @classmethod
    def named(cls, name: str, coordinates: Sequence[str]) -> Self:
        """Return the channel of this name among those of some coordinates."""
        return next(channel for channel in cls.all_of(coordinates) if channel.name == name)

    @classmethod
    def of_name(cls, name: str) -> Self:
        """Return a channel from its name's ending alone, for callers that do not know the coordinates."""
        if name.endswith("_tt"):
            return cls(name.removesuffix("_tt"), 2)
        if name.endswith("_t"):
            return cls(name.removesuffix("_t"), 1)
        return cls(name)

    @classmethod
    def all_of(cls, coordinates: Sequence[str]) -> list[Self]:
        """Return the positions of some coordinates, then their velocities, and then their accelerations."""
        return [cls(name, order) for order in range(len(QUANTITIES)) for name in coordinates]

    @property
    def name(self) -> str:
        return f"{self.coordinate}_{'t' * self.order}" if self.order else self.coordinate


@dataclass(frozen=True, eq=False)
class Mixture:
    """A channel that mixes several coordinates: it reads Σ weight · (q, q_t or q_tt).

    It may also read an input u and its derivatives, up to its own order, as a sensor that moves with a base does.
    """

    name: str  # it ends in _t for a velocity, and in _tt for an acceleration
    order: int
    weights: Mapping[str, Any]  # by the name of what is read. In a state space, each stands for a number
    errors: Mapping[str, float] = field(default_factory=dict)

    @classmethod
    def named(cls, name: str, weights: Mapping[str, float], errors: Mapping[str, float] | None = None) -> Self:
        """Return a mixture whose order is told by its name's ending."""
        return cls(name, Channel.of_name(name).order, weights, errors or {})

    @property
    def coordinate(self) -> str:
        """The first coordinate that it reads. Inputs come after the coordinates."""
        return self.parts()[0][0].coordinate

    def parts(self) -> list[tuple[Channel, float]]:
        """Return each signal that it reads, with its weight."""
        return [(Channel.of_name(name), weight) for name, weight in self.weights.items()]


Sensor = Channel | Mixture


@dataclass(frozen=True)
class BlockRecord:
    """One block, as users see it. While a fit is under way, a value may be a placeholder for a number."""

    kind: str  # a key of `KINDS`
    signal: str = ""  # the channel, input or coordinate that it belongs to; empty for the random force
    values: Mapping[str, Any] = field(default_factory=dict)
    errors: Mapping[str, float] = field(default_factory=dict)  # of the values that were fitted


def find_block(blocks: Iterable[BlockRecord], kind: str, signal: str = "") -> BlockRecord | None:
    """Return the first block of this kind on this signal, or None. The random force's signal is empty."""
    return next((block for block in blocks if (block.kind, block.signal) == (kind, signal)), None)


def rate_name(signal: str) -> str:
    """Return the name of a signal's derivative in time."""
    return f"{signal}_t"


def time_name(coordinates: Sequence[str], inputs: Sequence[str]) -> str:
    """Return the time's name in formulas: `t`, or `time` if a signal is named `t`. No signal can be named `time`."""
    return "time" if "t" in (*coordinates, *inputs) else "t"


def driving_names(coordinates: Sequence[str], inputs: Sequence[str], has_gusts: bool = False) -> tuple[str, ...]:
    """Return all that a force may hold beside the state: the inputs, their rates, any gustiness, and the time."""
    return *inputs, *map(rate_name, inputs), *[GUSTINESS] * has_gusts, time_name(coordinates, inputs)
