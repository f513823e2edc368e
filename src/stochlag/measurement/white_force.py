"""A random force with no memory."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from typing import Self

import sympy as sp

from stochlag.measurement.block import AddedState, Contribution
from stochlag.mechanics.formula import symbol
from stochlag.mechanics.instruments import GUSTINESS
from stochlag.mechanics.model import Part


@dataclass(frozen=True)
class WhiteForce:
    """The force σᵢ Ẇᵢ on each coordinate i, where ⟨Ẇᵢ(t) Ẇⱼ(s)⟩ = ρᵢⱼ δ(t − s)."""

    variances: Mapping[str, sp.Expr]  # σᵢ², which may depend on the state
    correlations: Mapping[tuple[str, str], sp.Expr]  # ρᵢⱼ, for the pairs that have one

    def added_states(self) -> list[AddedState]:
        return []

    def contributions(self) -> Iterator[Contribution]:
        for coordinate, variance in self.variances.items():
            yield Contribution(Part.VARIANCE, (coordinate,), variance)
        for pair, correlation in self.correlations.items():
            yield Contribution(Part.CORRELATION, pair, correlation)

    def in_gusts(self) -> Self:
        """Return it with each variance multiplied by the input `GUSTINESS`."""
        return replace(self, variances={name: symbol(GUSTINESS) * own for name, own in self.variances.items()})

    def entering(self, prefix: str, gain: sp.Expr) -> Iterator[Contribution]:
        """Yield its noises as those of a filter's states, times `gain`. A coordinate q has the state "`prefix` q"."""
        for part, owners, expression in self.contributions():
            factor = gain**2 if part == Part.VARIANCE else 1
            yield Contribution(part, tuple(f"{prefix} {name}" for name in owners), factor * expression)
