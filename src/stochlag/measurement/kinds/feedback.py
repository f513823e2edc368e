"""An input that a controller computes from the readings.

It is held between its samples. An interpolation would use the next sample, and so show the filter a future reading.
"""

from stochlag.measurement.kind import BlockKind, Place, Setting


class FeedbackKind(BlockKind):
    name = "feedback"
    places = (Place.INPUT,)
    noun = "a controller"
    sentence = "input {signal} is computed from the readings, by a controller"
    setting = Setting.ON
    written_otherwise = "write the controller's force into the forcing"
    is_free = True
