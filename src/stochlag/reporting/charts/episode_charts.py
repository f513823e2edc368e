"""The whole of a record, with its episodes shaded."""

from collections.abc import Iterator

from stochlag.data.clocks import start_time_of
from stochlag.data.recording import Recording
from stochlag.mechanics.model import Model
from stochlag.preparation.episodes.activities import Activity
from stochlag.preparation.episodes.cutting import cut_into_episodes
from stochlag.reporting.charts.motion_charts import time_label
from stochlag.reporting.drawing.chart import Chart, Curve, Source, extremes
from stochlag.reporting.formulas.units import label_of

_GROUPS = 700  # of a record's readings, each of which is drawn by its extremes


def episodes(model: Model, recording: Recording) -> Iterator[Chart]:
    """Yield the first record that has several episodes, if any. What is no free or shaken motion is shaded."""
    found = cut_into_episodes(recording).episodes if model.details.get("episodes") else []
    pauses = [episode for episode in found if not Activity(episode["activity"]).is_motion]
    if not pauses:
        return
    number, name = pauses[0]["record"], recording.channels[0]
    batch = next(batch for batch in recording.batches() if batch.first + len(batch) > number)
    time, readings = start_time_of(recording) + batch.time, batch.signals[name][number - batch.first]
    shown = extremes(readings, _GROUPS)
    curves = [Curve(Source.DATA, time[shown], readings[shown])]
    spans = [(pause["start"], pause["end"], pause["activity"]) for pause in pauses if pause["record"] == number]
    yield Chart(f"The episodes of {name}", time_label(model), label_of(model, name), curves, spans=spans, is_wide=True)
