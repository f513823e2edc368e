"""The paper's four figures."""

import math
from collections.abc import Sequence
from dataclasses import replace
from itertools import islice
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from stochlag.mechanics.domain import PLANE
from stochlag.mechanics.mass import given_mass
from stochlag.mechanics.model import Model, is_modal
from stochlag.prediction.moments import ENERGY, Prediction, load
from stochlag.reporting.charts import modal_charts
from stochlag.reporting.drawing.chart import MOST_SHOWN
from stochlag.reporting.drawing.plotting import BAND_OPACITY, BLUE, RED, draw, figure
from stochlag.reporting.formulas.units import label_of, total_energy_unit, unit_of, with_unit
from stochlag.reporting.studies.comparison import Result
from stochlag.reporting.studies.paper.basis_figure import write_basis


class _Case(NamedTuple):
    """One system's model, with its prediction and, if there is one to compare with, that of the true system."""

    title: str
    model: Model
    found: Prediction
    truth: Prediction | None


def write_figures(results: Sequence[Result], folder: Path) -> None:
    """Write the figures of the chosen terms, the particles' motion, the fields' motion and the energies."""
    cases = [_load_case(result) for result in results]
    write_basis(results, folder / "basis")
    for equation, write in {"sde": _write_particles, "spde": _write_fields}.items():
        write([case for case in cases if case.model.domain.equation == equation], folder / f"response_{equation}")
    _write_energies(cases, folder / "hamiltonian")


def _load_case(result: Result) -> _Case:
    """Return a system's case, with the predictions of its first estimator and of the truth."""
    found = next(path for origin, path in result.predictions.items() if origin != "truth")
    # The true motion is not in the normal coordinates of a modal analysis.
    has_truth = "truth" in result.predictions and not is_modal(result.model)
    return _Case(result.title, result.model, load(found), load(result.predictions["truth"]) if has_truth else None)


def _write_particles(cases: Sequence[_Case], stem: Path) -> None:
    """Write the figure of each coordinate's displacement and velocity. A modal model shows its spectra."""
    rows = [(case, name) for case in cases if not is_modal(case.model) for name in case.model.coordinates[:MOST_SHOWN]]
    # The mean of a shaken structure's motion is flat. Its response shows in the spectra.
    spectra = [(case, chart) for case in cases for chart in islice(modal_charts.spectra(case.model), MOST_SHOWN)]
    with figure(stem, 1.2 * (len(rows) + len(spectra)) + 0.4) as drawing:
        if not (rows or spectra):
            _draw_notice(drawing, "This run has no particles.")
            return
        grid = drawing.add_gridspec(len(rows) + len(spectra), 2)
        for row, (case, name) in enumerate(rows):
            for column, (state, quantity) in enumerate([(name, "displacement"), (f"{name}_t", "velocity")]):
                axes = drawing.add_subplot(grid[row, column])
                _draw_history(axes, case, state)
                axes.set(title=f"{case.title}: {quantity}", ylabel=label_of(case.model, state))
        for row, (case, chart) in enumerate(spectra, len(rows)):
            title = f"{case.title}. {chart.title}, measured (blue) and fitted (orange)"
            draw(replace(chart, title=title), drawing.add_subplot(grid[row, :]))
        _add_legend(drawing)


def _write_energies(cases: Sequence[_Case], stem: Path) -> None:
    """Write the figure of each system's Hamiltonian over time."""
    columns = min(len(cases), 3)
    rows = math.ceil(len(cases) / columns)
    with figure(stem, 1.7 * rows + 0.3) as drawing:
        for number, case in enumerate(cases, 1):
            axes = drawing.add_subplot(rows, columns, number)
            _draw_history(axes, case, ENERGY, given_mass(case.model) or 1.0)  # a prediction is for a unit mass
            axes.set(title=case.title, ylabel=with_unit("H", total_energy_unit(case.model)))
        _add_legend(drawing)


def _draw_history(axes: Axes, case: _Case, name: str, factor: float = 1.0) -> None:
    """Draw a quantity's predicted mean and band over time, times `factor`, beside the true mean."""
    time, mean, std = case.found.time, factor * case.found.mean[name], factor * case.found.std[name]
    if case.truth:
        axes.plot(case.truth.time, factor * case.truth.mean[name], color=BLUE, label="truth: mean")
    axes.plot(time, mean, color=RED, linestyle=(0, (3, 2)) if case.truth else "-", label="discovered: mean")
    label = "discovered: ± 2 standard deviations"
    axes.fill_between(time, mean - 2 * std, mean + 2 * std, color=RED, alpha=BAND_OPACITY, linewidth=0, label=label)
    axes.axvline(case.found.training, color="black", linewidth=0.7, linestyle=":", label="training ends")
    axes.set(xlabel=with_unit("t", unit_of(case.model, "time")), xlim=(time[0], time[-1]))
    axes.ticklabel_format(axis="y", useOffset=False)


def _add_legend(drawing: Figure) -> None:
    """Add one legend for all panels, in which each label stands once."""
    handles: dict[str, Any] = {}
    for axes in drawing.axes:
        for handle, label in zip(*axes.get_legend_handles_labels(), strict=True):
            handles.setdefault(label, handle)
    if handles:
        drawing.legend(handles.values(), handles.keys(), loc="outside upper center", ncols=len(handles))


def _write_fields(cases: Sequence[_Case], stem: Path) -> None:
    """Write the figure with a row of maps over space and time for each field."""
    with figure(stem, 1.9 * len(cases) + 0.3) as drawing:
        if not cases:
            _draw_notice(drawing, "This run has no fields.")
            return
        for row, case in zip(drawing.subfigures(len(cases), squeeze=False)[:, 0], cases, strict=True):
            where = ", on the middle line" if case.model.domain == PLANE else ""
            row.suptitle(f"{case.title}: {label_of(case.model, case.model.coordinates[0])}{where}", x=0.01, ha="left")
            maps = _maps(case)
            panels = row.subplots(1, len(maps), sharey=True)
            panels[0].set(ylabel=with_unit("t", unit_of(case.model, "time")))
            for axes, (title, (values, colours)) in zip(panels, maps.items(), strict=True):
                # A map's pixels are the simulation's own nodes and times.
                picture = axes.pcolorfast(_edges(case.found.space), _edges(case.found.time), values, **colours)
                row.colorbar(picture, ax=axes, aspect=25)
                line = "white" if colours["cmap"] == "viridis" else "black"
                axes.axhline(case.found.training, color=line, linewidth=0.8, linestyle=":")
                axes.set(title=title, xlabel=label_of(case.model, "x"))


def _maps(case: _Case) -> dict[str, tuple[np.ndarray, dict[str, Any]]]:
    """Return a field's maps by their titles: the values over (time, x), and Matplotlib's arguments for the colours."""
    (name,) = case.model.coordinates
    mean = case.found.mean[name]
    signed = {"cmap": "RdBu_r", "vmin": -np.abs(mean).max(), "vmax": np.abs(mean).max()}
    positive = {"cmap": "viridis", "vmin": 0}
    maps = {"predicted mean": (mean, signed)}
    if case.truth:
        true_mean = case.truth.mean[name]
        maps = {"true mean": (true_mean, signed), **maps, "their difference": (np.abs(true_mean - mean), positive)}
    return maps | {"standard deviation": (case.found.std[name], positive)}


def _edges(points: Any) -> np.ndarray:
    """Return the edges of the cells about some points."""
    return np.r_[points[0], (points[:-1] + points[1:]) / 2, points[-1]]


def _draw_notice(drawing: Figure, words: str) -> None:
    """Write some words in place of a figure. The workflow expects each file, even with nothing to show."""
    drawing.text(0.5, 0.5, words, ha="center", va="center")
