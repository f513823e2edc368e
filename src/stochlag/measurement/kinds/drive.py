"""A periodic force that was not recorded: `sine` · sin(2πft) + `cosine` · cos(2πft), where f is its `frequency`.

It has no equations here, because it becomes a term of the forcing.
"""

from collections.abc import Mapping
from typing import ClassVar

from stochlag.measurement.kind import BlockKind, Place, Scales
from stochlag.measurement.tone import UNSTEADY_TONE, is_likely_hum


class DriveKind(BlockKind):
    name = "drive"
    places = (Place.COORDINATE,)
    values = ("frequency", "sine", "cosine")
    noun = "a drive that was not recorded"
    sentence = "a drive that was not recorded acts on {signal} at {frequency} {Hz}, with the amplitude {size}"
    unmended = UNSTEADY_TONE
    written_otherwise = "write it in the forcing, as a formula of t"
    neutral: ClassVar = {"sine": 0.0, "cosine": 0.0}
    moves_stamps = False

    def is_unlikely(self, values: Mapping[str, float], scales: Scales) -> bool:
        return is_likely_hum(values["frequency"], scales)
