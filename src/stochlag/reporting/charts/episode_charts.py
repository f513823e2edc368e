"""The whole of a record, with its episodes shaded."""

from collections.abc import Iterator

import numpy as np

from stochlag.data.clocks import clock_of
from stochlag.data.recording import Recording
from stochlag.mechanics.model import Model
from stochlag.preparation.episodes.activities import Activity
from stochlag.preparation.episodes.cutting import cut_into_episodes
from stochlag.reporting.charts.motion_charts import time_label
from stochlag.reporting.drawing.chart import Chart, Curve, Source
from stochlag.reporting.formulas.units import label_of

_PIECES = 700  # of a record. Each is drawn by its lowest and its highest reading


def first_record(model: Model, recording: Recording) -> Iterator[Chart]:
    """Yield the first record that has several episodes, if any. What is no free or shaken motion is shaded."""
    episodes = cut_into_episodes(recording).episodes if model.details.get("episodes") else []
    pauses = [episode for episode in episodes if not Activity(episode["activity"]).is_motion]
    if not pauses:
        return
    number, name = pauses[0]["record"], recording.channels[0]
    batch = next(batch for batch in recording.batches() if batch.first + len(batch) > number)
    time, readings = clock_of(recording) + batch.time, batch.signals[name][number - batch.first]
    curves = [Curve(Source.DATA, *_outline(time[np.isfinite(readings)], readings[np.isfinite(readings)]))]
    spans = [(pause["start"], pause["end"], pause["activity"]) for pause in pauses if pause["record"] == number]
    yield Chart(f"The episodes of {name}", time_label(model), label_of(model, name), curves, spans=spans, is_wide=True)


def _outline(time: np.ndarray, readings: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the extremes of each piece of a record, in order. Every n-th reading alone would show false beats."""
    pieces = np.array_split(np.arange(len(time)), min(_PIECES, len(time)))
    kept = np.unique([piece[extreme(readings[piece])] for piece in pieces for extreme in (np.argmin, np.argmax)])
    return time[kept], readings[kept]
