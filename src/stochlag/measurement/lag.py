"""A sensor that takes time to follow."""

from collections.abc import Iterator
from dataclasses import dataclass

import sympy as sp

from stochlag.measurement.block import AddedState, Contribution
from stochlag.measurement.signal import Signal, integrated_state, signal_of
from stochlag.mechanics.formula import symbol
from stochlag.mechanics.instruments import Sensor
from stochlag.mechanics.model import Part


@dataclass(frozen=True)
class Lag:
    """τ w_t = z − w, for a position or a velocity z. A channel that reads the rate of z then reads the rate of w."""

    channel: Sensor
    time: sp.Expr  # τ

    @property
    def signal(self) -> Signal:
        """What is left for the sensor to read."""
        w = symbol(self._name)
        return Signal(w, self._rate, None) if self.channel.order else Signal(None, w, self._rate)

    @property
    def _name(self) -> str:
        return f"lag of {self.channel.name}"

    @property
    def _rate(self) -> sp.Expr:
        arriving = signal_of(self.channel)
        followed = arriving.integral if self.channel.order else arriving.value
        return (followed - symbol(self._name)) / self.time

    def added_states(self) -> list[AddedState]:
        return [AddedState(self._name, resembles=integrated_state(self.channel))]

    def contributions(self) -> Iterator[Contribution]:
        yield Contribution(Part.FORCING, (self._name,), self._rate)
