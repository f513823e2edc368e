"""A random force that is strong in a band about `frequency`, as that of sea waves is.

It is white noise through a resonance, whose `damping_ratio` gives the band's width.
"""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass

import numpy as np
import sympy as sp

from stochlag.measurement.block import AddedState, Block, Contribution
from stochlag.measurement.kind import ForceKind, Scales
from stochlag.measurement.linear_filters import LEAST_DAMPING, resonance, shortest_time
from stochlag.measurement.white_force import WhiteForce
from stochlag.mechanics.formula import symbol
from stochlag.mechanics.model import Part


class BandForceKind(ForceKind):
    name = "band_force"
    values = positive = ("frequency", "damping_ratio")
    noun = "a random force in a narrow band"
    sentence = "the random force has a band at {frequency} {Hz}, with the damping ratio {damping_ratio}"
    surcharge = 4.0

    def force(self, source: WhiteForce, frequency: sp.Expr, damping_ratio: sp.Expr) -> Block:
        return BandForce(source, frequency, damping_ratio)

    def gain(self, omega: np.ndarray, frequency: np.ndarray, damping_ratio: np.ndarray) -> np.ndarray:
        return resonance(omega, frequency, damping_ratio)

    def starts(self, scales: Scales) -> list[tuple[float, ...]]:
        return [(ratio * scales.omega / (2 * np.pi), 0.3) for ratio in (0.7, 1.4, 3.0)]

    def time_constant(self, values: Mapping[str, float]) -> float:
        return shortest_time(**values)

    def is_unlikely(self, values: Mapping[str, float], scales: Scales) -> bool:
        return values["damping_ratio"] > LEAST_DAMPING  # with no peak it is no band, and more often the sensor's filter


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
        yield from self.source.entering("change of force on", omega**2)
