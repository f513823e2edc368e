"""A model as HTML for a notebook's cell."""

from html import escape

from stochlag.mechanics.model import Model
from stochlag.reporting.equations import conservation, equations
from stochlag.reporting.instruments import block_lines
from stochlag.reporting.modes import mode_lines
from stochlag.reporting.printout import estimator, ties
from stochlag.reporting.typeset import Equation, mathml

_CELL = 'style="text-align: left; vertical-align: baseline; line-height: 1.9"'


def as_html(model: Model) -> str:
    """What the printout says, typeset. It holds no script and no style sheet."""

    def typeset(formulas: list[Equation]) -> list[str]:
        return [mathml(each, model) for each in formulas]

    rows = {"Estimator": [escape(estimator(model))]}
    rows |= {heading: typeset(formulas) for heading, formulas in equations(model).items()}
    rows["Modes"] = [escape(line) for line in mode_lines(model)]
    rows["Instruments and forces"] = [escape(line) for line in block_lines(model)]
    rows["Conserved"] = [line for words, each in conservation(model) for line in (escape(words), *typeset(each))]
    rows["Fit as well"] = [escape(tie) for tie in ties(model)]
    rows["Warnings"] = [escape(each.message) for each in model.warnings]
    cells = (
        f"<tr><th {_CELL}>{heading}</th><td {_CELL}>{'<br>'.join(lines)}</td></tr>"
        for heading, lines in rows.items()
        if any(lines)
    )
    return f"<table>{''.join(cells)}</table>"
