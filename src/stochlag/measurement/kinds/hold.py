"""An input that stays constant from one sample to the next, as a digital controller's does."""

from stochlag.measurement.kind import BlockKind, Place, Setting


class HoldKind(BlockKind):
    name = "hold"
    places = (Place.INPUT,)
    values = positive = ("time",)
    noun = "an input that is held between samples"
    sentence = "input {signal} is held between samples, for {time} {s}"
    test = "Log the input faster than it is updated."
    setting = Setting.ON
