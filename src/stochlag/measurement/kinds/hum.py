"""A steady sinusoid that adds to a sensor's readings, as from the mains.

It is `sine` · sin(2πft) + `cosine` · cos(2πft), where f is its `frequency`.
"""

import math
from collections.abc import Mapping
from typing import ClassVar

import sympy as sp

from stochlag.measurement.addition import Addition
from stochlag.measurement.averaging_sensor import Window
from stochlag.measurement.block import Block
from stochlag.measurement.kind import DisturbanceKind, Scales
from stochlag.measurement.tone import UNSTEADY_TONE, is_likely_hum, sinusoid


class HumKind(DisturbanceKind):
    name = "hum"
    values = ("frequency", "sine", "cosine")
    noun = "a hum in the sensor"
    sentence = "sensor {signal} hums at {frequency} {Hz}, with the amplitude {size}"
    test = "Record with the mass clamped: a hum stays, and a drive's motion goes."
    unmended = UNSTEADY_TONE
    defaults: ClassVar = {"sine": 0.0, "cosine": 0.0}
    neutral = defaults

    def disturbance(
        self, channel: str, window: Window | None, clock: sp.Symbol, frequency: sp.Expr, sine: sp.Expr, cosine: sp.Expr
    ) -> Block:
        """Return the hum as the channel reads it.

        The mean of m samples at the spacing δ is the value at their middle, times sin(π f m δ) / (m sin(π f δ)).
        """
        middle = clock - window.duration / 2 if window else clock
        hum = sinusoid(frequency, sine, cosine, middle)
        if window and window.spacing:
            turn = math.pi * frequency
            hum *= sp.sin(turn * window.duration) / (window.samples * sp.sin(turn * window.spacing))
        return Addition(channel, hum)

    def is_unlikely(self, values: Mapping[str, float], scales: Scales) -> bool:
        return not is_likely_hum(values["frequency"], scales)
