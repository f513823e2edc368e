"""A sensor with a low-pass of second order. A MEMS sensor is one: its proof mass cannot follow fast motions."""

from collections.abc import Mapping
from typing import ClassVar

import numpy as np
import sympy as sp

from stochlag.measurement.block import Block
from stochlag.measurement.kind import FilterKind, Scales
from stochlag.measurement.linear_filters import LEAST_DAMPING, SecondOrder, resonance, shortest_time
from stochlag.measurement.signal import Signal
from stochlag.mechanics.instruments import Sensor


class LowPassKind(FilterKind):
    name = "low_pass"
    values = positive = ("frequency", "damping_ratio")
    defaults: ClassVar = {"damping_ratio": 0.7}
    noun = "a low-pass of second order in the sensor"
    sentence = (
        "sensor {signal} has a low-pass of second order at {frequency} {Hz}, with the damping ratio {damping_ratio}"
    )
    test = "Look up the sensor's bandwidth, or add a faster sensor."
    surcharge = 3.0
    excludes = synonyms = ("lag",)
    hides_state = True

    def filter(
        self, channel: Sensor, arriving: Signal, frequency: sp.Expr, damping_ratio: sp.Expr
    ) -> tuple[list[Block], Signal]:
        proof_mass = SecondOrder(self.name, channel, arriving, frequency, damping_ratio)
        return [proof_mass], proof_mass.slow_part

    def gain(self, omega: np.ndarray, frequency: np.ndarray, damping_ratio: np.ndarray) -> np.ndarray:
        return resonance(omega, frequency, damping_ratio)

    def starts(self, scales: Scales) -> list[tuple[float, ...]]:
        return [(ratio * scales.omega / (2 * np.pi), 0.7) for ratio in (2.0, 5.0)]

    def time_constant(self, values: Mapping[str, float]) -> float:
        return shortest_time(**values)

    def is_possible(self, values: Mapping[str, float]) -> bool:
        return values["damping_ratio"] > LEAST_DAMPING

    def is_unlikely(self, values: Mapping[str, float], scales: Scales) -> bool:
        return values["frequency"] > 0.5 / scales.step  # the samples cannot tell so fast a filter from a plainer one
