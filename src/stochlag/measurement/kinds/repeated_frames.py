"""A camera or a logger that gives its last reading again, in some `share` of its samples. Those are left out."""

from stochlag.measurement.kind import BlockKind, Setting


class RepeatedFramesKind(BlockKind):
    name = "repeated_frames"
    values = positive = ("share",)
    noun = "frames that are repeated"
    sentence = (
        "a share of {share} of the samples of {signal} only repeat the one before, and are not used; raw data with "
        "their true times would tell more"
    )
    setting = Setting.NOTHING
    is_surveyed = True
