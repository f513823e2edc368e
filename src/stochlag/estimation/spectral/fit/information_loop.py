"""The compiled sum behind the Fisher information of Whittle's likelihood."""

import numpy as np

from stochlag.compute.jit import kernel


@kernel
def sum_traces(
    gram: np.ndarray, numbers: np.ndarray, weights: np.ndarray, sums: np.ndarray, active: np.ndarray, rows: np.ndarray
) -> None:
    """For the matrices A_a = weight_a u_a v_aᴴ, add over the bins k and for b ≥ a, with b = a at half weight,

        tr(W A_a W A_b) and tr(W A_a W A_bᴴ)    to    sums[owner of a, owner of b].

    numbers[a] holds that owner, and the places of u_a and v_a in a short list of vectors. gram[k, i, j] is xᵢᴴ W xⱼ for
    that list. A spline's weights are mostly zero: `active` is room for the others, and `rows` for their part of gram.
    """
    for k in range(weights.shape[0]):
        count = 0
        for b in range(weights.shape[1]):
            if weights[k, b] != 0:
                active[0, count], active[1, count] = b, numbers[b, 0]
                for i in range(gram.shape[1]):
                    rows[i, count, 0] = weights[k, b] * gram[k, i, numbers[b, 1]]
                    rows[i, count, 1] = gram[k, i, numbers[b, 2]]
                count += 1
        for first in range(count):
            a = active[0, first]
            of_u, of_v, total = rows[numbers[a, 1]], rows[numbers[a, 2]], sums[numbers[a, 0]]
            whole, weight = weights[k, a], weights[k, a] / 2
            for j in range(np.uint64(first), np.uint64(count)):  # an unsigned index needs no check of its sign
                alike, crossed = of_v[j, 0] * of_u[j, 1].conjugate(), of_v[j, 1] * of_u[j, 0].conjugate()
                total[active[1, j], 0] += weight * alike
                total[active[1, j], 1] += weight * crossed
                weight = whole
