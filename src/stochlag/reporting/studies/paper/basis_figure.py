"""The paper's figure of the chosen terms among their candidates."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from stochlag.mechanics.derived.modes import modes
from stochlag.mechanics.formula import text_of
from stochlag.mechanics.model import Model, Part, Term, is_modal
from stochlag.reporting.drawing.plotting import BLUE, COLOURS, GREY, RED, figure
from stochlag.reporting.formulas.typeset import measured_text, text
from stochlag.reporting.formulas.units import label_of
from stochlag.reporting.studies.comparison import Result
from stochlag.reporting.text.equations import formula_of
from stochlag.reporting.text.modes import frequency_unit

_ROW = 1.3  # inches
_MOST_LINES = 7  # of a list beside a panel
_MOST_LETTERS = 34  # of such a line


def write_basis(results: Sequence[Result], stem: Path) -> None:
    """Write the figure, with a row for each system, and then the fields' coefficients along their length.

    The terms are listed beside their stems, since labels on the stems would overlap.
    """
    fields = [result for result in results if result.model.details.get("profile")]
    rows = len(results) + (len(fields) + 1) // 2
    with figure(stem, _ROW * rows + 0.1) as drawing:
        grid = drawing.add_gridspec(rows, 4, width_ratios=[2, 1.5, 1.1, 1.2])
        for row, result in enumerate(results):
            if is_modal(result.model):
                _draw_modes(drawing.add_subplot(grid[row, 0]), drawing.add_subplot(grid[row, 1:]), result)
                continue
            for column, part, title in ((0, Part.LAGRANGIAN, f"{result.title}: L"), (2, Part.VARIANCE, "Noise: σ²")):
                if any(term.part == part for term in result.model.terms):
                    stems, beside = (drawing.add_subplot(grid[row, column + k]) for k in range(2))
                    stems.set(title=title)
                    _draw_list(beside, _draw_stems(stems, result.model, part))
        for number, result in enumerate(fields):
            row, side = divmod(number, 2)
            _draw_profile(drawing.add_subplot(grid[len(results) + row, 2 * side : 2 * side + 2]), result)


def _draw_stems(axes: Axes, model: Model, part: Part) -> list[str]:
    """Draw a dot for each candidate and a stem for each chosen term. Return a numbered line for each such term."""
    chosen = [term for term in model.terms if term.part == part]
    candidates = model.details.get("candidates", {}).get(part, ())
    library = list(dict.fromkeys([*candidates, *(text_of(term.expression) for term in chosen)]))
    numbers = [library.index(text_of(term.expression)) + 1 for term in chosen]
    coefficients = [term.coefficient for term in chosen]
    axes.plot(range(1, len(library) + 1), np.zeros(len(library)), "o", color=GREY, markersize=1.8)
    axes.vlines(numbers, 0, coefficients, color=RED)
    axes.plot(numbers, coefficients, "o", color=RED)
    axes.set(xlabel="candidate", ylabel="coefficient", xlim=(0, len(library) + 1))
    axes.margins(y=0.12)
    axes.xaxis.set_major_locator(MaxNLocator(5, integer=True))
    return [f"{number}: {_summand(model, term)}" for number, term in zip(numbers, chosen, strict=True)]


def _summand(model: Model, term: Term) -> str:
    """Return a term with its coefficient as short text, with no error bar."""
    summand = f"{term.coefficient:.4g}".replace("-", "−")
    if term.expression != 1:
        shape = text(term.expression, model)
        summand += f" ({shape})" if term.expression.is_Add else f" {shape}"
    return f"{summand} on {term.coordinate}" if term.coordinate and len(model.coordinates) > 1 else summand


def _draw_list(axes: Axes, lines: list[str], most_letters: int = _MOST_LETTERS) -> None:
    """Write some lines in place of a panel, cut to the room that there is."""
    if len(lines) > _MOST_LINES:
        lines = [*lines[: _MOST_LINES - 1], f"and {len(lines) - _MOST_LINES + 1} more"]
    lines = [line if len(line) <= most_letters else f"{line[: most_letters - 1]}…" for line in lines]
    axes.set_axis_off()
    axes.text(0, 1, "\n".join(lines), va="top", size=6.5, linespacing=1.35).set_in_layout(False)


def _draw_modes(axes: Axes, beside: Axes, result: Result) -> None:
    """Draw the damping ratios against the frequencies, for a modal analysis, which has no candidates."""
    found, unit = modes(result.model), frequency_unit(result.model)
    if result.truth:
        true_modes = [(mode.frequency, mode.damping_ratio) for mode in modes(result.truth)]
        axes.plot(*np.reshape(true_modes, (-1, 2)).T, "o", color=BLUE, fillstyle="none", markersize=6, label="truth")
    axes.errorbar(
        [mode.frequency for mode in found],
        [mode.damping_ratio for mode in found],
        [2 * mode.damping_ratio_error for mode in found],
        fmt="o",
        color=RED,
        label="discovered, ± 2 errors",
    )
    axes.set(title=f"{result.title}: modes", xlabel=f"frequency ({unit})", ylabel="damping ratio")
    axes.set_ylim(bottom=0)
    beside.legend(*axes.get_legend_handles_labels(), loc="upper right")
    lines = []
    for number, mode in enumerate(found, 1):
        frequency = measured_text(mode.frequency, mode.frequency_error)
        ratio = measured_text(mode.damping_ratio, mode.damping_ratio_error)
        lines.append(f"{number}: frequency {frequency}, damping ratio {ratio}")
    _draw_list(beside, lines, 2 * _MOST_LETTERS)


def _draw_profile(axes: Axes, result: Result) -> None:
    """Draw by how much each coefficient, fitted to one section of a field, differs from the model's."""
    model, profile = result.model, result.model.details["profile"]
    whole = {(term.part, text_of(term.expression)): term.coefficient for term in model.terms}
    for term, colour in zip(profile["terms"], COLOURS[1:], strict=False):
        if size := whole.get((term["part"], term["term"])):
            change = 100 * (np.array(term["coefficient"]) / size - 1)
            error = 100 * np.abs(np.array(term["std_error"]) / size)
            label = text(formula_of(term["term"], model), model)
            axes.errorbar(profile["x"], change, 2 * error, fmt="o", color=colour, label=label)
    axes.axhline(0, color=GREY, linewidth=0.6)
    axes.set(title=f"{result.title}, by section", xlabel=label_of(model, "x"), ylabel="change ± 2 errors (%)")
    if axes.get_legend_handles_labels()[0]:
        low, high = axes.get_ylim()
        axes.set_ylim(top=high + 0.35 * (high - low))  # room for the legend
        axes.legend(handletextpad=0, borderaxespad=0, borderpad=0.2, loc="upper left", ncols=3)
