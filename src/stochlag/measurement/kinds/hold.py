"""An input that stays constant for the `time` from one sample to the next, as a digital controller's does."""

from collections.abc import Mapping

import numpy as np

from stochlag.measurement.averaging_sensor import response_of_a_mean
from stochlag.measurement.kind import BlockKind, Place, Setting


class HoldKind(BlockKind):
    name = "hold"
    places = (Place.INPUT,)
    values = positive = ("time",)
    noun = "an input that is held between samples"
    sentence = "input {signal} is held between samples, for {time} {s}"
    test = "Log the input faster than it is updated."
    setting = Setting.ON

    def timing_factor(self, s: np.ndarray, values: Mapping[str, float]) -> np.ndarray:
        return response_of_a_mean(s, values["time"])
