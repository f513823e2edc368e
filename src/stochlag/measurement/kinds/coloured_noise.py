"""A sensor's noise of some `spread`, whose correlation falls as exp(−t / `time`). It adds to the white noise."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass

import numpy as np
import sympy as sp

from stochlag.measurement.averaging_sensor import Window
from stochlag.measurement.block import AddedState, Block, Contribution
from stochlag.measurement.kind import DisturbanceKind, Scales
from stochlag.mechanics.formula import symbol
from stochlag.mechanics.model import Part

_DRIFT_LIKE = 20.0  # radians of the motion. A noise that lasts longer is a drift


class ColouredNoiseKind(DisturbanceKind):
    name = "coloured_noise"
    values = ("time", "spread")
    positive = ("time",)
    noun = "a sensor's coloured noise"
    sentence = "sensor {signal} has a noise of {spread} that lasts for {time} {s}"
    test = "Record with the mass clamped, which leaves the sensor's own noise."
    surcharge = 2.0

    def disturbance(
        self, channel: str, window: Window | None, clock: sp.Symbol, time: sp.Expr, spread: sp.Expr
    ) -> Block:
        return ColouredNoise(channel, time, spread)

    def density(self, omega: np.ndarray, time: np.ndarray, spread: np.ndarray) -> np.ndarray:
        return 2 * spread**2 * time / (1 + (omega * time) ** 2)

    def starts(self, scales: Scales) -> list[tuple[float, ...]]:
        return [(1.5 * scales.step, scales.surprise), (8 * scales.step, 2 * scales.surprise)]

    def is_unlikely(self, values: Mapping[str, float], scales: Scales) -> bool:
        return values["time"] * scales.omega > _DRIFT_LIKE


@dataclass(frozen=True)
class ColouredNoise:
    """A noise of the spread s that is correlated over the time τ: dw = −w / τ dt + s √(2 / τ) dW."""

    channel: str
    time: sp.Expr
    spread: sp.Expr

    def added_states(self) -> list[AddedState]:
        return [AddedState(f"noise of {self.channel}", spread=self.spread)]

    def contributions(self) -> Iterator[Contribution]:
        (noise,) = self.added_states()
        yield Contribution(Part.FORCING, (noise.name,), -symbol(noise.name) / self.time)
        yield Contribution(Part.VARIANCE, (noise.name,), 2 * self.spread**2 / self.time)
        yield Contribution(Part.READING, (self.channel,), symbol(noise.name))
