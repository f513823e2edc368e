"""A sensor whose zero walks at random. After a time t, the zero has the spread `strength` · √t."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import sympy as sp

from stochlag.measurement.averaging_sensor import Window
from stochlag.measurement.block import AddedState, Block, Contribution
from stochlag.measurement.kind import DisturbanceKind, Scales
from stochlag.mechanics.formula import symbol
from stochlag.mechanics.model import Part


class DriftKind(DisturbanceKind):
    name = "drift"
    values = ("strength",)
    noun = "a drifting zero"
    sentence = "the zero of sensor {signal} drifts by {strength} in one {second}"
    test = "Record with the mass clamped, which leaves the sensor's own drift."
    synonyms = ("coloured_noise",)
    hides_zero = True
    moves_stamps = True  # the filter starts from positions that have the drift taken out

    def disturbance(self, channel: str, window: Window | None, clock: sp.Symbol, strength: sp.Expr) -> Block:
        return Drift(channel, strength)

    def density(self, omega: np.ndarray, strength: np.ndarray) -> np.ndarray:
        return (strength / omega) ** 2

    def starts(self, scales: Scales) -> list[tuple[float, ...]]:
        return [(0.02 * scales.spread * np.sqrt(scales.omega),)]


@dataclass(frozen=True)
class Drift:
    """The zero w obeys dw = s dW, and the channel reads it too."""

    channel: str
    strength: sp.Expr  # s

    def added_states(self) -> list[AddedState]:
        return [AddedState(f"zero of {self.channel}", scale_of=self.channel)]

    def contributions(self) -> Iterator[Contribution]:
        (zero,) = self.added_states()
        yield Contribution(Part.VARIANCE, (zero.name,), self.strength**2)
        yield Contribution(Part.READING, (self.channel,), symbol(zero.name))
