"""A random force whose strength changes slowly, as the wind's does.

The volatility is its root mean square, and `weakest` and `strongest` are its extremes, as multiples of that.
"""

from stochlag.measurement.kind import BlockKind, Place, Setting
from stochlag.mechanics.model import Caution


class GustsKind(BlockKind):
    name = "gusts"
    places = (Place.NONE,)
    values = ("weakest", "strongest")
    noun = "a random force that comes in gusts"
    sentence = "the random force comes in gusts, from {weakest} to {strongest} times the volatility"
    warning = Caution(
        "unsteady_force",
        "The random force comes in gusts, from {weakest:.2g} to {strongest:.2g} times the volatility, which is its "
        "root mean square. The fit allows for that, but a simulation has a steady force. For the volatility of one "
        "gust, choose it with window=[start,end].",
    )
    setting = Setting.NOTHING
    written_otherwise = "write it in the volatility, as a formula of t"
