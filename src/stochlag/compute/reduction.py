"""Sums over a recording's batches, on whichever scheduler Dask has been given."""

import operator
import uuid
from collections.abc import Callable
from functools import partial
from typing import TypeVar

import numpy as np

from stochlag.data.recording import Batch, Recording

T = TypeVar("T")
_TASKS = 64  # enough to share out evenly; a thread idles between two while Dask wakes
_SAMPLES_A_TASK = 100_000, 4_000_000  # the fewest and the most
_LARGEST_KEPT = 31 * 2**20


def summed(measure: Callable[[Batch], T], recording: Recording) -> T:
    """The tree has a fixed shape, so the sum is the same on any number of cores. Memory grows as its depth."""
    # Once it has freed so large a block, glibc keeps smaller ones for reuse. Else each tile would fault its pages in.
    np.empty(_LARGEST_KEPT, dtype=np.uint8)
    loaders = recording.loaders
    samples = recording.samples * (len(recording.space) if recording.space is not None else 1)
    together = max(1, int(np.clip(samples // _TASKS, *_SAMPLES_A_TASK)) * len(loaders) // samples)
    tasks = [partial(_sum, measure, loaders[first : first + together]) for first in range(0, len(loaders), together)]
    if len(tasks) == 1:
        return tasks[0]()
    from dask.delayed import Delayed

    # A plain graph: `dask.delayed` would search and hash the data in each task, while the other cores wait.
    name = f"sum-{uuid.uuid4().hex}"
    graph: dict[tuple[str, int], tuple] = {(name, k): (task,) for k, task in enumerate(tasks)}
    level = list(graph)
    while len(level) > 1:
        pairs = zip(level[::2], level[1::2], strict=False)
        sums = {(name, len(graph) + k): (operator.add, *pair) for k, pair in enumerate(pairs)}
        graph, level = graph | sums, [*sums, *level[2 * len(sums) :]]
    return Delayed(level[0], graph).compute()


def _sum(measure: Callable[[Batch], T], loaders: tuple[Callable[[], Batch], ...]) -> T:
    total = measure(loaders[0]())
    for load in loaders[1:]:
        total = operator.add(total, measure(load()))
    return total
