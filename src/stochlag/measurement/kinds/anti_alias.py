"""A digitizer's steep anti-alias filter, which is flat up to `frequency`.

A few added states could not mimic its edge, so it has no equations. Only the band below the edge is fitted.
"""

from stochlag.measurement.kind import BlockKind, Setting


class AntiAliasKind(BlockKind):
    name = "anti_alias"
    values = positive = ("frequency",)
    noun = "an anti-alias filter"
    sentence = "sensor {signal} is filtered above {frequency} {Hz}"
    setting = Setting.VALUE
    is_surveyed = True
