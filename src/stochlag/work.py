"""The work that a discovery has done, and the limit on it.

Work is counted, and not timed, so that the same data give the same model on any machine. Its unit is one step of the
Kalman filter on one coordinate. Whatever else takes time says how many such steps it is worth.
"""

import math
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass


class OutOfWorkError(Exception):
    """A trial has passed its limit. Whoever set the limit catches this, and goes on with what it had."""


@dataclass
class Meter:
    """A count of filter steps."""

    steps: float = 0.0
    limit: float = math.inf  # the count at which the present trial is given up


_meter: ContextVar[Meter | None] = ContextVar("meter", default=None)


def meter() -> Meter:
    """Return the running count. Outside `counting` it is a new one each time, so nothing is ever stopped."""
    return _meter.get() or Meter()


def spend(steps: float) -> None:
    """Count some work that is about to be done, or raise `OutOfWorkError` if it would pass the limit."""
    running = meter()
    if running.steps + steps > running.limit:
        raise OutOfWorkError
    running.steps += steps


@contextmanager
def counting() -> Iterator[None]:
    """Count from zero while the block runs."""
    token = _meter.set(Meter())
    try:
        yield
    finally:
        _meter.reset(token)


@contextmanager
def at_most(steps: float) -> Iterator[None]:
    """Allow the block so many further steps. A tighter limit around it still holds."""
    running = meter()
    before = running.limit
    running.limit = min(before, running.steps + steps)
    try:
        yield
    finally:
        running.limit = before
