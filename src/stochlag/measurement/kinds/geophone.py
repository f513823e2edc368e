"""A sensor with a high-pass of second order: y_tt + 2 ζ ω y_t + ω² y = s_tt, for the signal s and the reading y.

A geophone is one, because its coil follows the slow motions of its case.
"""

import numpy as np
import sympy as sp

from stochlag.measurement.arriving_signal import Signal
from stochlag.measurement.block import Block
from stochlag.measurement.kind import Scales
from stochlag.measurement.linear_filters import SecondOrder, SecondOrderKind, resonance
from stochlag.mechanics.instruments import Sensor


class GeophoneKind(SecondOrderKind):
    name = "geophone"
    noun = "a high-pass of second order, as of a geophone"
    sentence = (
        "sensor {signal} has a high-pass of second order at {frequency} {Hz}, with the damping ratio {damping_ratio}"
    )
    test = "Look up the sensor's own frequency."
    hides_zero = True

    def filter(
        self, channel: Sensor, arriving: Signal, frequency: sp.Expr, damping_ratio: sp.Expr
    ) -> tuple[list[Block], Signal]:
        proof_mass = SecondOrder(self.name, channel, arriving, frequency, damping_ratio)
        return [proof_mass], proof_mass.fast_part

    def gain(self, omega: np.ndarray, frequency: np.ndarray, damping_ratio: np.ndarray) -> np.ndarray:
        return (omega / (2 * np.pi * frequency)) ** 4 * resonance(omega, frequency, damping_ratio)

    def starts(self, scales: Scales) -> list[tuple[float, ...]]:
        return [(ratio * scales.omega / (2 * np.pi), 0.7) for ratio in (0.3, 1.2)]
