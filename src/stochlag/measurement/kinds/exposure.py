"""A camera whose shutter stays open for a `time`. Each reading is the mean over that time, which ends at its stamp."""

from collections.abc import Mapping

import numpy as np
import sympy as sp

from stochlag.measurement.arriving_signal import Signal
from stochlag.measurement.averaging_sensor import response_of_a_mean
from stochlag.measurement.block import Block
from stochlag.measurement.kind import FilterKind, Scales
from stochlag.mechanics.instruments import Sensor

_SHORTEST = 0.1  # of a step


class ExposureKind(FilterKind):
    name = "exposure"
    values = positive = ("time",)
    noun = "a camera's exposure"
    sentence = "sensor {signal} averages over an exposure of {time} {s}"
    test = "Look up the camera's exposure, or film with a shorter one."
    surcharge = 2.0
    is_shared = True
    moves_stamps = True

    def filter(self, channel: Sensor, arriving: Signal, time: sp.Expr) -> tuple[list[Block], Signal]:
        return [], arriving  # the view gives the sensor a window of this length, and the sensor takes the mean

    def gain(self, omega: np.ndarray, time: np.ndarray) -> np.ndarray:
        return np.sinc(omega * time / (2 * np.pi)) ** 2

    def starts(self, scales: Scales) -> list[tuple[float, ...]]:
        return [(0.7 * scales.step,)]

    def time_limits(self, scales: Scales) -> tuple[float, float]:
        return _SHORTEST * scales.step, scales.step

    def timing_factor(self, s: np.ndarray, values: Mapping[str, float]) -> np.ndarray:
        return response_of_a_mean(s, values["time"])
