"""The report's main charts as one Matplotlib figure, for a notebook or a paper."""

import io
import math

from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Patch

from stochlag.data.recording import Recording
from stochlag.errors import StochlagError
from stochlag.mechanics.model import Model
from stochlag.reporting.charts import modal_charts, model_charts
from stochlag.reporting.charts.beside import beside
from stochlag.reporting.drawing.plotting import BAND_OPACITY, BLUE, RED, WIDTH, draw, style

_ROW = 1.7  # inches


class _Figure(Figure):
    def _repr_png_(self) -> bytes:
        """Return the picture for a notebook, which shows an ordinary figure only once pyplot has been imported."""
        picture = io.BytesIO()
        self.savefig(picture, format="png")
        return picture.getvalue()


def overview(model: Model, recording: Recording) -> Figure:
    """Return a figure of the model beside a recording, with its charts in two columns."""
    found = beside(model, recording)
    if not (found.forecasts or found.maps or found.statistics):
        raise StochlagError(f"nothing can be drawn: {found.failure or 'the first record is too short'}")
    charts = [
        *found.dispersions,
        *found.responses,
        *found.backbones,
        *found.forecasts,
        *found.maps,
        *found.statistics,
        *found.states,
    ]
    charts += [*modal_charts.shapes(model), *model_charts.potentials(model), *model_charts.frictions_and_noises(model)]
    rows = math.ceil(len(charts) / 2)
    with style():
        drawing = _Figure((WIDTH, _ROW * rows + 0.3), dpi=130, layout="constrained")
        for number, chart in enumerate(charts, 1):
            draw(chart, drawing.add_subplot(rows, 2, number))
        handles = [
            Line2D([], [], color=BLUE, marker="o", label="data"),
            Line2D([], [], color=RED, label="model"),
            Patch(color=RED, alpha=BAND_OPACITY, linewidth=0, label="± 2 standard deviations"),
        ]
        drawing.legend(handles=handles, loc="outside upper center", ncols=len(handles))
    return drawing
