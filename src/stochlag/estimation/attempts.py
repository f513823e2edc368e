"""How optional work is run: within the budget, with no way to abort the discovery, and noted in the trace."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager, nullcontext
from dataclasses import dataclass, field
from typing import Self, TypeVar

import numpy as np

from stochlag import trace, work
from stochlag.errors import StochlagError
from stochlag.progress import stage
from stochlag.trace import Outcome

T = TypeVar("T")


class HopelessError(Exception):
    """A trial was given up early. The message says why."""


@dataclass
class Attempt:
    """One entry of the trace in the making. `running` notes a failure itself, and `decide` the caller's decision."""

    level: str  # of the search, such as "view" or "structure"
    name: str  # it completes "try to …"
    is_out_of_work: bool = False
    _work_before: float = field(default_factory=lambda: work.meter().steps)

    @contextmanager
    def running(self, is_optional: bool = True) -> Iterator[Self]:
        """Run the body of a `with` statement. If it fails or the budget runs out, note that and go on after it.

        The budget stops only work that `is_optional`. A whole search need not be optional, since it ends by itself with
        the best that it has found.
        """
        stage(f"trying to {self.name}")
        try:
            with work.optional() if is_optional else nullcontext():
                yield self
        except work.OutOfWorkError:
            self.is_out_of_work = True
            self._note(Outcome.NOT_TRIED)
        except HopelessError as reason:
            self._note(Outcome.REFUSED, remark=str(reason))
        except (StochlagError, np.linalg.LinAlgError) as error:
            self._note(Outcome.FAILED, remark=str(error).partition(";")[0])
        except (ArithmeticError, IndexError, ValueError) as error:  # such as an empty array raises
            self._note(Outcome.FAILED, remark=f"its arithmetic broke down ({type(error).__name__})")

    @contextmanager
    def paused(self) -> Iterator[None]:
        """Keep the work that the body of a `with` statement does out of this entry. It belongs to another."""
        before = work.meter().steps
        yield
        self._work_before += work.meter().steps - before

    def run(self, task: Callable[[], T], is_optional: bool = True) -> T | None:
        """Return the task's result; or None where it does not run to its end."""
        with self.running(is_optional):
            return task()
        return None

    def pays(self, gain: float) -> bool:
        """Note by how much the move lowers the cost, in χ², and return whether it does."""
        return self.decide(gain > 0, gain)

    def decide(self, is_taken: bool, gain: float | None = None, remark: str = "") -> bool:
        """Note the outcome, and return whether it was taken."""
        self._note(Outcome.TAKEN if is_taken else Outcome.REFUSED, gain, remark)
        return is_taken

    def _note(self, outcome: Outcome, gain: float | None = None, remark: str = "") -> None:
        trace.note(trace.Entry(self.level, self.name, outcome, gain, work.meter().steps - self._work_before, remark))
