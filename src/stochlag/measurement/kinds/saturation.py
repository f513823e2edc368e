"""A sensor whose reading levels off softly on both sides, as an amplifier's or a detector's does.

At a distance d from rest it reads `level` · tanh(d / `level`).
"""

import math
from typing import ClassVar

import sympy as sp

from stochlag.measurement.kind import CurveKind


class SaturationKind(CurveKind):
    name = "saturation"
    values = positive = ("level",)
    noun = "a sensor that saturates"
    sentence = "sensor {signal} saturates at {level} from its rest position, as a tanh does"
    neutral: ClassVar = {"level": math.inf}
    synonyms = ("curve",)

    def reading(self, distance: sp.Expr, level: sp.Expr) -> sp.Expr:
        return level * sp.tanh(distance / level)
