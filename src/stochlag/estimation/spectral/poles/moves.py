"""A move of the modal analysis: work that the budget may stop, and its entry in the trace."""

from collections.abc import Iterator
from contextlib import contextmanager, nullcontext
from dataclasses import dataclass

import numpy as np

from stochlag import trace, work
from stochlag.estimation.spectral.fit.measured import NoSpectrumError
from stochlag.trace import Entry, Outcome


@dataclass
class Move:
    words: str
    outcome: Outcome = Outcome.REFUSED
    gain: float | None = None
    remark: str = ""

    def pays(self, gain: float) -> bool:
        """Note by how much the move lowers the misfit plus the costs, in χ², and return whether it is taken."""
        self.gain, self.outcome = gain, Outcome.TAKEN if gain > 0 else Outcome.REFUSED
        return gain > 0


@contextmanager
def attempt(words: str, is_optional: bool = True) -> Iterator[Move]:
    """Run the block as one move, and note it in the trace. If an optional one fails or is stopped, only it ends."""
    move, before = Move(words), work.meter().steps
    try:
        with work.optional() if is_optional else nullcontext():
            yield move
    except (work.OutOfWorkError, np.linalg.LinAlgError, NoSpectrumError) as error:
        if not is_optional:
            raise
        move.outcome = Outcome.NOT_TRIED if isinstance(error, work.OutOfWorkError) else Outcome.FAILED
    trace.note(Entry("modes", move.words, move.outcome, move.gain, work.meter().steps - before, move.remark))


def in_cycles(*omegas: float) -> str:
    """Return angular frequencies as a list in words, in cycles per unit of time."""
    return ", ".join(f"{omega / (2 * np.pi):.4g}" for omega in sorted(omegas))
