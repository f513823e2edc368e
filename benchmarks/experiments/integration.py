"""The true motion, by the classical Runge–Kutta method.

The force is constant within a step. As the steps shrink, a white force that does not depend on the motion then gives
the solution of the stochastic equation (Wong and Zakai).
"""

import numba
import numpy as np

from benchmarks.experiments.system import nonlinear_force


def integrate(system, start, force, step):
    """Return the positions and the velocities at the beginning of each step, from rest at `start`.

    Both are over (step, mass), as the `force` is.
    """
    size = len(start)
    states = np.zeros((len(force), 2 * size))
    states[0, :size] = start
    _fill(states, system.masses, system.dampers, system.stiffness, system.laws, force, step)
    return states[:, :size], states[:, size:]


@numba.njit
def _write_rates(rates, state, masses, dampers, stiffness, laws, force):
    """Write the rates of the state (x, v): x_t = v, and M v_t = f − C v − K x − nonlinear force."""
    size = len(masses)
    for i in range(size):
        total = force[i] - dampers[i] * state[size + i]
        for j in range(size):
            total -= stiffness[i, j] * state[j]
        if i == 0:
            total -= nonlinear_force(laws, state[0], state[size])
        rates[i] = state[size + i]
        rates[size + i] = total / masses[i]


@numba.njit
def _fill(states, masses, dampers, stiffness, laws, force, step):
    """Fill each row of `states`, which holds zeros, from the row before it."""
    rates, trial = np.zeros(states.shape[1]), np.zeros(states.shape[1])
    for n in range(len(states) - 1):
        # k₁ = rates(y), k₂ = rates(y + h k₁/2), k₃ = rates(y + h k₂/2), k₄ = rates(y + h k₃)
        # y ← (y + h k₁)/6 + (y + h k₂)/3 + (y + h k₃)/3 + (y + h k₄)/6
        for advance, weight in ((0.0, 1 / 6), (0.5, 1 / 3), (0.5, 1 / 3), (1.0, 1 / 6)):
            for i in range(len(rates)):
                trial[i] = states[n, i] + advance * step * rates[i]
            _write_rates(rates, trial, masses, dampers, stiffness, laws, force[n])
            for i in range(len(rates)):
                states[n + 1, i] += weight * (states[n, i] + step * rates[i])
