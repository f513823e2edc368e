"""The quantity that arrives at a sensor, in terms of the state."""

from typing import NamedTuple

import sympy as sp

from stochlag.mechanics.formula import symbol
from stochlag.mechanics.instruments import Channel
from stochlag.mechanics.variation import velocity


class Signal(NamedTuple):
    """Each is None where the state does not hold it. An acceleration has no value: it holds the white force."""

    integral: sp.Expr | None  # over time
    value: sp.Expr | None
    rate: sp.Expr | None


def signal_of(channel: Channel) -> Signal:
    q, v = symbol(channel.coordinate), velocity(channel.coordinate)
    return [Signal(None, q, v), Signal(q, v, None), Signal(v, None, None)][channel.order]


def integrated_state(channel: Channel) -> str:
    """The position or velocity that a channel reads, or that it reads the rate of."""
    return Channel(channel.coordinate, max(channel.order - 1, 0)).name
