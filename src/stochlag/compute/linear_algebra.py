"""Small vectors and matrices inside kernels.

Their rows are padded with zeros to whole strips (see `lanes.py`), and `n` says how many rows of a matrix are in use.
What stands in the padding never reaches an entry that is in use.

A strip is slow to fetch just after its entries were written one by one, as a table writes them. So the vectors that
pass to and from a table go through `copy_entries` and `add_entries`.
"""

from collections.abc import Iterator
from typing import Any

import numpy as np

from stochlag.compute.lanes import each, empty_sum, paired_strips, primitive, strips

# A product is formed in tiles of four rows by one or two strips, whose sums the processor works on side by side.
_ROWS_A_TILE = 4


@primitive
def clear(out: np.ndarray, n: int = 1) -> None:
    """out = 0."""
    for place in _strips_of(out, n):
        out[place] = 0.0


@primitive
def set_diagonal(diagonal: np.ndarray, out: np.ndarray, n: int) -> None:
    """out = diag(diagonal)."""
    clear(out, n)
    for i in each(n):
        out[i, i] = diagonal[i]


@primitive
def copy(source: np.ndarray, out: np.ndarray, n: int = 1) -> None:
    """out = source."""
    for place in _strips_of(out, n):
        out[place] = source[place]


@primitive
def scale(factor: float, source: np.ndarray, out: np.ndarray, n: int = 1) -> None:
    """out = factor · source."""
    for place in _strips_of(out, n):
        out[place] = factor * source[place]


@primitive
def add(factor: float, source: np.ndarray, out: np.ndarray, n: int = 1) -> None:
    """out += factor · source."""
    for place in _strips_of(out, n):
        out[place] += factor * source[place]


@primitive
def add_scaled(base: np.ndarray, factor: float, source: np.ndarray, out: np.ndarray, n: int = 1) -> None:
    """out = base + factor · source."""
    for place in _strips_of(out, n):
        out[place] = base[place] + factor * source[place]


@primitive
def copy_entries(source: np.ndarray, out: np.ndarray, n: int) -> None:
    """out = source, for the first n entries of vectors, one by one."""
    for i in each(n):
        out[i] = source[i]


@primitive
def add_entries(base: np.ndarray, factor: float, source: np.ndarray, out: np.ndarray, n: int) -> None:
    """out = base + factor · source, for the first n entries of vectors, one by one."""
    for i in each(n):
        out[i] = base[i] + factor * source[i]


@primitive
def dot(a: np.ndarray, b: np.ndarray, n: int) -> float:
    """aᵀ b, of the first n entries."""
    total = empty_sum(n)
    for i in each(n):
        total += a[i] * b[i]
    return total


@primitive
def subtract_outer(a: np.ndarray, b: np.ndarray, out: np.ndarray, n: int) -> None:
    """out −= a bᵀ."""
    for i, j in _strips_of(out, n):
        out[i, j] -= a[i] * b[j]


@primitive
def combine_rows(weights: np.ndarray, matrix: np.ndarray, out: np.ndarray, n: int) -> None:
    """out = weightsᵀ matrix. The weights need no padding."""
    for j in strips(out):
        total = empty_sum(j)
        for k in each(n):
            total += weights[k] * matrix[k, j]
        out[j] = total


@primitive
def multiply(a: np.ndarray, b: np.ndarray, out: np.ndarray, n: int) -> None:
    """out = a b, where `out` is neither factor. `a` is square and may be a transposed view; all have padding rows."""
    for first in each(n, _ROWS_A_TILE):
        for columns in paired_strips(out):
            tile = [(first + row, j) for row in range(_ROWS_A_TILE) for j in columns]
            totals = [empty_sum(j) for _, j in tile]
            for k in each(n):
                for entry, (i, j) in enumerate(tile):
                    totals[entry] += a[i, k] * b[k, j]
            for place, total in zip(tile, totals, strict=True):
                out[place] = total


@primitive
def transpose(source: np.ndarray, out: np.ndarray, n: int) -> None:
    """out = sourceᵀ."""
    for i in each(n):
        for j in each(n):
            out[i, j] = source[j, i]


@primitive
def symmetrize(matrix: np.ndarray, n: int) -> None:
    """Make a matrix that is symmetric but for rounding exactly so."""
    for i in each(n):
        for j in each(i + 1):
            matrix[j, i] = matrix[i, j]


@primitive
def pack(source: np.ndarray, out: np.ndarray) -> None:
    """Copy a padded array into one without padding."""
    for place in _entries_of(out):
        out[place] = source[place]


@primitive
def unpack(source: np.ndarray, out: np.ndarray) -> None:
    """Copy an array without padding into a padded one."""
    for place in _entries_of(source):
        out[place] = source[place]


def _strips_of(array: np.ndarray, n: int) -> Iterator[Any]:
    """Return the indices of the strips of a vector, or of a matrix's first n rows."""
    if array.ndim == 1:
        return strips(array)
    return ((i, j) for i in each(n) for j in strips(array))


def _entries_of(array: np.ndarray) -> Iterator[Any]:
    """Return the indices of the entries of a vector or a matrix."""
    if array.ndim == 1:
        return each(array.shape[0])
    return ((i, j) for i in each(array.shape[0]) for j in each(array.shape[1]))
