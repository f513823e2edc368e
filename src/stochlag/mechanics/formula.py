"""Formulas as text. They are read as arithmetic on known names, and never run as code."""

import ast
import math
import operator
import unicodedata
from collections.abc import Callable, Collection, Iterable, Mapping
from typing import Any

import sympy as sp
from sympy.printing.str import StrPrinter

from stochlag.errors import StochlagError, suggestion
from stochlag.mechanics.reals import over_the_reals

FUNCTIONS: dict[str, Callable[[sp.Expr], sp.Expr]] = {
    name: getattr(sp, name)
    for name in ("sin", "cos", "tan", "atan", "sinh", "cosh", "tanh", "exp", "log", "sqrt", "Abs", "sign")
} | {"abs": sp.Abs}
# SymPy may write these in place of those above, so a stored model may hold them. Their names stay free for signals.
_REWRITTEN: dict[str, Callable[[sp.Expr], sp.Expr]] = {"cot": lambda angle: 1 / sp.tan(angle), "re": lambda real: real}
_HIGHEST_POWER = 24
_LONGEST = 200_000  # characters
_MOST_BITS = 1100  # of a denominator. The smallest float is 2⁻¹⁰⁷⁴
_NO_POWER = f"a power must be a number within ±{_HIGHEST_POWER}; lower it"
_NOT_REAL = "a number in it is infinite or not real; check its divisions and roots"
_OPERATORS: dict[type, Callable[[Any, Any], sp.Expr]] = {
    ast.Add: operator.add,
    ast.Sub: operator.sub,
    ast.Mult: operator.mul,
    ast.Div: operator.truediv,
}


class _RefusalError(Exception):
    """Why a formula cannot be read. `parse` turns it into a `StochlagError` that quotes the formula."""


def symbol(name: str) -> sp.Symbol:
    """Return the real symbol of this name. SymPy takes one with other assumptions for another symbol."""
    return sp.Symbol(name, real=True)


def usual_form(name: str) -> str:
    """Return a name with each letter in its usual form, such as l for ℓ and φ for ϕ."""
    return unicodedata.normalize("NFKC", name)


def unused_name(name: str, taken: Collection[str]) -> str:
    """Return the name itself if it is not taken, and else the name with the first free number after it."""
    return next(choice for choice in (name, *(f"{name}{k}" for k in range(2, len(taken) + 3))) if choice not in taken)


def parse(
    text: str | float, names: Iterable[str], values: Mapping[str, Any] | None = None, parameters: Collection[str] = ()
) -> sp.Expr:
    """Return the expression in `text`, or raise a `StochlagError` that says why it cannot be read.

    `names` become real symbols, and each key of `values` is replaced by its value. `parameters` become symbols too.
    They stand for numbers, so an exponent may hold them. The result holds no function but those of `FUNCTIONS`, so its
    `text_of` can be read again.
    """
    known: dict[str, sp.Expr] = {"pi": sp.pi} | {name: symbol(name) for name in (*names, *parameters)}
    known |= {name: sp.sympify(value, strict=True) for name, value in (values or {}).items()}
    source = str(text).strip().replace("^", "**")
    try:
        if len(source) > _LONGEST:
            raise _RefusalError(f"it is longer than {_LONGEST} characters; shorten it")
        return _checked(_build(_tree(source), known), parameters)
    except _RefusalError as refusal:
        reason = str(refusal)
    except (SyntaxError, ValueError, TypeError):
        reason = "it is not arithmetic; write it like 2*x**2 - cos(x)"
    except (RecursionError, MemoryError, ArithmeticError):
        reason = "it is too deeply nested or too large; simplify it"
    raise StochlagError(f"cannot read the formula {source[:80]!r}: {reason}")


def text_of(expression: sp.Expr) -> str:
    """Return text that `parse` and SymPy read back to exactly the same numbers."""
    return _ExactPrinter().doprint(expression)


class _ExactPrinter(StrPrinter):
    def _print_Float(self, expr: sp.Float) -> str:
        return repr(float(expr))

    def _print_Exp1(self, expr: sp.Expr) -> str:
        return "exp(1)"  # E may be a coordinate


def _tree(source: str) -> ast.expr:
    """Return Python's tree of a formula, with each name spelled as it was typed. Python itself turns ℓ into l."""
    line = " ".join(source.split())
    tree = ast.parse(line, mode="eval").body
    typed = line.encode()  # the offsets count bytes
    for node in ast.walk(tree):
        if isinstance(node, ast.Name):
            node.id = typed[node.col_offset : node.end_col_offset].decode()
    return tree


def _look_up(name: str, known: Mapping[str, Any], kind: str) -> Any:
    """Return what a name stands for. Another form of its letters will do, as µ for μ, if only one name fits."""
    if name in known:
        return known[name]
    alike = [other for other in known if usual_form(other) == usual_form(name)]
    if len(alike) != 1:
        raise _RefusalError(f"unknown {kind} {name!r}; {suggestion(name, alike or known)}")
    return known[alike[0]]


def _build(node: ast.expr, known: Mapping[str, sp.Expr]) -> sp.Expr:
    """Return the expression of a node of Python's tree. Any node that is no arithmetic is refused."""
    match node:
        case ast.Constant(value=int() | float() as value) if not isinstance(value, bool):
            return _bounded(sp.Integer(value) if isinstance(value, int) else sp.Float(value))
        case ast.Name(id=name):
            return _look_up(name, known, "name")
        case ast.UnaryOp(op=ast.USub() | ast.UAdd() as sign, operand=operand):
            return (-1 if isinstance(sign, ast.USub) else 1) * _build(operand, known)
        case ast.BinOp(left=left, op=ast.Pow(), right=right):
            base, power = _build(left, known), _build(right, known)
            numbers = [power] if power.is_number else power.atoms(sp.Number)  # 2**(n + 9e9) would be multiplied out
            if not all(number.is_real and abs(number) <= _HIGHEST_POWER for number in numbers):
                raise _RefusalError(_NO_POWER)
            return _bounded(base**power)
        case ast.BinOp(op=op) if type(op) in _OPERATORS:
            return _build_chain(node, known)
        case ast.Call(func=ast.Name(id=name), args=[argument], keywords=[]):
            function = _REWRITTEN.get(name) or _look_up(name, FUNCTIONS, "function")
            value = over_the_reals(function, _build(argument, known))
            return _bounded(value.replace(sp.cot, _REWRITTEN["cot"]))  # SymPy makes −cot x of tan(x + π/2)
    raise _RefusalError("only numbers, names, + - * / ** and functions of one argument are allowed")


def _build_chain(node: ast.expr, known: Mapping[str, sp.Expr]) -> sp.Expr:
    """Return a chain such as a + b − c. Its tree leans left, so a recursion would overflow the stack on a long one."""
    steps = []
    while isinstance(node, ast.BinOp) and type(node.op) in _OPERATORS:
        steps.append((_OPERATORS[type(node.op)], node.right))
        node = node.left
    total = _build(node, known)
    for apply, right in reversed(steps):
        total = _bounded(apply(total, _build(right, known)))
    return total


def _bounded(expression: sp.Expr) -> sp.Expr:
    """Return the expression, or refuse it if its numerical factor is not real or lies beyond the range of a float.

    This is checked at every step, because a tower of small powers is a huge number.
    """
    number = expression if expression.is_number else expression.as_coeff_Mul()[0]
    if not (number.is_real and math.isfinite(float(number))):
        raise _RefusalError(_NOT_REAL)
    if number.is_Rational and number.q.bit_length() > _MOST_BITS:
        raise _RefusalError("a number in it is too small to represent; rescale it")
    return expression


def _checked(expression: sp.Expr, parameters: Collection[str]) -> sp.Expr:
    """Return the finished expression, or refuse it if an exponent varies, a part is not real, or its degree is huge."""
    if any(name.name not in parameters for power in expression.atoms(sp.Pow) for name in power.exp.free_symbols):
        raise _RefusalError(_NO_POWER)
    is_never_real = any(part.is_extended_real is False for part in expression.atoms(sp.Pow, sp.Function))
    if is_never_real or expression.has(sp.zoo, sp.nan, sp.oo, -sp.oo, sp.I):
        raise _RefusalError(_NOT_REAL)
    if any(call.func not in FUNCTIONS.values() for call in expression.atoms(sp.Function)):
        raise _RefusalError(_NOT_REAL)  # only an imaginary argument leads to others, as from atan to atanh
    if _degree(expression) > 2 * _HIGHEST_POWER:
        raise _RefusalError(f"its powers multiply to more than {2 * _HIGHEST_POWER}; lower them")
    return expression


def _degree(expression: sp.Expr) -> float:
    """Return the degree in all symbols together. Negative powers count as positive, and a function as its argument."""
    if expression.is_Pow and expression.exp.is_number:
        return abs(float(expression.exp)) * _degree(expression.base)
    if expression.is_Mul:
        return sum(map(_degree, expression.args))
    return max(map(_degree, expression.args), default=float(expression.is_Symbol))
