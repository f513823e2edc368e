"""Evaluate a SymPy expression on NumPy arrays, without generating code."""

import operator
from collections.abc import Callable, Mapping
from functools import lru_cache, reduce
from typing import Any

import numpy as np
import sympy as sp

Values = Mapping[sp.Symbol, Any]  # a number or an array for each symbol
_NUMPY_NAMES = {"Abs": "abs", "atan": "arctan"}  # of the functions that SymPy names otherwise


def evaluate(expression: sp.Expr, values: Values) -> Any:
    """Return an expression's value. For a few small expressions, this is far quicker than `sympy.lambdify`."""
    return _as_a_function(expression)(values)


@lru_cache(maxsize=4096)
def _as_a_function(expression: sp.Expr) -> Callable[[Values], Any]:
    """Return nested functions that compute an expression.

    They are built once, because asking SymPy about each node of the tree takes longer than the arithmetic.
    """
    if expression.is_Symbol:
        return lambda values: values[expression]
    if expression.is_number:
        number = float(expression)
        return lambda values: number
    parts = [_as_a_function(argument) for argument in expression.args]
    if expression.is_Add or expression.is_Mul:
        combine = operator.add if expression.is_Add else operator.mul
        return lambda values: reduce(combine, [part(values) for part in parts])
    if expression.is_Pow and expression.exp.is_Integer and expression.exp > 0:
        base, power = parts[0], int(expression.exp)
        return lambda values: reduce(operator.mul, [base(values)] * power)
    name = "power" if expression.is_Pow else type(expression).__name__
    function = getattr(np, _NUMPY_NAMES.get(name, name))
    return lambda values: function(*(part(values) for part in parts))
