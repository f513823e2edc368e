"""A study's figure and table. It compares methods, sweeps a quantity or a fault, or follows a Taylor series."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import LogLocator

from stochlag.reporting.drawing.plotting import COLOURS, GREY, figure, make_logarithmic
from stochlag.reporting.studies.fault_study import write_faults
from stochlag.reporting.studies.outcomes import (
    Key,
    Tally,
    Trial,
    coverage,
    error_over_limit,
    grouped,
    rms_error,
    rms_limit,
)
from stochlag.reporting.studies.table_formats import Cell, write_table

_MARKERS = "osD^v"
_AXIS_LABELS = {
    "realizations": "realizations",
    "volatility": "volatility, times the paper's",
    "sensor_noise": "sensor noise, share of the spread",
    "every": "samples to each one kept",
}


def write_study(title: str, trials: Sequence[Trial], stem: Path) -> None:
    """Write the table and the figure that suit this kind of study, as files that begin with `stem`."""
    if with_series := [trial for trial in trials if "series" in trial]:
        _write_series_table(with_series, stem)
        _draw_series(title, with_series, stem)
    elif any(trial["is_fault"] for trial in trials):
        write_faults(title, trials, stem)
    elif trials[0]["axis"]:
        _write_statistics(trials, ["system", "method", "axis", "value"], stem)
        _draw_sweeps(title, trials, stem)
    else:
        _write_statistics(trials, ["system", "method"], stem)
        _draw_methods(title, trials, stem)


def _write_statistics(trials: Sequence[Trial], keys: list[Key], stem: Path) -> None:
    """Write a table with a row for each group of trials that agree in the `keys`."""
    groups = grouped(trials, *keys)
    if "axis" not in keys:
        groups |= {("all", method): group for (method,), group in grouped(trials, "method").items()}
    has_limits = any(trial["limits"] for trial in trials)
    header = [*map(str.capitalize, keys), "Exact", "Wrong, and said so", "Wrong in silence", "Error, %", "Coverage, %"]
    if has_limits:
        header.append("Error / limit")
    rows = []
    for labels, group in groups.items():
        exact, told, silent = Tally.of(group)
        row: list[Cell] = [label if isinstance(label, str) else f"{label:g}" for label in labels]
        row += [f"{exact} of {len(group)}", str(told), str(silent)]
        row += [_cell(100 * rms_error(group), ".2g"), _cell(100 * coverage(group), ".1f")]
        if has_limits:
            row.append(_cell(error_over_limit(group), ".2f"))
        rows.append(row)
    write_table(header, rows, stem)


def _cell(value: float, style: str) -> str:
    return format(value, style) if np.isfinite(value) else ""


def _draw_methods(title: str, trials: Sequence[Trial], stem: Path) -> None:
    """Draw how often each method is exact on each system, how large its errors are, and whether its intervals hold."""
    systems = [name for (name,) in grouped(trials, "system")]
    measures = {
        "exactly the true terms, %": lambda group: 100 * Tally.of(group).exact / len(group),
        "error of a parameter, %": lambda group: 100 * rms_error(group),
        "95 % intervals that hold, %": lambda group: 100 * coverage(group),
    }
    with figure(stem, 2.4) as drawing:
        panels = drawing.subplots(1, 3, sharey=True)
        methods = grouped(trials, "method")
        for k, ((method,), of_the_method) in enumerate(methods.items()):
            places = np.arange(len(systems)) + 0.22 * (k - (len(methods) - 1) / 2)
            for axes, (label, measure) in zip(panels, measures.items(), strict=True):
                values = [measure(group) for group in grouped(of_the_method, "system").values()]
                axes.plot(values, places, linestyle="", label=method, **_style(k))
                axes.set(xlabel=label, yticks=range(len(systems)), yticklabels=systems, ylim=(len(systems) - 0.5, -0.5))
        panels[1].set_xlim(left=0)
        panels[0].set(title=title, xlim=(-5, 105))
        panels[2].axvline(95, color=GREY, linewidth=0.7)
        drawing.legend(*panels[0].get_legend_handles_labels(), loc="outside upper right", ncols=len(methods))


def _draw_sweeps(title: str, trials: Sequence[Trial], stem: Path) -> None:
    """Draw the errors above, and the shares of exact and of silently wrong trials below, along each swept axis."""
    by_axis = grouped(trials, "axis")
    # A lone sweep gets a column for each system; several get one each.
    columns = grouped(trials, "axis", "system") if len(by_axis) == 1 else by_axis
    with figure(stem, 3.8) as drawing:
        panels = drawing.subplots(2, len(columns), sharex="col", squeeze=False)
        for (top, bottom), ((axis, *system), column) in zip(panels.T, columns.items(), strict=True):
            curves = grouped(column, "method") if system else grouped(column, "system", "method")
            for k, (names, curve) in enumerate(curves.items()):
                _plot_sweep(top, bottom, curve, ", ".join(names), k)
            top.set(title=", ".join(system))
            bottom.set(xlabel=_AXIS_LABELS[axis], ylim=(-5, 105))
            _logarithmic(top, "x", "y")
        panels[0, 0].set(ylabel="error of a parameter, %")
        panels[1, 0].set(ylabel="runs, %: exact (solid),\nwrong in silence (dotted)")
        drawing.legend(*panels[0, 0].get_legend_handles_labels(), loc="outside upper center", ncols=4, title=title)


def _plot_sweep(top: Axes, bottom: Axes, trials: Sequence[Trial], label: str, k: int) -> None:
    """Plot the `k`-th curve of a column. The first one brings the Cramér–Rao limit, if that is known."""
    by_value = grouped(trials, "value")
    x, points = [value for (value,) in by_value], by_value.values()
    top.plot(x, [100 * rms_error(point) for point in points], label=label, **_style(k))
    limits = [100 * rms_limit(point) for point in points]
    if k == 0 and np.isfinite(limits).any():
        top.plot(x, limits, color="black", linestyle="--", label="Cramér–Rao limit")
    exact, _, silent = 100 * np.array([np.array(Tally.of(point)) / len(point) for point in points]).T
    bottom.plot(x, exact, **_style(k))
    bottom.plot(x, silent, linestyle=":", markerfacecolor="none", **_style(k))


def _write_series_table(trials: Sequence[Trial], stem: Path) -> None:
    """Write each method's coefficients beside Taylor's, and for how long its prediction of the mean holds."""
    header = ["System", "Method", "Coefficients in L, first seed (Taylor's)", "Hamiltonian, first seed"]
    header += ["Mean within 10 % until", "Warned"]
    rows = []
    for (system, method), group in grouped(trials, "system", "method").items():
        first = group[0]["series"]
        coefficients = "; ".join(
            f"power {power}: {found:.4g} ± {error:.1g} ({true:.4g})"
            for power, true, found, error in first["coefficients"]
        )
        horizon = np.median([trial["series"]["horizon"] or np.inf for trial in group])
        until = f"{horizon:.3g}" if np.isfinite(horizon) else f"over {first['time'][-1]:.3g}"
        warned = sum(bool(trial["warnings"]) for trial in group)
        rows.append([system, method, coefficients, first["hamiltonian"], until, f"{warned} of {len(group)}"])
    write_table(header, rows, stem)


def _draw_series(title: str, trials: Sequence[Trial], stem: Path) -> None:
    """Draw the first seed of each method: its coefficients over Taylor's, its potential, and its error in time."""
    with figure(stem, 2.5) as drawing:
        terms, potentials, misses = drawing.subplots(1, 3)
        for k, ((_, method), group) in enumerate(grouped(trials, "system", "method").items()):
            first, colour = group[0]["series"], _style(k)["color"]
            power, true, found, error = np.array(first["coefficients"] or [[np.nan] * 4]).T
            true = np.where(true == 0, np.nan, true)
            bars = 2 * np.abs(error / true)
            terms.errorbar(power + 0.1 * k, found / true, bars, linestyle="", label=method, **_style(k))
            potentials.plot(first["grid"], first["potentials"][1], color=colour)
            misses.plot(first["time"][1:], 100 * np.array(first["miss"][1:]), color=colour)
        truth = np.array(first["potentials"][0])
        potentials.plot(first["grid"], truth, color="black", linestyle="--", label="truth")
        potentials.axvspan(*first["range"], color=GREY, alpha=0.2, linewidth=0, label="the data")
        heights = truth.min() - 0.05 * np.ptp(truth), truth.max() + 0.5 * np.ptp(truth)
        potentials.set(xlabel="position", ylabel="potential in H", ylim=heights)
        potentials.legend(loc="upper center")
        terms.axhline(1, color=GREY, linewidth=0.7)
        terms.set(title=title, xlabel="power", ylabel="coefficient / Taylor's")
        terms.legend(loc="center left")
        misses.set(xlabel="time", ylabel="largest error of the mean so far, %")
        _logarithmic(misses, "y")


def _style(k: int) -> dict[str, Any]:
    """Return the colour and the marker of the `k`-th curve."""
    return {"color": COLOURS[k % len(COLOURS)], "marker": _MARKERS[k % len(_MARKERS)]}


def _logarithmic(axes: Axes, *names: str) -> None:
    """Make these axes logarithmic, with plain numbers at the ticks. The y axis has a tick at each 1 and 3."""
    for name in names:
        make_logarithmic(axes, name, lambda value: f"{value:g}")
    axes.yaxis.set_major_locator(LogLocator(subs=(1, 3)))
