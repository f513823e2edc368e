"""The compiled sum behind the Fisher information of Whittle's likelihood."""

import numpy as np

from stochlag.compute.jit import kernel


@kernel
def sum_traces(
    gram: np.ndarray,
    owner: np.ndarray,
    left: np.ndarray,
    right: np.ndarray,
    weights: np.ndarray,
    alike: np.ndarray,
    crossed: np.ndarray,
    active: np.ndarray,
) -> None:
    """For the matrices A_a = weight_a u_a v_aᴴ, add over the bins k and for b ≥ a, with b = a at half weight,

        alike[owner[a], owner[b]] += tr(W A_a W A_b),        crossed[owner[a], owner[b]] += tr(W A_a W A_bᴴ).

    u_a and v_a are the vectors number left[a] and right[a] of a short list, and gram[k, i, j] is xᵢᴴ W xⱼ for that
    list. A spline's weights are mostly zero; `active` is room for the numbers of those that are not.
    """
    for k in range(weights.shape[0]):
        count = 0
        for a in range(weights.shape[1]):
            if weights[k, a] != 0:
                active[count] = a
                count += 1
        for i in range(count):
            a = active[i]
            of_u, of_v, weight = gram[k, left[a]], gram[k, right[a]], weights[k, a] / 2
            alike_row, crossed_row = alike[owner[a]], crossed[owner[a]]
            for j in range(i, count):
                b = active[j]
                u, v, other = left[b], right[b], weights[k, b]
                alike_row[owner[b]] += weight * other * of_v[u] * of_u[v].conjugate()
                crossed_row[owner[b]] += weight * other.conjugate() * of_v[v] * of_u[u].conjugate()
                weight = weights[k, a]
