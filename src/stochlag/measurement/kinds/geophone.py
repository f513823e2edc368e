"""A sensor with a high-pass of second order. A geophone is one: its coil follows slow motions of its case."""

from collections.abc import Mapping
from typing import ClassVar

import numpy as np
import sympy as sp

from stochlag.measurement.block import Block
from stochlag.measurement.kind import FilterKind, Scales
from stochlag.measurement.linear_filters import LEAST_DAMPING, SecondOrder, resonance, shortest_time
from stochlag.measurement.signal import Signal
from stochlag.mechanics.instruments import Sensor


class GeophoneKind(FilterKind):
    name = "geophone"
    values = positive = ("frequency", "damping_ratio")
    defaults: ClassVar = {"damping_ratio": 0.7}
    noun = "a high-pass of second order, as of a geophone"
    sentence = (
        "sensor {signal} has a high-pass of second order at {frequency} {Hz}, with the damping ratio {damping_ratio}"
    )
    test = "Look up the sensor's own frequency."
    surcharge = 3.0
    hides_state = hides_zero = True

    def filter(
        self, channel: Sensor, arriving: Signal, frequency: sp.Expr, damping_ratio: sp.Expr
    ) -> tuple[list[Block], Signal]:
        proof_mass = SecondOrder(self.name, channel, arriving, frequency, damping_ratio)
        return [proof_mass], proof_mass.fast_part

    def gain(self, omega: np.ndarray, frequency: np.ndarray, damping_ratio: np.ndarray) -> np.ndarray:
        return (omega / (2 * np.pi * frequency)) ** 4 * resonance(omega, frequency, damping_ratio)

    def starts(self, scales: Scales) -> list[tuple[float, ...]]:
        return [(ratio * scales.omega / (2 * np.pi), 0.7) for ratio in (0.3, 1.2)]

    def time_constant(self, values: Mapping[str, float]) -> float:
        return shortest_time(**values)

    def is_possible(self, values: Mapping[str, float]) -> bool:
        return values["damping_ratio"] > LEAST_DAMPING
