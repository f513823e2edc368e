"""A dry friction that holds the body still. Its sliding force is the term |q_t| of the dissipation.

`mechanics/friction.py` has its equations.
"""

from collections.abc import Mapping
from typing import Any, ClassVar

from stochlag.measurement.kind import BlockKind, Place
from stochlag.mechanics.model import Caution


class StickingKind(BlockKind):
    name = "sticking"
    places = (Place.COORDINATE,)
    values = ("static_ratio", "share")  # the breakaway force over the sliding one; and of the time that is spent stuck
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
    is_expected = True  # of any dry friction that is strong enough to hold the body

    def words(self, values: Mapping[str, float], is_of_an_input: bool) -> dict[str, Any]:
        return {"share": f"{100 * values['share']:.0f}"}
