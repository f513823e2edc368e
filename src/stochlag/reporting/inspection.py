"""The page of `stochlag inspect`: a recording's signatures, with no model."""

from pathlib import Path

import numpy as np

from stochlag.files import replacing
from stochlag.reporting.charts.signature_charts import SignatureCharts
from stochlag.reporting.drawing.chart import Chart, Curve, Source
from stochlag.reporting.pages import rendered
from stochlag.reporting.text.inspection import Inspection

_COLUMNS = 600  # into which a record's time is cut for its chart


def write_inspection(path: Path, title: str, inspection: Inspection) -> None:
    charts, signals = SignatureCharts(inspection.signals, inspection.signatures), inspection.signals
    shown = [*(signals.channels[c] for c in charts.shown), *signals.inputs[:1]]
    with np.errstate(all="ignore"):
        by_heading = {
            "Data": [_record(inspection, name) for name in shown],
            "Peaks": list(charts.spectra()),
            "Frequency response": list(charts.responses()),
            "Frequency and damping against amplitude": list(charts.backbones()),
            "Distribution": list(charts.distributions()),
        }
        text = rendered("inspection.html.j2", title=title, sections=inspection.sections(), charts_under=by_heading)
    with replacing(path) as scratch:
        scratch.write_text(text, encoding="utf-8")


def _record(inspection: Inspection, name: str) -> Chart:
    """Return the first record of a signal. A long one is drawn between its lowest and highest values."""
    time, values, signals = inspection.first.time, inspection.first.signals[name][0], inspection.signals
    if len(time) > 2 * _COLUMNS:
        firsts = np.linspace(0, len(time), _COLUMNS, endpoint=False).astype(int)
        time = np.repeat(time[firsts], 2)
        values = np.column_stack([np.fmin.reduceat(values, firsts), np.fmax.reduceat(values, firsts)]).ravel()
    labels = signals.label("time since the start", "time"), signals.label(name, name)
    is_read = np.isfinite(values)
    curve = Curve(Source.DATA, time[is_read], values[is_read])
    return Chart(f"The first record of {name}{signals.place}", *labels, [curve], is_wide=True)
