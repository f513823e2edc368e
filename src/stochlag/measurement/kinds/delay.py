"""A signal that was logged late or early. A channel reads s(t − `time`), and an input acts as u(t − `time`).

It has no equations. That signal's time stamps are moved instead.
"""

from collections.abc import Mapping
from typing import Any, ClassVar

import numpy as np

from stochlag.measurement.kind import BlockKind, Place, Scales
from stochlag.mechanics.model import Caution

_LONGEST = 2.0  # radians of the fastest motion


class DelayKind(BlockKind):
    name = "delay"
    places = (Place.CHANNEL, Place.INPUT)
    values = ("time",)
    noun = "a delay"
    sentence = "{signal} is logged {time} {s} {late}"
    test = "Feed one signal to both channels, which shows their timing."
    unmended = Caution(
        "channel_delay",
        "The signals fit better with one of them shifted in time, but no constant delay mends the residuals. Couplings "
        "and friction may be biased. Record all signals with one clock.",
    )
    is_signed = True
    surcharge = 2.0
    neutral: ClassVar = {"time": 0.0}

    def time_limits(self, scales: Scales) -> tuple[float, float]:
        return -_LONGEST / scales.omega, _LONGEST / scales.omega

    def words(self, values: Mapping[str, float], is_of_an_input: bool) -> dict[str, Any]:
        is_late = (values["time"] > 0) != is_of_an_input  # an input that acts late was logged early
        return {"late": "late" if is_late else "early", "time": abs(values["time"])}

    def timing_factor(self, s: np.ndarray, values: Mapping[str, float]) -> np.ndarray:
        return np.exp(-s * values["time"])
