"""Each signal of a batch as the filter is to read it: at its true times, and as samples or as means."""

from typing import NamedTuple

import numpy as np

from stochlag.data.clocks import on_even_clock, on_own_clock
from stochlag.data.recording import Batch
from stochlag.mechanics.instruments import Channel, find_block
from stochlag.preparation.views.input_curves import InputCurve
from stochlag.preparation.views.view import View
from stochlag.signal.averaging import Averaging
from stochlag.signal.fourier.band_limit import resampled, shifted
from stochlag.signal.fourier.denoising import denoised


class Series(NamedTuple):
    time: np.ndarray  # a mean has the time at which it ends
    rows: np.ndarray  # over (record, time)


def readings_of(batch: Batch, view: View, channel: Channel) -> Series:
    """Return a channel's readings in all records of a batch, with its delay taken out."""
    time, rows = on_own_clock(batch, channel.name)
    delay = view.value("delay", channel.name, "time")
    if not view.windows[channel] or find_block(view.blocks, "exposure", channel.name):
        return Series(time - delay if delay else time, rows)
    if delay:  # all means must end together, so here the values move, and not their times
        rows = shifted(rows, delay / view.survey.steps[channel.name])
    return _means(batch, view, channel.name, Series(time, rows))


def curves_of(batch: Batch, view: View, name: str) -> list[InputCurve]:
    """Return an input's curve in each record of a batch, at the times at which it acts."""
    time, rows = on_own_clock(batch, name)
    delay, spacing = view.value("delay", name, "time"), view.survey.steps[name]
    is_held = bool(find_block(view.blocks, "hold", name))
    if noise := view.value("input_noise", name, "spread"):
        rows = denoised(rows, noise)
    if view.is_resampled(name) or view.is_averaged(name):
        ends, means = _means(batch, view, name, Series(time, rows))
        if is_held:
            delay += spacing / 2  # on average, a held value acts half a sample later
        return [InputCurve.of_means(ends + delay, row) for row in means]
    if delay:
        time = time + delay
    return [InputCurve.held(time, row) if is_held else InputCurve.smooth(time, row) for row in rows]


def _means(batch: Batch, view: View, name: str, samples: Series) -> Series:
    """Return a signal's means over the view's step. Those of all signals end at the same times."""
    spacing, first = view.survey.steps[name], batch.time[0]
    if view.is_resampled(name):
        seed = None if name in view.survey.given else [batch.first, list(view.survey.steps).index(name)]
        means = resampled(on_even_clock(*samples, first, spacing), view.stretch, seed)
        return Series(first + view.step * (np.arange(means.shape[1]) + 0.5), means)
    if view.stretch:
        beginning = first - view.step / 2
    else:
        averaged = [channel.name for channel, window in view.windows.items() if window]
        # An input may be the only signal that is fast enough for means. They then begin with its own samples.
        slowest = max(averaged, key=view.survey.steps.__getitem__, default=name)
        beginning = on_own_clock(batch, slowest)[0][0] - view.survey.steps[slowest] / 2
    averaging = Averaging(view.step / spacing, spacing, beginning=beginning)
    averages = averaging(Batch(batch.first, samples.time, {name: samples.rows}))
    return Series(averages.time + view.step / 2, averages.signals[name])
