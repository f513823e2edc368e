"""The equations of a sensor's linear filters, of first and of second order.

Each acts on z, which is the signal's integral if the state holds that, and else the signal itself. So z is a position
or a velocity. Each filter splits z into a slow part, which a low-pass lets through, and a fast part, which a high-pass
lets through.
"""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import ClassVar

import numpy as np
import sympy as sp

from stochlag.measurement.arriving_signal import Signal, integrated_state
from stochlag.measurement.block import AddedState, Contribution
from stochlag.measurement.kind import FilterKind
from stochlag.mechanics.formula import symbol
from stochlag.mechanics.instruments import Sensor
from stochlag.mechanics.model import Part

LEAST_DAMPING = 0.35  # ratio, of a filter that the search finds. With less it rings, and may well be a second mode


@dataclass(frozen=True)
class FirstOrder:
    """τ w_t = z − w. The slow part of z is w, and the fast part is z − w."""

    kind: str  # names its states
    channel: Sensor
    arriving: Signal
    time: sp.Expr  # τ

    @property
    def slow_part(self) -> Signal:
        return self.arriving.filtered(self._w, self._w_t)

    @property
    def fast_part(self) -> Signal:
        return _without(self.arriving, self._w, self._w_t)

    @property
    def _w(self) -> sp.Symbol:
        return symbol(f"{self.kind} of {self.channel.name}")

    @property
    def _w_t(self) -> sp.Expr:
        return (self.arriving.lowest - self._w) / self.time

    def added_states(self) -> list[AddedState]:
        return [AddedState(self._w.name, resembles=integrated_state(self.channel))]

    def contributions(self) -> Iterator[Contribution]:
        yield Contribution(Part.FORCING, (self._w.name,), self._w_t)


@dataclass(frozen=True)
class SecondOrder:
    """w_tt + 2 ζ ω w_t + ω² w = ω² z, with the two states w and b = w_t / ω.

    The slow part of z is w, and the fast part is w_tt / ω² = z − w − 2 ζ b.
    """

    kind: str  # names its states
    channel: Sensor
    arriving: Signal
    frequency: sp.Expr  # ω / 2π
    damping_ratio: sp.Expr  # ζ

    @property
    def slow_part(self) -> Signal:
        (w, _), (w_t, _) = self._states, self._rates
        return self.arriving.filtered(w, w_t)

    @property
    def fast_part(self) -> Signal:
        (w, b), (w_t, b_t) = self._states, self._rates
        return _without(self.arriving, w + 2 * self.damping_ratio * b, w_t + 2 * self.damping_ratio * b_t)

    @property
    def _states(self) -> tuple[sp.Symbol, sp.Symbol]:
        name = f"{self.kind} of {self.channel.name}"
        return symbol(name), symbol(f"change of {name}")

    @property
    def _rates(self) -> tuple[sp.Expr, sp.Expr]:
        (w, b), omega = self._states, 2 * sp.pi.evalf() * self.frequency
        return omega * b, omega * (self.arriving.lowest - w - 2 * self.damping_ratio * b)

    def added_states(self) -> list[AddedState]:
        (w, b), z = self._states, integrated_state(self.channel)
        return [AddedState(w.name, resembles=z), AddedState(b.name, scale_of=z)]

    def contributions(self) -> Iterator[Contribution]:
        for state, rate in zip(self._states, self._rates, strict=True):
            yield Contribution(Part.FORCING, (state.name,), rate)


class SecondOrderKind(FilterKind):
    """What the low-pass and the high-pass of second order have in common."""

    values = positive = ("frequency", "damping_ratio")
    defaults: ClassVar = {"damping_ratio": 0.7}
    surcharge = 3.0
    hides_state = True

    def time_constant(self, values: Mapping[str, float]) -> float:
        return shortest_time(**values)

    def is_possible(self, values: Mapping[str, float]) -> bool:
        return values["damping_ratio"] > LEAST_DAMPING


def _without(arriving: Signal, part: sp.Expr, its_rate: sp.Expr) -> Signal:
    """Return a signal less its slow part. That part holds the rest position, which is added back."""
    rate = None if arriving.rate_of_lowest is None else arriving.rate_of_lowest - its_rate
    return arriving.filtered(arriving.lowest - part + arriving.rest, rate)


def resonance(omega: np.ndarray, frequency: np.ndarray, damping_ratio: np.ndarray) -> np.ndarray:
    """Return the gain |w / z|² = 1 / ((1 − r²)² + (2 ζ r)²) of a low-pass of second order, where r = ω / 2πf."""
    ratio = omega / (2 * np.pi * frequency)
    return 1 / ((1 - ratio**2) ** 2 + (2 * damping_ratio * ratio) ** 2)


def shortest_time(frequency: float, damping_ratio: float) -> float:
    """Return a lower bound on the time constants of a filter of second order.

    Its rates are ω (ζ ± √(ζ² − 1)), and their size exceeds neither ω where ζ < 1, nor 2 ζ ω elsewhere.
    """
    return 1 / (2 * np.pi * frequency * max(2 * damping_ratio, 1))
