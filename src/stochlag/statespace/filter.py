"""The Kalman filter along a row of observations."""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np

from stochlag.compute.jit import inlined, kernel
from stochlag.compute.linear_algebra import copy, scale
from stochlag.compute.table import evaluate
from stochlag.statespace.kalman import innovation_variance, map_linearly, predict, update
from stochlag.statespace.layouts import Record, output_layout, trace_layout
from stochlag.statespace.observations import Observations
from stochlag.statespace.system import StateSpace
from stochlag.statespace.tables import READINGS, Tables, tables_of

_LOST = 4  # readings in a row beyond the gate, after which the filter starts again


@dataclass(frozen=True)
class FilterOutput:
    """Arrays over (stamp, channel or state). The outputs of segments add up to that of the whole."""

    rows: np.ndarray  # of `output_layout`

    def __add__(self, other: Self) -> Self:
        return type(self)(np.concatenate([self.rows, other.rows]))

    def where(self, kept: np.ndarray) -> Self:
        return self if kept.all() else type(self)(self.rows[kept])

    @property
    def predictions(self) -> np.ndarray:
        """Of each reading, from the earlier stamps alone."""
        return self.rows["predictions"]

    @property
    def innovations(self) -> np.ndarray:
        """ν: each reading less its prediction from all earlier readings."""
        return self.rows["innovations"]

    @property
    def variances(self) -> np.ndarray:
        """S, the variance of ν. It is zero where there is no reading, or where it does not count."""
        return self.rows["variances"]

    @property
    def states(self) -> np.ndarray:
        """The mean at the middle of each step, before the readings that end it."""
        return self.rows["middle"]

    @cached_property
    def counted(self) -> np.ndarray:
        return self.variances != 0

    @cached_property
    def inverse_deviations(self) -> np.ndarray:
        """1 / √S, or zero where a reading does not count."""
        with np.errstate(all="ignore"):
            return 1 / np.sqrt(np.where(self.counted, self.variances, np.inf))

    @cached_property
    def standardized(self) -> np.ndarray:
        """ν / √S: white noise of unit variance, where the model holds."""
        with np.errstate(all="ignore"):
            return self.innovations * self.inverse_deviations

    @cached_property
    def misfit(self) -> float:
        """−2 log likelihood = Σ ν² / S + log S, but for a constant. Infinite where the filter ran away."""
        with np.errstate(all="ignore"):
            total = np.vdot(self.standardized, self.standardized) + np.log(self.variances[self.counted]).sum()
        return float(total) if np.isfinite(total) else np.inf


def filtered(state_space: StateSpace, observations: Observations) -> FilterOutput:
    return run_filter(tables_of(state_space, observations), observations.stamps)


def run_filter(tables: Tables, stamps: np.ndarray, trace: np.ndarray | None = None, gate: float = 0.0) -> FilterOutput:
    """Filter from a start at the first stamp, and fill the `trace` if one is given.

    With a `gate`, readings beyond so many standard deviations are erased from `stamps`, and new starts are marked.
    """
    output = np.zeros(len(stamps), output_layout(tables.sizes))
    if trace is None:
        trace = new_trace(tables, 1)  # each stamp overwrites the one before
    cells, work = tables.workspace()
    settings = tables.settling, tables.uncounted, tables.second_start, float(gate)
    _filter(work, stamps, tables.table, cells, *settings, output, trace)
    return FilterOutput(output)


def new_trace(tables: Tables, length: int) -> np.ndarray:
    return np.zeros(length, trace_layout(tables.sizes))


@kernel
def _filter(
    works: np.ndarray,
    stamps: np.ndarray,
    table: np.ndarray,
    cells: np.ndarray,
    settling: int,
    uncounted: int,
    second_start: int,
    gate: float,
    outputs: np.ndarray,
    traces: np.ndarray,
) -> None:
    work = works[0]
    is_lost = is_settled = False
    for t in range(len(stamps)):
        stamp, output, trace = stamps[t], outputs[t], traces[t if len(traces) > 1 else 0]
        if is_lost and stamp.is_sample:
            stamp.is_start = True
        if t == 0 or stamp.is_start:
            _start(work, stamp)
            is_lost = is_settled = False
        else:
            if stamps[t - 1].resets:
                map_linearly(work, work.reset)
            predict(work, stamp, is_settled, table, cells)
            scale(1.0, work.transition, trace.transition)
        copy(work.point, output.middle)

        copy(work.mean, work.point)
        copy(stamp.inputs[2], work.inputs)
        evaluate(table, READINGS, cells)
        for channel in range(len(work.readings)):
            output.predictions[channel] = work.readings[channel]
            if math.isnan(stamp.readings[channel]):
                continue
            innovation = _innovation(work, channel, stamp.readings[channel])
            variance = innovation_variance(work, channel)
            if work.taken[channel] >= uncounted:
                output.innovations[channel] = innovation
                output.variances[channel] = variance
                if gate > 0.0 and not innovation * innovation < gate * gate * variance:
                    stamp.readings[channel] = math.nan
                    work.refused[channel] += 1
                    is_lost |= work.refused[channel] >= _LOST or math.isnan(innovation)
                    continue
            update(work, channel, innovation, variance, trace.gains[channel])
            work.taken[channel] += 1
            work.refused[channel] = 0
            is_settled |= work.taken[channel] >= settling

        scale(1.0, work.gradients, trace.gradients)
        copy(work.mean, trace.mean)
        scale(1.0, work.covariance, trace.covariance)
        if work.taken[0] == second_start and not math.isnan(stamp.readings[0]):
            _widen(work)


@inlined
def _innovation(work: Record, channel: int, reading: float) -> float:
    """ν = y − h(m₀) − H (m − m₀). The channels come in turn, and the earlier ones have moved m from m₀."""
    innovation = reading - work.readings[channel]
    for i in range(len(work.mean)):
        innovation -= work.gradients[channel, i] * (work.mean[i] - work.point[i])
    period = work.periods[channel]
    if period > 0.0:
        innovation -= period * math.floor(innovation / period + 0.5)
    return innovation


@inlined
def _start(work: Record, stamp: Record) -> None:
    for i in range(len(work.mean)):
        work.point[i] = work.mean[i] = stamp.guess[int(work.guess_of[i])] if work.guess_of[i] >= 0 else 0.0
    for channel in range(len(work.taken)):
        work.taken[channel] = work.refused[channel] = 0
    _widen(work)


@inlined
def _widen(work: Record) -> None:
    for i in range(len(work.mean)):
        for j in range(len(work.mean)):
            work.covariance[i, j] = work.first_variances[i] if i == j else 0.0
