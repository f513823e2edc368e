"""A sensor that reads a position at an instant."""

from collections.abc import Iterator
from dataclasses import dataclass

import sympy as sp

from stochlag.measurement.block import AddedState, Contribution
from stochlag.mechanics.formula import symbol
from stochlag.mechanics.model import Part


@dataclass(frozen=True)
class PositionSensor:
    """y = q + white noise, in the channel that has the coordinate's name."""

    coordinate: str
    variance: sp.Expr  # of the noise in one sample

    def added_states(self) -> list[AddedState]:
        return []

    def contributions(self) -> Iterator[Contribution]:
        channel = (self.coordinate,)
        yield Contribution(Part.READING, channel, symbol(self.coordinate))
        yield Contribution(Part.SENSOR, channel, self.variance)
