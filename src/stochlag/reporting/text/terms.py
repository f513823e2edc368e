"""A model's single terms in words: the part that each belongs to, its coefficient's unit, and its rivals."""

from collections.abc import Iterator
from typing import NamedTuple

import sympy as sp

from stochlag.mechanics.mass import given_mass
from stochlag.mechanics.model import Model, Part
from stochlag.mechanics.variation import state_names
from stochlag.reporting.formulas.typeset import measured_text, text
from stochlag.reporting.formulas.units import coefficient_unit, unit_of
from stochlag.reporting.text.equations import formula_of


class Rival(NamedTuple):
    """A term that the model does not have, but which came near to being chosen."""

    part: str
    term: sp.Expr
    instead_of: sp.Expr | None  # the model's term whose place it would take
    excess: float | None  # the rise in χ² if it did
    is_a_tie: bool  # whether it fits as well


def rivals(model: Model) -> list[Rival]:
    """Return the rivals that are stored with a model, but for those that make no physical sense."""
    found = []
    for stored in model.details.get("rivals", ()):
        term = formula_of(stored["term"], model)
        instead_of = formula_of(stored["instead_of"], model) if stored.get("instead_of") else None
        if not _is_a_sine_of_no_angle(term, model):
            found.append(Rival(stored["part"], term, instead_of, stored.get("excess"), bool(stored.get("tie"))))
    return found


def tie_lines(model: Model) -> Iterator[str]:
    """Yield a line for each other term that fits the data as well as the chosen ones."""
    for rival in rivals(model):
        if rival.is_a_tie:
            term = "a constant" if rival.term == 1 else text(rival.term, model)
            instead = f" instead of {_term_words(model, rival.instead_of)}" if rival.instead_of else ""
            yield f"{term}{instead} in the {part_name(rival.part)}"


def coefficient_lines(model: Model) -> Iterator[str]:
    """Yield each coefficient with its unit, if a mass was given. Inside a formula, a unit would pass for a factor."""
    units = [coefficient_unit(model, term) for term in model.terms] if given_mass(model) else []
    if not any(units):
        return
    for term, unit in zip(model.terms, units, strict=True):
        value = measured_text(term.coefficient, term.std_error)
        part = part_name(term.part, term.coordinate)
        yield f"{_term_words(model, term.expression)} in the {part}: {value} {unit}".rstrip()


def part_name(part: str, coordinate: str | None = None) -> str:
    """Return a part of a model as a sentence names it, such as "Lagrangian" or "forcing of x"."""
    name = "Lagrangian" if part == Part.LAGRANGIAN else str(part)
    return f"{name} of {coordinate}" if coordinate else name


def _term_words(model: Model, expression: sp.Expr) -> str:
    return "the constant" if expression == 1 else text(expression, model)


def _is_a_sine_of_no_angle(term: sp.Expr, model: Model) -> bool:
    """Return whether a term has a sine or a cosine of a length or a speed, whose value would depend on the unit."""
    inside = {variable.name for function in term.atoms(sp.sin, sp.cos) for variable in function.free_symbols}
    others = inside & set(state_names(model.coordinates)) - set(model.angles)
    return any(unit_of(model, name) not in ("", "rad") for name in others)
