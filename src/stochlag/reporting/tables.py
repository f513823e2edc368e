"""The paper's three tables, and each parameter's own error."""

from collections.abc import Iterator, Sequence
from pathlib import Path

import numpy as np

from stochlag.reporting.comparison import Comparison, Result, compare
from stochlag.reporting.equations import equations
from stochlag.reporting.grids import Cell, Math, write_table
from stochlag.reporting.typeset import measured

_HEADINGS = {
    "lagrangians": ("Lagrangian", "Dissipation", "Forcing", "Noise"),
    "equations": ("Equation",),
    "hamiltonians": ("Hamiltonian",),
}


def write_tables(results: Sequence[Result], folder: Path) -> None:
    compared = [
        {name: compare(each.system, model) for name, model in each.models.items() if each.truth} for each in results
    ]
    for table, headings in _HEADINGS.items():
        rows = [
            row
            for each, comparisons in zip(results, compared, strict=True)
            for row in _formulas(each, comparisons, headings)
        ]
        write_table(
            ["System", "Source", "Formula", "True terms", "Error over all, %", "Each parameter's error, %"],
            rows,
            folder / table,
        )
    estimators = list(dict.fromkeys(name for each in compared for name in each))
    header = ["System", "Parameter", "Truth", *(word for name in ("Paper", *estimators) for word in (name, "Error, %"))]
    rows = [
        row
        for each, comparisons in zip(results, compared, strict=True)
        for row in _parameters(each, comparisons, estimators)
    ]
    write_table(header, rows, folder / "parameters")


def _formulas(result: Result, comparisons: dict[str, Comparison], headings: tuple[str, ...]) -> Iterator[list[Cell]]:
    title = result.title
    for source, model in {"truth": result.truth, "paper": result.paper, **result.models}.items():
        if model is None:
            continue
        values = (
            {name: value for name, (value, _) in comparisons[source].estimates.items()} if source in comparisons else {}
        )
        truth = comparisons[source].truth if source in comparisons else result.system.values
        values = result.system.paper.parameters if source == "paper" else values
        verdict = ["", "", ", ".join(f"{name} {_percent(value, truth[name])}" for name, value in values.items())]
        if source in comparisons and values:
            found, true = np.array([[value, truth[name]] for name, value in values.items()]).T
            verdict[:2] = [
                "yes" if comparisons[source].is_exact else "no",
                f"{100 * np.linalg.norm(found - true) / np.linalg.norm(true):.2g}",
            ]
        elif source == "paper" and result.system.paper.error is not None:
            verdict[1] = f"{result.system.paper.error:g}"
        for line in (
            line for heading, lines in equations(model).items() if heading.startswith(headings) for line in lines
        ):
            yield [title, source, Math(line, model), *verdict]
            title, source, verdict = "", "", ["", "", ""]


def _parameters(result: Result, comparisons: dict[str, Comparison], estimators: Sequence[str]) -> Iterator[list[Cell]]:
    truths = {name: comparison.truth[name] for comparison in comparisons.values() for name in comparison.estimates}
    for k, (name, truth) in enumerate(truths.items()):
        paper = result.system.paper.parameters.get(name)
        row: list[Cell] = [
            result.title * (not k),
            name,
            f"{truth:.6g}",
            *(["", ""] if paper is None else [f"{paper:.6g}", _percent(paper, truth)]),
        ]
        for estimator in estimators:
            found = comparisons[estimator].estimates.get(name) if estimator in comparisons else None
            row += [Math(measured(*found)), _percent(found[0], truth)] if found else ["", ""]
        yield row


def _percent(value: float, truth: float) -> str:
    return np.format_float_positional(100 * abs(value / truth - 1), 2, fractional=False, trim="-") if truth else ""
