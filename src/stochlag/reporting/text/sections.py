"""What is said of a model, in reading order. The terminal, the notebook and the report all take it from here."""

from collections.abc import Iterator, Sequence

import sympy as sp

from stochlag.mechanics.formula import symbol
from stochlag.mechanics.mass import given_mass
from stochlag.mechanics.model import Caution, Model, Part
from stochlag.reporting.formulas.isotropy import what_the_interior_hides
from stochlag.reporting.formulas.typeset import Equation, measured, text
from stochlag.reporting.formulas.units import coefficient_unit
from stochlag.reporting.text.episodes import episode_lines
from stochlag.reporting.text.equations import conservation, equations, rivals
from stochlag.reporting.text.instruments import block_lines
from stochlag.reporting.text.memory import hysteresis_lines, pumping_lines, sticking_lines
from stochlag.reporting.text.modes import mode_lines
from stochlag.reporting.text.search import tolerance_lines
from stochlag.validation.weights import weightiest

Line = str | Equation | Caution


def sections(model: Model) -> dict[str, list[Line]]:
    """The lines under each heading. A heading with nothing to say is left out."""
    found: dict[str, Sequence[Line]] = {
        "Verdict": model.verdict.lines() if model.verdict else [],
        "Estimator": [estimator(model)],
        "Tolerance": tolerance_lines(model),
        "Episodes": episode_lines(model),
        "Constraint": list(_constraint(model)),
        **_with_parameters(model, equations(model)),
        "Not in the data": what_the_interior_hides(model),
        "Coefficients": list(_with_units(model)),
        "Hysteresis": list(hysteresis_lines(model)),
        "Sticking": list(sticking_lines(model)),
        "Pumping": list(pumping_lines(model)),
        "Modes": mode_lines(model),
        "Instruments and forces": block_lines(model),
        "Conserved": list(_conserved(model)),
        "Fit as well": list(dict.fromkeys(ties(model))),
        "Warnings": _warnings(model),
    }
    if model.mixtures:  # a structure is known by its modes, and their formulas may fill pages
        found = {heading: found[heading] for heading in ("Verdict", "Estimator", "Tolerance", "Modes")} | found
    return {heading: list(lines) for heading, lines in found.items() if any(lines)}


def estimator(model: Model) -> str:
    chosen = model.details.get("estimator", {})
    return ": ".join(filter(None, [chosen.get("name"), chosen.get("reason")]))


def ties(model: Model) -> Iterator[str]:
    """The other terms that fit the data as well as the chosen ones."""
    for rival in rivals(model):
        if rival.get("tie"):
            term = "a constant" if rival["term"] == 1 else text(rival["term"], model)
            instead = f" instead of {_shape(model, rival['instead_of'])}" if rival.get("instead_of") else ""
            yield f"{term}{instead} in the {part_name(rival['part'])}"


def part_name(part: str, coordinate: str | None = None) -> str:
    name = "Lagrangian" if part == Part.LAGRANGIAN else str(part)
    return f"{name} of {coordinate}" if coordinate else name


def _warnings(model: Model) -> list[Line]:
    shown, others = weightiest(model.warnings)
    more = [f"and {len(others)} more of less weight, in model.json and model.warnings"] if others else []
    return [*shown, *more]


def _constraint(model: Model) -> Iterator[Line]:
    if circle := model.circle:
        length = f"{text(measured(circle.length, circle.length_error))} {circle.unit}".rstrip()
        pivot = ", ".join(text(measured(*pair)) for pair in zip(circle.pivot, circle.pivot_error, strict=True))
        yield f"{' and '.join(circle.columns)} lie on a circle of radius {length} about the pivot ({pivot})"
        yield from (Equation(symbol(name), position) for name, position in circle.positions.items())


def _with_parameters(model: Model, formulas: dict[str, list[Equation]]) -> dict[str, Sequence[Line]]:
    """The numbers inside the terms follow the Lagrangian, which comes first."""
    lines = []
    for name, parameter in model.parameters.items():
        meaning = f": {parameter.meaning}" if parameter.meaning else ""
        lines.append(f"{name} = {text(measured(parameter.value, parameter.std_error))}{meaning}")
    first, *others = formulas.items()
    return dict([first, ("Parameters inside the terms", lines), *others])


def _conserved(model: Model) -> Iterator[Line]:
    for words, formulas in conservation(model):
        yield words
        yield from formulas


def _with_units(model: Model) -> Iterator[str]:
    """Each coefficient with its unit, where a mass was given. Inside the formulas the units would pass for factors."""
    units = [coefficient_unit(model, term) for term in model.terms] if given_mass(model) else []
    if not any(units):
        return
    for term, unit in zip(model.terms, units, strict=True):
        value = text(measured(term.coefficient, term.std_error))
        part = part_name(term.part, term.coordinate)
        yield f"{_shape(model, term.expression)} in the {part}: {value} {unit}".rstrip()


def _shape(model: Model, expression: sp.Expr) -> str:
    return "the constant" if expression == 1 else text(expression, model)
