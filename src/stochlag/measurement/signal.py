"""The quantity that arrives at a sensor, in terms of the state."""

from typing import NamedTuple

import sympy as sp

from stochlag.mechanics.formula import symbol
from stochlag.mechanics.instruments import Channel, Mixture, Sensor
from stochlag.mechanics.variation import velocity


class Signal(NamedTuple):
    """Each is None where the state does not hold it. An acceleration has no value: it holds the white force."""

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
    if isinstance(channel, Mixture):
        weighted = [(weight, signal_of(read)) for read, weight in channel.parts()]
        return Signal(*(_sum([(weight, signal[k]) for weight, signal in weighted]) for k in range(3)))
    q, v = symbol(channel.coordinate), velocity(channel.coordinate)
    return [Signal(None, q, v), Signal(q, v, None), Signal(v, None, None)][channel.order]


def integrated_state(channel: Sensor) -> str:
    """The position or velocity that a channel reads (first), or that it reads the rate of."""
    return Channel(channel.coordinate, max(channel.order - 1, 0)).name


def _sum(summands: list[tuple[float, sp.Expr | None]]) -> sp.Expr | None:
    known = [weight * state for weight, state in summands if state is not None]
    return sp.Add(*known) if len(known) == len(summands) else None
