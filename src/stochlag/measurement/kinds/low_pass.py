"""A sensor with a low-pass of second order: y_tt + 2 ζ ω y_t + ω² y = ω² s, for the signal s and the reading y.

A MEMS sensor is one, because its proof mass cannot follow fast motions.
"""

from collections.abc import Mapping

import numpy as np
import sympy as sp

from stochlag.measurement.arriving_signal import Signal
from stochlag.measurement.block import Block
from stochlag.measurement.kind import Scales
from stochlag.measurement.linear_filters import SecondOrder, SecondOrderKind, resonance
from stochlag.mechanics.instruments import Sensor


class LowPassKind(SecondOrderKind):
    name = "low_pass"
    noun = "a low-pass of second order in the sensor"
    sentence = (
        "sensor {signal} has a low-pass of second order at {frequency} {Hz}, with the damping ratio {damping_ratio}"
    )
    test = "Look up the sensor's bandwidth, or add a faster sensor."
    excludes = synonyms = ("lag",)

    def filter(
        self, channel: Sensor, arriving: Signal, frequency: sp.Expr, damping_ratio: sp.Expr
    ) -> tuple[list[Block], Signal]:
        proof_mass = SecondOrder(self.name, channel, arriving, frequency, damping_ratio)
        return [proof_mass], proof_mass.slow_part

    def gain(self, omega: np.ndarray, frequency: np.ndarray, damping_ratio: np.ndarray) -> np.ndarray:
        return resonance(omega, frequency, damping_ratio)

    def starts(self, scales: Scales) -> list[tuple[float, ...]]:
        return [(ratio * scales.omega / (2 * np.pi), 0.7) for ratio in (2.0, 5.0)]

    def is_unlikely(self, values: Mapping[str, float], scales: Scales) -> bool:
        return values["frequency"] > 0.5 / scales.step  # the samples cannot tell so fast a filter from a plainer one
