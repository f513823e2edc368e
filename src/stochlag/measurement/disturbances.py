"""What adds to a sensor's reading, and has nothing to do with the motion."""

from collections.abc import Iterator
from dataclasses import dataclass

import sympy as sp

from stochlag.measurement.block import AddedState, Contribution
from stochlag.mechanics.formula import symbol
from stochlag.mechanics.model import Part


@dataclass(frozen=True)
class Addition:
    """A known function: a constant offset, or a hum."""

    channel: str
    expression: sp.Expr

    def added_states(self) -> list[AddedState]:
        return []

    def contributions(self) -> Iterator[Contribution]:
        yield Contribution(Part.READING, (self.channel,), self.expression)


@dataclass(frozen=True)
class Drift:
    """A zero that walks at random: dw = s dW."""

    channel: str
    strength: sp.Expr  # s

    def added_states(self) -> list[AddedState]:
        return [AddedState(f"zero of {self.channel}", scale_of=self.channel)]

    def contributions(self) -> Iterator[Contribution]:
        (zero,) = self.added_states()
        yield Contribution(Part.VARIANCE, (zero.name,), self.strength**2)
        yield Contribution(Part.READING, (self.channel,), symbol(zero.name))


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


def sinusoid(frequency: sp.Expr, sine: sp.Expr, cosine: sp.Expr, time: sp.Expr) -> sp.Expr:
    angle = 2 * sp.pi.evalf() * frequency * time
    return sine * sp.sin(angle) + cosine * sp.cos(angle)
