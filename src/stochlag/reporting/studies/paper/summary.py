"""The opening of the workflow's report: whether each system was found again, its parameters, and the figures."""

from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple, Self

from stochlag.mechanics.model import is_modal
from stochlag.reporting.drawing.svg import png_address
from stochlag.reporting.formulas.typeset import Rounded, measured
from stochlag.reporting.studies.comparison import Result
from stochlag.reporting.studies.paper.tables import percent_error

_REPRODUCED = 0.01  # the share by which a parameter may miss its truth
_CAPTIONS = {
    "basis": "The terms that were chosen. Each grey dot is a candidate that was left out, and each stem is the "
    "coefficient of one that was kept. The lists begin with the candidates' numbers.",
    "response_sde": "The mean motion of the discovered particles, past the end of the training data. Where the true "
    "motion is drawn too, both have the same start and the same noise.",
    "response_spde": "The mean motion of the discovered fields. Where the true motion is drawn too, both have the same "
    "start and the same noise. The dotted line is the end of the training data.",
    "hamiltonian": "The energy of the same runs. Where nothing damps the motion, the noise makes it grow.",
}


class Value(NamedTuple):
    number: Rounded
    error: str  # against the truth, in per cent


class Parameter(NamedTuple):
    name: str
    truth: Rounded
    values: list[Value | None]  # in the order of the summary's `sources`


class Row(NamedTuple):
    title: str
    exact: str  # whether just the true terms were found
    grades: str  # of its models, in words
    parameters: list[Parameter]


class Summary(NamedTuple):
    """All that `templates/summary.html.j2` shows."""

    headline: str
    is_clean: bool  # whether no system got wrong terms
    details: str
    sources: list[str]  # the estimators, with "Published" after the first if anything is
    rows: list[Row]
    figures: list[tuple[str, str]]  # each one's address and caption

    @classmethod
    def of(cls, results: Sequence[Result], figures: Sequence[Path]) -> Self:
        """Return the summary of some systems. It leaves out the figure of particles or of fields if there are none."""
        estimators = list(dict.fromkeys(name for result in results for name in result.comparisons))
        is_published = any(result.system.paper.parameters for result in results)
        rows = [_row(result, estimators, is_published) for result in results]
        needed = {f"response_{result.model.domain.equation}" for result in results}
        shown = [path for path in figures if path.stem in needed or not path.stem.startswith("response_")]
        pictures = [(png_address(path.read_bytes()), _CAPTIONS.get(path.stem, "")) for path in shown]
        sources = [*estimators[:1], "Published", *estimators[1:]] if is_published else estimators
        return cls(*_headline(results), _details(results), sources, rows, pictures)


def _headline(results: Sequence[Result]) -> tuple[str, bool]:
    """Return the first sentence, and whether every system with a known truth got its true terms."""
    known = [result for result in results if result.comparisons]
    if not known:
        return "All systems were measured, so there is no truth to compare with. Each has its own verdict below.", True
    wrong = [result.title for result in known if not all(found.is_exact for found in result.comparisons.values())]
    if wrong:
        return f"The terms that were found are not the true ones for: {', '.join(wrong)}.", False
    systems = known[0].title if len(known) == 1 else f"all {len(known)} simulated systems"
    are_published = all(result.system.paper.parameters for result in known)
    if are_published and _largest_relative_error(_found_pairs(known)) < _REPRODUCED:
        return f"The published results are reproduced: exactly the true terms were found for {systems}.", True
    return f"Exactly the true terms were found for {systems}.", True


def _details(results: Sequence[Result]) -> str:
    """Return the sentences on the largest errors, and on the systems that have warnings."""
    published = [
        (value, result.system.values[name])
        for result in results
        if result.comparisons
        for name, value in result.system.paper.parameters.items()
    ]
    sentences = []
    if worst := _largest_relative_error(_found_pairs(results)):
        sentences.append(f"The largest error of a discovered parameter is {percent_error(1 + worst, 1)} %.")
    if worst := _largest_relative_error(published):
        sentences.append(f"The largest among the published values is {percent_error(1 + worst, 1)} %.")
    if warned := [result.title for result in results if any(model.warnings for model in result.models.values())]:
        sentences.append(f"There are warnings for: {', '.join(warned)}.")
    return " ".join(sentences)


def _found_pairs(results: Sequence[Result]) -> list[tuple[float, float]]:
    """Return each discovered value with its truth."""
    comparisons = [comparison for result in results for comparison in result.comparisons.values()]
    return [(value, found.truth[name]) for found in comparisons for name, (value, _) in found.estimates.items()]


def _largest_relative_error(pairs: Sequence[tuple[float, float]]) -> float:
    """Return the largest relative error among some pairs of a value and its truth."""
    return max((abs(value / truth - 1) for value, truth in pairs if truth), default=0.0)


def _row(result: Result, estimators: Sequence[str], is_published: bool) -> Row:
    """Return one system's part of the table."""
    comparisons, parameters = result.comparisons, []
    for name, truth in result.true_parameters.items():
        published = result.system.paper.parameters.get(name)
        estimates = [
            comparisons[estimator].estimates.get(name) if estimator in comparisons else None for estimator in estimators
        ]
        if is_published:
            estimates.insert(1, None if published is None else (published, 0.0))
        values = [
            Value(measured(*estimate), percent_error(estimate[0], truth)) if estimate else None
            for estimate in estimates
        ]
        parameters.append(Parameter(name, measured(truth), values))
    wrong = [estimator for estimator, comparison in comparisons.items() if not comparison.is_exact]
    if not comparisons:
        return Row(result.title, "no truth is known", _grades(result), parameters)
    exact = "the true modes" if is_modal(result.model) else "the true terms"
    found = f"not {exact}, by {', '.join(wrong)}" if wrong else f"exactly {exact}"
    return Row(result.title, found, _grades(result), parameters)


def _grades(result: Result) -> str:
    """Return "graded good", or each estimator's grade where they differ. A model of an earlier release has none."""
    grades = {estimator: model.verdict.grade for estimator, model in result.models.items() if model.verdict}
    if len(set(grades.values())) > 1:
        return "graded " + ", ".join(f"{grade} by {estimator}" for estimator, grade in grades.items())
    return "".join(f"graded {grade}" for grade in set(grades.values()))
