"""A random force that is correlated over a `time`: white noise through a low-pass filter of first order."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass

import numpy as np
import sympy as sp

from stochlag.measurement.block import AddedState, Block, Contribution
from stochlag.measurement.kind import ForceKind, Scales
from stochlag.measurement.white_force import WhiteForce
from stochlag.mechanics.formula import symbol
from stochlag.mechanics.model import Part


class ColouredForceKind(ForceKind):
    name = "coloured_force"
    values = positive = ("time",)
    noun = "a coloured random force"
    sentence = "the random force lasts for {time} {s}"

    def force(self, source: WhiteForce, time: sp.Expr) -> Block:
        return LowPassForce(source, time)

    def gain(self, omega: np.ndarray, time: np.ndarray) -> np.ndarray:
        return 1 / (1 + (omega * time) ** 2)

    def starts(self, scales: Scales) -> list[tuple[float, ...]]:
        return [(scales.step,), (1 / scales.omega,)]

    def is_unlikely(self, values: Mapping[str, float], scales: Scales) -> bool:
        return values["time"] < scales.step / 2  # a memory within one step is more often the instrument's


@dataclass(frozen=True)
class LowPassForce:
    """τ F_t = −F + σ Ẇ, on each coordinate. F has the variance σ² / 2τ."""

    source: WhiteForce
    time: sp.Expr  # τ

    def added_states(self) -> Iterator[AddedState]:
        for name, variance in self.source.variances.items():
            yield AddedState(f"force on {name}", spread=sp.sqrt(variance / (2 * self.time)))

    def contributions(self) -> Iterator[Contribution]:
        for name in self.source.variances:
            force = symbol(f"force on {name}")
            yield Contribution(Part.FORCING, (name,), force)
            yield Contribution(Part.FORCING, (force.name,), -force / self.time)
        yield from self.source.entering("force on", 1 / self.time)
