"""The Kalman filter along a row of observations."""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np

from stochlag.compute.jit import inlined, kernel
from stochlag.compute.linear_algebra import add_entries, clear, copy_entries, dot, pack, set_diagonal
from stochlag.compute.machine_code import with_machine_code
from stochlag.compute.table import Table, evaluate
from stochlag.statespace.kalman import begin_means, innovation_variance, predict, update
from stochlag.statespace.layouts import Struct, Trace, fields_of, trace_layout
from stochlag.statespace.tables import READINGS, Tables

_MOST_REFUSED = 4  # readings in a row beyond the gate, after which the filter starts again
_NO_SURPRISES = np.zeros((0, 1))


@dataclass(frozen=True)
class FilterOutput:
    """What the filter found, in arrays over (stamp, channel or state). `+` joins the outputs of successive segments."""

    predictions: np.ndarray  # of each reading, from the earlier stamps alone
    innovations: np.ndarray  # ν: each reading less its prediction from all earlier readings
    variances: np.ndarray  # S, the variance of ν. It is zero where there is no reading, or where it does not count
    states: np.ndarray  # the mean at the middle of each step, before the readings that end it

    @property
    def arrays(self) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
        return self.predictions, self.innovations, self.variances, self.states

    def __add__(self, other: Self) -> Self:
        return type(self)(*map(np.concatenate, zip(self.arrays, other.arrays, strict=True)))

    def where(self, kept: np.ndarray) -> Self:
        """Return the output at the `kept` stamps."""
        return self if kept.all() else type(self)(*(array[kept] for array in self.arrays))

    @cached_property
    def counted(self) -> np.ndarray:
        """Whether each reading is part of the likelihood."""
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
        """−2 log likelihood = Σ (ν² / S + log S) + a constant. Infinite if the filter diverged or nothing counts."""
        with np.errstate(all="ignore"):
            total = np.vdot(self.standardized, self.standardized) + np.log(self.variances[self.counted]).sum()
        return float(total) if np.isfinite(total) and self.counted.any() else np.inf


def run_filter(
    tables: Tables,
    stamps: np.ndarray,
    trace: np.ndarray | None = None,
    gate: float = 0.0,
    surprises: np.ndarray = _NO_SURPRISES,
) -> FilterOutput:
    """Run the filter from a start at the first stamp, and return its output. Fill the `trace` if one is given.

    With a `gate`, readings beyond so many standard deviations are erased from `stamps`, and new starts are marked.
    With `surprises` ξ over (stamp, channel), the filter is a simulator: wherever ξ is a number, it first replaces the
    reading in `stamps` by its own prediction plus √S ξ.
    """
    sizes, is_traced = tables.sizes, trace is not None
    widths = sizes.channels, sizes.channels, sizes.channels, sizes.states
    output = FilterOutput(*(np.zeros((len(stamps), width)) for width in widths))
    # The kernel always takes a trace. The fields of a single stamp would be contiguous, which to Numba is another type.
    fields = fields_of(new_trace(tables, 2) if trace is None else trace)
    cells, work = tables.workspace()
    settings = tables.settling, tables.uncounted, tables.second_start, float(gate)
    with with_machine_code(tables.table, len(stamps)) as table:
        _filter(work, stamps, table, cells, *settings, surprises, *output.arrays, fields, is_traced)
    return output


def new_trace(tables: Tables, length: int) -> np.ndarray:
    """Return room for the trace of so many stamps. A field means nothing until its pass has filled it."""
    return np.empty(length, trace_layout(tables.sizes))


@kernel
def _filter(
    works: np.ndarray,
    stamps: np.ndarray,
    table: Table,
    cells: np.ndarray,
    settling: int,
    uncounted: int,
    second_start: int,
    gate: float,
    surprises: np.ndarray,
    predictions: np.ndarray,
    innovations: np.ndarray,
    variances: np.ndarray,
    states: np.ndarray,
    trace: Trace,
    is_traced: bool,
) -> None:
    """Run the loop of `run_filter`. `Tables` explains the three counts, and `FilterOutput` the arrays that it fills."""
    work = works[0]
    is_lost = is_settled = False
    for t in range(len(stamps)):
        stamp = stamps[t]
        if is_lost and stamp.is_sample:
            stamp.is_start = True

        # Carry the state to this stamp.
        if t == 0 or stamp.is_start:
            _start(work, stamp)
            is_lost = is_settled = False
        else:
            if stamps[t - 1].resets:
                begin_means(work)
            predict(work, stamp, is_settled, table, cells)
        pack(work.point, states[t])

        # Linearize the readings about the predicted mean, and take them in one channel at a time.
        copy_entries(work.mean, work.point, work.states)
        pack(stamp.inputs[2], work.inputs)
        evaluate(table, READINGS, cells)
        for channel in range(len(work.readings)):
            predictions[t, channel] = work.readings[channel]
            gain = trace.gains[t if is_traced else 0, channel]
            clear(gain)
            if math.isnan(stamp.readings[channel]):
                continue
            expected = _expected_reading(work, channel)
            variance = innovation_variance(work, channel)
            if t < len(surprises) and not math.isnan(surprises[t, channel]):
                stamp.readings[channel] = expected + math.sqrt(variance) * surprises[t, channel]
            innovation = _within_a_turn(stamp.readings[channel] - expected, work.periods[channel])
            if work.taken[channel] >= uncounted:
                innovations[t, channel] = innovation
                variances[t, channel] = variance
                if gate > 0.0 and not innovation * innovation < gate * gate * variance:
                    stamp.readings[channel] = math.nan
                    work.refused[channel] += 1
                    is_lost |= work.refused[channel] >= _MOST_REFUSED or math.isnan(innovation)
                    continue
            update(work, channel, innovation, variance, gain)
            work.taken[channel] += 1
            work.refused[channel] = 0
            is_settled |= work.taken[channel] >= settling

        if is_traced:
            pack(work.panel.T, trace.transition[t])
            pack(work.gradients, trace.gradients[t])
            pack(work.mean, trace.mean[t])
            pack(work.covariance, trace.covariance[t])

        # Where the first readings only improve the guess, keep their mean, and make P as wide as at the start.
        if work.taken[0] == second_start and not math.isnan(stamp.readings[0]):
            set_diagonal(work.first_variances, work.covariance, work.states)


@inlined
def _expected_reading(work: Struct, channel: int) -> float:
    """Return h(m₀) + H (m − m₀). The channels come in turn, and the earlier ones have moved m from m₀."""
    expected = work.readings[channel]
    if channel > 0:
        add_entries(work.mean, -1.0, work.point, work.row, work.states)
        expected += dot(work.gradients[channel], work.row, work.states)
    return expected


@inlined
def _within_a_turn(difference: float, period: float) -> float:
    """Return a difference of two angles without its whole turns. A channel that is no angle has the period zero."""
    if period > 0.0:
        difference -= period * math.floor(difference / period + 0.5)
    return difference


@inlined
def _start(work: Struct, stamp: Struct) -> None:
    """Forget the earlier readings, and begin from the stamp's guess of the state with a wide covariance."""
    for i in range(work.states):
        work.point[i] = work.mean[i] = stamp.guess[int(work.guess_of[i])] if work.guess_of[i] >= 0 else 0.0
    for channel in range(len(work.taken)):
        work.taken[channel] = work.refused[channel] = 0
    set_diagonal(work.first_variances, work.covariance, work.states)
