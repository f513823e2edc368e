"""A table's machine code, against SymPy and against the loop over its rows."""

import math

import numpy as np
import pytest
import sympy as sp

from stochlag.compute.graph import Graph
from stochlag.compute.jit import kernel
from stochlag.compute.machine_code import with_machine_code
from stochlag.compute.table import BELL, IDENTITY, evaluate
from stochlag.compute.tabulation import tabulate

pytestmark = pytest.mark.xdist_group("kalman")

x, y, k = sp.symbols("x y k")
MANY_STEPS = 10**6


@kernel
def run(table, cells):
    evaluate(table, 0, cells)


def results(graph, nodes, point, parameter=1.5, steps=MANY_STEPS):
    """The nodes' values at a point, and the address of the code that gave them."""
    table, cells = tabulate(graph, [dict(enumerate(nodes, 2))], {x: 0, y: 1}, {k: parameter}, 2 + len(nodes))
    cells[:2] = point
    with with_machine_code(table, steps) as table:
        run(table, cells)
    return cells[2 : 2 + len(nodes)], table.addresses[0]


@pytest.fixture
def graph():
    return Graph(lambda argument: (graph.zero, graph.zero))


def test_one_code_serves_all_values_of_a_parameter(graph):
    formulas = [k * x**7 - x**4 * y**3 + 2 * y + 1, sp.sin(k * x**3 * y**2) * x**3 * y]
    addresses = set()
    for parameter in (1.5, -0.3):
        values, address = results(graph, list(map(graph.node, formulas)), (0.8, -1.3), parameter)
        assert values == pytest.approx([float(one.subs({x: 0.8, y: -1.3, k: parameter})) for one in formulas])
        addresses.add(address)
    assert len(addresses) == 1
    assert 0 not in addresses


@pytest.mark.parametrize("argument", [-40.0, -6.1, -0.7, 0.0, 0.3, 5.9, 40.0, math.inf, math.nan])
def test_each_operation_gives_what_the_loop_gives(graph, argument):
    nodes = [graph.function(operation, graph.node(x + y)) for operation in range(IDENTITY, BELL + 1)]
    by_the_code, _ = results(graph, nodes, (argument, 0.0))
    by_the_loop, address = results(graph, nodes, (argument, 0.0), steps=1)
    assert address == 0
    np.testing.assert_allclose(by_the_code, by_the_loop, rtol=1e-14)
