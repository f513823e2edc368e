"""Numbers inside a term, such as a centre, a gap or an exponent. They are fitted with the coefficients."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass

import sympy as sp

from stochlag.library.candidates import Candidate
from stochlag.mechanics.formula import symbol
from stochlag.mechanics.model import Part


@dataclass(frozen=True)
class Parameter:
    """A fit holds its distance from the plain value. So a fit without it means that value, as one without a term means
    a coefficient of zero, and the search can choose between the two.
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
        return sp.Integer(self.plain or 0) + values.get(self.candidate, 0)


@dataclass(frozen=True)
class Laws:
    """Terms that hold parameters, and those parameters."""

    terms: tuple[Candidate, ...] = ()
    parameters: tuple[Parameter, ...] = ()

    def __add__(self, other: "Laws") -> "Laws":
        return Laws(self.terms + other.terms, self.parameters + other.parameters)

    def __bool__(self) -> bool:
        return bool(self.terms)

    def held_by(self, terms: Iterable[Candidate]) -> list[Parameter]:
        if not self.parameters:
            return []
        held = set().union(*(term.expression.free_symbols for term in terms if term.part != Part.PARAMETER))
        return [parameter for parameter in self.parameters if symbol(parameter.name) in held]

    def first_values(self) -> dict[Candidate, float]:
        """From which a fit starts."""
        return {parameter.candidate: parameter.guess - (parameter.plain or 0) for parameter in self.parameters}

    def put_in(self, expression: sp.Expr, values: Mapping[Candidate, float | sp.Symbol]) -> sp.Expr:
        """The expression with each parameter's value in place of its name."""
        return expression.xreplace(
            {symbol(parameter.name): parameter.value_in(values) for parameter in self.parameters}
        )
