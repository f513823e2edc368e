"""The web pages: each is one file, with no script, that asks nothing of the network."""

from pathlib import Path
from typing import Any

from jinja2 import Environment, FileSystemLoader, StrictUndefined
from markupsafe import Markup

from stochlag.files import replacing
from stochlag.reporting.drawing.svg import svg
from stochlag.reporting.formulas.typeset import Equation, latex, mathml, measured
from stochlag.reporting.text.terms import part_name


def render_page(template: str, **values: Any) -> str:
    """Return the page that one of the templates makes of these values. Users' text in them is escaped."""
    environment = Environment(
        loader=FileSystemLoader(Path(__file__).with_name("templates")),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters |= {
        "math": lambda formula, model=None: Markup(mathml(formula, model)),
        "latex": latex,
        "unbroken": _unbroken,
        "svg": lambda chart, is_wide=False: Markup(svg(chart, is_wide)),
    }
    environment.tests["equation"] = lambda line: isinstance(line, Equation)
    environment.globals |= {"measured": measured, "part_name": part_name}
    text = environment.get_template(template).render(**values)
    return text.encode(errors="replace").decode()  # a file's name need not be valid text


def write_page(path: Path, page: str) -> None:
    """Write a page, whole or not at all."""
    with replacing(path) as scratch:
        scratch.write_text(page, encoding="utf-8")


def _unbroken(words: str) -> str:
    """Return the words with a space that no line may break at before each per cent sign."""
    return words.replace(" %", "\u00a0%")
