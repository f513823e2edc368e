"""The paper's four figures."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from stochlag.mechanics.formula import text_of
from stochlag.mechanics.model import Model, is_modal
from stochlag.prediction.moments import ENERGY, Prediction, load
from stochlag.reporting.comparison import Result
from stochlag.reporting.equations import formula_of
from stochlag.reporting.plotting import BLUE, COLOURS, GREY, RED, figure
from stochlag.reporting.typeset import text
from stochlag.reporting.units import with_unit

_MOST_COORDINATES = 3  # of one system, in the responses
_LINES = {"truth": {"color": BLUE}, "discovered": {"color": RED, "linestyle": (0, (3, 2))}}


def write_figures(results: Sequence[Result], folder: Path) -> None:
    models = [next(iter(each.models.values())) for each in results]
    runs = [
        {"truth" if origin == "truth" else "discovered": load(path) for origin, path in each.predictions.items()}
        for each in results
    ]
    for model, run in zip(models, runs, strict=True):
        if is_modal(model):  # the true motion is in other coordinates
            run.pop("truth", None)
    cases = list(zip(results, models, runs, strict=True))

    with figure(folder / "basis", 1.35 * len(cases) + 0.1) as drawing:
        grid = drawing.add_gridspec(len(cases), 3, width_ratios=[1.2, 1, 0.9])
        for row, (result, model, _) in enumerate(cases):
            _stems(
                drawing.add_subplot(grid[row, 0] if model.is_field else grid[row, :2]),
                model,
                "lagrangian",
                f"{result.title}: Lagrangian",
            )
            _stems(drawing.add_subplot(grid[row, 2]), model, "variance", "Squared volatility")
            if model.is_field:
                _profile(drawing.add_subplot(grid[row, 1]), model)

    rows = [(*case, name) for case in cases if not case[1].is_field for name in case[1].coordinates[:_MOST_COORDINATES]]
    with figure(folder / "response_sde", 1.2 * len(rows) + 0.4) as drawing:
        for pair, (result, model, run, name) in zip(_panels(drawing, len(rows), 2, "particles"), rows, strict=True):
            for axes, state in zip(pair, (name, f"{name}_t"), strict=True):
                _history(axes, run, state, model, f"{result.title}: {'displacement' if state == name else 'velocity'}")
        _legend(drawing)

    fields = [case for case in cases if case[1].is_field]
    with figure(folder / "response_spde", 1.9 * len(fields) + 0.3) as drawing:
        for four, (result, model, run) in zip(_panels(drawing, len(fields), 4, "fields"), fields, strict=True):
            _maps(drawing, four, run, model, result.title)

    columns = min(len(cases), 3)
    with figure(folder / "hamiltonian", 1.7 * -(-len(cases) // columns) + 0.3) as drawing:
        for k, (result, model, run) in enumerate(cases):
            _history(drawing.add_subplot(-(-len(cases) // columns), columns, k + 1), run, ENERGY, model, result.title)
        _legend(drawing)


def _panels(drawing: Figure, rows: int, columns: int, kind: str) -> list[list[Axes]]:
    if not rows:
        drawing.text(0.5, 0.5, f"This run has no {kind}.", ha="center", va="center")
        return []
    return drawing.subplots(rows, columns, squeeze=False).tolist()


def _legend(drawing: Figure) -> None:
    handles = {
        label: handle for axes in drawing.axes for handle, label in zip(*axes.get_legend_handles_labels(), strict=True)
    }
    if handles:
        drawing.legend(handles.values(), handles.keys(), loc="outside upper center", ncols=len(handles))


def _stems(axes: Axes, model: Model, part: str, title: str) -> None:
    chosen = [term for term in model.terms if term.part == part]
    if not chosen:
        axes.set_axis_off()
        return
    candidates = model.details.get("candidates", {}).get(part, ())
    library = list(dict.fromkeys([*candidates, *(text_of(term.expression) for term in chosen)]))
    axes.plot(range(1, len(library) + 1), np.zeros(len(library)), "o", color=GREY, markersize=1.8)
    largest, labels = max(abs(term.coefficient) for term in chosen), dict[int, list]()
    for term in chosen:
        place = library.index(text_of(term.expression)) + 1
        axes.plot([place, place], [0, term.coefficient], "-o", color=RED, markevery=[1])
        labels.setdefault(place, []).append(term)
    small = []  # their labels would lie on each other, so they share a line
    for place, terms in sorted(labels.items())[:12]:
        value = max((term.coefficient for term in terms), key=abs)
        numbers = ", ".join(dict.fromkeys(f"{term.coefficient:.4g}".replace("-", "−") for term in terms[:3]))
        label = f"{'constant' if terms[0].expression == 1 else text(terms[0].expression, model)}: {numbers}"
        if abs(value) < 0.2 * largest:
            small.append((place, value, label))
        else:
            side = -1 if place > 0.9 * len(library) else 1
            wrapped = label.replace(", ", ",\n")
            axes.annotate(
                wrapped,
                (place, value),
                (4 * side, 3),
                textcoords="offset points",
                fontsize=6.5,
                va="top",
                ha="left" if side > 0 else "right",
            )
    if small:
        line = ";  ".join(label for _, _, label in small[:5])
        axes.annotate(
            line, small[0][:2], (-2, 5), textcoords="offset points", fontsize=6.5, annotation_clip=True
        ).set_in_layout(False)
    low, high = min(0, *(term.coefficient for term in chosen)), max(0, *(term.coefficient for term in chosen))
    axes.set(
        title=title,
        xlabel="candidate",
        ylim=(low - 0.15 * largest, max(high + 0.15 * largest, 0.35 * largest)),
        xlim=(0, len(library) + 1),
    )
    axes.xaxis.get_major_locator().set_params(integer=True)  # type: ignore[call-arg]


def _profile(axes: Axes, model: Model) -> None:
    profile = model.details.get("profile", {"terms": []})
    whole = {(term.part, text_of(term.expression)): term.coefficient for term in model.terms}
    for term, colour in zip(profile["terms"], COLOURS[1:], strict=False):
        if size := whole.get((term["part"], term["term"])):
            change, error = (
                100 * (np.array(term["coefficient"]) / size - 1),
                200 * np.abs(np.array(term["std_error"]) / size),
            )
            axes.errorbar(
                profile["x"], change, error, fmt="o", color=colour, label=text(formula_of(term["term"], model), model)
            )
    axes.axhline(0, color=GREY, linewidth=0.6)
    axes.set(
        title="Along the length, ± 2 errors",
        xlabel=with_unit("x", model.details["data"]["units"].get("x")),
        ylabel="change, %",
    )
    if axes.get_legend_handles_labels()[0]:
        axes.set_ylim(top=1.8 * axes.get_ylim()[1])
        axes.legend(handletextpad=0, borderaxespad=0, borderpad=0, loc="upper left", ncols=3)


def _history(axes: Axes, run: dict[str, Prediction], name: str, model: Model, title: str) -> None:
    for origin, each in run.items():
        axes.plot(each.time, each.mean[name], label=f"{origin}: mean", **_LINES[origin])  # type: ignore[arg-type]
    found, units = run["discovered"], model.details["data"]["units"]
    low, high = (found.mean[name] + side * found.std[name] for side in (-2, 2))
    axes.fill_between(
        found.time, low, high, color=RED, alpha=0.18, linewidth=0, label="discovered: ± 2 standard deviations"
    )
    axes.axvline(found.training, color="black", linewidth=0.7, linestyle=":", label="training ends")
    axes.set(
        title=title,
        xlabel=with_unit("t", units.get("time")),
        ylabel="H" if name == ENERGY else with_unit(name, units.get(name)),
        xlim=found.time[[0, -1]],
    )
    axes.ticklabel_format(axis="y", useOffset=False)


def _maps(drawing: Figure, panels: list[Axes], run: dict[str, Prediction], model: Model, title: str) -> None:
    name, found, units = model.coordinates[0], run["discovered"], model.details["data"]["units"]
    assert found.space is not None
    truth = run["truth"].mean[name] if "truth" in run else None
    maps = {
        f"{title}:\ntrue mean": truth,
        "\npredicted mean": found.mean[name],
        "\nabsolute difference": None if truth is None else np.abs(truth - found.mean[name]),
        "\nstandard deviation": found.std[name],
    }
    reach = np.abs(found.mean[name]).max()
    for k, (axes, (heading, values)) in enumerate(zip(panels, maps.items(), strict=True)):
        axes.set(
            title=heading, xlabel=with_unit("x", units.get("x")), ylabel=with_unit("t", units.get("time")) * (not k)
        )
        if values is None:
            axes.set_axis_off()
            axes.text(0.5, 0.5, "no truth is known", ha="center", transform=axes.transAxes)
            continue
        colours = {"cmap": "RdBu_r", "vmin": -reach, "vmax": reach} if k < 2 else {"cmap": "viridis", "vmin": 0}
        drawing.colorbar(axes.pcolormesh(found.space, found.time, values, rasterized=True, **colours), aspect=25)  # type: ignore[arg-type]
        axes.axhline(found.training, color="black" if k < 2 else "white", linewidth=0.8, linestyle=":")
