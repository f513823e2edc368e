"""Random forces with a memory: white noise through a filter whose gain is 1 for slow changes."""

from collections.abc import Iterator
from dataclasses import dataclass

import sympy as sp

from stochlag.measurement.block import AddedState, Contribution
from stochlag.measurement.white_force import WhiteForce
from stochlag.mechanics.formula import symbol
from stochlag.mechanics.model import Part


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
        yield from _entering(self.source, "force on", 1 / self.time)


@dataclass(frozen=True)
class BandForce:
    """F_tt + 2 ζ ω F_t + ω² F = ω² σ Ẇ, on each coordinate. F has the variance σ² ω / 4ζ."""

    source: WhiteForce
    frequency: sp.Expr  # ω / 2π
    damping_ratio: sp.Expr  # ζ

    @property
    def _omega(self) -> sp.Expr:
        return 2 * sp.pi.evalf() * self.frequency

    def added_states(self) -> Iterator[AddedState]:
        for name, variance in self.source.variances.items():
            spread = sp.sqrt(variance * self._omega / (4 * self.damping_ratio))
            yield AddedState(f"force on {name}", spread=spread)
            yield AddedState(f"change of force on {name}", spread=self._omega * spread)

    def contributions(self) -> Iterator[Contribution]:
        omega = self._omega
        for name in self.source.variances:
            force, change = symbol(f"force on {name}"), symbol(f"change of force on {name}")
            yield Contribution(Part.FORCING, (name,), force)
            yield Contribution(Part.FORCING, (force.name,), change)
            yield Contribution(Part.FORCING, (change.name,), -(omega**2) * force)
            yield Contribution(Part.FORCING, (change.name,), -2 * self.damping_ratio * omega * change)
        yield from _entering(self.source, "change of force on", omega**2)


def _entering(source: WhiteForce, prefix: str, gain: sp.Expr) -> Iterator[Contribution]:
    """The white force's noises, where they enter the filter's states in place of the coordinates."""
    for part, owners, expression in source.contributions():
        factor = gain**2 if part == Part.VARIANCE else 1
        yield Contribution(part, tuple(f"{prefix} {name}" for name in owners), factor * expression)
