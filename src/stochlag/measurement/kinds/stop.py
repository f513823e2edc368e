"""A rigid wall at a `level`, which the body strikes. `side` is 1 for an upper wall, and −1 for a lower one.

The samples beside it are left out, and the Kalman filter starts again after each impact.
"""

from stochlag.measurement.kind import BlockKind, Setting
from stochlag.mechanics.model import Caution


class StopKind(BlockKind):
    name = "stop"
    values = ("level", "side")
    noun = "a rigid stop"
    sentence = "{signal} strikes a stop near {level}"
    warning = Caution(
        "impacts",
        "{signal} strikes a stop near {level:.4g}. The model describes only the motion between the impacts, and its "
        "simulations pass through the stop. Record smaller motions.",
    )
    setting = Setting.NOTHING
    written_otherwise = "write a steep wall into the lagrangian"
    is_surveyed = True
