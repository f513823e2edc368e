"""A sensor that reads a position or a velocity at an instant."""

from collections.abc import Iterator
from dataclasses import dataclass

import sympy as sp

from stochlag.measurement.block import AddedState, Contribution
from stochlag.mechanics.model import Part


@dataclass(frozen=True)
class InstantSensor:
    """y = reading + white noise."""

    channel: str
    reading: sp.Expr
    variance: sp.Expr  # of the noise in one sample

    def added_states(self) -> list[AddedState]:
        return []

    def contributions(self) -> Iterator[Contribution]:
        yield Contribution(Part.READING, (self.channel,), self.reading)
        yield Contribution(Part.SENSOR, (self.channel,), self.variance)
