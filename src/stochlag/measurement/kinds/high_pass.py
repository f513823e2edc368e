"""A sensor with a high-pass of first order: y_t + ω y = s_t, for the signal s and the reading y.

It loses changes that are slower than its `frequency`, as a sensor behind a coupling capacitor does.
"""

from collections.abc import Mapping

import numpy as np
import sympy as sp

from stochlag.measurement.arriving_signal import Signal
from stochlag.measurement.block import Block
from stochlag.measurement.kind import FilterKind, Scales
from stochlag.measurement.linear_filters import FirstOrder
from stochlag.mechanics.instruments import Sensor


class HighPassKind(FilterKind):
    name = "high_pass"
    values = positive = ("frequency",)
    noun = "a high-pass in the sensor"
    sentence = "sensor {signal} has a high-pass of first order at {frequency} {Hz}"
    test = "Hold the sensor at a steady value, and see whether its reading sinks."
    surcharge = 3.0
    excludes = synonyms = ("geophone",)
    hides_state = hides_zero = True

    def filter(self, channel: Sensor, arriving: Signal, frequency: sp.Expr) -> tuple[list[Block], Signal]:
        capacitor = FirstOrder(self.name, channel, arriving, 1 / (2 * sp.pi.evalf() * frequency))
        return [capacitor], capacitor.fast_part

    def gain(self, omega: np.ndarray, frequency: np.ndarray) -> np.ndarray:
        return 1 / (1 + (2 * np.pi * frequency / omega) ** 2)

    def starts(self, scales: Scales) -> list[tuple[float, ...]]:
        return [(0.3 * scales.omega / (2 * np.pi),)]

    def time_constant(self, values: Mapping[str, float]) -> float:
        return 1 / (2 * np.pi * values["frequency"])
