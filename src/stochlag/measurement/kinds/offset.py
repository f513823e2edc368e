"""A sensor that adds a constant `value` to its signal. Gravity gives an accelerometer such an offset."""

from typing import ClassVar

import sympy as sp

from stochlag.measurement.addition import Addition
from stochlag.measurement.averaging_sensor import Window
from stochlag.measurement.block import Block
from stochlag.measurement.kind import DisturbanceKind


class OffsetKind(DisturbanceKind):
    name = "offset"
    values = ("value",)
    noun = "an offset"
    sentence = "sensor {signal} has an offset of {value}"
    is_signed = is_expected = True
    neutral: ClassVar = {"value": 0.0}

    def disturbance(self, channel: str, window: Window | None, clock: sp.Symbol, value: sp.Expr) -> Block:
        return Addition(channel, value)
