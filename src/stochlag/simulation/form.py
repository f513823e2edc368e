"""A model's form apart from its numbers, so that one compiled kernel serves every model of that form."""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np
import sympy as sp

from stochlag.mechanics.model import Model, Term


@dataclass(frozen=True)
class Form:
    coordinates: tuple[str, ...]
    inputs: tuple[str, ...]
    numbers: tuple[sp.Symbol, ...]
    terms: tuple[tuple[str, str | None, sp.Expr], ...]  # part, coordinate, and the term times its coefficient

    def sum(self, part: str, coordinate: str | None = None) -> sp.Expr:
        return sp.Add(*(term for *key, term in self.terms if key == [part, coordinate]))


def form_of(model: Model, terms: Iterable[Term]) -> tuple[Form, np.ndarray]:
    """The form of some of a model's terms, and the values of its numbers: coefficients and moved origins."""
    values: list[float] = []

    def named(value: float) -> sp.Symbol:
        values.append(float(value))
        return _number(len(values) - 1)

    shapes = []
    for term in sorted(terms, key=lambda each: (each.part, each.coordinate or "", str(each.expression))):
        exponents = {power.exp for power in term.expression.atoms(sp.Pow)}
        inner = {each: named(each) for each in sorted(term.expression.atoms(sp.Float) - exponents)}
        shapes.append((term.part, term.coordinate, named(term.coefficient) * term.expression.xreplace(inner)))
    return Form(model.coordinates, model.inputs, tuple(map(_number, range(len(values)))), tuple(shapes)), np.array(
        values
    )


def placeholders(name: str, count: int) -> list[sp.Symbol]:
    """Symbols that no formula can name."""
    return [sp.Symbol(f"{name} {index}", real=True) for index in range(count)]


def _number(index: int) -> sp.Symbol:
    return sp.Symbol(f"number {index}", real=True)
