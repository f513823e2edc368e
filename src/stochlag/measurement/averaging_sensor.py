"""A position sensor whose samples have been averaged, several at a time."""

from collections.abc import Iterator
from dataclasses import dataclass

import sympy as sp

from stochlag.measurement.block import AddedState, Contribution
from stochlag.mechanics.formula import symbol
from stochlag.mechanics.model import Part
from stochlag.mechanics.variation import velocity


@dataclass(frozen=True)
class AveragingSensor:
    """Each reading is the mean of m samples, δ apart, that fill the time Δ = m δ since the reading before.

    By the midpoint rule and its first correction,

        mean = (∫ q dt − δ²/24 · [q_t]) / Δ,

    where [q_t] is the velocity's change over that time. An added state w carries the part that lies in the past:
    it restarts at δ² q_t / (24 Δ), and then grows as w_t = q / Δ.
    """

    coordinate: str
    variance: sp.Expr  # of the noise in one sample
    samples: int  # m
    spacing: float  # δ

    @property
    def _integral(self) -> str:
        return f"mean of {self.coordinate}"  # no coordinate can have this name

    def added_states(self) -> list[AddedState]:
        return [AddedState(self._integral, resembles=self.coordinate)]

    def contributions(self) -> Iterator[Contribution]:
        channel, integral = (self.coordinate,), (self._integral,)
        duration = self.samples * self.spacing
        correction = self.spacing**2 / (24 * duration) * velocity(self.coordinate)
        yield Contribution(Part.RESET, integral, correction)
        yield Contribution(Part.FORCING, integral, symbol(self.coordinate) / duration)
        yield Contribution(Part.READING, channel, symbol(self._integral) - correction)
        yield Contribution(Part.SENSOR, channel, self.variance / self.samples)
