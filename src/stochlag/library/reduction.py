"""Sums over a recording's batches, on whichever scheduler Dask has been given."""

import operator
from collections.abc import Callable
from functools import partial
from typing import TypeVar

import numpy as np

from stochlag.data.recording import Batch, Recording

T = TypeVar("T")
_SAMPLES_A_TASK = 100_000
_LARGEST_KEPT = 31 * 2**20


def summed(measure: Callable[[Batch], T], recording: Recording) -> T:
    """The tree has a fixed shape, so the sum is the same on any number of cores. Memory grows as its depth."""
    # Once it has freed so large a block, glibc keeps smaller ones for reuse. Else each tile would fault its pages in.
    np.empty(_LARGEST_KEPT, dtype=np.uint8)
    loaders = recording.loaders
    size = len(recording.space) if recording.space is not None else 1
    together = max(1, _SAMPLES_A_TASK * len(loaders) // (recording.samples * size))
    tasks = [partial(_sum, measure, loaders[first : first + together]) for first in range(0, len(loaders), together)]
    if len(tasks) == 1:
        return tasks[0]()
    import dask

    level = [dask.delayed(_Task(task), pure=False, traverse=False)() for task in tasks]
    while len(level) > 1:
        pairs = [dask.delayed(operator.add, pure=False)(a, b) for a, b in zip(level[::2], level[1::2], strict=False)]
        level = pairs + level[2 * len(pairs) :]
    return level[0].compute()


class _Task:
    """Keeps Dask from searching and hashing the data that a task holds."""

    __name__ = "measure"

    def __init__(self, work: Callable[[], object]) -> None:
        self.work = work

    def __call__(self) -> object:
        return self.work()


def _sum(measure: Callable[[Batch], T], loaders: tuple[Callable[[], Batch], ...]) -> T:
    total = measure(loaders[0]())
    for load in loaders[1:]:
        total = operator.add(total, measure(load()))
    return total
