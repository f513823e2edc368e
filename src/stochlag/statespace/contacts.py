"""A dry friction that can hold its coordinate still, averaged over what the filter does not know of the state."""

import math
from collections.abc import Callable
from typing import NamedTuple

from stochlag.compute.graph import Graph, Node
from stochlag.compute.table import BELL, ERF, RECIPROCAL, SQRT
from stochlag.mechanics.dry_friction import Clipped, Contact, contact

_FINEST = 0.01  # of the sliding force: no limit is sharper, so that the likelihood stays smooth
_TURNING = 0.5  # of the force beyond the limit. The velocity then passes zero within a stage of Runge and Kutta's


class Rubbing(NamedTuple):
    """The forces on a body that rubs, as nodes. `mechanics/dry_friction.py` explains how they make a contact."""

    others: Node  # G, the sum of the other forces
    stopping: Node  # m v / τ, the force that would stop the body in the time τ
    sliding: Node  # F, the friction in sliding
    static_ratio: Node  # the breakaway force over F

    def averaged(self, graph: Graph, variance_of: Callable[[Node], Node]) -> Contact:
        """Return the contact, with each of its limits smoothed by the variance of what meets it."""
        others, stopping, sliding = map(graph.bracket, (self.others, self.stopping, self.sliding))
        force_variance = graph.bracket(variance_of(others) + sliding * sliding * _FINEST**2)
        cancelled = _clipped(graph, others, sliding, force_variance).value
        beyond = graph.bracket(others - cancelled)
        speed_variance = graph.bracket(force_variance + variance_of(stopping) + beyond * beyond * _TURNING**2)
        clips = (
            lambda value, limit: _clipped(graph, value, limit, force_variance),
            lambda value, limit: _clipped(graph, value, limit, speed_variance),
        )
        easing = _easing(graph, sliding, cancelled * beyond)
        parts = contact(others, stopping, sliding, sliding * self.static_ratio, clips, easing)
        return Contact(*map(graph.bracket, parts))


def _easing(graph: Graph, sliding: Node, excess: Node) -> Node:
    """Return the factor on clip(G, ±F) with which a body turns round as quickly as under Coulomb's law.

    The `excess` is F (|G| − F), or zero while the friction can hold the body. With a friction of clip(c + m v / τ, ±F),
    the turn takes the time τ ln((|G| + F) / (|G| − F)). Coulomb's law takes as long if, to second order in r = F / |G|,

        |c| = F r (2 + r²) / 3.
    """
    square = sliding * sliding
    r = graph.bracket(square * graph.function(RECIPROCAL, square + excess))
    return graph.bracket(r * (r * r + 2.0) * (1 / 3))


def _clipped(graph: Graph, value: Node, limit: Node, variance: Node) -> Clipped:
    """Return the chance that x lies within ±L, and the mean of clip(x, ±L) = (|x + L| − |x − L|) / 2.

    Here x is Gaussian about `value`, with the variance s². For any such x, with w² = 2 s²,

        ⟨sign x⟩ = erf(x / w)        ⟨|x|⟩ = x erf(x / w) + w exp(−x² / w²) / √π.
    """
    width = graph.function(SQRT, variance * 2.0)
    signs, sizes = [], []
    for distance in (graph.bracket(value + limit), graph.bracket(value - limit)):
        scaled = distance * graph.function(RECIPROCAL, width)
        signs.append(graph.function(ERF, scaled))
        sizes.append(distance * signs[-1] + width * graph.function(BELL, scaled) * math.pi**-0.5)
    return Clipped(graph.bracket((signs[0] - signs[1]) * 0.5), graph.bracket((sizes[0] - sizes[1]) * 0.5))
