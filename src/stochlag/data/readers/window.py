"""The part of a record that `window=[start,end]` asks for.

Its ends are compared with the times as the file shows them. Dates, clock times and a bare sampling rate show no
plain number, so there they are seconds from the record's first sample.
"""

import math
from dataclasses import dataclass
from typing import Self

import numpy as np

from stochlag.errors import StochlagError

FEWEST_SAMPLES = 2  # of a record that lies in the window


@dataclass(frozen=True)
class Window:
    """The times between which a record is used, with both ends included."""

    start: float
    end: float

    @classmethod
    def of(cls, ends: tuple[float | None, float | None]) -> Self:
        start, end = ends
        return cls(-math.inf if start is None else start, math.inf if end is None else end)

    def widened(self, step: float) -> Self:
        """Return it wider by a small part of a step, so that the stamp 0.30000000000000004 counts as 0.3."""
        slack = 1e-4 * step
        return type(self)(self.start - slack, self.end + slack)

    def holds(self, shown: np.ndarray) -> np.ndarray:
        """Return whether each time of one record lies in it."""
        wider = self.widened(float(np.ptp(shown)) / len(shown))
        return (shown >= wider.start) & (shown <= wider.end)


def missed_window(first: float, last: float, unit: str) -> StochlagError:
    """Return the error for a window that misses a record from `first` to `last`."""
    return StochlagError(
        f"window: fewer than {FEWEST_SAMPLES} samples lie in it; choose one within {_span(first, last, unit)}, "
        "which the record spans"
    )


def note_on_window(first: float, last: float, unit: str) -> str:
    return f"window: only {_span(first, last, unit)} is used"


def shown_unit(unit: str, is_elapsed: bool) -> str:
    return "s after the first sample" if is_elapsed else unit


def _span(first: float, last: float, unit: str) -> str:
    # Seconds since 1970 need many digits to tell the ends apart.
    digits = 15 if abs(first) > 1e4 * abs(last - first) else 7
    return f"{first:.{digits}g} to {last:.{digits}g} {unit}".rstrip()
