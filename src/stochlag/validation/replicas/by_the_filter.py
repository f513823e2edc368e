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
from stochlag.mechanics.statics import rest_position
from stochlag.prediction.curves.small_motions import SmallMotions
from stochlag.prediction.observed import Observed, holds_the_states
from stochlag.signatures.stretches import Stretch
from stochlag.statespace.filter import run_filter
from stochlag.statespace.observations import Observations
from stochlag.statespace.tables import Tables
from stochlag.validation.replicas.exact_states import filter_of_states
from stochlag.validation.replicas.runs import (
    FREE,
    MEASURED,
    NOTHING_LEFT_OUT,
    RANDOM,
    RUNS,
    START,
    LeftOut,
    Replicas,
    before_a_blow,
    beginning_of,
)

_MOST_STAMPS, _FEWEST_STAMPS = 40_000, 2000  # of one run, for the smallest filter and for the largest
_OVERSAMPLED = 5  # times as many samples are read, where they are states that may be thinned out
_KEPT_PERIODS = 2  # of the readings after each start, at most
_FEWEST_SWINGS = 3  # so that each half of them has a top and a bottom
_SHORTEST_RUN = 16  # readings, under feedback
_LONGEST_BRIDGE = 12.5  # steps


class _Filtering(NamedTuple):
    tables: Tables
    grid: Observations
    channels: list[str]
    lateness: float  # of a reading's stamp: a mean has the time at which it ends
    left_out: LeftOut


def by_the_filter(model: Model, recording: Recording) -> Replicas:
    filtering = _filtering(model, recording)
    grid, random = filtering.grid, np.random.default_rng(0)
    readings = np.empty((RUNS, *grid.stamps["readings"].shape))
    readings[MEASURED] = grid.stamps["readings"]
    kept = np.where(_fix_the_start(filtering, len(model.inputs)), np.nan, 0.0)[:, None] + np.zeros(readings.shape[1:])
    readings[FREE] = _drawn(filtering, kept)
    for run in readings[RANDOM]:
        run[:] = _drawn(filtering, kept + random.standard_normal(kept.shape))
    _clip_at_the_rails(model, filtering.channels, readings)
    stretches = Stretch.stacked(_records(filtering, readings, len(model.inputs)))
    return Replicas(stretches, grid.sampling_step, tuple(filtering.channels), model.inputs, "", filtering.left_out)


def _filtering(model: Model, recording: Recording) -> _Filtering:
    """Return the filter on as much of the recording as a quick check can afford."""
    strips = padded(2 * len(model.coordinates)) // LANES
    stamps = max(_MOST_STAMPS // strips**2, _FEWEST_STAMPS)
    if holds_the_states(model, recording):
        tables, grid = filter_of_states(model, beginning_of(recording, _OVERSAMPLED * stamps))
        channels, lateness, left_out = list(model.coordinates), 0.0, NOTHING_LEFT_OUT
    else:
        samples = stamps * model.details.get("samples_to_a_mean", 1)
        observed, left_out = _screened(Observed.as_fitted(model, beginning_of(recording, samples)))
        tables, grid, channels = observed.tables, observed.grid, observed.channels
        window = observed.view.windows[observed.view.channels[0]]
        lateness = window.duration / 2 if window else 0.0
    grid = replace(grid, stamps=grid.stamps[:stamps])
    if is_under_feedback(model):
        grid = _in_short_runs(model, grid)
    return _Filtering(tables, grid, channels, lateness, left_out)


def _screened(whole: Observed) -> tuple[Observed, LeftOut]:
    """Return the readings without the glitches and the handling that the model's filter finds, and what those were.

    A model with a wrong gain takes a measured blow for handling. So nothing goes if the inputs' work would go too.
    """
    kept, inputs = whole.without_glitches(), len(whole.model.inputs)
    restarts = int(kept.samples.stamps["is_start"].sum() - whole.samples.stamps["is_start"].sum())
    before, after = (each.samples.stamps["inputs"][:, 2, :inputs] for each in (whole, kept))
    if inputs and (restarts > 0 or np.any(len(after) * after.var(axis=0) < len(before) * before.var(axis=0) / 2)):
        return whole, NOTHING_LEFT_OUT
    return kept, LeftOut(_swings_left_out(whole.samples, kept.samples), restarts)


def _in_short_runs(model: Model, grid: Observations) -> Observations:
    """Return the stamps with a new start after each period, or sooner if the system is unstable without its controller.

    The recorded input answers the record's own noise, so it does not steer a run with other noise for long.
    """
    rate = grid.frequency / (2 * np.pi)
    if rest_position(model):
        system = SmallMotions.of(model).under_unit_forces().mechanics()
        rate = max(rate, np.linalg.eigvals(system.a).real.max())
    stamps = grid.stamps.copy()
    read = np.flatnonzero(np.isfinite(stamps["readings"]).any(axis=1))
    starts = read[:: max(round(1 / (rate * grid.sampling_step)), _SHORTEST_RUN)]
    stamps["is_start"][starts], stamps["step"][starts] = True, 0.0
    return replace(grid, stamps=stamps)


def _swings_left_out(whole: Observations, kept: Observations) -> int:
    """Return how often the first record swings across before its kept part begins, if it rings down there.

    A hand draws a mass aside once, or pushes it into ever larger swings. It does not make swings that die away.
    """
    first, rest = whole.records()[0], kept.records()[0]
    positions = whole.stamps["guess"][first, 0] - np.mean(kept.stamps["guess"][rest, 0])
    head = positions[whole.time[first] < kept.time[0]]
    sides = np.sign(head[np.abs(head) > np.std(positions[len(head) :])])
    crossings = int(np.count_nonzero(np.diff(sides)))
    if crossings < _FEWEST_SWINGS:
        return 0
    earlier, later = (np.ptp(half) for half in np.array_split(head, 2))
    return crossings if earlier > later else 0


def _fix_the_start(filtering: _Filtering, inputs: int) -> np.ndarray:
    """Return which stamps keep their readings: the first few after each start of the filter."""
    grid, stamps = filtering.grid, filtering.grid.stamps
    starts = np.flatnonzero(np.r_[True, stamps["is_start"][1:]])
    lengths = np.diff(starts, append=len(stamps))
    read = np.cumsum(np.isfinite(stamps["readings"]).any(axis=1))
    since_the_start = read - np.repeat(read[starts], lengths)
    in_a_period = 2 * np.pi / (grid.frequency * grid.sampling_step)
    wanted = np.minimum(_KEPT_PERIODS * in_a_period, START * since_the_start[starts + lengths - 1])
    for k, (first, length) in enumerate(zip(starts, lengths, strict=True) if inputs else ()):
        quiet = before_a_blow(stamps["inputs"][first : first + length, 2, :inputs].T)
        wanted[k] = min(wanted[k], since_the_start[first + max(quiet - 1, 0)] - 1)
    return since_the_start <= np.repeat(wanted.clip(filtering.tables.settling + 1), lengths)


def _drawn(filtering: _Filtering, surprises: np.ndarray) -> np.ndarray:
    stamps = filtering.grid.stamps.copy()
    run_filter(filtering.tables, stamps, surprises=surprises)
    return stamps["readings"]


def _clip_at_the_rails(model: Model, channels: list[str], readings: np.ndarray) -> None:
    """The data have holes where they were clipped, so they never pass a rail. An accelerometer's were restored."""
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
