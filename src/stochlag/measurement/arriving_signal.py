"""The quantity that arrives at a sensor, in terms of the state."""

from collections.abc import Sequence
from typing import NamedTuple

import sympy as sp

from stochlag.mechanics.formula import symbol
from stochlag.mechanics.instruments import Channel, Mixture, Sensor
from stochlag.mechanics.variation import velocity


class Signal(NamedTuple):
    """A signal with its integral and its rate. Each is None where it is no function of the state.

    An acceleration has no `value`, since it holds the white force.
    """

    integral: sp.Expr | None  # over time
    value: sp.Expr | None
    rate: sp.Expr | None
    rest: sp.Expr = sp.S.Zero  # of a position. A discovered model counts from it, but the readings need not

    @property
    def lowest(self) -> sp.Expr:
        """The integral if the state holds it, and else the value. A linear filter may act on either."""
        return self.value if self.integral is None else self.integral

    @property
    def rate_of_lowest(self) -> sp.Expr | None:
        return self.rate if self.integral is None else self.value

    def filtered(self, lowest: sp.Expr, its_rate: sp.Expr | None) -> "Signal":
        """Return what leaves a linear filter, given what it has made of the `lowest`."""
        if self.integral is None:
            return self._replace(value=lowest, rate=its_rate)
        return self._replace(integral=lowest, value=its_rate)


def signal_of(channel: Sensor) -> Signal:
    """Return the signal that an ideal sensor of this channel would get."""
    if isinstance(channel, Mixture):
        reads, weights = zip(*channel.parts(), strict=True)
        integrals, values, rates, _ = zip(*map(signal_of, reads), strict=True)
        return Signal(*(_weighted_sum(weights, formulas) for formulas in (integrals, values, rates)))
    q, v = symbol(channel.coordinate), velocity(channel.coordinate)
    return [Signal(None, q, v), Signal(q, v, None), Signal(v, None, None)][channel.order]


def integrated_state(channel: Sensor) -> str:
    """Return the name of the position for a position or a velocity, and of the velocity for an acceleration.

    It is the state that a channel's `Signal.lowest` stands for. Of a mixture's coordinates, the first is taken.
    """
    return Channel(channel.coordinate, max(channel.order - 1, 0)).name


def _weighted_sum(weights: Sequence[float], formulas: Sequence[sp.Expr | None]) -> sp.Expr | None:
    """Return Σ weight · formula, or None if any formula is None."""
    known = [weight * formula for weight, formula in zip(weights, formulas, strict=True) if formula is not None]
    return sp.Add(*known) if len(known) == len(formulas) else None
