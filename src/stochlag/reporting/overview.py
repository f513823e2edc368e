"""The report's main charts as one Matplotlib figure, for a notebook or a paper."""

import io
import math

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Patch
from matplotlib.ticker import FuncFormatter, MaxNLocator, NullFormatter

from stochlag.data.recording import Recording
from stochlag.errors import StochlagError
from stochlag.mechanics.model import Model
from stochlag.reporting import modal_charts, model_charts
from stochlag.reporting.beside import beside
from stochlag.reporting.charts import Chart, Map, Source
from stochlag.reporting.notation import raised
from stochlag.reporting.plotting import BLUE, GREY, RED, WIDTH, style

_COLOURS = {Source.DATA: BLUE, Source.MODEL: RED, Source.GUIDE: GREY}
_ROW = 1.7  # inches
_BAND = 0.2  # its opacity


class _Figure(Figure):
    def _repr_png_(self) -> bytes:
        """A notebook shows an ordinary figure only once pyplot has been imported."""
        picture = io.BytesIO()
        self.savefig(picture, format="png")
        return picture.getvalue()


def overview(model: Model, recording: Recording) -> Figure:
    found = beside(model, recording)
    if not (found.forecasts or found.maps or found.statistics):
        raise StochlagError(f"nothing can be drawn: {found.failure or 'the first record is too short'}")
    charts = [*found.forecasts, *found.maps, *found.statistics, *found.states]
    charts += [*modal_charts.shapes(model), *model_charts.potentials(model), *model_charts.frictions_and_noises(model)]
    rows = math.ceil(len(charts) / 2)
    with style():
        drawing = _Figure((WIDTH, _ROW * rows + 0.3), dpi=130, layout="constrained")
        for number, chart in enumerate(charts, 1):
            axes = drawing.add_subplot(rows, 2, number)
            axes.set(title=chart.title, xlabel=chart.x_label, ylabel=chart.y_label)
            if isinstance(chart, Map):
                _draw_map(drawing, axes, chart)
            else:
                _draw_chart(axes, chart)
        handles = [
            Line2D([], [], color=BLUE, marker="o", label="data"),
            Line2D([], [], color=RED, label="model"),
            Patch(color=RED, alpha=_BAND, linewidth=0, label="± 2 standard deviations"),
        ]
        drawing.legend(handles=handles, loc="outside upper center", ncols=len(handles))
    return drawing


def _draw_chart(axes: Axes, chart: Chart) -> None:
    for curve in chart.curves:
        colour = _COLOURS[curve.source]
        if curve.upper is not None:
            axes.fill_between(curve.x, curve.y, curve.upper, color=colour, alpha=_BAND, linewidth=0)
        else:
            axes.plot(curve.x, curve.y, "o" if curve.is_dots else "-", color=colour, markersize=1.2)
    for place, _ in chart.marks:
        axes.axvline(place, color=GREY, linewidth=0.6, linestyle=":")
    for name in chart.logarithmic:
        axes.set(**{f"{name}scale": "log"})
        # Matplotlib's own labels need its formulas, which are off so that users' names stay text.
        getattr(axes, f"{name}axis").set(
            major_formatter=FuncFormatter(lambda value, _: f"10{raised(round(np.log10(value)))}"),
            minor_formatter=NullFormatter(),
        )
    if chart.is_counted:
        axes.xaxis.set_major_locator(MaxNLocator(integer=True))


def _draw_map(drawing: Figure, axes: Axes, chart: Map) -> None:
    low, high = chart.limits
    extent = chart.x[0], chart.x[-1], chart.y[0], chart.y[-1]
    picture = axes.imshow(
        chart.values, chart.colours, aspect="auto", vmin=low, vmax=high, origin="lower", extent=extent
    )
    drawing.colorbar(picture, label=chart.colour_label)
