"""A column that a program has brought to a higher rate, by straight lines between its readings."""

from stochlag.measurement.kind import BlockKind, Setting


class InterpolationKind(BlockKind):
    name = "interpolation"
    values = positive = ("rate",)
    noun = "a column that was interpolated"
    sentence = (
        "{signal} was interpolated from about {rate} readings in one {second}; give the raw data, which would tell more"
    )
    setting = Setting.NOTHING
    is_surveyed = True
