"""A displacement or a velocity that a program has integrated from an acceleration, and cut off below `frequency`."""

from stochlag.measurement.kind import BlockKind, Setting


class IntegrationKind(BlockKind):
    name = "integration"
    values = positive = ("frequency",)
    orders = (0, 1)
    noun = "a column that was integrated"
    sentence = (
        "{signal} is cut off below {frequency} {Hz}, as when a program integrates an acceleration; give that "
        "acceleration, which would tell more"
    )
    setting = Setting.NOTHING
    is_surveyed = True
