"""The loop of the order 1.5 Taylor scheme. It is compiled beneath the formulas that `particles.py` writes."""

import math
from typing import TYPE_CHECKING, Any

import numpy as np

if TYPE_CHECKING:
    jit: Any = None
    inline: Any = None
    scratch: Any = None
    forces: Any = None
    masses: Any = None
    variances: Any = None
    corrections: Any = None
    reset: Any = None
    POSITIONS = N = PARAMETERS = INPUTS = DIAGONAL = CORRELATED = RESETS = 0

# The state is the positions, then the N states that forces act on: the velocities, and any that blocks have added.
S, PAIRS, MASSES, DRIVING = POSITIONS + N, 2 * N, N * (N + 1) // 2, 2 * INPUTS + 1


@inline
def factorize(mass: np.ndarray) -> None:
    """Replace the packed lower triangle of the mass matrix by its Cholesky factor, with the diagonal inverted.

    A diagonal mass is given inverted, and needs nothing.
    """
    if not DIAGONAL:
        for i in range(N):
            for j in range(i + 1):
                row, column = i * (i + 1) // 2, j * (j + 1) // 2
                rest = mass[row + j]
                for k in range(j):
                    rest -= mass[row + k] * mass[column + k]
                mass[row + j] = 1 / math.sqrt(rest) if i == j else rest * mass[column + j]


@jit
def solve(mass: np.ndarray, vector: np.ndarray, first: int) -> None:
    """Turn the N forces from `first` on into accelerations, by the `mass` that has been factorized."""
    if DIAGONAL:
        for i in range(N):
            vector[first + i] *= mass[i]
    else:
        for i in range(N):
            for k in range(i):
                vector[first + i] -= mass[i * (i + 1) // 2 + k] * vector[first + k]
            vector[first + i] *= mass[i * (i + 3) // 2]
        for i in range(N - 1, -1, -1):
            for k in range(i + 1, N):
                vector[first + i] -= mass[k * (k + 1) // 2 + i] * vector[first + k]
            vector[first + i] *= mass[i * (i + 3) // 2]


@inline
def load_state(
    states: np.ndarray, row: int, follows_a_sample: bool, parameters: np.ndarray, y: np.ndarray, probe: np.ndarray
) -> None:
    """Set `y` and `probe` to one realization's state. After a sample, the sensors that take means begin their next."""
    for i in range(S):
        y[i] = probe[i] = states[row, i]
    if RESETS and follows_a_sample:
        reset(probe, parameters, y)
        for i in range(S):
            probe[i] = y[i]


@inline
def wiener_increments(noise: np.ndarray, row: int, step: int, mixing: np.ndarray, h: float, wiener: np.ndarray) -> None:
    """Set `wiener` to the N values of ΔW, and then those of ΔZ = ∫ W dt, from two standard normals ξ and η each.

    ΔW = √h ξ,    ΔZ = h √h (ξ + η / √3) / 2
    """
    root = math.sqrt(h)
    for i in range(N):
        first, second = noise[row, step, i], noise[row, step, N + i]
        if CORRELATED:
            first = second = 0.0
            for j in range(N):
                first += mixing[i, j] * noise[row, step, j]
                second += mixing[i, j] * noise[row, step, N + j]
        wiener[i] = root * first
        wiener[N + i] = root * h / 2 * (first + second * (1 / math.sqrt(3.0)))


@inline
def random_change(
    y: np.ndarray,
    driving: np.ndarray,
    parameters: np.ndarray,
    mass: np.ndarray,
    acceleration: np.ndarray,
    wiener: np.ndarray,
    change: np.ndarray,
) -> None:
    """Set `change` to the terms of a step that hold the noise. `mass` has been factorized.

    Δq = M⁻¹ σ ΔZ,    Δv = M⁻¹ (σ ΔW + the corrections of higher order)
    """
    sigma, kick, extra = scratch(PAIRS, PAIRS), scratch(PAIRS, PAIRS), scratch(N, N)
    variances(y, driving, parameters, sigma)
    for i in range(N):
        sigma[i] = math.sqrt(max(sigma[i], 0.0))
        sigma[N + i] = 1 / sigma[i] if sigma[i] > 0 else 0.0
        kick[i], kick[N + i] = sigma[i] * wiener[i], sigma[i] * wiener[N + i]
    solve(mass, kick, 0)
    solve(mass, kick, N)
    corrections(y, driving, parameters, acceleration, sigma, wiener, kick, extra)
    solve(mass, extra, 0)
    for i in range(POSITIONS):
        change[i] = kick[N + i]
    for i in range(N):
        change[POSITIONS + i] = kick[i] + extra[i]


@inline
def add_a_stage(
    stage: int, h: float, y: np.ndarray, acceleration: np.ndarray, probe: np.ndarray, change: np.ndarray
) -> None:
    """Add one of Runge–Kutta's four slopes k to `change`, and move `probe` to where the next is taken.

    Δy = h (k₀ + 2 k₁ + 2 k₂ + k₃) / 6, with the slopes at y, y + h k₀ / 2, y + h k₁ / 2 and y + h k₂
    """
    weight = h / 6 if stage % 3 == 0 else h / 3
    ahead = h / 2 if stage < 2 else h
    for i in range(POSITIONS):
        change[i] += weight * probe[POSITIONS + i]
        probe[i] = y[i] + ahead * probe[POSITIONS + i]
    for i in range(N):
        change[POSITIONS + i] += weight * acceleration[i]
        probe[POSITIONS + i] = y[POSITIONS + i] + ahead * acceleration[i]


@jit
def advance(
    states: np.ndarray,
    given: np.ndarray,
    mixing: np.ndarray,
    noise: np.ndarray,
    inputs: np.ndarray,
    h: float,
    out: np.ndarray,
) -> None:
    """Step `states`, over (realization, state), and sample them into `out`, over (state, realization, time)."""
    substeps = noise.shape[1] // out.shape[2]
    y, probe, change = scratch(S, S), scratch(S, S), scratch(S, S)
    wiener, acceleration, mass = scratch(PAIRS, PAIRS), scratch(N, N), scratch(MASSES, MASSES)
    driving = scratch(DRIVING, DRIVING)  # the inputs, their rates, and the step
    parameters = scratch(PARAMETERS, PARAMETERS)  # nothing can change this copy, so their roots are taken once
    for i in range(PARAMETERS):
        parameters[i] = given[i]
    driving[2 * INPUTS] = h
    for sample in range(out.shape[2]):
        for step in range(sample * substeps, (sample + 1) * substeps):
            # Realizations take turns, so that the processor overlaps their chains of dependent operations.
            for row in range(len(states)):
                own = min(row, len(inputs) - 1)
                load_state(states, row, step == sample * substeps, parameters, y, probe)
                wiener_increments(noise, row, step, mixing, h, wiener)
                for stage in range(4):  # Runge–Kutta's stages sum the terms that are free of noise
                    for i in range(INPUTS):
                        driving[i] = inputs[own, 2 * step + (stage + 1) // 2, i]
                    masses(probe, parameters, mass)
                    factorize(mass)
                    forces(probe, driving, parameters, acceleration)
                    solve(mass, acceleration, 0)
                    if stage == 0:
                        for i in range(INPUTS):
                            driving[INPUTS + i] = (inputs[own, 2 * step + 2, i] - driving[i]) / h
                        random_change(y, driving, parameters, mass, acceleration, wiener, change)
                    add_a_stage(stage, h, y, acceleration, probe, change)
                for i in range(S):
                    states[row, i] = out[i, row, sample] = y[i] + change[i]
