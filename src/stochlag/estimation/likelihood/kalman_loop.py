"""The loops of the extended Kalman filter. `kernels` compiles them beneath the functions among the atoms.

A model is a table of monomials. Each adds to one slot: a force, a variance, or an entry of the mass matrix.
"""

import math
from typing import TYPE_CHECKING, Any

import numpy as np

if TYPE_CHECKING:
    jit: Any = None
    inline: Any = None
    scratch: Any = None
    functions: Any = None
    N = INPUTS = FUNCTIONS = 0

S = 2 * N  # the state: positions, then velocities
SQUARE, SLOTS, ATOMS = S * S, S + N * N, S + INPUTS + FUNCTIONS
LOST = 4  # refused samples in a row, after which the filter starts again


@inline
def multiply(a: np.ndarray, b: np.ndarray, out: np.ndarray) -> None:
    for i in range(S):
        for j in range(S):
            out[i, j] = 0.0
        for k in range(S):
            for j in range(S):
                out[i, j] += a[i, k] * b[k, j]


@inline
def solve(slots: np.ndarray, vector: np.ndarray, coupled: bool) -> None:
    """Divide by the mass matrix, whose Cholesky factor stands in the slots with its diagonal inverted."""
    for i in range(N):
        for k in range(i if coupled else 0):
            vector[i] -= slots[S + i * N + k] * vector[k]
        vector[i] *= slots[S + i * N + i]
    for i in range(N - 1, -1, -1):
        for k in range(i + 1, N if coupled else 0):
            vector[i] -= slots[S + k * N + i] * vector[k]
        vector[i] *= slots[S + i * N + i]


@inline
def factorize(slots: np.ndarray) -> None:
    for i in range(N):
        for j in range(i + 1):
            rest = slots[S + i * N + j]
            for k in range(j):
                rest -= slots[S + i * N + k] * slots[S + j * N + k]
            slots[S + i * N + j] = 1 / math.sqrt(rest) if i == j else rest * slots[S + j * N + j]


@jit
def run(data: tuple, frame: tuple, table: tuple, noise: tuple, memory: tuple, gate: float, out: tuple) -> None:
    """Filter one stretch. Each coordinate is measured in turn, so each innovation is a scalar.

    With a `gate`, samples beyond it are erased from `data`, and new starts are marked there.
    """
    steps, seen, inputs, starts, guesses = data
    centre, scale, reach, periodic, widths, rate, division, warm = frame  # `warm` samples fix the state after a start
    slot_of, first, factors, coefficients, wanted, resting, turning, coupled = table
    sensor, correlation = noise
    counts = memory[2]
    innovations, variances, states, flows, gains = out
    atoms, values = scratch(ATOMS, ATOMS), scratch(ATOMS, ATOMS)
    raw, probe, middle, total = scratch(ATOMS, ATOMS), scratch(S, S), scratch(S, S), scratch(S, S)
    slots, level, bend, gain = scratch(SLOTS, SLOTS), scratch(S, S), scratch(S, S), scratch(S, S)
    slope, half, work = scratch(SQUARE, (S, S)), scratch(SQUARE, (S, S)), scratch(SQUARE, (S, S))
    other, kick, diffusion = scratch(SQUARE, (S, S)), scratch(SQUARE, (N, N)), scratch(SQUARE, (N, N))
    x, P, column = scratch(S, S), scratch(SQUARE, (S, S)), scratch(N, N)
    for i in range(SLOTS):
        slots[i] = resting[i]
    for i in range(ATOMS):
        values[i] = 0.0
    for i in range(S):
        x[i] = memory[0][i]
        for j in range(S):
            P[i, j], slope[i, j] = memory[1][i, j], 0.0
    traced, has_functions, width, weight = len(flows) > 0, wanted.any(), 0.0, 0.0
    factorize(slots)
    for t in range(len(steps)):
        if gate and (counts[N:].max() >= LOST or not np.isfinite(x[0])):
            starts[t] = True
        if starts[t]:
            for i in range(S):
                x[i], counts[i] = guesses[t, i], 0
        # Across long steps the rough state is too far off to linearize about, so the filter starts twice.
        if starts[t] or (warm > 2 and counts[0] == 2 and not math.isnan(seen[t, 0])):
            for i in range(S):
                for j in range(S):
                    P[i, j] = (10 * reach[i]) ** 2 if i == j else 0.0
        for i in range(S if len(states) else 0):
            states[t, 0, i] = x[i]
        for i in range(S if traced else 0):
            for j in range(S):
                flows[t, i, j] = 1.0 if i == j and not starts[t] else 0.0
        parts = 0 if starts[t] else division * max(math.ceil(steps[t] * rate), 1)
        for part in range(parts):
            h = steps[t] / parts
            for i in range(S):
                probe[i], total[i], bend[i] = x[i], 0.0, 0.0
            # Four stages of Runge and Kutta; then points on either side of the middle, for slope and curvature.
            for stage in range(4 + 2 * S):
                axis = (stage - 4) // 2
                if stage >= 4:
                    for i in range(S):
                        probe[i] = middle[i]
                    if stage % 2 == 0:
                        spread = P[axis, axis]
                        if axis < N:
                            spread += (
                                h * P[axis, N + axis]
                                + h * h / 4 * P[N + axis, N + axis]
                                + diffusion[axis, axis] * h**3 / 24
                            )
                        else:
                            spread += diffusion[axis - N, axis - N] * h / 2
                        spread = min(max(spread, 0.0), 0.1 * reach[axis] ** 2)
                        width = max(math.sqrt(3 * spread), 0.003 * reach[axis])
                        weight = spread / (2 * width * width) if counts[axis % N] >= warm else 0.0
                    probe[axis] += width if stage % 2 == 0 else -width
                for i in range(S):
                    atoms[i] = probe[i] * scale[i]
                when = (part + (0.0 if stage == 0 else 1.0 if stage == 3 else 0.5)) / parts
                for i in range(INPUTS):
                    a, b, c = inputs[t, 0, i], inputs[t, 1, i], inputs[t, 2, i]
                    raw[S + i] = a + when * (4 * b - 3 * a - c + when * (2 * a + 2 * c - 4 * b))
                    atoms[S + i] = raw[S + i] * scale[S + i]
                if has_functions:
                    for i in range(S):
                        raw[i] = probe[i] + centre[i]
                    functions(raw, widths, wanted, values)
                    for i in range(FUNCTIONS):
                        atoms[S + INPUTS + i] = values[i]
                for i in range(S + N * N if turning else S):
                    slots[i] = resting[i]
                for term in range(len(coefficients)):
                    product = coefficients[term]
                    for place in range(first[term], first[term + 1]):
                        product *= atoms[factors[place]]
                    slots[slot_of[term]] += product
                if turning:
                    factorize(slots)
                solve(slots, slots, coupled)

                if stage >= 4:
                    for i in range(S):
                        bend[i] += weight * (slots[i] - level[i])
                    for i in range(N):
                        slope[N + i, axis] = (
                            slots[i] if stage % 2 == 0 else (slope[N + i, axis] - slots[i]) * h / (4 * width)
                        )
                    continue
                if stage == 2:
                    for i in range(S):
                        middle[i], level[i] = probe[i], slots[i]
                    for j in range(N):
                        for i in range(N):
                            column[i] = math.sqrt(max(slots[N + j], 0.0)) if i == j else 0.0
                        solve(slots, column, coupled)
                        for i in range(N):
                            kick[i, j] = column[i]
                    for i in range(N):
                        for j in range(N):
                            diffusion[i, j] = 0.0 if coupled else kick[i, i] * correlation[i, j] * kick[j, j]
                            for k in range(N if coupled else 0):
                                for m in range(N):
                                    diffusion[i, j] += kick[i, k] * correlation[k, m] * kick[j, m]
                share, ahead = h / 6 if stage % 3 == 0 else h / 3, h / 2 if stage < 2 else h
                for i in range(N):
                    total[i] += share * probe[N + i]
                    total[N + i] += share * slots[i]
                    probe[i], probe[N + i] = x[i] + ahead * probe[N + i], x[N + i] + ahead * slots[i]
            for i in range(N):
                x[i] += total[i] + bend[i] * h * h / 2
                x[N + i] += total[N + i] + bend[i] * h
                slope[i, N + i] = h / 2
                column[i] = math.sqrt(max(1 + bend[N + i] / level[N + i], 0.0)) if level[N + i] > 0 else 1.0

            # The flow over half a step, by its series; and the noise that it carries, by Simpson's rule.
            multiply(slope, slope, work)
            multiply(work, slope, other)
            for i in range(S):
                for j in range(S):
                    half[i, j] = (i == j) + slope[i, j] + work[i, j] / 2 + other[i, j] / 6
            for node in range(3):
                for i in range(N):
                    for j in range(N):
                        P[N + i, N + j] += diffusion[i, j] * column[i] * column[j] * h * (4 / 6 if node == 1 else 1 / 6)
                if node < 2:
                    multiply(half, P, work)
                    for i in range(S):
                        for j in range(i + 1):
                            product = 0.0
                            for k in range(S):
                                product += work[i, k] * half[j, k]
                            P[i, j] = P[j, i] = product
                    if traced:
                        multiply(half, flows[t], work)
                        for i in range(S):
                            for j in range(S):
                                flows[t, i, j] = work[i, j]
        for i in range(S if len(states) else 0):
            states[t, 1, i] = x[i]

        for j in range(N):
            innovations[t, j], variances[t, j] = 0.0, 0.0
            for i in range(S if traced else 0):
                gains[t, j, i] = 0.0
            if math.isnan(seen[t, j]):
                continue
            miss, variance = seen[t, j] - x[j], P[j, j] + sensor[j]
            if periodic[j]:
                miss -= 2 * math.pi * np.rint(miss / (2 * math.pi))
            if counts[j] >= warm:
                innovations[t, j], variances[t, j] = miss, variance
                if gate and not miss * miss < gate * gate * variance:
                    seen[t, j] = np.nan
                    counts[N + j] += 1
                    continue
            counts[j] += 1
            counts[N + j] = 0
            for i in range(S):
                gain[i], total[i] = P[i, j] / variance, P[i, j]
                x[i] += gain[i] * miss
            for i in range(S):
                for k in range(S):
                    P[i, k] -= gain[i] * total[k] * (1 - 1e-14)  # so that rounding leaves it positive
            for i in range(S):  # this form keeps the digits that the subtraction loses
                P[i, j] = P[j, i] = gain[i] * sensor[j]
            if traced:
                for i in range(S):
                    gains[t, j, i] = gain[i]
    for i in range(S):
        memory[0][i] = x[i]
        for j in range(S):
            memory[1][i, j] = P[i, j]


@jit
def respond(
    steps: np.ndarray, flows: np.ndarray, gains: np.ndarray, pushes: np.ndarray, shift: np.ndarray, out: np.ndarray
) -> None:
    """How the innovations change with each candidate, if the gains stay as they are.

    `pushes` are the candidates' accelerations, over (time; start, middle or end; coordinate; candidate).
    """
    size = shift.shape[1]
    ahead = np.empty_like(shift)
    for t in range(len(steps)):
        h = steps[t]
        ahead[:] = 0.0
        for i in range(S):
            for k in range(S):
                for m in range(size):
                    ahead[i, m] += flows[t, i, k] * shift[k, m]
            for k in range(N if h else 0):  # Simpson's rule, with the flow over half the step on Hermite's cubic
                own = 1.0 if i % N == k else 0.0
                to_position, to_velocity = flows[t, i % N, N + k], flows[t, N + i % N, N + k]
                if i < N:
                    whole, middle, none = to_position, to_position / 2 + h * (own - to_velocity) / 8, 0.0
                else:
                    whole, middle, none = to_velocity, 1.5 * to_position / h - (own + to_velocity) / 4, own
                for m in range(size):
                    ahead[i, m] += (
                        h
                        / 6
                        * (whole * pushes[t, 0, k, m] + 4 * middle * pushes[t, 1, k, m] + none * pushes[t, 2, k, m])
                    )
        for j in range(N):
            for m in range(size):
                out[t, j, m] = -ahead[j, m]
            for i in range(S):
                for m in range(size):
                    ahead[i, m] += gains[t, j, i] * out[t, j, m]
        shift[:] = ahead
