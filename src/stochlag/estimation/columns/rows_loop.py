"""The compiled loop that forms the library's rows and sums them.

It takes a chunk of rows at a time, which stays in the processor's cache. A series is one
realization at one place; `rows.py` explains the other words.

There is one kernel, and it takes no slices, because each of those would lengthen the compilation.
An index such as `begin + t` is made unsigned: Numba then leaves out its check for a negative
index, which would prevent vector instructions.
"""

import math
from typing import Any, NamedTuple

import numba
import numpy as np
from llvmlite.binding import add_symbol

from stochlag.compute.jit import kernel, routine

CHUNK = 256  # rows
_PADDED_CHUNK = CHUNK + 8  # holds the chunk's last end; a power of two would make cache lines collide

# BLAS's symmetric product, C += Aᵀ A, is half the work of Numba's `dot`. A kernel that calls it by
# name can be kept on disk, and each process binds the name as it imports this file. Its ten
# arguments are addresses.
add_symbol("stochlag_dsyrk", numba.extending.get_cython_function_address("scipy.linalg.cython_blas", "dsyrk"))
_dsyrk: Any = numba.types.ExternalFunction("stochlag_dsyrk", numba.void(*[numba.uintp] * 10))


class Ingredients(NamedTuple):
    """The arrays of a `Rows` and of its `Recipe`, with places and realizations merged into series."""

    factors: np.ndarray
    weighted: np.ndarray
    lagged: np.ndarray
    ends: np.ndarray  # over (source, series, end of a row)
    middles: np.ndarray  # over (source, series, row)
    weights: np.ndarray
    usable: np.ndarray


class Workspace(NamedTuple):
    """One chunk of one series."""

    at_ends: np.ndarray  # over (monomial, end of a row)
    at_middles: np.ndarray  # over (monomial, row)
    values: np.ndarray  # over (feature, row)
    valid: np.ndarray  # 1.0 or 0.0 for each row
    carried: np.ndarray  # for each lagged feature, what the previous chunk's last row hands on
    feature_count: np.ndarray  # of one C integer, for BLAS
    row_count: np.ndarray  # likewise

    @classmethod
    def of(cls, ingredients: Ingredients) -> "Workspace":
        monomials = len(ingredients.ends) + len(ingredients.factors)
        features = len(ingredients.weighted) + len(ingredients.lagged)
        return cls(
            at_ends=np.empty((monomials, _PADDED_CHUNK)),
            at_middles=np.empty((monomials, _PADDED_CHUNK)),
            values=np.empty((features, _PADDED_CHUNK)),
            valid=np.empty(CHUNK),
            carried=np.zeros(len(ingredients.lagged)),
            feature_count=np.array([features], np.intc),
            row_count=np.zeros(1, np.intc),
        )


_UPPER = np.array(ord("U"), np.uint8)  # Fortran's upper triangle is NumPy's lower one
_TRANSPOSED = np.array(ord("T"), np.uint8)
_ONE = np.array(1.0)
_ROW_CAPACITY = np.array(_PADDED_CHUNK, np.intc)


class BlasConstants(NamedTuple):
    """Addresses differ between processes, so they are passed to the kernel and not compiled into it."""

    upper: int = _UPPER.ctypes.data
    transposed: int = _TRANSPOSED.ctypes.data
    one: int = _ONE.ctypes.data
    row_capacity: int = _ROW_CAPACITY.ctypes.data


@routine
def _form_monomials(
    factors: np.ndarray, sources: np.ndarray, series: int, begin: int, count: int, out: np.ndarray
) -> None:
    """Fill `out`, over (monomial, time), with the sources and then with their products."""
    for k in range(len(sources)):
        for t in range(count):
            out[k, t] = sources[k, series, np.uintp(begin + t)]
    for k in range(len(factors)):
        left, right, product = factors[k, 0], factors[k, 1], len(sources) + k
        for t in range(count):
            out[product, t] = out[left, t] * out[right, t]


@routine
def _form_features(
    weighted: np.ndarray,
    weights: np.ndarray,
    at_ends: np.ndarray,
    at_middles: np.ndarray,
    begin: int,
    count: int,
    values: np.ndarray,
    row_sums: np.ndarray,
) -> None:
    """Fill `values` with all features but the lagged ones, and `row_sums` with each row's sum of those."""
    for t in range(count):
        row_sums[t] = 0.0
    for k in range(len(weighted)):
        feature, monomial, rule = weighted[k, 0], weighted[k, 1], weighted[k, 2]
        for t in range(count):
            row = np.uintp(begin + t)
            # feature = w₀ m(start) + w₁ m(middle) + w₂ m(end)
            value = (
                weights[rule, 0, row] * at_ends[monomial, t]
                + weights[rule, 1, row] * at_middles[monomial, t]
                + weights[rule, 2, row] * at_ends[monomial, t + 1]
            )
            values[feature, t] = value
            row_sums[t] += value


@routine
def _zero_invalid_rows(usable: np.ndarray, begin: int, count: int, values: np.ndarray, valid: np.ndarray) -> int:
    """Set the invalid rows of `values` to zero, and return the number of valid ones.

    `valid` comes with each row's sum, which is finite only if all its features are. It is left with 1.0 or 0.0.
    """
    valid_rows = 0
    for t in range(count):
        if math.isfinite(valid[t]) and usable[begin + t]:
            valid[t] = 1.0
            valid_rows += 1
        else:
            valid[t] = 0.0
            for feature in range(len(values)):
                values[feature, t] = 0.0
    return valid_rows


@routine
def _form_lagged_features(
    lagged: np.ndarray, valid: np.ndarray, begin: int, count: int, values: np.ndarray, carried: np.ndarray
) -> None:
    """Fill in the lagged features of `values`. Each is another feature, a row later."""
    for k in range(len(lagged)):
        feature, original = lagged[k, 0], lagged[k, 1]
        previous = carried[k] if begin > 0 else 0.0
        for t in range(count):
            values[feature, t] = previous * valid[t]
            previous = values[original, t]
        carried[k] = previous


@routine
def _add_to_totals(
    values: np.ndarray, valid: np.ndarray, place: int, first: int, count: int, totals: np.ndarray, counts: np.ndarray
) -> None:
    """Add a chunk, which begins at the record's row `first`, to the sums over the realizations."""
    for feature in range(len(values)):
        for t in range(count):
            totals[feature, place, np.uintp(first + t)] += values[feature, t]
    for t in range(count):
        counts[place, np.uintp(first + t)] += valid[t]


@kernel
def add_rows(
    given: Ingredients,
    work: Workspace,
    blas: BlasConstants,
    scale: np.ndarray,
    blocks: np.ndarray,
    edges: np.ndarray,
    first: int,
    products: np.ndarray,
    rows: np.ndarray,
    totals: np.ndarray,
    counts: np.ndarray,
) -> None:
    """Add the rows to the last four arrays, which are those of a `RowSums`. See `Rows.add_to`."""
    at_ends, at_middles, values, valid, carried, feature_count, row_count = work
    factors, weighted, lagged, ends, middles, weights, usable = given
    for series in range(len(blocks)):
        place, section, group = blocks[series, 0], blocks[series, 1], blocks[series, 2]
        for part in range(len(edges) - 1):
            end = edges[part + 1]
            for begin in range(edges[part], end, CHUNK):
                count = CHUNK if begin + CHUNK < end else end - begin
                _form_monomials(factors, ends, series, begin, count + 1, at_ends)
                _form_monomials(factors, middles, series, begin, count, at_middles)
                _form_features(weighted, weights, at_ends, at_middles, begin, count, values, valid)

                valid_rows = _zero_invalid_rows(usable, begin, count, values, valid)
                _form_lagged_features(lagged, valid, begin, count, values, carried)

                if len(scale):
                    for feature in range(len(values)):
                        for t in range(count):
                            values[feature, t] *= scale[series, np.uintp(begin + t)]

                if len(products):
                    # products += values · valuesᵀ
                    row_count[0] = count
                    size = feature_count.ctypes.data
                    _dsyrk(
                        blas.upper, blas.transposed, size, row_count.ctypes.data,
                        blas.one, values.ctypes.data, blas.row_capacity,
                        blas.one, products[section, group, part].ctypes.data, size,
                    )  # fmt: skip
                    rows[section, group, part] += valid_rows

                if totals.size:
                    _add_to_totals(values, valid, place, first + begin, count, totals, counts)
