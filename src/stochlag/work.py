"""The work that a discovery has done, and the budget that limits it.

Work is counted, and not timed, so that the same data give the same model on any machine. Its unit is one step of the
Kalman filter on one coordinate, which takes about 0.3 µs. Whatever else takes time says how many steps it is worth.

Only `optional` work is ever stopped. So a first fit and a last fit always end, and there is always a model to return.
"""

import math
from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager
from contextvars import ContextVar
from dataclasses import dataclass


class OutOfWorkError(Exception):
    """Optional work would pass the budget. Whoever began it catches this, and goes on with what it had."""


@dataclass
class Meter:
    """A count of filter steps."""

    steps: float = 0.0
    whole_budget: float = math.inf
    budget: float = math.inf  # the count that optional work may not pass just now
    is_optional: bool = False

    @property
    def left(self) -> float:
        """The steps that optional work may still take."""
        return max(self.budget - self.steps, 0.0)


_meter: ContextVar[Meter | None] = ContextVar("meter", default=None)


def meter() -> Meter:
    """Return the running count. Outside `counting` it is a new one each time, so nothing is ever stopped."""
    return _meter.get() or Meter()


def spend(steps: float) -> None:
    """Count some work that is about to be done. If it is optional and beyond the budget, raise `OutOfWorkError`."""
    running = meter()
    if running.is_optional and steps > running.left:
        raise OutOfWorkError
    running.steps += steps


@contextmanager
def counting(budget: float = math.inf) -> Iterator[None]:
    """Count from zero while the block runs."""
    token = _meter.set(Meter(whole_budget=budget, budget=budget))
    try:
        yield
    finally:
        _meter.reset(token)


@contextmanager
def optional() -> Iterator[None]:
    """Mark the work of the block as one that the budget may stop."""
    running = meter()
    was_optional, running.is_optional = running.is_optional, True
    try:
        yield
    finally:
        running.is_optional = was_optional


def leaving(share: float) -> AbstractContextManager[None]:
    """Keep a share of the whole budget from the block, so that it remains for what may follow."""
    return _stopping_at((1 - share) * meter().whole_budget)


def within(share: float) -> AbstractContextManager[None]:
    """Give the block only a share of what is left of the budget."""
    return _stopping_at(meter().steps + share * meter().left)


@contextmanager
def _stopping_at(count: float) -> Iterator[None]:
    running = meter()
    before, running.budget = running.budget, min(running.budget, count)
    try:
        yield
    finally:
        running.budget = before
