"""A study's figure and table."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import FuncFormatter, LogLocator, NullFormatter

from stochlag.reporting.drawing.plotting import COLOURS, GREY, figure
from stochlag.reporting.studies.fault_study import Outcome, write_faults
from stochlag.reporting.studies.grids import Cell, write_table

_MARKERS = "osD^v"
_AXES = {
    "realizations": "realizations",
    "volatility": "volatility, times the paper's",
    "sensor_noise": "sensor noise, share of the spread",
    "every": "samples to each one kept",
}


def write_study(title: str, outcomes: Sequence[Outcome], stem: Path) -> None:
    if with_series := [run for run in outcomes if "series" in run]:
        _series(title, with_series, stem)
    elif any(run["is_fault"] for run in outcomes):
        write_faults(title, outcomes, stem)
    elif outcomes[0]["axis"]:
        _write_table(outcomes, ["system", "method", "axis", "value"], stem)
        _sweeps(title, outcomes, stem)
    else:
        _write_table(outcomes, ["system", "method"], stem)
        _methods(title, outcomes, stem)


def _write_table(outcomes: Sequence[Outcome], keys: list[str], stem: Path) -> None:
    groups = _grouped(outcomes, *keys)
    if "axis" not in keys:
        groups |= {("all", method): runs for (method,), runs in _grouped(outcomes, "method").items()}
    has_limits = any(run["limits"] for run in outcomes)
    header = [*map(str.capitalize, keys), "Exact", "Wrong, and said so", "Wrong in silence", "Error, %", "Coverage, %"]
    if has_limits:
        header.append("Error / limit")
    rows = []
    for labels, runs in groups.items():
        exact, told, silent = _verdicts(runs)
        row: list[Cell] = [label if isinstance(label, str) else f"{label:g}" for label in labels]
        row += [f"{exact} of {len(runs)}", str(told), str(silent)]
        row += [_shown(100 * _error(runs), ".2g"), _shown(100 * _coverage(runs), ".1f")]
        if has_limits:
            row.append(_shown(_efficiency(runs), ".2f"))
        rows.append(row)
    write_table(header, rows, stem)


def _grouped(outcomes: Sequence[Outcome], *keys: str) -> dict[tuple, list[Outcome]]:
    """In the order in which each key's values first appear."""
    order = {key: list(dict.fromkeys(outcome[key] for outcome in outcomes)) for key in keys if key != "value"}
    groups: dict[tuple, list[Outcome]] = {}
    for outcome in sorted(
        outcomes, key=lambda run: [order[key].index(run[key]) if key in order else run[key] for key in keys]
    ):
        groups.setdefault(tuple(outcome[key] for key in keys), []).append(outcome)
    return groups


def _verdicts(runs: Sequence[Outcome]) -> tuple[int, int, int]:
    """Exact; wrong, with a warning or a refusal; and wrong in silence."""
    exact = sum(outcome["is_exact"] for outcome in runs)
    told = sum(not outcome["is_exact"] and bool(outcome["warnings"] or outcome["refusal"]) for outcome in runs)
    return exact, told, len(runs) - exact - told


def _estimates(runs: Sequence[Outcome]) -> np.ndarray:
    """Of the runs with the true terms: the relative error, standard error and limit of each parameter."""
    rows = [
        [found / true - 1, error / abs(true), outcome["limits"].get(name, np.nan)]
        for outcome in runs
        for name, (true, found, error) in outcome["estimates"].items()
        if outcome["is_exact"] and true
    ]
    return np.array(rows or [[np.nan] * 3]).T


def _error(runs: Sequence[Outcome]) -> float:
    return float(np.sqrt(np.mean(_estimates(runs)[0] ** 2)))


def _coverage(runs: Sequence[Outcome]) -> float:
    miss, error, _ = _estimates(runs)
    return float(np.mean(np.abs(miss) <= 1.96 * error)) if np.isfinite(miss).all() else np.nan


def _efficiency(runs: Sequence[Outcome]) -> float:
    miss, _, limit = _estimates(runs)
    return float(np.sqrt(np.mean((miss / limit) ** 2)))


def _shown(value: float, style: str) -> str:
    return format(value, style) if np.isfinite(value) else ""


def _logarithmic(axes: Axes, *which: str) -> None:
    for name in which:
        axes.set(**{f"{name}scale": "log"})
        getattr(axes, f"{name}axis").set(
            major_locator=LogLocator(subs=(1, 3) if name == "y" else (1,)),
            major_formatter=FuncFormatter(lambda value, _: f"{value:g}"),
            minor_formatter=NullFormatter(),
        )


def _methods(title: str, outcomes: Sequence[Outcome], stem: Path) -> None:
    systems = [name for (name,) in _grouped(outcomes, "system")]
    measures = {
        "exactly the true terms, %": lambda runs: 100 * _verdicts(runs)[0] / len(runs),
        "error of a parameter, %": lambda runs: 100 * _error(runs),
        "95 % intervals that hold, %": lambda runs: 100 * _coverage(runs),
    }
    with figure(stem, 2.4) as drawing:
        panels = drawing.subplots(1, 3, sharey=True)
        methods = _grouped(outcomes, "method")
        for k, ((method,), runs) in enumerate(methods.items()):
            places = np.arange(len(systems)) + 0.22 * (k - (len(methods) - 1) / 2)
            for axes, (label, measure) in zip(panels, measures.items(), strict=True):
                axes.plot(
                    [measure(own) for own in _grouped(runs, "system").values()],
                    places,
                    _MARKERS[k % len(_MARKERS)],
                    color=COLOURS[k % len(COLOURS)],
                    label=method,
                )
                axes.set(xlabel=label, yticks=range(len(systems)), yticklabels=systems, ylim=(len(systems) - 0.5, -0.5))
        panels[1].set_xlim(left=0)
        panels[0].set(title=title, xlim=(-5, 105))
        panels[2].axvline(95, color=GREY, linewidth=0.7)
        drawing.legend(*panels[0].get_legend_handles_labels(), loc="outside upper right", ncols=len(methods))


def _sweeps(title: str, outcomes: Sequence[Outcome], stem: Path) -> None:
    by_axis = _grouped(outcomes, "axis")
    # A lone sweep gets a column for each system; several get one each.
    columns = _grouped(outcomes, "axis", "system") if len(by_axis) == 1 else by_axis
    with figure(stem, 3.8) as drawing:
        panels = drawing.subplots(2, len(columns), sharex="col", squeeze=False)
        for (top, bottom), ((axis, *system), runs) in zip(panels.T, columns.items(), strict=True):
            lines = _grouped(runs, "method") if system else _grouped(runs, "system", "method")
            for k, (key, line) in enumerate(lines.items()):
                points = _grouped(line, "value")
                x, style = (
                    [value for (value,) in points],
                    {"color": COLOURS[k % len(COLOURS)], "marker": _MARKERS[k % len(_MARKERS)]},
                )
                top.plot(x, [100 * _error(point) for point in points.values()], label=", ".join(key), **style)
                limits = [
                    100 * np.sqrt(np.mean([limit**2 for run in point for limit in run["limits"].values()] or [np.nan]))
                    for point in points.values()
                ]
                if not k and np.isfinite(limits).any():
                    top.plot(x, limits, color="black", linestyle="--", label="Cramér–Rao limit")
                shares = 100 * np.array([np.array(_verdicts(point)) / len(point) for point in points.values()])
                bottom.plot(x, shares[:, 0], **style)
                bottom.plot(x, shares[:, 2], linestyle=":", markerfacecolor="none", **style)
            top.set(title=", ".join(system))
            bottom.set(xlabel=_AXES[axis], ylim=(-5, 105))
            _logarithmic(top, "x", "y")
        panels[0, 0].set(ylabel="error of a parameter, %")
        panels[1, 0].set(ylabel="runs, %: exact (solid),\nwrong in silence (dotted)")
        drawing.legend(*panels[0, 0].get_legend_handles_labels(), loc="outside upper center", ncols=4, title=title)


def _series(title: str, outcomes: Sequence[Outcome], stem: Path) -> None:
    rows: list[list[Cell]] = []
    with figure(stem, 2.5) as drawing:
        terms, curves, misses = drawing.subplots(1, 3)
        for k, ((system, method), runs) in enumerate(_grouped(outcomes, "system", "method").items()):
            first, colour = runs[0]["series"], COLOURS[k % len(COLOURS)]
            horizon = np.median([outcome["series"]["horizon"] or np.inf for outcome in runs])
            coefficients = "; ".join(
                f"power {power}: {found:.4g} ± {error:.1g} ({true:.4g})"
                for power, true, found, error in first["coefficients"]
            )
            warned = sum(bool(outcome["warnings"]) for outcome in runs)
            until = f"{horizon:.3g}" if np.isfinite(horizon) else f"over {first['time'][-1]:.3g}"
            rows.append([system, method, coefficients, first["hamiltonian"], until, f"{warned} of {len(runs)}"])
            power, true, found, error = np.array(first["coefficients"] or [[np.nan] * 4]).T
            true = np.where(true == 0, np.nan, true)
            terms.errorbar(
                power + 0.1 * k,
                found / true,
                2 * np.abs(error / true),
                fmt=_MARKERS[k % len(_MARKERS)],
                color=colour,
                label=method,
            )
            curves.plot(first["grid"], first["potentials"][1], color=colour)
            misses.plot(first["time"][1:], 100 * np.array(first["miss"][1:]), color=colour)
        truth = np.array(first["potentials"][0])
        curves.plot(first["grid"], truth, color="black", linestyle="--", label="truth")
        curves.axvspan(*first["range"], color=GREY, alpha=0.2, linewidth=0, label="the data")
        curves.set(
            xlabel="position",
            ylabel="potential in H",
            ylim=(truth.min() - 0.05 * np.ptp(truth), truth.max() + 0.5 * np.ptp(truth)),
        )
        curves.legend(loc="upper center")
        terms.axhline(1, color=GREY, linewidth=0.7)
        terms.set(title=title, xlabel="power", ylabel="coefficient / Taylor's")
        terms.legend(loc="center left")
        misses.set(xlabel="time", ylabel="largest error of the mean so far, %")
        _logarithmic(misses, "y")
    write_table(
        [
            "System",
            "Method",
            "Coefficients in L, first seed (Taylor's)",
            "Hamiltonian, first seed",
            "Mean within 10 % until",
            "Warned",
        ],
        rows,
        stem,
    )
