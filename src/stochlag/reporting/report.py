"""report.html: one or several models, each beside its data."""

from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

from stochlag.data.recording import Recording
from stochlag.files import replacing
from stochlag.mechanics.model import Model
from stochlag.mechanics.modes import modes
from stochlag.reporting.charts import episode_charts, loop_charts, modal_charts, model_charts
from stochlag.reporting.charts.beside import beside
from stochlag.reporting.formulas.units import coefficient_unit
from stochlag.reporting.known import with_known_details
from stochlag.reporting.opening import Opening
from stochlag.reporting.pages import rendered
from stochlag.reporting.text.equations import rivals
from stochlag.reporting.text.modes import Pace, other_peaks, scope_of_modes, shape_of
from stochlag.reporting.text.search import History
from stochlag.reporting.text.sections import estimator, sections

if TYPE_CHECKING:
    from stochlag.reporting.studies.summary import Summary

# The page lists every section of the printout under "The model", but for these, which have places of their own.
_ELSEWHERE = (
    "Verdict",
    "Estimator",
    "Tolerance",
    "Episodes",
    "Coefficients",
    "Modes",
    "Conserved",
    "Fit as well",
    "Warnings",
)


def write_report(path: Path, title: str, model: Model, recording: Recording) -> None:
    text = page([(title, model, recording)])
    with replacing(path) as scratch:
        scratch.write_text(text, encoding="utf-8")


def page(entries: Sequence[tuple[str, Model, Recording]], summary: "Summary | None" = None) -> str:
    """Each entry is a title, a model, and the recording to set beside it. The workflow's page opens with a summary."""
    chapters = [_chapter(*entry) for entry in entries]
    title = ", ".join(chapter["title"] for chapter in chapters)
    return rendered("report.html.j2", title=title, chapters=chapters, summary=summary)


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
        "opening": Opening.of(model, found),
        "sections": {heading: lines for heading, lines in said.items() if heading not in _ELSEWHERE},
        "beside": found,
        "episodes": said.get("Episodes", []),
        "record": list(episode_charts.first_record(model, recording)),
        "forces": [
            *model_charts.potentials(model),
            *model_charts.frictions_and_noises(model),
            *loop_charts.loops(model),
        ],
        "profiles": list(model_charts.profiles(model)),
        "modes": [
            (mode, Pace.of(model, mode.frequency, mode.frequency_error), shape_of(mode)) for mode in modes(model)
        ],
        "other_peaks": other_peaks(model),
        "spectra": list(modal_charts.spectra(model)),
        "shapes": list(modal_charts.shapes(model)),
        "scope_of_modes": scope_of_modes(model),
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
