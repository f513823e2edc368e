"""The backward pass: what the later readings say of each state (Bryson and Frazier; Durbin and Koopman).

It carries two things back in time. The adjoint r is the gradient of the later readings' log likelihood in the state,
and N is the variance of r. They give the smoothed states, and the score of every parameter of the noise at once.
"""

from dataclasses import replace

import numpy as np

from stochlag.compute.jit import inlined, kernel
from stochlag.compute.linear_algebra import add, combine_rows, copy, dot, scale, transpose
from stochlag.statespace.filter import FilterOutput, new_trace, run_filter
from stochlag.statespace.kalman import map_linearly
from stochlag.statespace.layouts import Record
from stochlag.statespace.observations import Observations
from stochlag.statespace.system import StateSpace
from stochlag.statespace.tables import Tables, tables_of


def smoothed(state_space: StateSpace, observations: Observations) -> np.ndarray:
    """The mean of the state given all readings, over (stamp, state): m + P r."""
    tables = replace(tables_of(state_space, observations), uncounted=0, second_start=-1)
    _, trace = both_passes(tables, observations.stamps)
    return trace["mean"] + np.einsum("tij,tj->ti", trace["covariance"], trace["adjoint"])


def both_passes(tables: Tables, stamps: np.ndarray) -> tuple[FilterOutput, np.ndarray]:
    """The filter's output, and the whole trace."""
    trace = new_trace(tables, len(stamps))
    output = run_filter(tables, stamps, trace)
    _, work = tables.workspace()
    _backward(work, stamps, output.rows, trace)
    return output, trace


@kernel
def _backward(works: np.ndarray, stamps: np.ndarray, outputs: np.ndarray, traces: np.ndarray) -> None:
    """r and N take the places of the filter's mean and covariance."""
    work = works[0]
    r = work.mean
    for t in range(len(stamps) - 1, -1, -1):
        stamp, output, trace = stamps[t], outputs[t], traces[t]
        if stamp.resets:
            _pull_back(work, work.reset)
        copy(r, trace.adjoint)
        for channel in range(len(work.readings) - 1, -1, -1):
            _back_through_reading(work, channel, output, trace)
        if stamp.is_start:  # what follows says nothing of what came before
            scale(0.0, work.covariance, work.covariance)
            for i in range(len(r)):
                r[i] = 0.0
            continue
        for node in range(len(work.weights) - 1, -1, -1):
            copy(r, trace.node_adjoints[node])
            add(work.weights[node] * stamp.step, work.covariance, trace.adjoint_variance)
            if node > 0:
                _pull_back(work, trace.transition)


@inlined
def _back_through_reading(work: Record, channel: int, output: Record, trace: Record) -> None:
    """The reverse of `update`:

    e = ν / S − Kᵀ r          r ← r + Hᵀ e
    d = 1 / S + Kᵀ N K        N ← N − Hᵀ (N K)ᵀ − (N K) H + d Hᵀ H
    """
    r, variance, weighted = work.mean, work.covariance, work.row
    gradient, gain = trace.gradients[channel], trace.gains[channel]
    precision = 1 / output.variances[channel] if output.variances[channel] > 0 else 0.0
    combine_rows(gain, variance, weighted)
    e = output.innovations[channel] * precision - dot(gain, r)
    d = precision + dot(gain, weighted)
    for i in range(len(r)):
        if gradient[i] != 0.0:
            r[i] += gradient[i] * e
            for j in range(len(r)):
                variance[i, j] += gradient[i] * (d * gradient[j] - weighted[j])
                variance[j, i] -= gradient[i] * weighted[j]
    trace.reading_adjoints[channel] = e
    trace.reading_adjoint_variances[channel] = d


@inlined
def _pull_back(work: Record, transition: np.ndarray) -> None:
    """r ← Eᵀ r and N ← Eᵀ N E."""
    transpose(transition, work.transition)
    map_linearly(work, work.transition)
