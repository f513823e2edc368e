"""What is said of a model, in reading order. The terminal, the notebook and the report all take it from here."""

from collections.abc import Iterator, Sequence

from stochlag.mechanics.formula import symbol
from stochlag.mechanics.model import Caution, Model
from stochlag.reporting.formulas.isotropy import poisson_ratio_lines
from stochlag.reporting.formulas.typeset import Equation, measured_text
from stochlag.reporting.text.episodes import episode_lines
from stochlag.reporting.text.equations import conservation_lines, equations
from stochlag.reporting.text.instruments import block_lines
from stochlag.reporting.text.memory import hysteresis_lines, pumping_lines, sticking_lines
from stochlag.reporting.text.modes import mode_lines
from stochlag.reporting.text.search import tolerance_lines
from stochlag.reporting.text.terms import coefficient_lines, tie_lines
from stochlag.validation.weights import weightiest

Line = str | Equation | Caution


def sections(model: Model) -> dict[str, list[Line]]:
    """Return the lines under each heading. A heading with nothing to say is left out."""
    found: dict[str, Sequence[Line]] = {
        "Verdict": model.verdict.lines() if model.verdict else [],
        "Estimator": [estimator_line(model)],
        "Tolerance": tolerance_lines(model),
        "Episodes": episode_lines(model),
        "Constraint": list(_constraint_lines(model)),
        **_equation_sections(model),
        "Not in the data": poisson_ratio_lines(model),
        "Coefficients": list(coefficient_lines(model)),
        "Hysteresis": list(hysteresis_lines(model)),
        "Sticking": list(sticking_lines(model)),
        "Pumping": list(pumping_lines(model)),
        "Modes": mode_lines(model),
        "Instruments and forces": block_lines(model),
        "Conserved": list(conservation_lines(model)),
        "Fit as well": list(dict.fromkeys(tie_lines(model))),
        "Warnings": _warning_lines(model),
    }
    if model.mixtures:  # a structure is known by its modes, and their formulas may fill pages
        found = {heading: found[heading] for heading in ("Verdict", "Estimator", "Tolerance", "Modes")} | found
    return {heading: list(lines) for heading, lines in found.items() if any(lines)}


def estimator_line(model: Model) -> str:
    """Return the estimator's name, and why it was chosen. It is empty for a model that was not discovered."""
    chosen = model.details.get("estimator", {})
    return ": ".join(filter(None, [chosen.get("name"), chosen.get("reason")]))


def _warning_lines(model: Model) -> list[Line]:
    """Return the weightiest warnings, and a line that counts the others."""
    shown, others = weightiest(model.warnings)
    more = [f"and {len(others)} more of less weight, in model.json and model.warnings"] if others else []
    return [*shown, *more]


def _constraint_lines(model: Model) -> Iterator[Line]:
    """Yield the circle on which two columns lie, if there is one, and each column as a function of the angle."""
    if circle := model.circle:
        length = f"{measured_text(circle.length, circle.length_error)} {circle.unit}".rstrip()
        pivot = ", ".join(measured_text(*pair) for pair in zip(circle.pivot, circle.pivot_error, strict=True))
        yield f"{' and '.join(circle.columns)} lie on a circle of radius {length} about the pivot ({pivot})"
        yield from (Equation(symbol(name), position) for name, position in circle.positions.items())


def _equation_sections(model: Model) -> dict[str, Sequence[Line]]:
    """Return the equations under their headings, with the parameters inside the terms right after the Lagrangian."""
    parameters = []
    for name, parameter in model.parameters.items():
        meaning = f": {parameter.meaning}" if parameter.meaning else ""
        parameters.append(f"{name} = {measured_text(parameter.value, parameter.std_error)}{meaning}")
    lagrangian, *others = equations(model).items()
    return dict([lagrangian, ("Parameters inside the terms", parameters), *others])
