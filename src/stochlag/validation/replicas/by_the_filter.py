"""Replicas that the model's own Kalman filter draws.

Given the readings so far, the filter predicts the next one, with the variance S. So a new record arises if each reading
in turn is replaced by

    prediction + √S ξ,

with a standard normal ξ. It has the model's sensors, their faults and the data's holes, and needs no code of its own
to be compiled. The first readings are kept, so that each run starts as the data did.
"""

from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from stochlag.compute.lanes import LANES, padded
from stochlag.data.recording import Recording
from stochlag.mechanics.model import Model, is_under_feedback
from stochlag.prediction.observed import Observed, holds_the_states
from stochlag.signatures.stretches import Stretch
from stochlag.statespace.filter import run_filter
from stochlag.statespace.observations import Observations
from stochlag.statespace.tables import Tables
from stochlag.validation.replicas.beginnings import in_short_runs, kept_readings
from stochlag.validation.replicas.exact_states import filter_of_states
from stochlag.validation.replicas.left_out import screened
from stochlag.validation.replicas.runs import (
    FREE,
    MEASURED,
    NOTHING_LEFT_OUT,
    RANDOM,
    RUNS,
    LeftOut,
    Replicas,
    beginning_of,
)

_MOST_STAMPS, _FEWEST_STAMPS = 40_000, 2000  # of one run, for the smallest filter and for the largest
_OVERSAMPLED = 5  # times as many samples are read, where they are states that may be thinned out
_LONGEST_BRIDGE = 12.5  # steps


class _Filtering(NamedTuple):
    """A model's filter, and the stamps of the data that it runs over."""

    tables: Tables
    grid: Observations
    channels: list[str]
    lateness: float  # of a reading's stamp: a mean has the time at which it ends
    left_out: LeftOut


def by_the_filter(model: Model, recording: Recording) -> Replicas:
    """Return the readings as the model's filter takes them, with its run without noise and its random ones."""
    filtering = _filtering(model, recording)
    grid, random = filtering.grid, np.random.default_rng(0)
    measured = grid.stamps["readings"]
    no_surprises = np.zeros(measured.shape)
    no_surprises[kept_readings(grid, filtering.tables.settling + 1, len(model.inputs))] = np.nan

    readings = np.empty((RUNS, *measured.shape))
    readings[MEASURED], readings[FREE] = measured, _drawn(filtering, no_surprises)
    for run in readings[RANDOM]:
        run[:] = _drawn(filtering, no_surprises + random.standard_normal(measured.shape))
    _clip_at_the_rails(model, filtering.channels, readings)
    stretches = Stretch.stacked(_records(filtering, readings, len(model.inputs)))
    return Replicas(stretches, grid.sampling_step, tuple(filtering.channels), model.inputs, left_out=filtering.left_out)


def _filtering(model: Model, recording: Recording) -> _Filtering:
    """Return the filter on as much of the recording as a quick check can afford."""
    strips = padded(2 * len(model.coordinates)) // LANES
    stamps = max(_MOST_STAMPS // strips**2, _FEWEST_STAMPS)
    if holds_the_states(model, recording):
        tables, grid = filter_of_states(model, beginning_of(recording, _OVERSAMPLED * stamps))
        channels, lateness, left_out = list(model.coordinates), 0.0, NOTHING_LEFT_OUT
    else:
        samples = stamps * model.details.get("samples_to_a_mean", 1)
        observed, left_out = screened(Observed.as_fitted(model, beginning_of(recording, samples)))
        tables, grid, channels = observed.tables, observed.grid, observed.channels
        window = observed.view.windows[observed.view.channels[0]]
        lateness = window.duration / 2 if window else 0.0
    grid = replace(grid, stamps=grid.stamps[:stamps])
    if is_under_feedback(model):
        grid = in_short_runs(model, grid)
    return _Filtering(tables, grid, channels, lateness, left_out)


def _drawn(filtering: _Filtering, surprises: np.ndarray) -> np.ndarray:
    """Return the readings that have these standardized innovations. Where one is NaN, the data's reading stays."""
    stamps = filtering.grid.stamps.copy()
    run_filter(filtering.tables, stamps, surprises=surprises)
    return stamps["readings"]


def _clip_at_the_rails(model: Model, channels: list[str], readings: np.ndarray) -> None:
    """Clip the runs in place, as the data were. An accelerometer's peaks were restored, so its runs stay whole."""
    for rail in model.blocks:
        if rail.kind == "clipping" and rail.signal in channels and not rail.signal.endswith("_tt"):
            own = readings[..., channels.index(rail.signal)]
            limit = np.minimum if rail.values["side"] > 0 else np.maximum
            own[:] = np.where(np.isinf(own), own, limit(own, rail.values["level"]))


def _records(filtering: _Filtering, readings: np.ndarray, inputs: int) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """Yield each record's readings over (run, channel, time), and its inputs, on an even clock."""
    grid = filtering.grid
    for record in grid.records():
        time, is_read = grid.time[record], np.isfinite(readings[MEASURED, record]).T
        if is_read.sum(axis=1).min() < 2:
            continue
        first, last = time[is_read[0]][[0, -1]]
        ticks = min(round((last - first) / grid.sampling_step) + 1, 4 * len(time))  # a long pause is not filled
        clock = first + grid.sampling_step * np.arange(ticks)
        channels = [_on_the_clock(clock, time[seen], readings[:, record, c][:, seen]) for c, seen in enumerate(is_read)]
        acting = grid.stamps["inputs"][record, 2, :inputs].T
        pushes = [np.interp(clock - filtering.lateness, time, values) for values in acting]
        yield np.stack(channels, axis=1), np.reshape(pushes, (inputs, ticks))


def _on_the_clock(clock: np.ndarray, time: np.ndarray, values: np.ndarray) -> np.ndarray:
    """Return values over (run, time) at the clock's ticks, on straight lines. A long gap gets NaN."""
    after = np.searchsorted(time, clock).clip(1, len(time) - 1)
    gap = time[after] - time[after - 1]
    share = ((clock - time[after - 1]) / gap).clip(0, 1)
    between = (1 - share) * values[:, after - 1] + share * values[:, after]
    return np.where(gap > _LONGEST_BRIDGE * np.median(np.diff(time)), np.nan, between)
