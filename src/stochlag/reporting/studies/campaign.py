"""A campaign's table and figure: the coefficients and the modes across files that were fitted one by one."""

import math
import textwrap
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from matplotlib.axes import Axes
from matplotlib.lines import Line2D

from stochlag.mechanics.model import Model, is_modal
from stochlag.mechanics.verdict import Grade
from stochlag.reporting.drawing.plotting import BLUE, GREY, RED, figure
from stochlag.reporting.formulas.units import with_unit
from stochlag.reporting.studies.matching import Quantity, coefficients, inner_numbers, modal_values
from stochlag.reporting.studies.table_formats import write_table
from stochlag.validation.weights import weightiest
from stochlag.wording import printable

_COLUMNS = 3
_MOST_PANELS = 24
_MOST_TICKS = 12  # files that are named beneath a panel
_LONGEST_TICK = 24  # letters
_LONGEST_LABEL = 26  # letters in one line beside a panel
# The marks differ in shape as well as in colour.
_MARKS: dict[str, dict[str, Any]] = {
    "value ± standard error": {"marker": "o", "color": BLUE},
    "the fit is not graded good": {"marker": "s", "color": RED, "markerfacecolor": "white"},
    "absent from the file's model": {"marker": "x", "color": "black", "markersize": 4},
    "not fitted": {"marker": "^", "color": GREY, "markersize": 4},
}
_SOUND, _DOUBTED, _ABSENT, _REFUSED = _MARKS
_FLOOR = 0.05  # of a panel's height: where a file without a value is marked


@dataclass(frozen=True)
class FileFit:
    """One file of a campaign, with its model if it could be fitted."""

    file: str
    model: Model | None
    conditions: Mapping[str, Sequence[float]]  # each one's mean and standard deviation, by its name with its unit
    message: str = ""  # why there is no model


def write_campaign(title: str, fits: Sequence[FileFit], stem: Path) -> None:
    """Write a table with a row for each file, and a figure with a panel for each quantity."""
    models = {number: fit.model for number, fit in enumerate(fits) if fit.model is not None}
    quantities = [*coefficients(models), *modal_values(models)]
    header, columns = zip(*_columns(fits, quantities, inner_numbers(models)), strict=True)
    write_table(header, list(zip(*columns, strict=True)), stem)
    _draw(title, fits, quantities, stem)


def _columns(
    fits: Sequence[FileFit], quantities: Sequence[Quantity], inner: Mapping[str, Mapping[int, float]]
) -> Iterator[tuple[str, list[str]]]:
    """Yield each column of the table: its header, and its cell for every file."""
    yield "file", [printable(fit.file) for fit in fits]
    for label in dict.fromkeys(label for fit in fits for label in fit.conditions):
        pairs = {number: fit.conditions[label] for number, fit in enumerate(fits) if label in fit.conditions}
        yield label, _cells({number: mean for number, (mean, _) in pairs.items()}, fits, 12)
        if any(deviation for _, deviation in pairs.values()):
            deviations = {number: deviation for number, (_, deviation) in pairs.items()}
            yield f"standard deviation of {label}", _cells(deviations, fits, 2)
    for quantity in quantities:
        name = quantity.name if quantity.measure == "coefficient" else f"{quantity.name}: {quantity.measure}"
        label = with_unit(name, quantity.unit)
        values = {number: value for number, (value, _) in quantity.estimates.items()}
        errors = {number: error for number, (_, error) in quantity.estimates.items()}
        yield label, _cells(values, fits, 8, lacking="absent")
        yield f"error of {label}", _cells(errors, fits, 2)
    for label, numbers in inner.items():
        yield label, _cells(numbers, fits, 8)
    yield "grade", [str(fit.model.verdict.grade) if fit.model and fit.model.verdict else "" for fit in fits]
    yield "message", [printable(_message(fit)) for fit in fits]


def _cells(numbers: Mapping[int, float], fits: Sequence[FileFit], digits: int, lacking: str = "") -> list[str]:
    """Return a column's cells, from its numbers by row. `lacking` stands where a file has a model, but no number."""
    cells = ["" if fit.model is None else lacking for fit in fits]
    for row, number in numbers.items():
        cells[row] = f"{number:.{digits}g}"
    return cells


def _message(fit: FileFit) -> str:
    """Return why a file was not fitted, or else the reasons to doubt its model."""
    if fit.model is None:
        return f"Not fitted: {fit.message}"
    verdict, (cautions, _) = fit.model.verdict, weightiest(fit.model.warnings)
    sentences = [verdict.summary] if verdict and verdict.grade != Grade.GOOD else []
    sentences += [caution.message for caution in cautions]
    if is_modal(fit.model):
        sentences.insert(0, "It was fitted in normal coordinates, so only its modes are compared.")
    return " ".join(sentences)


def _draw(title: str, fits: Sequence[FileFit], quantities: Sequence[Quantity], stem: Path) -> None:
    """Draw each quantity against a condition that differs between the files, or else against the files in order."""
    shown = _most_common(quantities)
    condition = _common_condition(fits)
    columns = min(max(len(shown), 1), _COLUMNS)
    rows = max(math.ceil(len(shown) / columns), 1)
    longest_tick = 0 if condition else max(len(_tick(fit.file)) for fit in fits)
    fitted = sum(fit.model is not None for fit in fits)
    heading = f"{textwrap.shorten(title, 60, placeholder='…')}: {fitted} of {len(fits)} files fitted"
    if len(shown) < len(quantities):
        heading += f"\nThe table has {len(quantities) - len(shown)} more quantities."

    with figure(stem, 0.6 + rows * (1.8 + 0.06 * longest_tick)) as drawing:
        drawing.suptitle(heading)
        if not shown:
            drawing.text(0.5, 0.5, "There is nothing to show. The table has each file's message.", ha="center")
            return
        marks = set()
        for number, quantity in enumerate(shown, 1):
            axes = drawing.add_subplot(rows, columns, number)
            marks |= _draw_panel(axes, quantity, fits, condition)
            _label_files(axes, fits, condition)
        handles = [Line2D([], [], linestyle="", label=mark, **_MARKS[mark]) for mark in _MARKS if mark in marks]
        drawing.legend(handles=handles, loc="outside lower center", ncols=len(handles))


def _most_common(quantities: Sequence[Quantity]) -> list[Quantity]:
    """Return as many quantities as the figure has room for. The modes are kept first, then the commonest terms."""

    def rank(number: int) -> tuple[bool, int]:
        return quantities[number].measure == "coefficient", -len(quantities[number].estimates)

    kept = sorted(range(len(quantities)), key=rank)[:_MOST_PANELS]
    return [quantities[number] for number in sorted(kept)]


def _common_condition(fits: Sequence[FileFit]) -> str:
    """Return the first condition that differs between the fitted files and has one unit in all, or else ""."""
    stated = [fit.conditions for fit in fits if fit.model is not None]
    for label in stated[0] if stated else ():
        if all(label in own for own in stated) and len({own[label][0] for own in stated}) > 1:
            return label
    return ""


def _draw_panel(axes: Axes, quantity: Quantity, fits: Sequence[FileFit], condition: str) -> set[str]:
    """Draw one quantity across the files, and return the marks that were used."""
    places = {number: (float(number), 0.0) for number in range(len(fits))}
    if condition:
        stated = {number: fit.conditions[condition] for number, fit in enumerate(fits) if condition in fit.conditions}
        places = {number: (mean, deviation) for number, (mean, deviation) in stated.items()}
    by_mark: dict[str, list[int]] = {}
    for number in places:
        by_mark.setdefault(_mark(fits[number], number in quantity.estimates), []).append(number)

    for mark, numbers in by_mark.items():
        x, deviations = zip(*(places[number] for number in numbers), strict=True)
        if mark in (_SOUND, _DOUBTED):
            values, errors = zip(*(quantity.estimates[number] for number in numbers), strict=True)
            axes.errorbar(x, values, errors, deviations, linestyle="", **_MARKS[mark])
        else:
            axes.plot(x, [_FLOOR] * len(x), linestyle="", transform=axes.get_xaxis_transform(), **_MARKS[mark])
    if by_mark.keys() & {_ABSENT, _REFUSED}:  # those marks get a strip of their own, so that none reads as a value
        low, high = axes.get_ylim()
        axes.set_yticks([tick for tick in axes.get_yticks() if low <= tick <= high])
        axes.set_ylim(low - (high - low) * 2 * _FLOOR / (1 - 2 * _FLOOR), high)
        axes.axhspan(axes.get_ylim()[0], low, color="0.94", linewidth=0, zorder=0)

    axes.yaxis.set_major_formatter("{x:.7g}")
    axes.set_title(textwrap.fill(quantity.name, 32, max_lines=4, placeholder="…"))
    label = with_unit(quantity.measure, quantity.unit)
    axes.set_ylabel(label if len(label) <= _LONGEST_LABEL else label.replace(" (", "\n(", 1))
    return set(by_mark)


def _mark(fit: FileFit, has_value: bool) -> str:
    """Return the key in `_MARKS` by which a file is drawn."""
    if fit.model is None:
        return _REFUSED
    if not has_value:
        return _ABSENT
    is_good = fit.model.verdict.grade == Grade.GOOD if fit.model.verdict else not fit.model.warnings
    return _SOUND if is_good else _DOUBTED


def _label_files(axes: Axes, fits: Sequence[FileFit], condition: str) -> None:
    """Label a panel's x axis with the condition, or else with the names of some of the files."""
    if condition:
        axes.set_xlabel(textwrap.fill(condition, 36, max_lines=2, placeholder="…"))
        axes.locator_params(axis="x", nbins=5)
        return
    named = range(0, len(fits), math.ceil(len(fits) / _MOST_TICKS))
    axes.set_xticks(named, [_tick(fits[number].file) for number in named], rotation=90)
    axes.set_xlim(-0.5, len(fits) - 0.5)
    axes.set_xlabel("file")


def _tick(file: str) -> str:
    """Return a file's name for a tick. A long one loses its middle, since those of a series differ at an end."""
    name, half = printable(file), _LONGEST_TICK // 2
    return name if len(name) <= _LONGEST_TICK else f"{name[: half - 1]}…{name[-half:]}"
