"""The compiled products of padded matrices, and the table of formulas, against NumPy and SymPy."""

import numpy as np
import pytest
import sympy as sp

from stochlag.compute.graph import Graph
from stochlag.compute.jit import kernel
from stochlag.compute.lanes import aligned_zeros, padded
from stochlag.compute.linear_algebra import add, combine_rows, dot, multiply, pack, subtract_outer, symmetrize, unpack
from stochlag.compute.table import evaluate
from stochlag.compute.tabulation import tabulate

pytestmark = pytest.mark.xdist_group("kalman")


def exercise(a, b, x, room, vectors, out):
    """out = aᵀ b + 2 b − x (xᵀ b), with its lower triangle mirrored. It returns xᵀ b x."""
    n = len(x)
    unpack(a, room[0])
    unpack(b, room[1])
    unpack(x, vectors[0])
    multiply(room[0].T, room[1], room[2], n)
    add(2.0, room[1], room[2], n)
    combine_rows(x, room[1], vectors[1], n)
    subtract_outer(vectors[0], vectors[1], room[2], n)
    symmetrize(room[2], n)
    pack(room[2], out)
    return dot(vectors[0], vectors[1], n)


@pytest.mark.parametrize("function", [exercise, kernel(exercise)], ids=["in Python", "compiled"])
@pytest.mark.parametrize("n", [1, 2, 5, 8, 9, 19])
def test_primitives_match_numpy_whatever_the_padding_holds(function, n):
    random = np.random.default_rng(n)
    (a, b), x = random.standard_normal((2, n, n)), random.standard_normal(n)
    room, vectors, out = np.full((3, padded(n), padded(n)), np.nan), np.full((2, padded(n)), np.nan), np.empty((n, n))
    form = function(a, b, x, room, vectors, out)

    wanted = a.T @ b + 2 * b - np.outer(x, x @ b)
    assert out == pytest.approx(np.tril(wanted) + np.tril(wanted, -1).T, abs=1e-12)
    assert form == pytest.approx(x @ b @ x, abs=1e-12)


def test_aligned_arrays_begin_at_a_line_of_the_cache():
    assert all(aligned_zeros(3, size).ctypes.data % 64 == 0 for size in range(1, 20))


def test_a_table_takes_summands_of_any_degree():
    x, y, k = sp.symbols("x y k")
    formulas = [k * x**7 - x**4 * y**3 + 2 * y + 1, sp.sin(x**3 * y**2) * x**3 * y, k**2]
    graph = Graph(lambda argument: (graph.zero, graph.zero))
    section = {cell: graph.node(formula) for cell, formula in enumerate(formulas, 2)}
    table, cells = tabulate(graph, [section], {x: 0, y: 1}, {k: 1.5}, 5)
    cells[:2] = 0.8, -1.3
    evaluate(table, 0, cells)
    assert cells[2:5] == pytest.approx([float(formula.subs({x: 0.8, y: -1.3, k: 1.5})) for formula in formulas])
