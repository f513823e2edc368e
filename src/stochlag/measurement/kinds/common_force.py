"""One random force for all coordinates, as a shaking ground gives. It fixes their correlations at ±1."""

from stochlag.measurement.kind import BlockKind, Place, Setting


class CommonForceKind(BlockKind):
    name = "common_force"
    places = (Place.NONE,)
    noun = "one force for all coordinates"
    sentence = "one random force shakes all coordinates"
    setting = Setting.ON
    written_otherwise = "give a noise_correlation of ones"
    is_free = True
    moves_stamps = False
