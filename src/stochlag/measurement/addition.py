"""A known function that adds to a channel's readings."""

from collections.abc import Iterator
from dataclasses import dataclass

import sympy as sp

from stochlag.measurement.block import AddedState, Contribution
from stochlag.mechanics.model import Part


@dataclass(frozen=True)
class Addition:
    """The channel reads this expression too, as with a constant offset or a hum."""

    channel: str
    expression: sp.Expr

    def added_states(self) -> list[AddedState]:
        return []

    def contributions(self) -> Iterator[Contribution]:
        yield Contribution(Part.READING, (self.channel,), self.expression)
