"""A sensor that reads `value` times its signal. Only a second channel of the same coordinate can show that."""

from typing import ClassVar

import numpy as np
import sympy as sp

from stochlag.measurement.arriving_signal import Signal
from stochlag.measurement.block import Block
from stochlag.measurement.kind import FilterKind
from stochlag.mechanics.instruments import Sensor


class GainKind(FilterKind):
    name = "gain"
    values = ("value",)
    noun = "a gain"
    sentence = "sensor {signal} has a gain of {value}"
    is_signed = is_expected = True
    shapes_the_spectrum = False
    neutral: ClassVar = {"value": 1.0}

    def filter(self, channel: Sensor, arriving: Signal, value: sp.Expr) -> tuple[list[Block], Signal]:
        return [], arriving

    def reading_factor(self, value: sp.Expr) -> sp.Expr:
        return value

    def gain(self, omega: np.ndarray, value: np.ndarray) -> np.ndarray:
        return value**2 * np.ones_like(omega)
