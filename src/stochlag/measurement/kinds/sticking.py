"""A dry friction that can hold the body still, and lets go at `static_ratio` times its sliding force.

The sliding force F is no value of this block. It is the coefficient of the term F |q_t| in the dissipation. The
function `contact`, in the mechanics, has the equations. `share` is the share of the time for which the body is stuck.
"""

from collections.abc import Iterable, Mapping
from typing import Any, ClassVar

from stochlag.measurement.kind import BlockKind, Place
from stochlag.mechanics.instruments import BlockRecord
from stochlag.mechanics.model import Caution


class StickingKind(BlockKind):
    name = "sticking"
    places = (Place.COORDINATE,)
    values = ("static_ratio", "share")
    positive = ("static_ratio",)
    defaults: ClassVar = {"share": 0.0}
    noun = "a dry friction that sticks"
    sentence = "{signal} sticks, for {share} % of the time"
    unmended = Caution(
        "sticking",
        "The body seems to stick, but a dry friction with one breakaway force does not describe that. The friction and "
        "the stiffness may then be far off. Shake it harder, so that it keeps sliding.",
    )
    moves_stamps = False
    is_expected = True  # any dry friction has it, if it is strong enough to hold the body

    def words(self, values: Mapping[str, float], is_of_an_input: bool) -> dict[str, Any]:
        return {"share": f"{100 * values['share']:.0f}"}


def sticking_blocks(blocks: Iterable[BlockRecord]) -> list[BlockRecord]:
    """Return the blocks of this kind. Each one's signal is a coordinate that its dry friction can hold still."""
    return [block for block in blocks if block.kind == StickingKind.name]
