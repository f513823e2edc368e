"""A column that a program has resampled by straight lines, from its true `rate` of readings to a higher one."""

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
