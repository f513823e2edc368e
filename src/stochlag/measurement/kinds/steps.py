"""An encoder that rounds its readings to whole steps of some `size`."""

from stochlag.measurement.kind import BlockKind, Setting


class StepsKind(BlockKind):
    name = "steps"
    values = positive = ("size",)
    noun = "an encoder's steps"
    sentence = "sensor {signal} counts in steps of {size}"
    setting = Setting.VALUE
    is_surveyed = True
