"""A sensor whose reading is not in proportion to the position, as a magnetic or an optical one's often is not.

At a distance d from rest it reads d + `square` · d² + `cube` · d³.
"""

from typing import ClassVar

import sympy as sp

from stochlag.measurement.kind import CurveKind, Setting


class PolynomialKind(CurveKind):
    name = "curve"
    values = ("square", "cube")
    defaults: ClassVar = {"square": 0.0, "cube": 0.0}
    neutral: ClassVar = {"square": 0.0, "cube": 0.0}
    is_signed = True
    setting = Setting.ON
    noun = "a sensor that is curved"
    sentence = "sensor {signal} is curved: at a distance d from rest it reads d + ({square}) d² + ({cube}) d³"

    def reading(self, distance: sp.Expr, square: sp.Expr, cube: sp.Expr) -> sp.Expr:
        return distance + square * distance**2 + cube * distance**3
