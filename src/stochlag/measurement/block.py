"""What a block may add to a state-space model: further states, and summands of its equations."""

from collections.abc import Iterable
from typing import NamedTuple, Protocol

import sympy as sp

from stochlag.mechanics.formula import symbol
from stochlag.mechanics.model import Part


class Contribution(NamedTuple):
    """One summand of an equation. It may hold states, inputs, and symbols that stand for parameters.

    part                      owners      the summands add up to
    LAGRANGIAN, DISSIPATION   none        L and R
    FORCING                   a state     the force on a coordinate, or the rate of an added state
    VARIANCE                  a state     σ² of the white noise in that force or rate
    CORRELATION               two states  the correlation of their noises
    SLIDING                   a position  the force of a dry friction that can hold it still
    STATIC                    a position  its breakaway force, as a multiple of that
    READING                   a channel   what it reads, noise aside
    SENSOR                    a channel   the variance of the noise in a reading
    RESET                     a state     its new value where a mean begins, linear in the states
    """

    part: Part
    owners: tuple[str, ...]
    expression: sp.Expr


class AddedState(NamedTuple):
    """A state that a block needs beside the positions and velocities.

    The filter needs its mean and spread at the start of a record. One of `resembles`, `scale_of` and `spread` tells
    those.
    """

    name: str
    resembles: str | None = None  # a position or velocity whose value and spread it roughly has
    scale_of: str | None = None  # a channel whose spread it may have, about zero
    spread: sp.Expr = sp.S.Zero  # its own spread about zero. States and inputs in it stand for their scales
    is_hidden: bool = False  # whether it is a hidden state of the mechanics, which the terms may hold


class Block(Protocol):
    """A piece of a model: the mechanics, a random force, or the sensor of one channel."""

    def added_states(self) -> Iterable[AddedState]: ...

    def contributions(self) -> Iterable[Contribution]: ...


def own_acceleration(coordinate: str) -> sp.Symbol:
    """Return a symbol for q_tt as it would be with no forcing and no random force. Any contribution may hold it."""
    return symbol(f"own acceleration of {coordinate}")
