"""The loops over the library's rows. They form a few at a time, in the processor's cache and without Python's lock."""

import math
from typing import TYPE_CHECKING, Any

import numba
import numpy as np
from llvmlite.binding import add_symbol

if TYPE_CHECKING:
    jit: Any = None
    inline: Any = None
    LAG = 0

AT_ONCE = 256  # rows

# BLAS's symmetric product, which is half the work of Numba's `dot`. Called by name, it can be cached.
add_symbol("stochlag_dsyrk", numba.extending.get_cython_function_address("scipy.linalg.cython_blas", "dsyrk"))
dsyrk: Any = numba.types.ExternalFunction("stochlag_dsyrk", numba.void(*[numba.types.voidptr] * 10))


@inline
def copy(source: np.ndarray, out: np.ndarray) -> None:
    """Numba's assignment to a slice is slower, to compile and to run."""
    for t in range(len(out)):
        out[t] = source[t]


@inline
def add_onto(source: np.ndarray, out: np.ndarray) -> None:
    for t in range(len(out)):
        out[t] += source[t]


@jit
def multiply_out(factors: np.ndarray, sources: np.ndarray, series: int, begin: int, end: int, out: np.ndarray) -> None:
    for k in range(len(sources)):
        copy(sources[k, series, begin:end], out[k, : end - begin])
    for k in range(len(factors)):
        a, b, product = out[factors[k, 0]], out[factors[k, 1]], out[len(sources) + k]
        for t in range(end - begin):
            product[t] = a[t] * b[t]


@jit
def workspace(parts: tuple) -> tuple:
    factors, features, ends = parts[:3]
    monomials = np.empty((2, len(ends) + len(factors), AT_ONCE + 8))
    return np.empty((len(features), AT_ONCE + 8)), np.empty(AT_ONCE), monomials, np.zeros(len(features))


@jit
def form(parts: tuple, series: int, begin: int, end: int, space: tuple) -> None:
    """Fill a workspace with rows' values, and with 1 or 0 for whether they are valid. Go through a series in order."""
    factors, features, ends, middles, weights, usable = parts
    values, valid, monomials, latest = space
    count = end - begin
    multiply_out(factors, ends, series, begin, end + 1, monomials[0])
    multiply_out(factors, middles, series, begin, end, monomials[1])
    for t in range(count):
        valid[t] = 0
    for k in range(len(features)):
        source, rule = features[k, 0], features[k, 1]
        if rule != LAG:
            outer, inner = monomials[0, source], monomials[1, source]
            a, b, c = weights[rule, 0, begin:end], weights[rule, 1, begin:end], weights[rule, 2, begin:end]
            for t in range(count):
                values[k, t] = value = a[t] * outer[t] + b[t] * inner[t] + c[t] * outer[t + 1]
                valid[t] += value
    for t in range(count):
        valid[t] = math.isfinite(valid[t]) and usable[begin + t]
        if not valid[t]:
            for k in range(len(features)):
                values[k, t] = 0
    for k in range(len(features)):
        if features[k, 1] == LAG:
            before = latest[k] if begin else 0.0
            for t in range(count):
                values[k, t], before = before * valid[t], values[features[k, 0], t]
            latest[k] = before


@jit
def write(parts: tuple, all_values: np.ndarray, all_valid: np.ndarray) -> None:
    """All the rows, over (feature, series, row)."""
    space = workspace(parts)
    values, valid = space[:2]
    for series in range(len(all_valid)):
        for begin in range(0, all_valid.shape[1], AT_ONCE):
            end = min(begin + AT_ONCE, all_valid.shape[1])
            form(parts, series, begin, end, space)
            for k in range(len(values)):
                copy(values[k], all_values[k, series, begin:end])
            copy(valid, all_valid[series, begin:end])


@jit
def add(parts: tuple, scale: np.ndarray, blocks: np.ndarray, edges: np.ndarray, first: int, sums: tuple) -> None:
    """Add the rows to `sums`, of whose products only the lower triangles change. `Rows.add_to` has the rest."""
    products, numbers, totals, counts = sums
    space = workspace(parts)
    values, valid = space[:2]
    letters, one, sizes = np.full(2, ord("U"), np.uint8), np.ones(1), np.full(3, len(values), np.intc)
    letters[1], sizes[2] = ord("T"), values.shape[1]
    upper, transposed, width, depth, stride = letters[:1], letters[1:], sizes[:1], sizes[1:2], sizes[2:]
    for series in range(len(blocks)):
        place, section, group = blocks[series, 0], blocks[series, 1], blocks[series, 2]
        for part in range(len(edges) - 1):
            for begin in range(edges[part], edges[part + 1], AT_ONCE):
                end = min(begin + AT_ONCE, edges[part + 1])
                form(parts, series, begin, end, space)
                if scale.size:
                    factor = scale[series, begin:end]
                    for k in range(len(values)):
                        for t in range(end - begin):
                            values[k, t] *= factor[t]
                depth[0] = end - begin
                gram = products[section, group, part]
                dsyrk(
                    upper.ctypes, transposed.ctypes, width.ctypes, depth.ctypes,
                    one.ctypes, values.ctypes, stride.ctypes, one.ctypes, gram.ctypes, width.ctypes,
                )  # fmt: skip
                numbers[section, group, part] += valid[: end - begin].sum()
                if totals.size:
                    for k in range(len(values)):
                        add_onto(values[k], totals[k, place, first + begin : first + end])
                    add_onto(valid, counts[place, first + begin : first + end])


@jit
def mirror(matrices: np.ndarray) -> None:
    """Copy each lower triangle onto the upper one."""
    for k in range(len(matrices)):
        for i in range(matrices.shape[1]):
            for j in range(i):
                matrices[k, j, i] = matrices[k, i, j]
