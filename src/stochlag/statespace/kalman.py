"""The two steps of the extended Kalman filter, in the form of Särkkä and Solin (2019).

What is known of the state z is a Gaussian, with mean m and covariance P. `predict` carries it to the next time
stamp, and `update` takes in one reading. Both change `work`, a record of `filter_layout`, in place.
"""

import math

import numpy as np

from stochlag.compute.jit import inlined
from stochlag.compute.linear_algebra import (
    add,
    combine_rows,
    copy,
    dot,
    multiply,
    scale,
    subtract_outer,
    symmetrize,
    transpose,
)
from stochlag.compute.table import evaluate
from stochlag.statespace.layouts import Record
from stochlag.statespace.tables import CORRECTION, DRIFT, LINEARIZATION

_ROUNDING = 1e-13  # of what an update takes from P, and gives back so that rounding leaves P positive


@inlined
def predict(work: Record, stamp: Record, is_settled: bool, table: np.ndarray, cells: np.ndarray) -> None:
    """Carry the state over the step that ends at `stamp`, by

        dm/dt = ⟨f(z, u)⟩
        dP/dt = A P + P Aᵀ + D

    ⟨·⟩ is the mean over the Gaussian. The Jacobian A and the diffusion D are held at the middle of the step.
    Until the filter `is_settled`, P is the width of a guess and not of the motion, and nothing is averaged over it.
    """
    step = stamp.step
    averaging = 1.0 if is_settled else 0.0
    scale(averaging, work.covariance, work.uncertainty)
    _runge_kutta(work, stamp, table, cells)
    evaluate(table, LINEARIZATION, cells)

    # The step has n panels, each with the transition E = exp(A step / n). The noise enters at their ends:
    #     P ← Eⁿ P Eⁿᵀ + step Σⱼ weightⱼ Eⁿ⁻ʲ D Eⁿ⁻ʲᵀ
    panels = len(work.weights) - 1
    _exponential(work, step / panels)
    for node in range(panels + 1):
        if node > 0:
            transform(work, work.transition)
        if 2 * node == panels:
            scale(averaging, work.covariance, work.uncertainty)
            add(averaging * work.weights[node] * step / 2, work.diffusion, work.uncertainty)
        add(work.weights[node] * step, work.diffusion, work.covariance)
    symmetrize(work.covariance)

    # With P at the middle of the step, c = ⟨f⟩ − f moves the mean by (step + step² A / 2) c.
    evaluate(table, CORRECTION, cells)
    for i in range(len(work.mean)):
        work.mean[i] += step * (work.correction[i] + step / 2 * dot(work.jacobian[i], work.correction))


@inlined
def innovation_variance(work: Record, channel: int) -> float:
    """S = H P Hᵀ + R_y, where H is the gradient of a channel's reading in the state, and R_y its sensor's variance."""
    combine_rows(work.gradients[channel], work.covariance, work.row)
    return dot(work.row, work.gradients[channel]) + work.sensor_variances[channel]


@inlined
def update(work: Record, channel: int, innovation: float, variance: float, gain: np.ndarray) -> None:
    """Take in one reading, whose innovation ν is the reading less its prediction, with the variance S:

        K = P Hᵀ / S
        m ← m + K ν
        P ← P − K S Kᵀ

    The gain K is left in `gain`.
    """
    combine_rows(work.gradients[channel], work.covariance, gain)  # H P
    precision = 1 / variance
    for i in range(len(gain)):
        work.row[i] = gain[i] * math.sqrt(precision)  # K √S, whose square is symmetric to the last digit
        gain[i] *= precision
        work.mean[i] += gain[i] * innovation
    subtract_outer(work.row, work.row, work.covariance)
    for i in range(len(gain)):
        work.covariance[i, i] += _ROUNDING * work.row[i] * work.row[i]


@inlined
def transform(work: Record, matrix: np.ndarray) -> None:
    """P ← E P Eᵀ."""
    transpose(matrix, work.transposed)
    multiply(matrix, work.covariance, work.product)
    multiply(work.product, work.transposed, work.covariance)


@inlined
def map_linearly(work: Record, matrix: np.ndarray) -> None:
    """m ← J m and P ← J P Jᵀ."""
    transform(work, matrix)
    combine_rows(work.mean, work.transposed, work.row)
    copy(work.row, work.mean)


@inlined
def _runge_kutta(work: Record, stamp: Record, table: np.ndarray, cells: np.ndarray) -> None:
    """One classical step of dm/dt = f(m, u). It leaves the table at the middle of the step."""
    mean, point, slopes, step = work.mean, work.point, work.slopes, stamp.step
    for stage in range(4):
        ahead = step if stage == 3 else step / 2
        for i in range(len(mean)):
            point[i] = mean[i] + ahead * work.drift[i] if stage > 0 else mean[i]
        copy(stamp.inputs[(stage + 1) // 2], work.inputs)
        evaluate(table, DRIFT, cells)
        copy(work.drift, slopes[stage])
    for i in range(len(mean)):
        change = step / 6 * (slopes[0, i] + 2 * slopes[1, i] + 2 * slopes[2, i] + slopes[3, i])
        point[i] = mean[i] + change / 2 + step / 8 * (slopes[0, i] - slopes[3, i])  # on Hermite's cubic
        mean[i] += change
    copy(stamp.inputs[1], work.inputs)


@inlined
def _exponential(work: Record, time: float) -> None:
    """E = exp(A t) ≈ I + t A (I + t A / 2 (I + t A / 3))."""
    scale(1.0, work.jacobian, work.product)
    for order in range(3, 0, -1):
        if order < 3:
            multiply(work.jacobian, work.transition, work.product)
        scale(time / order, work.product, work.transition)
        for i in range(len(work.mean)):
            work.transition[i, i] += 1.0
