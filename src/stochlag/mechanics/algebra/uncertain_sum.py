"""Sums of formulas whose coefficients carry their errors through algebra, to first order.

A summand is a coefficient times a *shape*, which is a SymPy expression such as x**2. A coefficient is an array (c, s₁,
s₂, …) that stands for the random number c + Σ sₖ εₖ, where the εₖ are independent and of unit variance. The sₖ are
called its *shares* of the independent errors. All coefficients of a model use the same εₖ, which keeps their
correlations.

SymPy's own sums would not do: it would multiply a spring's (b − a) out and forget the errors, and it is slow on long
sums.
"""

from __future__ import annotations

from collections.abc import Callable, Iterable
from functools import lru_cache
from typing import Any

import numpy as np
import sympy as sp

from stochlag.mechanics.algebra.evaluation import Values, evaluate
from stochlag.mechanics.variation import derivative, without_sign


class UncertainSum:
    """Σ coefficient · shape. Equal shapes are merged, and a summand with neither a value nor an error is dropped."""

    def __init__(self, summands: Iterable[tuple[sp.Expr, np.ndarray]] = ()) -> None:
        merged: dict[sp.Expr, np.ndarray] = {}
        for shape, coefficient in summands:
            merged[shape] = merged[shape] + coefficient if shape in merged else coefficient
        self.summands = {shape: coefficient for shape, coefficient in merged.items() if coefficient.any()}

    @staticmethod
    def sum(parts: Iterable[UncertainSum]) -> UncertainSum:
        return UncertainSum(summand for part in parts for summand in part.summands.items())

    def __bool__(self) -> bool:
        return bool(self.summands)

    def __add__(self, other: UncertainSum) -> UncertainSum:
        return UncertainSum.sum([self, other])

    def __sub__(self, other: UncertainSum) -> UncertainSum:
        return self + other * -1

    def __mul__(self, other: UncertainSum | sp.Expr | float) -> UncertainSum:
        if isinstance(other, UncertainSum):
            return UncertainSum(
                (a * b, product_of(x, y)) for a, x in self.summands.items() for b, y in other.summands.items()
            )
        number, factor = other.as_coeff_Mul() if isinstance(other, sp.Expr) else (other, 1)
        return UncertainSum((shape * factor, float(number) * numbers) for shape, numbers in self.summands.items())

    def diff(self, variable: sp.Symbol) -> UncertainSum:
        """Return the partial derivative by a variable."""
        return UncertainSum(
            (piece, number * coefficient)
            for shape, coefficient in self.summands.items()
            if variable in symbols_in(shape)
            for number, piece in derivative_summands(shape, variable)
        )

    def where(self, wanted: Callable[[sp.Expr], Any]) -> UncertainSum:
        """Return the summands whose shapes pass a test."""
        return UncertainSum(summand for summand in self.summands.items() if wanted(summand[0]))

    def without(self, variables: Iterable[sp.Symbol]) -> UncertainSum:
        """Return what is left where these variables are zero."""
        zeros = dict.fromkeys(variables, sp.S.Zero)
        left = ((shape.xreplace(zeros), numbers) for shape, numbers in self.summands.items())
        return UncertainSum((shape, numbers) for shape, numbers in left if shape != 0)

    @property
    def symbols(self) -> set[sp.Symbol]:
        return set().union(*map(symbols_in, self.summands))

    @property
    def expression(self) -> sp.Expr:
        """The sum as a SymPy expression, without its errors."""
        return sp.Add(*(sp.Float(numbers[0]) * shape for shape, numbers in self.summands.items()))

    def at(self, values: Values) -> np.ndarray:
        """Return its value at some states, followed by its shares of the errors along a last axis.

        An empty sum does not know how many errors there are, and gives a single zero.
        """
        products = (np.multiply.outer(evaluate(shape, values), numbers) for shape, numbers in self.summands.items())
        return sum(products, np.zeros(1))

    def value(self, values: Values) -> Any:
        """Return its value at some states, without the errors."""
        return sum(numbers[0] * evaluate(shape, values) for shape, numbers in self.summands.items() if numbers[0])


def product_of(x: np.ndarray, y: np.ndarray) -> np.ndarray:
    """Return the product of two coefficients. Its shares of the errors are δ(x y) = x δy + y δx."""
    return np.r_[x[0] * y[0], x[0] * y[1:] + y[0] * x[1:]]


def error_of(coefficient: np.ndarray) -> Any:
    """Return the standard error √Σ sₖ² of each number whose value and shares lie along the last axis."""
    return np.hypot.reduce(coefficient[..., 1:], axis=-1, initial=0.0)


@lru_cache(maxsize=8192)
def symbols_in(shape: sp.Expr) -> frozenset[sp.Symbol]:
    """Return the variables in a shape. SymPy would walk its tree anew at each call."""
    return frozenset(shape.free_symbols)


@lru_cache(maxsize=8192)
def derivative_summands(shape: sp.Expr, variable: sp.Symbol) -> tuple[tuple[float, sp.Expr], ...]:
    """Return the derivative of a product as pairs of a number and a shape, with each bracket left whole."""
    factors, pieces = sp.Mul.make_args(shape), []
    for index, factor in enumerate(factors):
        if variable not in symbols_in(factor):
            continue
        # (bⁿ)′ · others = n bⁿ⁻¹ b′ · others, with one summand for each summand of b′
        base, power = factor.args if factor.is_Pow and factor.exp.is_number else (factor, 1)
        others = factors[:index] + factors[index + 1 :]
        for summand in sp.Add.make_args(base):
            scale, inner = summand.as_coeff_Mul()
            inner_derivative = sp.S.One if inner == variable else derivative(inner, variable)
            for piece in sp.Add.make_args(inner_derivative):
                number, rest = piece.as_coeff_Mul()
                if number != 0:
                    product = sp.Mul(base ** (power - 1), rest, *others)
                    pieces.append((float(power) * float(scale) * float(number), without_sign(product)))
    return tuple(pieces)
