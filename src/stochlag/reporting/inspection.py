"""The page of `stochlag inspect`: a recording's signatures, with no model."""

from pathlib import Path

import numpy as np

from stochlag.reporting.charts.signature_charts import SignatureCharts
from stochlag.reporting.drawing.chart import Chart, Curve, Source, extremes
from stochlag.reporting.pages import render_page, write_page
from stochlag.reporting.text.inspection import Inspection

_GROUPS = 600  # of a record's readings, each of which is drawn by its extremes


def write_inspection(path: Path, title: str, inspection: Inspection) -> None:
    """Write the page, which has the printout's sections, each with its charts."""
    charts, signals = SignatureCharts(inspection.signals, inspection.signatures), inspection.signals
    shown = [*(signals.channels[c] for c in charts.shown), *signals.inputs[:1]]
    with np.errstate(all="ignore"):
        by_heading = {
            "Data": [_record_chart(inspection, name) for name in shown],
            "Peaks": list(charts.spectra()),
            "Frequency response": list(charts.responses()),
            "Frequency and damping against amplitude": list(charts.backbones()),
            "Distribution": list(charts.distributions()),
        }
        text = render_page("inspection.html.j2", title=title, sections=inspection.sections(), charts_under=by_heading)
    write_page(path, text)


def _record_chart(inspection: Inspection, name: str) -> Chart:
    """Return the chart of a signal over time, in the first record."""
    time, values, signals = inspection.first.time, inspection.first.signals[name][0], inspection.signals
    shown = extremes(values, _GROUPS)
    curve = Curve(Source.DATA, time[shown], values[shown])
    labels = signals.label("time since the start", "time"), signals.label(name, name)
    return Chart(f"The first record of {name}{signals.place}", *labels, [curve], is_wide=True)
