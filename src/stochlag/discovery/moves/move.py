"""What a move is, and what all offers ask of the best hypothesis."""

from collections.abc import Callable, Hashable, Iterable
from typing import NamedTuple

import sympy as sp

from stochlag.discovery.moves.order import Urgency
from stochlag.estimation.attempts import HopelessError
from stochlag.estimation.likelihood.hypothesis import Hypothesis
from stochlag.library.operator import Values
from stochlag.mechanics.algebra.polynomials import is_quadratic
from stochlag.mechanics.instruments import BlockRecord
from stochlag.mechanics.model import Caution, Part

_FAR_SLOWER = 0.5  # of the frequency of the highest peak


class Move(NamedTuple):
    """A change of the structure that may lower the cost."""

    name: str  # it completes "try to …"
    key: Hashable  # the same for all moves that would lead to the same structure
    expected_gain: float  # in χ², beyond its price. It only orders the queue; `order.py` has places for its ends
    fit: Callable[[], Hypothesis]
    kind: str = ""  # of the block that it brings, if any
    is_demanded: bool = False  # by the user, so it need not pay
    if_barely_taken: Caution | None = None
    if_barely_refused: Caution | None = None
    allowance: float | None = None  # the share of the budget after which it is given up, if not the usual one

    @property
    def is_urgent(self) -> bool:
        """Whether a sign in the model calls for it, so that it goes before all whose gain was foretold."""
        return self.expected_gain > min(Urgency) / 2  # a surcharge may have been taken from its place


class TooFaintError(HopelessError):
    """A move foretells less than its price, in χ², so it is not fitted. On more readings it may be tried again."""

    def __init__(self, reason: str, gain: float, price: float) -> None:
        super().__init__(reason)
        self.gain, self.price = gain, price


def blocks_key(blocks: Iterable[BlockRecord]) -> Hashable:
    """Return what tells one set of blocks from another, whatever their values."""
    return tuple(sorted((block.kind, block.signal) for block in blocks))


def allowed(best: Hypothesis, blocks: Iterable[BlockRecord]) -> list[BlockRecord]:
    """Return those that the settings allow, with the values that they give. If some are demanded, only those."""
    settings = best.block_settings
    blocks = [settings.with_known_value(block) for block in blocks if not settings.forbids(block)]
    return list(filter(settings.demands, blocks)) or blocks


def can_show_a_fault(best: Hypothesis) -> bool:
    """Return whether the residuals could call for a block: they are many, and more than an encoder's rounding."""
    return not best.problem.survey.is_short and bool(best.diagnosis.judged)


def has_friction(values: Values) -> bool:
    return any(term.part == Part.DISSIPATION for term in values)


def mimic_a_steep_filter(best: Hypothesis, kinds: Iterable[str]) -> bool:
    """Return whether these kinds of block hold a low-pass and a band of the force, and the user has demanded neither.

    The two are one filter of fourth order, which fits the edge of any steep filter in the sensor. Half of that would
    then act on the force, and the spring's harmonics would come out too weak.
    """
    return {"low_pass", "band_force"} <= set(kinds) - best.block_settings.demanded_kinds


def is_lost(best: Hypothesis) -> bool:
    """Return whether a fit with coloured residuals lacks a spring, or swings far more slowly than the readings do."""
    if best.has_a_law or best.diagnosis.is_nearly_white or not best.library.is_free:
        return False
    operator, values = best.problem.operator, best.fit.values
    potentials = [term.expression for term in values if term.part == Part.LAGRANGIAN]
    springs = [shape for shape in potentials if is_quadratic(shape) or shape.has(sp.cos)]
    if not all(any(shape.has(q) for shape in springs) for q in operator.positions):
        return True
    is_driven = operator.survey.inputs or best.view.sinusoids
    if len(operator.positions) > 1 or is_driven or best.is_a_decay:  # a short decay has no sharp peak
        return False
    return mean_stiffness(best, values) < _FAR_SLOWER**2 * mean_stiffness(best, best.plain_start())


def mean_stiffness(best: Hypothesis, values: Values) -> float:
    """Return −∂q_tt/∂q of a lone coordinate, averaged over the states that it visits."""
    return float(-best.problem.operator.jacobians(values)[:, 1, 0].mean())
