"""SymPy allows for complex values, which no formula of a motion has. This keeps them out of its results."""

from collections.abc import Callable

import sympy as sp

# What SymPy brings in where it cannot prove that the argument of Abs or sign is real
_COMPLEX_PARTS = (sp.re, sp.im, sp.arg, sp.atan2, sp.conjugate, sp.Derivative)


class _Real(sp.Function):
    """Its argument, which SymPy is to take for real."""

    is_real = True

    def fdiff(self, argindex: int = 1) -> sp.Expr:
        return sp.S.One


def over_the_reals(operation: Callable[[sp.Expr], sp.Expr], expression: sp.Expr) -> sp.Expr:
    """Return `operation(expression)`, with every root, quotient and logarithm in the expression taken for real.

    For example, the derivative of |log x| is then sign(log x) / x, with no real part, imaginary part or phase in it.
    """
    result = operation(expression)
    if not result.has(*_COMPLEX_PARTS):
        return result
    promised = expression.replace(lambda part: (part.is_Pow or part.is_Function) and not part.is_real, _Real)
    return operation(promised).replace(_Real, lambda argument: argument)
