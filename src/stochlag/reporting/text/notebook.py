"""A model as HTML for a notebook's cell."""

from html import escape

from stochlag.mechanics.model import Caution, Model
from stochlag.reporting.formulas.typeset import Equation, mathml
from stochlag.reporting.known import with_known_details
from stochlag.reporting.text.sections import Line, sections

_CELL = 'style="text-align: left; vertical-align: baseline; line-height: 1.9"'


def as_html(model: Model) -> str:
    """Return the printout as an HTML table with typeset formulas. It holds no script and no style sheet."""
    model = with_known_details(model)
    rows = []
    for heading, lines in sections(model).items():
        cell = "<br>".join(_typeset(line, model) for line in lines)
        rows.append(f"<tr><th {_CELL}>{heading}</th><td {_CELL}>{cell}</td></tr>")
    return f"<table>{''.join(rows)}</table>"


def _typeset(line: Line, model: Model) -> str:
    if isinstance(line, Equation):
        return mathml(line, model)
    return escape(line.message if isinstance(line, Caution) else line)
