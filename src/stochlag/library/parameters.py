"""Laws: terms that hold hidden states, or parameters such as a centre, a gap or an exponent.

A parameter is fitted together with the coefficients.
"""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import NamedTuple

import sympy as sp

from stochlag.library.candidates import Candidate
from stochlag.mechanics.formula import symbol
from stochlag.mechanics.model import Part


@dataclass(frozen=True)
class Parameter:
    """A number inside a term.

    What a fit holds is its distance from the `plain` value. So a fit without it means that value, as a fit without a
    term means a coefficient of zero, and the search can choose between the two.
    """

    name: str
    guess: float
    meaning: str = ""
    plain: int | None = None  # what it is unless the data say otherwise. Without one it is always fitted

    @property
    def candidate(self) -> Candidate:
        return Candidate(Part.PARAMETER, symbol(self.name))

    @property
    def is_required(self) -> bool:
        return self.plain is None

    def value_in(self, values: Mapping[Candidate, float | sp.Symbol]) -> sp.Expr:
        """Return the parameter's value in a fit: its plain value, plus the fitted distance from that."""
        return sp.Integer(self.plain or 0) + values.get(self.candidate, 0)


class HiddenState(NamedTuple):
    """A variable of the mechanics that no sensor reads, such as the stretch of an element that can slip."""

    name: str
    rate: sp.Expr  # it may hold parameters


@dataclass(frozen=True)
class Laws:
    """Terms that hold parameters or hidden states; and those parameters and states."""

    terms: tuple[Candidate, ...] = ()
    parameters: tuple[Parameter, ...] = ()
    states: tuple[HiddenState, ...] = ()

    def __add__(self, other: "Laws") -> "Laws":
        return Laws(self.terms + other.terms, self.parameters + other.parameters, self.states + other.states)

    def __bool__(self) -> bool:
        return bool(self.terms)

    def held_by(self, terms: Iterable[Candidate]) -> list[Parameter]:
        """Return the parameters in some terms, and in the rates of their hidden states."""
        held = self._symbols_in(terms) if self.parameters else set()
        return [parameter for parameter in self.parameters if symbol(parameter.name) in held]

    def rates_for(self, values: Mapping[Candidate, float | sp.Symbol]) -> dict[str, sp.Expr]:
        """Return the rate of each hidden state that a fit's terms need, with the parameters' values put in."""
        held = self._symbols_in(values) if self.states else set()
        return {name: self.put_in(rate, values) for name, rate in self.states if symbol(name) in held}

    def first_values(self) -> dict[Candidate, float]:
        """Return the values from which a fit of the parameters starts."""
        return {parameter.candidate: parameter.guess - (parameter.plain or 0) for parameter in self.parameters}

    def put_in(self, expression: sp.Expr, values: Mapping[Candidate, float | sp.Symbol]) -> sp.Expr:
        """Return the expression with each parameter's value in place of its name."""
        return expression.xreplace(
            {symbol(parameter.name): parameter.value_in(values) for parameter in self.parameters}
        )

    def _symbols_in(self, terms: Iterable[Candidate]) -> set[sp.Symbol]:
        """Return the symbols in some terms, and in the rates of the hidden states that these need."""
        held = set().union(*(term.expression.free_symbols for term in terms if term.part != Part.PARAMETER))
        for _ in self.states:  # the rate of one state may hold another
            held = held.union(*(rate.free_symbols for name, rate in self.states if symbol(name) in held))
        return held
