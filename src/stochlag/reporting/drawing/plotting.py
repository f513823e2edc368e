"""What the Matplotlib figures share: their style, how they are saved, and how a chart is drawn."""

import textwrap
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager
from pathlib import Path
from typing import Literal

import matplotlib as mpl
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.layout_engine import ConstrainedLayoutEngine
from matplotlib.ticker import FuncFormatter, MaxNLocator, NullFormatter

from stochlag.files import replacing
from stochlag.reporting.drawing.chart import Chart, Map, Source
from stochlag.reporting.formulas.notation import raised

# Okabe and Ito's colours, which readers with any common colour blindness can tell apart.
BLUE, RED, GREEN, ORANGE, PURPLE, GREY = "#0072b2", "#d55e00", "#009e73", "#e69f00", "#cc79a7", "#9a9a9a"
COLOURS = (BLUE, RED, GREEN, ORANGE, PURPLE, GREY)
BAND_OPACITY = 0.2
_BROAD = 2.0  # the width of a broad line, in points
_COLOUR_OF = {Source.DATA: BLUE, Source.MODEL: RED, Source.GUIDE: GREY}
WIDTH = 7.2  # inches: two columns of a journal
_UPRIGHT_LETTERS = 22  # that fit beside the lowest panel
_STYLE = {
    "font.size": 7,
    "axes.titlesize": 7.5,
    "axes.titlelocation": "left",
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.linewidth": 0.6,
    "xtick.major.width": 0.6,
    "ytick.major.width": 0.6,
    "lines.linewidth": 0.9,
    "lines.markersize": 3,
    "legend.frameon": False,
    "text.parse_math": False,  # users' titles stay text
    "pdf.fonttype": 42,
}


def style() -> AbstractContextManager[None]:
    """Return the context in which Matplotlib has the style of these figures."""
    return mpl.rc_context(_STYLE)  # type: ignore[arg-type]


@contextmanager
def figure(stem: Path, height: float) -> Iterator[Figure]:
    """Yield an empty figure, `height` inches high, and then save it as `stem`.png and `stem`.pdf."""
    with style():
        layout = ConstrainedLayoutEngine()
        drawing = Figure((WIDTH, height), dpi=200, layout=layout)
        yield drawing
        # It is laid out once. Left to itself, Matplotlib would make a trial drawing for each file.
        if drawing.axes:
            layout.execute(drawing)
        drawing.set_layout_engine(None)
        for kind, metadata in (("png", None), ("pdf", {"CreationDate": None})):
            with replacing(stem.with_suffix(f".{kind}")) as scratch:
                drawing.savefig(scratch, format=kind, metadata=metadata)


def draw(chart: Chart | Map, axes: Axes) -> None:
    """Draw a chart or a map on Matplotlib's axes."""
    axes.set(title=chart.title, xlabel=chart.x_label, ylabel=textwrap.fill(chart.y_label, _UPRIGHT_LETTERS))
    if isinstance(chart, Map):
        _draw_map(axes, chart)
    else:
        _draw_chart(axes, chart)


def make_logarithmic(axes: Axes, name: str, label: Callable[[float], str]) -> None:
    """Make the axis "x" or "y" logarithmic, with a `label` for each major tick.

    Matplotlib's own labels need its formulas, which are switched off so that users' names stay text.
    """
    axes.set(**{f"{name}scale": "log"})
    axis = axes.xaxis if name == "x" else axes.yaxis
    axis.set_major_formatter(FuncFormatter(lambda value, _: label(value)))
    axis.set_minor_formatter(NullFormatter())


def _draw_chart(axes: Axes, chart: Chart) -> None:
    for curve in chart.curves:
        colour = _COLOUR_OF[curve.source]
        if curve.upper is not None:
            axes.fill_between(curve.x, curve.y, curve.upper, color=colour, alpha=BAND_OPACITY, linewidth=0)
        else:
            width = _BROAD if curve.is_broad else None
            axes.plot(curve.x, curve.y, "o" if curve.is_dots else "-", color=colour, markersize=1.2, linewidth=width)
    for place, _ in chart.marks:
        axes.axvline(place, color=GREY, linewidth=0.6, linestyle=":")
    for name in chart.logarithmic:
        make_logarithmic(axes, name, lambda value: f"10{raised(round(np.log10(value)))}")
    if chart.is_counted:
        axes.xaxis.set_major_locator(MaxNLocator(integer=True))


def _draw_map(axes: Axes, chart: Map) -> None:
    low, high = chart.limits
    extent = chart.x[0], chart.x[-1], chart.y[0], chart.y[-1]
    aspect: Literal["equal", "auto"] = "equal" if chart.is_to_scale else "auto"
    picture = axes.imshow(
        chart.values, chart.colours, aspect=aspect, vmin=low, vmax=high, origin="lower", extent=extent
    )
    axes.figure.colorbar(picture, label=chart.colour_label)
