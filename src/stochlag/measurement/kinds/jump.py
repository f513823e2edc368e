"""A sudden change of a sensor's zero by `size`, at a `time` in the `record` of that number.

It is subtracted from the readings before any fit.
"""

from typing import ClassVar

from stochlag.measurement.kind import BlockKind, Setting
from stochlag.mechanics.model import Caution


class JumpKind(BlockKind):
    name = "jump"
    values = ("size", "time", "record")
    noun = "a jump of the zero"
    sentence = "the zero of sensor {signal} jumps by {size} at {time} {s}"
    warning = Caution(
        "offset_jump",
        "The zero of {signal} jumps by {size:.3g} at the time {time:.6g}. The jump was taken out, and the rest "
        "position is that before it. Check the sensor's mounting.",
    )
    setting = Setting.NOTHING
    defaults: ClassVar = {"record": 0.0}
    is_surveyed = True
