"""Random readings that are drawn from a model, at the time stamps of real ones."""

import math

import numpy as np

from stochlag.compute.jit import inlined, kernel
from stochlag.compute.linear_algebra import clear, copy, pack, subtract_outer, unpack
from stochlag.compute.table import Table, evaluate
from stochlag.statespace.kalman import begin_means, predict
from stochlag.statespace.layouts import Struct
from stochlag.statespace.tables import READINGS, Tables


def draw_readings(tables: Tables, stamps: np.ndarray, states: np.ndarray, random: np.random.Generator) -> np.ndarray:
    """Return a copy of the stamps in which each reading is replaced by one that is drawn from the model.

    At each start, the motion begins from that stamp's row of `states`.
    """
    stamps = stamps.copy()
    normals = random.standard_normal((len(stamps), tables.sizes.states + tables.sizes.channels))
    cells, work = tables.workspace()
    _draw(work, stamps, tables.table, cells, states, normals)
    return stamps


@kernel
def _draw(
    works: np.ndarray, stamps: np.ndarray, table: Table, cells: np.ndarray, states: np.ndarray, normals: np.ndarray
) -> None:
    """Overwrite the stamps' readings. A row of `normals` serves the states, then the channels."""
    work = works[0]
    for t in range(len(stamps)):
        stamp = stamps[t]
        clear(work.covariance, work.states)  # the state is known, so `predict` gives the step's own noise
        if t == 0 or stamp.is_start:
            unpack(states[t], work.mean)
        else:
            if stamps[t - 1].resets:
                begin_means(work)
            predict(work, stamp, True, table, cells)
            _draw_state(work, normals[t])

        copy(work.mean, work.point)
        pack(stamp.inputs[2], work.inputs)
        evaluate(table, READINGS, cells)
        for channel in range(len(work.readings)):
            if not math.isnan(stamp.readings[channel]):
                noise = math.sqrt(work.sensor_variances[channel]) * normals[t, work.states + channel]
                stamp.readings[channel] = work.readings[channel] + noise


@inlined
def _draw_state(work: Struct, normals: np.ndarray) -> None:
    """Draw the state from its Gaussian: m ← m + C ξ, where P = C Cᵀ. Cholesky's columns are taken from P one by one."""
    for k in range(work.states):
        pivot = work.covariance[k, k]
        if pivot > 0.0:
            for i in range(work.states):
                work.row[i] = work.covariance[i, k] / math.sqrt(pivot) if i >= k else 0.0
                work.mean[i] += work.row[i] * normals[k]
            subtract_outer(work.row, work.row, work.covariance, work.states)
