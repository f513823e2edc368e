"""The backward pass: what the later readings say of each state (Bryson and Frazier; Durbin and Koopman).

It carries two things back in time. The adjoint r is the gradient of the later readings' log likelihood in the state,
and N is the variance of r. They give the smoothed states, and the score of every parameter of the noise at once.
"""

from dataclasses import replace

import numpy as np

from stochlag.compute.jit import inlined, kernel
from stochlag.compute.linear_algebra import add, clear, combine_rows, dot, pack, subtract_outer, unpack
from stochlag.statespace.filter import FilterOutput, new_trace, run_filter
from stochlag.statespace.kalman import map_linearly
from stochlag.statespace.layouts import Struct, Trace, fields_of
from stochlag.statespace.observations import Observations
from stochlag.statespace.system import StateSpace
from stochlag.statespace.tables import Tables, tables_of


def smooth_states(state_space: StateSpace, observations: Observations) -> np.ndarray:
    """Return the mean of the state given all readings, m + P r, over (stamp, state)."""
    tables = replace(tables_of(state_space, observations), uncounted=0, second_start=-1)
    _, trace = filter_and_smooth(tables, observations.stamps)
    return trace["mean"] + np.einsum("tij,tj->ti", trace["covariance"], trace["adjoint"])


def filter_and_smooth(tables: Tables, stamps: np.ndarray) -> tuple[FilterOutput, np.ndarray]:
    """Run the filter and then the backward pass. Return the filter's output, and the trace that the two have filled."""
    trace = new_trace(tables, len(stamps))
    output = run_filter(tables, stamps, trace)
    _, work = tables.workspace()
    _backward(work, stamps, output.innovations, output.variances, fields_of(trace))
    return output, trace


@kernel
def _backward(
    works: np.ndarray, stamps: np.ndarray, innovations: np.ndarray, variances: np.ndarray, trace: Trace
) -> None:
    """Carry r and N from the last stamp to the first, and fill the trace's fields of the backward pass.

    In `work`, r and N take the places of the filter's mean and covariance.
    """
    work = works[0]
    n, r, variance, integral = work.states, work.mean, work.covariance, work.spare
    for t in range(len(stamps) - 1, -1, -1):
        stamp = stamps[t]
        if stamp.resets:
            map_linearly(work, work.reset)  # r ← Jᵀ r and N ← Jᵀ N J
        pack(r, trace.adjoint[t])

        unpack(trace.gradients[t], work.gradients)
        for channel in range(len(work.readings) - 1, -1, -1):
            precision = 1 / variances[t, channel] if variances[t, channel] > 0 else 0.0
            e, d = _back_through_reading(work, channel, innovations[t, channel], precision, trace.gains[t, channel])
            trace.reading_adjoints[t, channel] = e
            trace.reading_adjoint_variances[t, channel] = d

        if stamp.is_start:  # what follows says nothing of what came before
            clear(r)
            clear(variance, n)
        unpack(trace.transition[t], work.panel)
        clear(integral, n)
        for node in range(work.panels, -1, -1):
            pack(r, trace.node_adjoints[t, node])
            add(work.weights[node] * stamp.step, variance, integral, n)
            if node > 0 and not stamp.is_start:
                map_linearly(work, work.panel)  # r ← Eᵀ r and N ← Eᵀ N E
        pack(integral, trace.adjoint_variance[t])


@inlined
def _back_through_reading(
    work: Struct, channel: int, innovation: float, precision: float, gain: np.ndarray
) -> tuple[float, float]:
    """Carry r and N back through one reading, which is the reverse of `update`, and return e and d:

        e = ν / S − Kᵀ r          r ← r + Hᵀ e
        d = 1 / S + Kᵀ N K        N ← N − (N K) H − Hᵀ (N K − d Hᵀ)ᵀ

    The `precision` is 1 / S, or zero if there is no reading that counts.
    """
    n, r, variance, weighted, gradient = work.states, work.mean, work.covariance, work.row, work.gradients[channel]
    combine_rows(gain, variance, weighted, n)
    e = innovation * precision - dot(gain, r, n)
    d = precision + dot(gain, weighted, n)
    add(e, gradient, r)
    subtract_outer(weighted, gradient, variance, n)
    add(-d, gradient, weighted)
    subtract_outer(gradient, weighted, variance, n)
    return e, d
