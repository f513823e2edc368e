"""Each signal of a batch as the filter is to read it: at its true times, and as samples or as means."""

from typing import NamedTuple

import numpy as np

from stochlag.data.clocks import on_even_clock, on_own_clock
from stochlag.data.recording import Batch
from stochlag.mechanics.instruments import Channel, find
from stochlag.preparation.views.input_curves import Curve
from stochlag.preparation.views.view import Setup
from stochlag.signal.averaging import Averaging
from stochlag.signal.band_limit import resampled, shifted
from stochlag.signal.denoising import denoised


class Series(NamedTuple):
    time: np.ndarray  # a mean has the time at which it ends
    rows: np.ndarray  # over (record, time)


def readings_of(batch: Batch, setup: Setup, channel: Channel) -> Series:
    """A channel's readings in all records of a batch, with its delay taken out."""
    time, rows = on_own_clock(batch, channel.name)
    delay = setup.value("delay", channel.name, "time")
    if not setup.windows[channel] or find(setup.blocks, "exposure", channel.name):
        return Series(time - delay if delay else time, rows)
    if delay:  # all means must end together, so here the values move, and not their times
        rows = shifted(rows, delay / setup.survey.steps[channel.name])
    return _means(batch, setup, channel.name, Series(time, rows))


def curves_of(batch: Batch, setup: Setup, name: str) -> list[Curve]:
    """An input's curve in each record of a batch, at the times at which it acts."""
    time, rows = on_own_clock(batch, name)
    delay, spacing = setup.value("delay", name, "time"), setup.survey.steps[name]
    is_held = bool(find(setup.blocks, "hold", name))
    if noise := setup.value("input_noise", name, "spread"):
        rows = denoised(rows, noise)
    if setup.is_resampled(name) or setup.is_averaged(name):
        ends, means = _means(batch, setup, name, Series(time, rows))
        if is_held:
            delay += spacing / 2  # on average, a held value acts half a sample later
        return [Curve.of_means(ends + delay, row) for row in means]
    if delay:
        time = time + delay
    return [Curve.held(time, row) if is_held else Curve.smooth(time, row) for row in rows]


def _means(batch: Batch, setup: Setup, name: str, samples: Series) -> Series:
    """A signal's means over the setup's step. Those of all signals end at the same times."""
    spacing, first = setup.survey.steps[name], batch.time[0]
    if setup.is_resampled(name):
        means = resampled(on_even_clock(*samples, first, spacing), setup.stretch)
        return Series(first + setup.step * (np.arange(means.shape[1]) + 0.5), means)
    if setup.stretch:
        beginning = first - setup.step / 2
    else:
        averaged = [channel.name for channel, window in setup.windows.items() if window]
        slowest = max(averaged, key=lambda name: setup.survey.steps[name])
        beginning = on_own_clock(batch, slowest)[0][0] - setup.survey.steps[slowest] / 2
    averaging = Averaging(setup.step / spacing, spacing, beginning=beginning)
    averages = averaging(Batch(batch.first, samples.time, {name: samples.rows}))
    return Series(averages.time + setup.step / 2, averages.signals[name])
