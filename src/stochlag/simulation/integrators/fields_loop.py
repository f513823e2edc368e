"""The loop of a field: each mode turns exactly, and the noise and the local forces kick the nodes midway."""

import math
from typing import TYPE_CHECKING, Any

import numpy as np

if TYPE_CHECKING:
    jit: Any = None
    local: Any = None  # gives the force and the variance at a node, from its u, u_t, u_x and x
    INPUTS = 0
    FOLLOWS_STATE = False  # whether the force or the variance depends on u, u_t or u_x


@jit
def turn(a: np.ndarray, b: np.ndarray, rotation: np.ndarray) -> None:
    """Advance the amplitudes `a` and the rates `b` of free modes, by the `rotation` that `free_rotation` gives."""
    for row in range(len(a)):
        for k in range(a.shape[1]):
            position, velocity = a[row, k], b[row, k]
            a[row, k] = rotation[0, k] * position + rotation[1, k] * velocity
            b[row, k] = rotation[2, k] * position + rotation[0, k] * velocity


@jit
def advance(
    a: np.ndarray,
    b: np.ndarray,
    modal: tuple,
    grid: tuple,
    parameters: np.ndarray,
    noise: np.ndarray,
    inputs: np.ndarray,
    h: float,
    out: np.ndarray,
) -> None:
    """Step the modes' amplitudes `a` and rates `b`, and sample them into `out`, over (2, realization, time, mode)."""
    rotation, to_nodes, to_modes = modal
    space, free, inverse_mass = grid
    substeps, last = noise.shape[1] // out.shape[2], len(space) - 1
    u, v, push = np.zeros((len(a), len(space))), np.zeros((len(a), len(space))), np.empty(a.shape)
    state, driving, result = np.zeros(4), np.empty(INPUTS), np.empty(2)
    for sample in range(out.shape[2]):
        for step in range(sample * substeps, (sample + 1) * substeps):
            turn(a, b, rotation)
            if FOLLOWS_STATE:
                np.dot(a, to_nodes, u)
                np.dot(b, to_nodes, v)
            for row in range(len(a)):
                for i in range(INPUTS):
                    driving[i] = inputs[min(row, len(inputs) - 1), 2 * step + 1, i]
                for k in range(len(free)):
                    node = free[k]
                    left, right = max(node - 1, 0), min(node + 1, last)
                    state[0], state[1], state[3] = u[row, node], v[row, node], space[node]
                    if FOLLOWS_STATE:
                        state[2] = (u[row, right] - u[row, left]) / (space[right] - space[left])
                    local(state, driving, parameters, result)
                    kick = math.sqrt(max(result[1], 0.0) * h) * noise[row, step, k]
                    if FOLLOWS_STATE:  # friction acts on the velocity halfway through the kick
                        state[1] += (kick + h * result[0]) * inverse_mass[k] / 2
                        local(state, driving, parameters, result)
                    push[row, k] = (kick + h * result[0]) * inverse_mass[k]
            b += np.dot(push, to_modes)
            turn(a, b, rotation)
        out[0, :, sample], out[1, :, sample] = a, b
