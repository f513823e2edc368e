"""A digitizer's steep filter. No few states could mimic its edge, so only the band below it is fitted."""

from stochlag.measurement.kind import BlockKind, Setting


class AntiAliasKind(BlockKind):
    name = "anti_alias"
    values = positive = ("frequency",)
    noun = "an anti-alias filter"
    sentence = "sensor {signal} is filtered above {frequency} {Hz}"
    setting = Setting.VALUE
    is_surveyed = True
