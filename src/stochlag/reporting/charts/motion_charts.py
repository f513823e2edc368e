"""Charts over time: the forecasts with their misses, and the smoothed states beside the readings."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple, Self

import numpy as np

from stochlag.data.recording import Batch
from stochlag.mechanics.instruments import find_block
from stochlag.mechanics.model import Model
from stochlag.prediction.forecasts import IN_A_ROW, Forecast, Forecasts
from stochlag.prediction.reenactment import in_the_same_turn
from stochlag.prediction.smoothing import States
from stochlag.reporting.drawing.chart import MOST_SHOWN, Chart, Curve, Source, band
from stochlag.reporting.formulas.units import label_of, unit_of, with_unit

_PERIODS = 3  # of the smoothed motion that are shown
_MOST_DOTS = 150
_WIDE = 0.5  # of the readings' spread, or of a radian: a Gaussian forecast that is less certain is only a rough guide


class Skill(NamedTuple):
    """How the forecasts did in their last quarters."""

    horizon: float  # how far each looks ahead
    number: int  # of the forecasts
    miss: float  # the root mean square, as a share of the readings' standard deviation
    inside: float  # the share that lay within the band
    is_rough: bool  # whether the band is only a rough guide

    @classmethod
    def of(cls, model: Model, ahead: Forecasts, horizon: float, is_gaussian: bool) -> Self | None:
        """Return the skill of some forecasts, or None if there are none or one is not finite.

        A filter's forecast `is_gaussian`. A nonlinear motion is not, once its uncertainty is as large as itself.
        """
        squared_misses, inside, widths = [], [], []
        for name, channel in ahead.items():
            if not channel:
                continue
            spread = np.concatenate([forecast.readings for forecast in channel]).std()
            for _, readings, mean, std in channel:
                late = slice(len(readings) * 3 // 4, None)
                misses = np.abs(readings - mean)[late]
                squared_misses.append(np.mean(misses**2) / spread**2)
                inside.append(np.mean(misses <= 2 * std[late]))
                widths.append(std[-1] / (min(spread, 1.0) if name in model.angles else spread))
        if not squared_misses or not np.isfinite(squared_misses).all():
            return None
        is_rough = is_gaussian and bool(np.median(widths) > _WIDE)
        number = max(map(len, ahead.values()))
        return cls(horizon, number, float(np.sqrt(np.mean(squared_misses))), float(np.mean(inside)), is_rough)


def forecasts(model: Model, ahead: Forecasts) -> Iterator[Chart]:
    """Yield each channel's first few forecasts; and what they missed by, since a band may be too thin to see."""
    for name, channel in list(ahead.items())[:MOST_SHOWN]:
        if not channel:
            continue
        time, readings, mean, std = _in_a_row(channel[:IN_A_ROW])
        if not np.isfinite(mean + std).any():
            continue
        origins = [(forecast.time[0], "") for forecast in channel[:IN_A_ROW]]
        curves = [band(Source.MODEL, time, mean, std), Curve(Source.MODEL, time, mean), _dots(time, readings)]
        yield Chart(f"Forecasts of {name}", time_label(model), label_of(model, name), curves, marks=origins)
        curves = [band(Source.MODEL, time, 0 * mean, std), Curve(Source.DATA, time, readings - mean)]
        label = with_unit("reading minus forecast", unit_of(model, name))
        yield Chart(f"What the forecasts of {name} missed by", time_label(model), label, curves, marks=origins)


def states(model: Model, batch: Batch, smoothed: States, clock: float, period: float) -> Iterator[Chart]:
    """Yield the smoothed positions and velocities over a few periods in the middle of the record.

    Where a channel reads one of them, its readings are drawn too.
    """
    known = smoothed.time[np.isfinite(smoothed.mean[model.coordinates[0]])]
    if not len(known):
        return
    is_shown = np.abs(smoothed.time - known[len(known) // 2]) <= _PERIODS * period / 2
    time = smoothed.time[is_shown] + clock
    for coordinate in model.coordinates[:MOST_SHOWN]:
        for name, quantity in ((coordinate, "Position"), (f"{coordinate}_t", "Velocity")):
            mean, std = smoothed.mean[name][is_shown], smoothed.std[name][is_shown]
            curves = [band(Source.MODEL, time, mean, std), Curve(Source.MODEL, time, mean)]
            readings = batch.signals[name][0, is_shown] if name in batch.signals else np.array([np.nan])
            if np.isfinite(readings).any():
                curves.append(_dots(time, _calibrated(model, name, readings, mean)))
            yield Chart(f"{quantity} {name}", time_label(model), label_of(model, name), curves)


def time_label(model: Model) -> str:
    return with_unit("time", unit_of(model, "time"))


def _in_a_row(channel: Sequence[Forecast]) -> Forecast:
    """Return several forecasts as one, with a NaN after each, at which its line breaks."""
    return Forecast(
        *(np.concatenate([np.r_[piece, np.nan] for piece in pieces]) for pieces in zip(*channel, strict=True))
    )


def _dots(time: np.ndarray, readings: np.ndarray) -> Curve:
    """Return the readings as dots, thinned if there are many."""
    read = np.flatnonzero(np.isfinite(readings))
    shown = read[:: 1 + len(read) // _MOST_DOTS]
    return Curve(Source.DATA, time[shown], readings[shown], is_dots=True)


def _calibrated(model: Model, name: str, readings: np.ndarray, state: np.ndarray) -> np.ndarray:
    """Return the readings without the sensor's offset and gain. An angle is put in the same turn as its `state`."""
    if offset := find_block(model.blocks, "offset", name):
        readings = readings - offset.values["value"]
    if gain := find_block(model.blocks, "gain", name):
        readings = readings / gain.values["value"]
    return in_the_same_turn(readings, state[np.isfinite(state)][0]) if name in model.angles else readings
