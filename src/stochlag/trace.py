"""The record of a discovery's decisions: each move that was weighed, with its gain, its work and its outcome."""

import math
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from enum import StrEnum
from typing import Any, NamedTuple


class Outcome(StrEnum):
    TAKEN = "taken"
    REFUSED = "refused"  # it was fitted, and was no better
    FAILED = "failed"  # no fit could be made
    NOT_TRIED = "not tried"  # the budget was spent


class Entry(NamedTuple):
    """One move that was weighed, and what became of it."""

    level: str  # what was being decided: "coordinates", "view", "structure" or "modes"
    move: str  # in words, such as "add a sensor that lags"
    outcome: Outcome
    gain: float | None = None  # by how much it lowered the cost, in χ²; None where costs do not compare
    work: float = 0.0  # in filter steps
    remark: str = ""  # the reason, where the gain does not tell it

    def record(self) -> dict[str, Any]:
        """Return it as plain data, for `model.json`."""
        gain = round(float(self.gain), 1) if self.gain is not None and math.isfinite(self.gain) else None
        return self._asdict() | {"outcome": str(self.outcome), "gain": gain, "work": round(self.work)}


_entries: ContextVar[list[Entry] | None] = ContextVar("entries", default=None)


def note(entry: Entry) -> None:
    """Add an entry to the trace. Outside `tracing` it does nothing."""
    if (entries := _entries.get()) is not None:
        entries.append(entry)


@contextmanager
def tracing() -> Iterator[list[Entry]]:
    """Collect the entries that the block notes, in the list that is yielded."""
    entries: list[Entry] = []
    token = _entries.set(entries)
    try:
        yield entries
    finally:
        _entries.reset(token)
