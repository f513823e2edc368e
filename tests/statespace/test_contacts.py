"""The filter's contact, against Coulomb's law."""

import numpy as np
import pytest
import sympy as sp

from stochlag.compute.graph import Graph
from stochlag.compute.table import evaluate
from stochlag.compute.tabulation import tabulate
from stochlag.statespace.contacts import Rubbing


@pytest.mark.parametrize("push", [1.5, 2.5, 6.0])
def test_a_body_turns_round_in_the_time_that_coulombs_law_gives(push, monkeypatch):
    """With a unit mass, friction and τ, under the force −push, from the velocity +3 to −3."""
    monkeypatch.setattr("stochlag.statespace.contacts._TURNING", 0.0)  # the blur that only coarse steps need
    v, graph = sp.Symbol("v"), Graph(lambda argument: (graph.zero, graph.zero))
    rubbing = Rubbing(graph.node(-push), graph.node(v), graph.node(1.0), graph.node(1.0))
    table, cells = tabulate(graph, [{1: rubbing.averaged(graph, lambda node: graph.zero).force}], {v: 0}, {}, 2)

    def deceleration(velocity):
        cells[0] = velocity
        evaluate(table, 0, cells)
        return -cells[1]

    velocities = np.linspace(-3, 3, 601)
    time = np.trapezoid([1 / deceleration(velocity) for velocity in velocities], velocities)
    assert time == pytest.approx(3 / (push + 1) + 3 / (push - 1), rel=0.02)
