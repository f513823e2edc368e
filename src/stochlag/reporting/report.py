"""report.html: one file, with no script, that asks nothing of the network."""

from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

from jinja2 import Environment, StrictUndefined
from markupsafe import Markup

from stochlag.data.recording import Recording
from stochlag.errors import StochlagError
from stochlag.mechanics.model import Model
from stochlag.mechanics.modes import modes, rest_position
from stochlag.reporting import modal_charts, views
from stochlag.reporting.beside import beside_simulations
from stochlag.reporting.equations import conservation, equations, rivals
from stochlag.reporting.instruments import block_lines
from stochlag.reporting.modes import frequency_unit, other_peaks, scope_of_modes, shape_of
from stochlag.reporting.sections import estimator, ties
from stochlag.reporting.typeset import latex, mathml, measured


def page(entries: Sequence[tuple[str, Model, Recording]]) -> str:
    """Each entry is a title, a model, and the recording that it came from."""
    environment = Environment(autoescape=True, undefined=StrictUndefined, trim_blocks=True, lstrip_blocks=True)
    environment.filters |= {
        "math": lambda formula, model: Markup(mathml(formula, model)),
        "latex": latex,
        "svg": lambda chart: Markup(chart.svg()),
    }
    environment.globals["measured"] = measured
    template = environment.from_string(Path(__file__).with_name("report.html.j2").read_text(encoding="utf-8"))
    return template.render(systems=[_system(*entry) for entry in entries])


def _system(title: str, model: Model, recording: Recording) -> dict[str, Any]:
    try:
        beside, remark = beside_simulations(model, recording)
    except StochlagError as error:
        beside, remark = [], str(error)
    near = rivals(model)
    return {
        "title": title.encode(errors="replace").decode(),
        "model": model,
        "estimator": estimator(model),
        "equations": equations(model),
        "blocks": block_lines(model),
        "ties": list(ties(model)),
        "beside": beside,
        "remark": remark,
        "forces": [*views.forces(model, rest_position(model)), *views.profiles(model)],
        "modes": [(mode, shape_of(mode)) for mode in modes(model)],
        "other_peaks": other_peaks(model),
        "spectra": list(modal_charts.spectra(model)),
        "shapes": list(modal_charts.shapes(model)),
        "scope_of_modes": scope_of_modes(model),
        "frequency_unit": frequency_unit(model),
        "conserved": conservation(model),
        "terms": [
            (term, [each for each in near if (each["part"], each["instead_of"]) == (term.part, term.expression)][:2])
            for term in model.terms
        ],
        "residuals": list(views.residuals(model)),
        "settings": dict(_flat(model.details["settings"])),
    }


def _flat(settings: Mapping[str, Any], prefix: str = "") -> Iterator[tuple[str, Any]]:
    for key, value in settings.items():
        if isinstance(value, Mapping):
            yield from _flat(value, f"{prefix}{key}.")
        elif value not in (None, []):
            yield prefix + key, value
