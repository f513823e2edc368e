"""Formulas rounded to their error bars, as plain text, LaTeX and MathML.

SymPy 1.14's own MathML is three times as slow, has no error bars or dots for velocities, and does not escape names.
"""

from __future__ import annotations

import math
import re
from dataclasses import dataclass
from decimal import Context, Decimal
from typing import TYPE_CHECKING, Any, TypeAlias

import numpy as np
import sympy as sp

from stochlag.mechanics.series import Series, error_of
from stochlag.reporting.formulas.isotropy import NABLAS, with_nablas
from stochlag.reporting.formulas.notation import Latex, MathML, Text

if TYPE_CHECKING:
    from stochlag.mechanics.model import Model

EXACT_DIGITS = 6  # of a coefficient that has no error
DERIVED_DIGITS = 4  # of a bare number in an expression
MOST_DIGITS = 12
QUADRATIC_FORM = "p M⁻¹ p"  # the name of a symbol that stands for this product


class Rounded(sp.Dummy):
    """A series, rounded to its errors, that can stand in a SymPy expression. `bars` writes the errors too."""

    series: Series
    bars: bool

    def __new__(cls, series: Series, bars: bool = False) -> Rounded:
        self = super().__new__(cls)
        # A summand with the value zero only carries the error of a parameter inside a term.
        self.series = Series(summand for summand in series.summands.items() if summand[1][0]) or series
        self.bars = bars
        return self


@dataclass(frozen=True)
class Equation:
    left: sp.Expr
    right: sp.Expr


Formula: TypeAlias = sp.Expr | Equation


def measured(value: float, error: float = 0.0) -> Rounded:
    """A number with its error bar, as a formula."""
    return Rounded(Series([(sp.S.One, np.array([value, error], dtype=float))]), bars=True)


def text(formula: Formula, model: Model | None = None) -> str:
    """With a model, only its own velocities get dots, and its origins the digits that its data need."""
    return "".join(pieces(formula, Text(), model))


def latex(formula: Formula, model: Model | None = None) -> str:
    """What goes between dollar signs."""
    return "".join(pieces(formula, Latex(), model))


def mathml(formula: Formula, model: Model | None = None) -> str:
    """Safe HTML. Browsers never break a <math> element, so each summand is one of its own."""
    return "<wbr>".join(f"<math>{piece}</math>" for piece in pieces(formula, MathML(), model))


def pieces(formula: Formula, notation: Text, model: Model | None = None) -> list[str]:
    """The formula, cut where a line may break."""
    setter = _Setter(notation, model)
    if not isinstance(formula, Equation):
        return setter.pieces(formula)
    left, right = setter.pieces(formula.left), setter.pieces(formula.right)
    return [*left[:-1], left[-1] + notation.operator("="), *right]


def rounded(value: float, error: float, digits: int = EXACT_DIGITS) -> tuple[str, str, int]:
    """The digits of a value's size and of its error, and the power of ten that they share."""
    if not math.isfinite(value):
        return "∞" if math.isinf(value) else "?", "", 0
    size, exact = Decimal(abs(value)), not 0 < error < math.inf
    if exact:
        size, bar = Context(digits).create_decimal(size).normalize(), Decimal(0)
    else:
        # An error keeps two digits where one would change it by more than a seventh.
        bar = Decimal(max(error, abs(value) * 10.0**-MOST_DIGITS))
        place = Decimal(1).scaleb(bar.adjusted() - (bar.scaleb(-bar.adjusted()) < 3.55))
        size, bar = size.quantize(place), bar.quantize(place)
    power = max(size, bar).adjusted()
    power = 0 if -4 < power < max(6, len(size.as_tuple().digits)) else power
    return f"{size.scaleb(-power):f}", "" if exact else f"{bar.scaleb(-power):f}", power


class _Setter:
    def __init__(self, notation: Text, model: Model | None) -> None:
        self.marks, self.model = notation, model

    def pieces(self, expression: sp.Expr) -> list[str]:
        summands = self.summands(expression) or [(False, self.marks.digits("0"))]
        signs = [self.marks.operator("−" if negative else "+") for negative, _ in summands]
        signs[0] = self.marks.operator("−", spaced=False) if summands[0][0] else ""
        return [sign + body for sign, (_, body) in zip(signs, summands, strict=True)]

    def whole(self, expression: sp.Expr) -> str:
        return "".join(self.pieces(expression))

    def summands(self, expression: sp.Expr) -> list[tuple[bool, str]]:
        """Whether each is negative, and its size."""
        expression = with_nablas(expression, self.model)
        if isinstance(expression, Rounded):
            return [
                self.summand(numbers[0], float(error_of(numbers)), shape, expression.bars, EXACT_DIGITS)
                for shape, numbers in expression.series.summands.items()
            ]
        parts = [summand.as_coeff_Mul() for summand in sp.Add.make_args(expression)]
        if len(parts) == 2 and parts[0][1] == 1 and parts[1][0] == 1 and parts[1][1].is_Symbol:
            return [*self.summands(expression.args[1]), self.origin(float(parts[0][0]), parts[1][1].name)]
        parts.sort(key=lambda pair: (pair[1] == 1, bool(pair[0] < 0), _by_number(pair[1])))
        if parts[0][0] < 0 < parts[-1][0]:  # only the constant is positive, so it leads, as in 1 − exp(−x)
            parts.insert(0, parts.pop())
        return [self.summand(float(number), 0.0, shape, False, DERIVED_DIGITS) for number, shape in parts]

    def origin(self, value: float, name: str) -> tuple[bool, str]:
        """Good to a thousandth of the motion about it, however far it is from zero."""
        spread = self.model and self.model.details.get("data", {}).get("spread", {}).get(name)
        digits = 4 + math.floor(math.log10(max(abs(value) / spread, 1))) if spread else MOST_DIGITS - 2
        return value < 0, self.number(*rounded(value, 0.0, digits))

    def summand(self, value: float, error: float, shape: sp.Expr, bars: bool, digits: int) -> tuple[bool, str]:
        size, bar, power = rounded(value, error, digits)
        shape = with_nablas(shape, self.model)
        if shape == 1:
            return value < 0, self.number(size, bar if bars else "", power, bracketed=value < 0)
        if (size, bar, power) == ("1", "", 0):
            return value < 0, self.product(shape)
        number = self.number(size, bar if bars else "", power, bracketed=True)
        if shape.is_Pow and shape.exp.is_negative:
            return value < 0, self.marks.fraction(number, self.whole(1 / shape))
        if (size, bar, power) == ("0.5", "", 0):
            number = self.marks.half()
        return value < 0, self.marks.product([number, self.product(shape)])

    def number(self, size: str, bar: str, power: int, bracketed: bool = False) -> str:
        marks = self.marks
        result = marks.digits(size)
        if bar:
            result += marks.operator("±") + marks.digits(bar)
            result = marks.bracket(result) if bracketed or power else result
        if power:
            ten = marks.power(marks.digits("10"), marks.digits(str(power).replace("-", "−")))
            result += marks.operator("×", spaced=False) + ten
        return result

    def product(self, shape: sp.Expr) -> str:
        factors = sorted(sp.Mul.make_args(shape), key=_place)
        below = [1 / piece for piece in factors if piece.is_Pow and piece.exp.is_negative]
        above = [piece for piece in factors if not (piece.is_Pow and piece.exp.is_negative)]
        if below:
            return self.marks.fraction(self.whole(sp.Mul(*above)), self.whole(sp.Mul(*below)))
        return self.marks.product([self.factor(piece) for piece in above])

    def factor(self, factor: sp.Expr) -> str:
        marks = self.marks
        if isinstance(factor, Rounded) or factor.is_Add or factor.is_Mul or factor.is_Number:
            (negative, body), *more = self.summands(factor) or [(True, "")]
            return marks.bracket(self.whole(factor)) if negative or more else body
        if factor.is_Symbol or factor == sp.pi:
            return self.name(factor.name if factor.is_Symbol else "pi")
        if factor.is_Pow:
            if factor.exp == sp.S.Half:
                return marks.root(self.whole(factor.base))
            simple = factor.base.is_Function or type(factor.base) in (sp.Symbol, type(sp.pi))
            simple = simple and not str(factor.base).startswith(tuple(NABLAS))
            base = self.factor(factor.base) if simple else marks.bracket(self.whole(factor.base))
            return marks.power(base, self.whole(factor.exp))
        if isinstance(factor, sp.Abs):
            return marks.bracket(self.whole(factor.args[0]), "||")
        if factor.is_Function:
            return marks.function(type(factor).__name__, self.whole(factor.args[0]))
        return marks.digits(f"{float(factor):.{EXACT_DIGITS}g}")

    def name(self, name: str) -> str:
        if name == QUADRATIC_FORM:
            p, inverse = self.name("p"), self.marks.power(self.name("M"), self.marks.digits("−1"))
            return self.marks.product([p, inverse, p])
        if nabla := max(filter(name.startswith, NABLAS), key=len, default=""):
            sign, power = self.marks.nabla(), NABLAS[nabla]
            operator = self.marks.power(sign, self.marks.digits(str(power))) if power > 1 else sign
            return operator + self.name(name.removeprefix(nabla))
        stem, _, order = name.rpartition("_")
        model = self.model
        moves = model is None or (
            stem in (*model.coordinates, *model.states) and model.domain.has_dots and name not in model.given
        )
        if order in ("t", "tt") and stem and moves:
            return self.marks.name(name, stem, len(order))
        if name[:1] == "Ẇ":
            return self.marks.name(name, f"W{name[1:]}", 1)
        return self.marks.name(name, name, 0)


def _by_number(shape: sp.Expr) -> tuple[Any, ...]:
    """SymPy's order, but with q2 before q10."""
    padded = {old: sp.Symbol(re.sub(r"\d+", lambda digits: digits[0].zfill(9), old.name)) for old in shape.free_symbols}
    return sp.default_sort_key(shape.xreplace(padded))


def _place(factor: sp.Expr) -> tuple[Any, ...]:
    """Factors go as in a textbook: numbers, positions, brackets, velocities, functions, and last the noise."""
    base = factor.base if factor.is_Pow else factor
    if isinstance(base, Rounded):
        return (0, base.dummy_index)
    if base.is_Symbol:
        return (5 if base.name[0] == "Ẇ" else 3 if base.name.endswith(("_t", "_tt")) else 1, base.name)
    return (-1 if base.is_number else 4 if base.is_Function else 2, base.sort_key())
