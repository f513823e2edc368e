"""report.html: one file, with no script, that asks nothing of the network."""

from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

from jinja2 import Environment, FileSystemLoader, StrictUndefined
from markupsafe import Markup

from stochlag.data.recording import Recording
from stochlag.files import replacing
from stochlag.mechanics.model import Model
from stochlag.mechanics.modes import modes
from stochlag.reporting.charts import modal_charts, model_charts
from stochlag.reporting.charts.beside import beside
from stochlag.reporting.charts.svg import svg
from stochlag.reporting.known import with_known_details
from stochlag.reporting.text.equations import rivals
from stochlag.reporting.text.modes import frequency_unit, other_peaks, scope_of_modes, shape_of
from stochlag.reporting.text.search import History
from stochlag.reporting.text.sections import estimator, part_name, sections
from stochlag.reporting.text.typeset import Equation, latex, mathml, measured
from stochlag.reporting.text.units import coefficient_unit
from stochlag.reporting.verdict import Verdict

if TYPE_CHECKING:
    from stochlag.reporting.studies.summary import Summary

# The page lists every section of the printout under "The model", but for these, which have places of their own.
_ELSEWHERE = ("Estimator", "Tolerance", "Coefficients", "Modes", "Conserved", "Fit as well", "Warnings")


def write_report(path: Path, title: str, model: Model, recording: Recording) -> None:
    text = page([(title, model, recording)])
    with replacing(path) as scratch:
        scratch.write_text(text, encoding="utf-8")


def page(entries: Sequence[tuple[str, Model, Recording]], summary: "Summary | None" = None) -> str:
    """Each entry is a title, a model, and the recording to set beside it. The workflow's page opens with a summary."""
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
        "svg": lambda chart, is_wide=False: Markup(svg(chart, is_wide)),
    }
    environment.tests["equation"] = lambda line: isinstance(line, Equation)
    environment.globals |= {"measured": measured, "part_name": part_name}
    template = environment.get_template("page.html.j2")
    text = template.render(chapters=[_chapter(*entry) for entry in entries], summary=summary)
    return text.encode(errors="replace").decode()  # a file's name need not be valid text


def _chapter(title: str, model: Model, recording: Recording) -> dict[str, Any]:
    found = beside(model, recording)
    model = with_known_details(model)
    said, near = sections(model), rivals(model)
    terms = []
    for term in model.terms:
        own_rivals = [rival for rival in near if (rival["part"], rival["instead_of"]) == (term.part, term.expression)]
        terms.append((term, coefficient_unit(model, term), own_rivals[:2]))
    return {
        "title": title,
        "model": model,
        "verdict": Verdict.of(model, found),
        "sections": {heading: lines for heading, lines in said.items() if heading not in _ELSEWHERE},
        "beside": found,
        "forces": [*model_charts.potentials(model), *model_charts.frictions_and_noises(model)],
        "profiles": list(model_charts.profiles(model)),
        "modes": [(mode, shape_of(mode)) for mode in modes(model)],
        "other_peaks": other_peaks(model),
        "spectra": list(modal_charts.spectra(model)),
        "shapes": list(modal_charts.shapes(model)),
        "scope_of_modes": scope_of_modes(model),
        "frequency_unit": frequency_unit(model),
        "conserved": said.get("Conserved", []),
        "history": History.of(model),
        "terms": terms,
        "residuals": list(model_charts.residuals(model)),
        "estimator": estimator(model),
        "settings": dict(_flat(model.details.get("settings", {}))),
    }


def _flat(settings: Mapping[str, Any], prefix: str = "") -> Iterator[tuple[str, Any]]:
    for key, value in settings.items():
        if isinstance(value, Mapping):
            yield from _flat(value, f"{prefix}{key}.")
        elif value not in (None, []):
            yield prefix + key, value
