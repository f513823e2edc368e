"""The two steps of the extended Kalman filter, in the form of Särkkä and Solin (2019).

What is known of the state z is a Gaussian, with mean m and covariance P. `predict` carries it to the next time
stamp, and `update` takes in one reading. Both change `work`, a structure of `filter_layout`, in place.
Its arrays are padded, so each operation on a matrix is told the number n of states.
"""

import math

import numpy as np

from stochlag.compute.jit import inlined
from stochlag.compute.lanes import each, empty_sum, primitive, strips
from stochlag.compute.linear_algebra import (
    add,
    add_entries,
    add_scaled,
    combine_rows,
    copy,
    copy_entries,
    dot,
    multiply,
    pack,
    scale,
    symmetrize,
    transpose,
)
from stochlag.compute.table import Table, evaluate
from stochlag.statespace.layouts import Struct
from stochlag.statespace.tables import CORRECTION, DRIFT, LINEARIZATION

_ROUNDING = 1e-13  # of what an update takes from P, and gives back so that rounding leaves P positive
_SAME_STEP = 1e-9  # two steps that differ by less than this share do so by the rounding of their times


@inlined
def predict(work: Struct, stamp: Struct, is_settled: bool, table: Table, cells: np.ndarray) -> None:
    """Carry the state over the step that ends at `stamp`, by

        dm/dt = ⟨f(z, u)⟩
        dP/dt = A P + P Aᵀ + D

    ⟨·⟩ is the mean over the Gaussian. The Jacobian A and the diffusion D are held at the middle of the step.
    Until the filter `is_settled`, P is the width of a guess and not of the motion, and nothing is averaged over it.
    """
    n, step = work.states, stamp.step
    averaging = 1.0 if is_settled else 0.0
    scale(averaging, work.covariance, work.uncertainty, n)
    _runge_kutta(work, stamp, table, cells)

    # In a linear model, the usual step always has the same transition Φ and noise Q:  P ← Φ P Φᵀ + Q
    if abs(step - work.known_step) < _SAME_STEP * step:
        _transform_covariance(work, work.known_transition)
        add(1.0, work.known_noise, work.covariance, n)
        symmetrize(work.covariance, n)
        copy(work.known_panel, work.panel, n)
        return

    evaluate(table, LINEARIZATION, cells)
    _exponential(work, step / work.panels)
    _propagate_covariance(work, step, averaging)

    # With P at the middle of the step, c = ⟨f⟩ − f moves the mean by (step + step² A / 2) c.
    evaluate(table, CORRECTION, cells)
    _correct(work.mean, work.correction, work.jacobian, step, n)


@inlined
def innovation_variance(work: Struct, channel: int) -> float:
    """Return S = H P Hᵀ + R_y, where H is the gradient of a channel's reading, and R_y its sensor's variance."""
    gradient = work.gradients[channel]
    combine_rows(gradient, work.covariance, work.row, work.states)
    return dot(work.row, gradient, work.states) + work.sensor_variances[channel]


@inlined
def update(work: Struct, channel: int, innovation: float, variance: float, gain: np.ndarray) -> None:
    """Take in one reading, whose innovation ν is the reading less its prediction, with the variance S:

        K = P Hᵀ / S
        m ← m + K ν
        P ← P − K S Kᵀ

    It follows `innovation_variance`, which has left H P in `work.row`. The gain K is left in `gain`.
    """
    precision = 1 / variance
    scale(precision, work.row, gain)
    add_entries(work.mean, innovation, gain, work.mean, work.states)
    scale(math.sqrt(precision), work.row, work.row)  # K √S, whose square is symmetric to the last digit
    _subtract_square(work.row, work.identity, work.covariance, work.states)


@inlined
def _transform_covariance(work: Struct, transposed: np.ndarray) -> None:
    """P ← E P Eᵀ, given Eᵀ."""
    multiply(work.covariance, transposed, work.product, work.states)
    multiply(transposed.T, work.product, work.covariance, work.states)


@inlined
def map_linearly(work: Struct, transposed: np.ndarray) -> None:
    """m ← J m and P ← J P Jᵀ, given Jᵀ."""
    _transform_covariance(work, transposed)
    combine_rows(work.mean, transposed, work.row, work.states)
    copy(work.row, work.mean)


@inlined
def begin_means(work: Struct) -> None:
    """z ← J z, by which the sensors that take means begin their next."""
    transpose(work.reset, work.spare, work.states)
    map_linearly(work, work.spare)


@inlined
def _runge_kutta(work: Struct, stamp: Struct, table: Table, cells: np.ndarray) -> None:
    """Move the mean by one classical Runge–Kutta step of dm/dt = f(m, u).

    It leaves the state and the inputs of the middle of the step in the cells that the table reads.
    """
    n, step = work.states, stamp.step
    copy_entries(work.mean, work.point, n)
    for stage in range(4):
        if stage > 0:
            add_entries(work.mean, step if stage == 3 else step / 2, work.drift, work.point, n)
        pack(stamp.inputs[(stage + 1) // 2], work.inputs)
        evaluate(table, DRIFT, cells)
        copy_entries(work.drift, work.slopes[stage], n)
    _follow_slopes(work.mean, work.point, work.slopes, step, n)
    pack(stamp.inputs[1], work.inputs)


@primitive
def _follow_slopes(mean: np.ndarray, middle: np.ndarray, slopes: np.ndarray, step: float, n: int) -> None:
    """Move the mean to the end of the step, and find its middle on Hermite's cubic."""
    for i in each(n):
        change = step * (1 / 6) * (slopes[0, i] + 2 * slopes[1, i] + 2 * slopes[2, i] + slopes[3, i])
        middle[i] = mean[i] + 0.5 * change + 0.125 * step * (slopes[0, i] - slopes[3, i])
        mean[i] += change


@inlined
def _propagate_covariance(work: Struct, step: float, averaging: float) -> None:
    """Carry P over a step of p panels, each with the transition E = exp(A step / p). The noise enters at their ends:

        P ← Eᵖ P Eᵖᵀ + step Σⱼ weightⱼ Eᵖ⁻ʲ D Eᵖ⁻ʲᵀ

    It leaves `averaging` times the P of the middle of the step in `work.uncertainty`.
    """
    n = work.states
    for node in range(work.panels + 1):
        weight = work.weights[node] * step
        if node > 0:
            _transform_covariance(work, work.panel)
        if 2 * node == work.panels:
            scale(averaging, work.covariance, work.uncertainty, n)
            add(averaging * weight / 2, work.diffusion, work.uncertainty, n)
        add(weight, work.diffusion, work.covariance, n)
    symmetrize(work.covariance, n)


@primitive
def _correct(mean: np.ndarray, correction: np.ndarray, jacobian: np.ndarray, step: float, n: int) -> None:
    """m ← m + (step + step² A / 2) c."""
    for i in each(n):
        passed_on = empty_sum(i)
        for j in each(n):
            passed_on += jacobian[i, j] * correction[j]
        mean[i] += step * (correction[i] + 0.5 * step * passed_on)


@inlined
def _exponential(work: Struct, time: float) -> None:
    """E = exp(A t) ≈ I + t A (I + t A / 2 (I + t A / 3)). It is formed as Eᵀ, from Aᵀ, in `work.panel`."""
    n = work.states
    multiply(work.jacobian.T, work.identity, work.product, n)
    for order in range(3, 1, -1):
        add_scaled(work.identity, time / order, work.product, work.panel, n)
        multiply(work.jacobian.T, work.panel, work.product, n)
    add_scaled(work.identity, time, work.product, work.panel, n)


@primitive
def _subtract_square(root: np.ndarray, identity: np.ndarray, covariance: np.ndarray, n: int) -> None:
    """P ← P − root rootᵀ. The diagonal gets a little back, so that rounding leaves P positive."""
    for i in each(n):
        for j in strips(covariance):
            covariance[i, j] = covariance[i, j] - root[i] * root[j] + root[i] * root[i] * _ROUNDING * identity[i, j]
