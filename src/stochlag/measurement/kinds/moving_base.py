"""An accelerometer on a mass whose base moves, as a building's does in an earthquake.

The coordinate is counted from the base, so the base's acceleration a acts on it as the force −a. But the sensor moves
with the base, and reads q_tt + a. That leaves only what the spring and the damper do.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from stochlag.measurement.arriving_signal import Signal, integrated_state
from stochlag.measurement.block import AddedState, Block, Contribution, own_acceleration
from stochlag.measurement.kind import FilterKind, Setting
from stochlag.mechanics.formula import symbol
from stochlag.mechanics.instruments import Sensor
from stochlag.mechanics.model import Part


class MovingBaseKind(FilterKind):
    name = "moving_base"
    noun = "a base that moves"
    sentence = "the base moves, and sensor {signal} with it: the forces are minus the base's acceleration"
    test = "Record the base's acceleration too."
    setting = Setting.ON
    orders = (2,)
    comes_first = True
    shapes_the_spectrum = False
    hides_state = True

    def filter(self, channel: Sensor, arriving: Signal) -> tuple[list[Block], Signal]:
        if channel.order < 2:
            return [], arriving
        velocity = AbsoluteVelocity(channel)
        return [velocity], Signal(symbol(velocity.name), own_acceleration(channel.coordinate), None)

    def gain(self, omega: np.ndarray) -> np.ndarray:
        return np.ones_like(omega)  # at the resonance. Elsewhere it depends on the mechanics


@dataclass(frozen=True)
class AbsoluteVelocity:
    """w_t = the acceleration that the Lagrangian and the dissipation alone would give."""

    channel: Sensor

    @property
    def name(self) -> str:
        return f"absolute velocity of {self.channel.name}"

    def added_states(self) -> list[AddedState]:
        return [AddedState(self.name, resembles=integrated_state(self.channel))]

    def contributions(self) -> Iterator[Contribution]:
        yield Contribution(Part.FORCING, (self.name,), own_acceleration(self.channel.coordinate))
