"""A term apart from the numbers that were fitted inside it, so that it can be recognized in another model."""

from collections.abc import Collection, Iterator
from itertools import count

import sympy as sp

from stochlag.mechanics.formula import symbol


def shape_of(term: sp.Expr) -> str:
    """Return a text that is the same for x**2 and (x - 0.25)**2, and for exp(-1.3*x) and exp(-1.4*x).

    It is built as text because SymPy would simplify: without its shifts, Abs(x - 0.1) - Abs(x + 0.1) is zero.
    """
    if term.is_Float:
        return "number"
    if not term.args:
        return str(term)
    parts = [shape_of(part) for part in term.args if not _is_shift(part, term)]
    if term.is_Add and len(parts) == 1:
        return parts[0]
    if term.is_Add or term.is_Mul:
        parts.sort()
    return f"{term.func.__name__}({', '.join(parts)})"


def with_letters(term: sp.Expr, taken: Collection[str]) -> tuple[sp.Expr, dict[str, float]]:
    """Return the term with a letter for each fitted number, as in (x - a)**2, and the letters' values.

    No letter is one of the names that are `taken`.
    """
    values: dict[str, float] = {}
    letters = _letters(taken)

    def letter_for(number: float) -> sp.Expr:
        for letter, value in values.items():
            if abs(value) == abs(number):
                return symbol(letter) if value == number else -symbol(letter)
        letter = next(letters)
        values[letter] = number
        return symbol(letter)

    def rebuilt(part: sp.Expr, whole: sp.Expr) -> sp.Expr:
        if _is_shift(part, whole):
            return -letter_for(-float(part))
        if part.is_Float:
            return letter_for(float(part))
        if not part.args:
            return part
        # SymPy's own order depends on the numbers, and a letter must mean the same in every model.
        inner = sorted(part.args, key=shape_of) if part.is_Add or part.is_Mul else part.args
        return part.func(*(rebuilt(argument, part) for argument in inner))

    return rebuilt(term, term), values


def _is_shift(part: sp.Expr, whole: sp.Expr) -> bool:
    """Return whether `part` is a fitted number in the sum `whole`.

    An origin may happen to be a whole number, as in x - 1, but the 1 of 1 - cos(x) was not fitted.
    """
    if not (whole.is_Add and part.is_Number):
        return False
    return bool(part.is_Float or (whole - part).is_Symbol)


def _letters(taken: Collection[str]) -> Iterator[str]:
    """Yield a, b, c, d, a1, b1 and so on, without the names that are taken."""
    for lap in count():
        names = (f"{letter}{lap or ''}" for letter in "abcd")
        yield from (name for name in names if name not in taken)
