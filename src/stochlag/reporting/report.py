"""report.html: one or several models, each beside its data."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple, Self

from stochlag.data.recording import Recording
from stochlag.mechanics.derived.modes import Mode, modes
from stochlag.mechanics.model import Model, Term
from stochlag.reporting.charts import episode_charts, loop_charts, modal_charts, model_charts
from stochlag.reporting.charts.beside import Beside, beside
from stochlag.reporting.drawing.chart import Chart, Map
from stochlag.reporting.formulas.units import coefficient_unit
from stochlag.reporting.known import with_known_details
from stochlag.reporting.opening import Opening
from stochlag.reporting.pages import render_page, write_page
from stochlag.reporting.text.modes import Pace, other_peaks, scope_of_modes, shape_words
from stochlag.reporting.text.search import History
from stochlag.reporting.text.sections import Line, estimator_line, sections
from stochlag.reporting.text.terms import Rival, rivals

if TYPE_CHECKING:
    from stochlag.reporting.studies.paper.summary import Summary

_MOST_RIVALS = 2  # that are listed beside a term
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


class ModeRow(NamedTuple):
    mode: Mode
    pace: Pace
    shape: str


class TermRow(NamedTuple):
    term: Term
    unit: str  # of its coefficient
    rivals: list[Rival]


@dataclass(frozen=True)
class Chapter:
    """All that `templates/chapter.html.j2` shows of one model, in the order of the page."""

    title: str
    model: Model
    opening: Opening
    record: list[Chart]  # with its episodes shaded
    episodes: list[Line]
    spectra: list[Chart]  # of a modal analysis, as are the shapes
    shapes: list[Chart]
    modes: list[ModeRow]
    scope_of_modes: str
    other_peaks: list[str]
    sections: dict[str, list[Line]]
    beside: Beside
    forces: list[Chart | Map]
    profiles: list[Chart]
    conserved: list[Line]
    history: History | None
    terms: list[TermRow]
    residuals: list[Chart]
    estimator: str
    settings: dict[str, Any]

    @classmethod
    def of(cls, title: str, model: Model, recording: Recording) -> Self:
        """Set the model beside the recording, and gather its words and its charts."""
        beside_the_data = beside(model, recording)
        model = with_known_details(model)
        printed = sections(model)
        forces = [*model_charts.potentials(model), *model_charts.frictions_and_noises(model), *loop_charts.loops(model)]
        return cls(
            title=title,
            model=model,
            opening=Opening.of(model, beside_the_data),
            record=list(episode_charts.episodes(model, recording)),
            episodes=printed.get("Episodes", []),
            spectra=list(modal_charts.spectra(model)),
            shapes=list(modal_charts.shapes(model)),
            modes=list(_mode_rows(model)),
            scope_of_modes=scope_of_modes(model),
            other_peaks=other_peaks(model),
            sections={heading: lines for heading, lines in printed.items() if heading not in _ELSEWHERE},
            beside=beside_the_data,
            forces=forces,
            profiles=list(model_charts.profiles(model)),
            conserved=printed.get("Conserved", []),
            history=History.of(model),
            terms=list(_term_rows(model)),
            residuals=list(model_charts.residuals(model)),
            estimator=estimator_line(model),
            settings=dict(_flattened(model.details.get("settings", {}))),
        )


def write_report(path: Path, title: str, model: Model, recording: Recording) -> None:
    """Write the page of one model beside a recording."""
    write_page(path, page([(title, model, recording)]))


def page(entries: Sequence[tuple[str, Model, Recording]], summary: "Summary | None" = None) -> str:
    """Return the HTML of a report, with a chapter for each title, model and recording.

    The workflow's report opens with a `summary` of all its systems.
    """
    chapters = [Chapter.of(*entry) for entry in entries]
    title = ", ".join(chapter.title for chapter in chapters)
    return render_page("report.html.j2", title=title, chapters=chapters, summary=summary)


def _mode_rows(model: Model) -> Iterator[ModeRow]:
    for mode in modes(model):
        yield ModeRow(mode, Pace.of(model, mode.frequency, mode.frequency_error), shape_words(mode))


def _term_rows(model: Model) -> Iterator[TermRow]:
    all_rivals = rivals(model)
    for term in model.terms:
        own = [rival for rival in all_rivals if (rival.part, rival.instead_of) == (term.part, term.expression)]
        yield TermRow(term, coefficient_unit(model, term), own[:_MOST_RIVALS])


def _flattened(settings: Mapping[str, Any], prefix: str = "") -> Iterator[tuple[str, Any]]:
    """Yield each setting that has a value, under a dotted key as on the command line."""
    for key, value in settings.items():
        if isinstance(value, Mapping):
            yield from _flattened(value, f"{prefix}{key}.")
        elif value not in (None, []):
            yield prefix + key, value
