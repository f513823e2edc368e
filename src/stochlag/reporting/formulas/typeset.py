"""Formulas rounded to their error bars, as plain text, LaTeX and MathML.

SymPy 1.14's own MathML is three times as slow, has no error bars or dots for velocities, and does not escape names.
"""

from __future__ import annotations

import math
import re
from dataclasses import dataclass
from decimal import Context, Decimal
from typing import TYPE_CHECKING, Any, NamedTuple, TypeAlias

import numpy as np
import sympy as sp

from stochlag.mechanics.algebra.uncertain_sum import UncertainSum, error_of
from stochlag.reporting.formulas.isotropy import NABLAS, with_nablas
from stochlag.reporting.formulas.notation import Latex, MathML, Text

if TYPE_CHECKING:
    from stochlag.mechanics.model import Model

_EXACT_DIGITS = 6  # of a coefficient that has no error
_DERIVED_DIGITS = 4  # of a bare number in an expression
_MOST_DIGITS = 12  # of any number, however small its error
_TWO_DIGITS_BELOW = 3.55  # an error that begins lower keeps two digits, since one could change it by over a seventh
QUADRATIC_FORM = "p M⁻¹ p"  # the name of a symbol that stands for this product


class Rounded(sp.Dummy):
    """A series, rounded to its errors, that can stand in a SymPy expression. `bars` writes the errors too."""

    series: UncertainSum
    bars: bool

    def __new__(cls, series: UncertainSum, bars: bool = False) -> Rounded:
        self = super().__new__(cls)
        # A summand with the value zero only carries the error of a parameter inside a term.
        self.series = UncertainSum(summand for summand in series.summands.items() if summand[1][0]) or series
        self.bars = bars
        return self


@dataclass(frozen=True)
class Equation:
    left: sp.Expr
    right: sp.Expr


Formula: TypeAlias = sp.Expr | Equation


def measured(value: float, error: float = 0.0) -> Rounded:
    """Return a number with its error bar, as a formula."""
    return Rounded(UncertainSum([(sp.S.One, np.array([value, error], dtype=float))]), bars=True)


def measured_text(value: float, error: float) -> str:
    """Return a number with its error bar as plain text, such as "19.6 ± 0.4"."""
    return text(measured(value, error))


def text(formula: Formula, model: Model | None = None) -> str:
    """Return a formula as plain text.

    Here and below, a `model` says which names are velocities, and how many digits the origin of a coordinate needs.
    """
    return "".join(pieces(formula, Text(), model))


def latex(formula: Formula, model: Model | None = None) -> str:
    """Return a formula as LaTeX, without the dollar signs."""
    return "".join(pieces(formula, Latex(), model))


def mathml(formula: Formula, model: Model | None = None) -> str:
    """Return a formula as safe HTML. Each summand is a <math> element of its own, since browsers never break one."""
    return "<wbr>".join(f"<math>{piece}</math>" for piece in pieces(formula, MathML(), model))


def pieces(formula: Formula, notation: Text, model: Model | None = None) -> list[str]:
    """Return a formula in some notation, cut between its summands, where a line may break."""
    typesetter = _Typesetter(notation, model)
    if not isinstance(formula, Equation):
        return typesetter.pieces(formula)
    left, right = typesetter.pieces(formula.left), typesetter.pieces(formula.right)
    return [*left[:-1], left[-1] + notation.operator("="), *right]


class _Digits(NamedTuple):
    """A number without its sign, as it is written: (size ± bar) × 10^power."""

    size: str
    bar: str = ""  # empty if it has no error
    power: int = 0


class _Summand(NamedTuple):
    is_negative: bool
    body: str  # without its sign


def _round_to_error(value: float, error: float, digits: int) -> _Digits:
    """Return the digits of a value that its error justifies; or so many `digits`, if it has no error."""
    if not math.isfinite(value):
        return _Digits("∞" if math.isinf(value) else "?")
    size, is_exact = Decimal(abs(value)), not 0 < error < math.inf
    if is_exact:
        size, bar = Context(digits).create_decimal(size).normalize(), Decimal(0)
    else:
        bar = Decimal(max(error, abs(value) * 10.0**-_MOST_DIGITS))
        leading = bar.adjusted()  # the power of ten of its first digit
        last = leading - 1 if bar.scaleb(-leading) < _TWO_DIGITS_BELOW else leading
        place = Decimal(1).scaleb(last)
        size, bar = size.quantize(place), bar.quantize(place)
    power = max(size, bar).adjusted()
    if -4 < power < max(6, len(size.as_tuple().digits)):  # it is short enough to write out in full
        power = 0
    return _Digits(f"{size.scaleb(-power):f}", "" if is_exact else f"{bar.scaleb(-power):f}", power)


class _Typesetter:
    """Writes an expression in one notation, from its sum down to its factors and their names."""

    def __init__(self, notation: Text, model: Model | None) -> None:
        self.marks, self.model = notation, model

    def pieces(self, expression: sp.Expr) -> list[str]:
        """Return each summand, with the sign before it."""
        summands = self.summands(expression) or [_Summand(False, self.marks.digits("0"))]
        signs = [self.marks.operator("−" if summand.is_negative else "+") for summand in summands]
        signs[0] = self.marks.operator("−", spaced=False) if summands[0].is_negative else ""
        return [sign + summand.body for sign, summand in zip(signs, summands, strict=True)]

    def whole(self, expression: sp.Expr) -> str:
        return "".join(self.pieces(expression))

    def summands(self, expression: sp.Expr) -> list[_Summand]:
        """Return the summands in the order in which they are written."""
        expression = with_nablas(expression, self.model)
        if isinstance(expression, Rounded):
            return [
                self.summand(numbers[0], float(error_of(numbers)), shape, expression.bars, _EXACT_DIGITS)
                for shape, numbers in expression.series.summands.items()
            ]
        constant, rest = expression.as_coeff_Add()
        if expression.is_Add and rest.is_Symbol:  # as in x − 0.25
            return [*self.summands(rest), self.origin(float(constant), rest.name)]
        parts = [summand.as_coeff_Mul() for summand in sp.Add.make_args(expression)]  # each a number and a shape
        parts.sort(key=lambda pair: (pair[1] == 1, bool(pair[0] < 0), _summand_order(pair[1])))
        if parts[0][0] < 0 < parts[-1][0]:  # only the constant is positive, so it leads, as in 1 − exp(−x)
            parts.insert(0, parts.pop())
        return [self.summand(float(number), 0.0, shape, False, _DERIVED_DIGITS) for number, shape in parts]

    def origin(self, value: float, name: str) -> _Summand:
        """Return the shift of a variable, to a thousandth of that variable's spread, however far it is from zero."""
        spread = self.model and self.model.details.get("data", {}).get("spread", {}).get(name)
        digits = 4 + math.floor(math.log10(max(abs(value) / spread, 1))) if spread else _MOST_DIGITS - 2
        return _Summand(value < 0, self.number(_round_to_error(value, 0.0, digits)))

    def summand(self, value: float, error: float, shape: sp.Expr, bars: bool, digits: int) -> _Summand:
        """Return a coefficient times a shape. The coefficient is rounded to its error, which `bars` writes too."""
        coefficient = _round_to_error(value, error, digits)
        shown = coefficient if bars else coefficient._replace(bar="")
        shape = with_nablas(shape, self.model)
        if shape == 1:
            body = self.number(shown, bracketed=value < 0)
        elif coefficient == _Digits("1"):
            body = self.product(shape)
        elif _is_a_divisor(shape):
            body = self.marks.fraction(self.number(shown, bracketed=True), self.whole(1 / shape))
        else:
            number = self.marks.half() if coefficient == _Digits("0.5") else self.number(shown, bracketed=True)
            body = self.marks.product([number, self.product(shape)])
        return _Summand(value < 0, body)

    def number(self, digits: _Digits, bracketed: bool = False) -> str:
        """Return a number. One with an error bar stands in brackets if that is asked, or if a power of ten follows."""
        marks, (size, bar, power) = self.marks, digits
        result = marks.digits(size)
        if bar:
            result += marks.operator("±") + marks.digits(bar)
            result = marks.bracket(result) if bracketed or power else result
        if power:
            ten = marks.power(marks.digits("10"), marks.digits(str(power).replace("-", "−")))
            result += marks.operator("×", spaced=False) + ten
        return result

    def product(self, shape: sp.Expr) -> str:
        """Return a product, as a fraction if some of its factors have negative powers."""
        factors = sorted(sp.Mul.make_args(shape), key=_factor_order)
        below = [1 / factor for factor in factors if _is_a_divisor(factor)]
        above = [factor for factor in factors if not _is_a_divisor(factor)]
        if below:
            return self.marks.fraction(self.whole(sp.Mul(*above)), self.whole(sp.Mul(*below)))
        return self.marks.product([self.factor(factor) for factor in above])

    def factor(self, factor: sp.Expr) -> str:
        """Return one factor of a product, in brackets if it is a sum or is negative."""
        marks = self.marks
        if isinstance(factor, Rounded) or factor.is_Add or factor.is_Mul or factor.is_Number:
            summands = self.summands(factor)
            is_bare = len(summands) == 1 and not summands[0].is_negative
            return summands[0].body if is_bare else marks.bracket(self.whole(factor))
        if factor.is_Symbol or factor == sp.pi:
            return self.name(factor.name if factor.is_Symbol else "pi")
        if factor.is_Pow:
            return self.power(factor.base, factor.exp)
        if isinstance(factor, sp.Abs):
            return marks.bracket(self.whole(factor.args[0]), "||")
        if factor.is_Function:
            return marks.function(type(factor).__name__, self.whole(factor.args[0]))
        return marks.digits(f"{float(factor):.{_EXACT_DIGITS}g}")

    def power(self, base: sp.Expr, exponent: sp.Expr) -> str:
        """Return a root or a power. Only a function or a plain name needs no brackets, so it is (∇u)², but x²."""
        if exponent == sp.S.Half:
            return self.marks.root(self.whole(base))
        is_single = base.is_Function or type(base) in (sp.Symbol, type(sp.pi))
        is_bare = is_single and not str(base).startswith(tuple(NABLAS))
        written = self.factor(base) if is_bare else self.marks.bracket(self.whole(base))
        return self.marks.power(written, self.whole(exponent))

    def name(self, name: str) -> str:
        """Return a symbol, with the marks that its name stands for: a ∇, or the dots of a derivative in time."""
        if name == QUADRATIC_FORM:
            p, inverse = self.name("p"), self.marks.power(self.name("M"), self.marks.digits("−1"))
            return self.marks.product([p, inverse, p])
        if nabla := max(filter(name.startswith, NABLAS), key=len, default=""):
            sign, power = self.marks.nabla(), NABLAS[nabla]
            operator = self.marks.power(sign, self.marks.digits(str(power))) if power > 1 else sign
            return operator + self.name(name.removeprefix(nabla))
        stem, _, order = name.rpartition("_")
        model = self.model
        takes_dots = model is None or (
            stem in (*model.coordinates, *model.states) and model.domain.has_dots and name not in model.given
        )
        if order in ("t", "tt") and stem and takes_dots:
            return self.marks.name(name, stem, len(order))
        if name.startswith("Ẇ"):
            return self.marks.name(name, f"W{name[1:]}", 1)
        return self.marks.name(name, name, 0)


def _is_a_divisor(factor: sp.Expr) -> bool:
    return bool(factor.is_Pow and factor.exp.is_negative)


def _summand_order(shape: sp.Expr) -> tuple[Any, ...]:
    """Return a key that sorts as SymPy does, but with q2 before q10."""
    padded = {old: sp.Symbol(re.sub(r"\d+", lambda digits: digits[0].zfill(9), old.name)) for old in shape.free_symbols}
    return sp.default_sort_key(shape.xreplace(padded))


def _factor_order(factor: sp.Expr) -> tuple[Any, ...]:
    """Return a key that sorts as a textbook does: numbers, positions, brackets, velocities, functions, the noise."""
    base = factor.base if factor.is_Pow else factor
    if isinstance(base, Rounded):
        return 1, base.dummy_index
    if base.is_number:
        return 0, base.sort_key()
    if not base.is_Symbol:
        return 5 if base.is_Function else 3, base.sort_key()
    if base.name.startswith("Ẇ"):
        return 6, base.name
    return 4 if base.name.endswith(("_t", "_tt")) else 2, base.name
