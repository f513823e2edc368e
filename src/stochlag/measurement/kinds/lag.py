"""A sensor with a low-pass of first order: τ y_t = s − y, for the signal s and the reading y. τ is its `time`."""

import numpy as np
import sympy as sp

from stochlag.measurement.arriving_signal import Signal
from stochlag.measurement.block import Block
from stochlag.measurement.kind import FilterKind, Scales
from stochlag.measurement.linear_filters import FirstOrder
from stochlag.mechanics.instruments import Sensor


class LagKind(FilterKind):
    name = "lag"
    values = positive = ("time",)
    noun = "a sensor that lags"
    sentence = "sensor {signal} lags by {time} {s}"
    test = "Measure the sensor's response to a step, or add a faster sensor."
    surcharge = 3.0
    hides_state = True

    def filter(self, channel: Sensor, arriving: Signal, time: sp.Expr) -> tuple[list[Block], Signal]:
        lag = FirstOrder(self.name, channel, arriving, time)
        return [lag], lag.slow_part

    def gain(self, omega: np.ndarray, time: np.ndarray) -> np.ndarray:
        return 1 / (1 + (omega * time) ** 2)

    def starts(self, scales: Scales) -> list[tuple[float, ...]]:
        return [(scales.step,), (1 / scales.omega,)]
