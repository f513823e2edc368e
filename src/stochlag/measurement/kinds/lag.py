"""A sensor that takes time to follow."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import sympy as sp

from stochlag.measurement.block import AddedState, Block, Contribution
from stochlag.measurement.kind import FilterKind, Scales
from stochlag.measurement.signal import Signal, integrated_state
from stochlag.mechanics.formula import symbol
from stochlag.mechanics.instruments import Sensor
from stochlag.mechanics.model import Part


class LagKind(FilterKind):
    name = "lag"
    values = positive = ("time",)
    noun = "a sensor that lags"
    sentence = "sensor {signal} lags by {time} {s}"
    test = "Measure the sensor's response to a step, or add a faster sensor."
    surcharge = 3.0
    hides_state = True

    def filter(self, channel: Sensor, arriving: Signal, time: sp.Expr) -> tuple[list[Block], Signal]:
        lag = Lag(channel, arriving, time)
        return [lag], lag.leaving

    def gain(self, omega: np.ndarray, time: np.ndarray) -> np.ndarray:
        return 1 / (1 + (omega * time) ** 2)

    def starts(self, scales: Scales) -> list[tuple[float, ...]]:
        return [(scales.step,), (1 / scales.omega,)]


@dataclass(frozen=True)
class Lag:
    """τ w_t = z − w, for a position or a velocity z. A channel that reads the rate of z then reads the rate of w."""

    channel: Sensor
    arriving: Signal
    time: sp.Expr  # τ

    @property
    def leaving(self) -> Signal:
        """What is left for the sensor to read."""
        w = symbol(self._name)
        return Signal(w, self._rate, None) if self.channel.order else Signal(None, w, self._rate)

    @property
    def _name(self) -> str:
        return f"lag of {self.channel.name}"

    @property
    def _rate(self) -> sp.Expr:
        followed = self.arriving.integral if self.channel.order else self.arriving.value
        return (followed - symbol(self._name)) / self.time

    def added_states(self) -> list[AddedState]:
        return [AddedState(self._name, resembles=integrated_state(self.channel))]

    def contributions(self) -> Iterator[Contribution]:
        yield Contribution(Part.FORCING, (self._name,), self._rate)
