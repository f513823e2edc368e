"""A column that a program has smoothed, by a moving average or by Savitzky and Golay's filter.

Each value came from a polynomial of some `degree`, fitted to so many `samples`. That is undone before the fit.
"""

from typing import ClassVar

from stochlag.measurement.kind import BlockKind, Setting


class SmoothingKind(BlockKind):
    name = "smoothing"
    values = ("samples", "degree")
    positive = ("samples",)
    noun = "a column that was smoothed"
    sentence = (
        "{signal} was smoothed over {samples} samples, by a polynomial of degree {degree}, and that was undone; give "
        "the raw data, which would be safer"
    )
    setting = Setting.NOTHING
    is_surveyed = True
    defaults: ClassVar = {"degree": 0.0}
