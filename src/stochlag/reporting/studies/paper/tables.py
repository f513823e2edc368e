"""The paper's three tables, and each parameter's own error."""

from collections.abc import Iterator, Sequence
from pathlib import Path

import numpy as np

from stochlag.reporting.formulas.typeset import measured
from stochlag.reporting.studies.comparison import Result
from stochlag.reporting.studies.table_formats import Cell, Math, write_table
from stochlag.reporting.text.equations import equations

_HEADINGS = {
    "lagrangians": ("Lagrangian", "Dissipation", "Forcing", "Noise"),
    "equations": ("Equation",),
    "hamiltonians": ("Hamiltonian",),
}


def write_tables(results: Sequence[Result], folder: Path) -> None:
    """Write the tables of Lagrangians, equations of motion, Hamiltonians and parameters into a folder."""
    header = ["System", "Source", "Formula", "True terms", "Error over all, %", "Each parameter's error, %"]
    for table, headings in _HEADINGS.items():
        write_table(header, [row for result in results for row in _formula_rows(result, headings)], folder / table)
    estimators = list(dict.fromkeys(name for result in results for name in result.comparisons))
    header = ["System", "Parameter", "Truth", *(word for name in ("Paper", *estimators) for word in (name, "Error, %"))]
    rows = [row for result in results for row in _parameter_rows(result, estimators)]
    write_table(header, rows, folder / "parameters")


def percent_error(value: float, truth: float) -> str:
    """Return the distance from the truth in per cent, to two digits. It is empty if the truth is zero."""
    return np.format_float_positional(100 * abs(value / truth - 1), 2, fractional=False, trim="-") if truth else ""


def _formula_rows(result: Result, headings: tuple[str, ...]) -> Iterator[list[Cell]]:
    """Yield a row for each formula under these headings. What a row shares with the one above is left blank."""
    title = result.title
    for source, model in {"truth": result.truth, "paper": result.paper, **result.models}.items():
        if model is None:
            continue
        accuracy = _accuracy_cells(result, source)
        for heading, lines in equations(model).items():
            for line in lines if heading.startswith(headings) else ():
                yield [title, source, Math(line, model), *accuracy]
                title, source, accuracy = "", "", ["", "", ""]


def _accuracy_cells(result: Result, source: str) -> list[str]:
    """Return three cells: whether the terms are the true ones, the paper's measure of error, and each parameter's."""
    exact, overall, values, truth = "", "", dict[str, float](), result.system.values
    if source == "paper":
        values = result.system.paper.parameters
        overall = "" if result.system.paper.error is None else f"{result.system.paper.error:g}"
    elif (comparison := result.comparisons.get(source)) and comparison.estimates:
        values, truth = {name: value for name, (value, _) in comparison.estimates.items()}, comparison.truth
        found, true = np.array([[value, truth[name]] for name, value in values.items()]).T
        exact = "yes" if comparison.is_exact else "no"
        overall = f"{100 * np.linalg.norm(found - true) / np.linalg.norm(true):.2g}"
    return [exact, overall, ", ".join(f"{name} {percent_error(value, truth[name])}" for name, value in values.items())]


def _parameter_rows(result: Result, estimators: Sequence[str]) -> Iterator[list[Cell]]:
    """Yield a row for each parameter: its truth, and the paper's and each estimator's value with its error."""
    title = result.title
    for name, truth in result.true_parameters.items():
        row: list[Cell] = [title, name, f"{truth:.6g}"]
        paper = result.system.paper.parameters.get(name)
        row += ["", ""] if paper is None else [f"{paper:.6g}", percent_error(paper, truth)]
        for estimator in estimators:
            found = result.comparisons[estimator].estimates.get(name) if estimator in result.comparisons else None
            row += [Math(measured(*found)), percent_error(found[0], truth)] if found else ["", ""]
        yield row
        title = ""
