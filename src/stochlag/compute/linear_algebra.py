"""Small matrices inside kernels. Every array is C-contiguous, and `out` is never one of the factors."""

from typing import Any

import numba
import numpy as np
from llvmlite import ir
from llvmlite.binding import add_symbol
from numba.core import cgutils

from stochlag.compute.jit import inlined

_FEWEST_FOR_BLAS = 200  # multiplications; below this a call costs more than a plain loop

# Called by name and not by address, so that a kernel can be kept on disk.
add_symbol("stochlag_dgemm", numba.extending.get_cython_function_address("scipy.linalg.cython_blas", "dgemm"))


@inlined
def copy(source: np.ndarray, out: np.ndarray) -> None:
    """out = source, for vectors."""
    for i in range(len(out)):
        out[i] = source[i]


@inlined
def scale(factor: float, source: np.ndarray, out: np.ndarray) -> None:
    """out = factor · source, for matrices."""
    for i in range(out.shape[0]):
        for j in range(out.shape[1]):
            out[i, j] = factor * source[i, j]


@inlined
def add(factor: float, source: np.ndarray, out: np.ndarray) -> None:
    """out += factor · source, for matrices."""
    for i in range(out.shape[0]):
        for j in range(out.shape[1]):
            out[i, j] += factor * source[i, j]


@inlined
def transpose(source: np.ndarray, out: np.ndarray) -> None:
    """out = sourceᵀ."""
    for i in range(out.shape[0]):
        for j in range(out.shape[1]):
            out[i, j] = source[j, i]


@inlined
def symmetrize(matrix: np.ndarray) -> None:
    """Make a matrix that is symmetric but for rounding exactly so."""
    for i in range(len(matrix)):
        for j in range(i):
            matrix[j, i] = matrix[i, j]


@inlined
def dot(a: np.ndarray, b: np.ndarray) -> float:
    total = 0.0
    for i in range(len(a)):
        total += a[i] * b[i]
    return total


@inlined
def subtract_outer(a: np.ndarray, b: np.ndarray, out: np.ndarray) -> None:
    """out −= a bᵀ."""
    for i in range(len(a)):
        for j in range(len(b)):
            out[i, j] -= a[i] * b[j]


@inlined
def combine_rows(weights: np.ndarray, matrix: np.ndarray, out: np.ndarray) -> None:
    """out = weightsᵀ matrix. Most weights of a sensor's gradient are zero, and are skipped."""
    for j in range(len(out)):
        out[j] = 0.0
    for i in range(len(weights)):
        if weights[i] != 0.0:
            for j in range(len(out)):
                out[j] += weights[i] * matrix[i, j]


@inlined
def multiply(a: np.ndarray, b: np.ndarray, out: np.ndarray) -> None:
    """out = a b."""
    rows, depth = a.shape
    columns = b.shape[1]
    if rows * depth * columns >= _FEWEST_FOR_BLAS:
        _dgemm(a, b, out)  # type: ignore[call-arg]
        return
    for i in range(rows):
        for j in range(columns):
            total = 0.0
            for k in range(depth):
                total += a[i, k] * b[k, j]
            out[i, j] = total


@numba.extending.intrinsic
def _dgemm(typing: Any, a: Any, b: Any, out: Any) -> Any:
    """BLAS's product. It wants every number by address, and a kernel can make no array to hold them."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        a, b, out = (
            context.make_array(kind)(context, builder, value)
            for kind, value in zip(signature.args, arguments, strict=True)
        )
        rows, depth = cgutils.unpack_tuple(builder, a.shape)
        columns = cgutils.unpack_tuple(builder, b.shape)[1]
        n, k, m = (
            cgutils.alloca_once_value(builder, builder.trunc(size, ir.IntType(32))) for size in (rows, depth, columns)
        )
        plain = cgutils.alloca_once_value(builder, ir.IntType(8)(ord("N")))
        one, zero = (cgutils.alloca_once_value(builder, ir.DoubleType()(value)) for value in (1.0, 0.0))
        # BLAS stores by columns, so it is asked for outᵀ = bᵀ aᵀ.
        pointers = [plain, plain, m, n, k, one, b.data, m, a.data, k, zero, out.data, m]
        kind = ir.FunctionType(ir.VoidType(), [pointer.type for pointer in pointers])
        builder.call(cgutils.get_or_insert_function(builder.module, kind, "stochlag_dgemm"), pointers)
        return context.get_dummy_value()

    return numba.void(a, b, out), generate
