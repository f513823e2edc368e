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
