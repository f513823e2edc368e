"""Sums whose coefficients carry their errors through algebra, to first order.

SymPy would multiply a spring's (b - a) out and forget the errors, and it is slow on long sums.
"""

from __future__ import annotations

import operator
from collections.abc import Callable, Iterable, Mapping
from functools import lru_cache, reduce
from typing import Any

import numpy as np
import sympy as sp

from stochlag.mechanics.variation import derivative, without_sign

Values = Mapping[sp.Symbol, Any]
_UFUNCS = {"Abs": "abs", "atan": "arctan"}


class Series:
    """Σ coefficient · shape. A coefficient is its value, followed by its share of each independent error."""

    def __init__(self, summands: Iterable[tuple[sp.Expr, np.ndarray]] = ()) -> None:
        merged: dict[sp.Expr, np.ndarray] = {}
        for shape, coefficient in summands:
            merged[shape] = merged[shape] + coefficient if shape in merged else coefficient
        self.summands = {shape: coefficient for shape, coefficient in merged.items() if coefficient.any()}

    @staticmethod
    def sum(parts: Iterable[Series]) -> Series:
        return Series(summand for part in parts for summand in part.summands.items())

    def __bool__(self) -> bool:
        return bool(self.summands)

    def __add__(self, other: Series) -> Series:
        return Series.sum([self, other])

    def __sub__(self, other: Series) -> Series:
        return self + other * -1

    def __mul__(self, other: Series | sp.Expr | float) -> Series:
        if isinstance(other, Series):
            return Series(
                (a * b, np.r_[x[0] * y[0], x[0] * y[1:] + y[0] * x[1:]])
                for a, x in self.summands.items()
                for b, y in other.summands.items()
            )
        number, factor = other.as_coeff_Mul() if isinstance(other, sp.Expr) else (other, 1)
        return Series((shape * factor, float(number) * numbers) for shape, numbers in self.summands.items())

    def diff(self, variable: sp.Symbol) -> Series:
        return Series(
            (piece, number * coefficient)
            for shape, coefficient in self.summands.items()
            if variable in symbols_in(shape)
            for number, piece in slope(shape, variable)
        )

    def where(self, wanted: Callable[[sp.Expr], Any]) -> Series:
        return Series(summand for summand in self.summands.items() if wanted(summand[0]))

    def without(self, variables: Iterable[sp.Symbol]) -> Series:
        """The series where these variables are zero."""
        zeros = dict.fromkeys(variables, sp.S.Zero)
        left = ((shape.xreplace(zeros), numbers) for shape, numbers in self.summands.items())
        return Series((shape, numbers) for shape, numbers in left if shape != 0)

    @property
    def symbols(self) -> set[sp.Symbol]:
        return set().union(*map(symbols_in, self.summands))

    @property
    def expression(self) -> sp.Expr:
        return sp.Add(*(sp.Float(numbers[0]) * shape for shape, numbers in self.summands.items()))

    def at(self, values: Values) -> np.ndarray:
        """Its value and its shares of the errors, along a last axis."""
        products = (np.multiply.outer(evaluate(shape, values), numbers) for shape, numbers in self.summands.items())
        return sum(products, np.zeros(1))

    def value(self, values: Values) -> Any:
        return sum(numbers[0] * evaluate(shape, values) for shape, numbers in self.summands.items() if numbers[0])


def error_of(coefficient: np.ndarray) -> Any:
    """The standard error of a coefficient, or of what `Series.at` returns."""
    return np.hypot.reduce(coefficient[..., 1:], axis=-1, initial=0.0)


@lru_cache(maxsize=8192)
def symbols_in(shape: sp.Expr) -> frozenset[sp.Symbol]:
    return frozenset(shape.free_symbols)


@lru_cache(maxsize=8192)
def slope(shape: sp.Expr, variable: sp.Symbol) -> tuple[tuple[float, sp.Expr], ...]:
    """The derivative of a product, as numbers and shapes, with each bracket left whole."""
    factors, pieces = sp.Mul.make_args(shape), []
    for index, factor in enumerate(factors):
        if variable not in symbols_in(factor):
            continue
        base, power = factor.args if factor.is_Pow and factor.exp.is_number else (factor, 1)
        for summand in sp.Add.make_args(base):
            scale, inner = summand.as_coeff_Mul()
            for piece in sp.Add.make_args(sp.S.One if inner == variable else derivative(inner, variable)):
                number, rest = piece.as_coeff_Mul()
                if number != 0:
                    product = sp.Mul(base ** (power - 1), rest, *factors[:index], *factors[index + 1 :])
                    pieces.append((float(power) * float(scale) * float(number), without_sign(product)))
    return tuple(pieces)


def evaluate(shape: sp.Expr, values: Values) -> Any:
    """An expression on arrays. For a few small ones, this is far quicker than generating code."""
    return _as_a_function(shape)(values)


@lru_cache(maxsize=4096)
def _as_a_function(shape: sp.Expr) -> Callable[[Values], Any]:
    """Walk an expression's tree once. Asking SymPy about each node takes longer than the arithmetic."""
    if shape.is_Symbol:
        return lambda values: values[shape]
    if shape.is_number:
        number = float(shape)
        return lambda values: number
    parts = [_as_a_function(argument) for argument in shape.args]
    if shape.is_Add or shape.is_Mul:
        combine = operator.add if shape.is_Add else operator.mul
        return lambda values: reduce(combine, [part(values) for part in parts])
    if shape.is_Pow and shape.exp.is_Integer and shape.exp > 0:
        base, power = parts[0], int(shape.exp)
        return lambda values: reduce(operator.mul, [base(values)] * power)
    name = "power" if shape.is_Pow else type(shape).__name__
    function = getattr(np, _UFUNCS.get(name, name))
    return lambda values: function(*(part(values) for part in parts))
