"""The inputs in a sensor's equation: a base that the sensor moves with, or the residual terms of a modal test."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass

import sympy as sp

from stochlag.measurement.averaging_sensor import Window
from stochlag.measurement.block import AddedState, Contribution
from stochlag.mechanics.formula import symbol
from stochlag.mechanics.instruments import Channel, rate_name
from stochlag.mechanics.model import Part


@dataclass(frozen=True)
class ReadInputs:
    """The channel reads r₀ u + r₁ u_t + r₂ u_tt too. An added state takes the mean, if the channel reads means.

    The filter is given u and u_t, but not u_tt. Over a window Δ, the mean of u_t is about its value in the middle, so
    u_tt = (u_t − mean of u_t) / (Δ / 2).
    """

    channel: str
    weights: Mapping[Channel, sp.Expr]  # by the input and the order of its derivative
    window: Window | None

    @property
    def _mean(self) -> str:
        return f"mean of the inputs in {self.channel}"  # no coordinate can have this name

    def added_states(self) -> list[AddedState]:
        return [AddedState(self._mean)] if self.window else []

    def contributions(self) -> Iterator[Contribution]:
        direct = sp.Add(*(weight * symbol(read.name) for read, weight in self.weights.items() if read.order < 2))
        if not self.window:
            yield Contribution(Part.READING, (self.channel,), direct)
            return
        duration = self.window.duration
        rates = [weight * symbol(rate_name(name)) for (name, order), weight in self.weights.items() if order == 2]
        at_the_end = 2 * sp.Add(*rates) / duration
        yield Contribution(Part.RESET, (self._mean,), sp.S.Zero)
        yield Contribution(Part.FORCING, (self._mean,), (direct - at_the_end) / duration)
        yield Contribution(Part.READING, (self.channel,), symbol(self._mean) + at_the_end)
