"""Sums over a recording's batches, on whichever scheduler Dask has been given."""

import operator
import uuid
from collections.abc import Callable, Sequence
from functools import partial
from typing import TypeVar

import numpy as np

from stochlag.data.recording import Batch, Recording

Sum = TypeVar("Sum")  # anything with a `+`

_TASKS = 64  # enough to share out evenly; a thread idles between two while Dask wakes
_FEWEST_TASK_SAMPLES, _MOST_TASK_SAMPLES = 100_000, 4_000_000
_LARGEST_KEPT_BYTES = 31 * 2**20  # just under the most that glibc will keep for reuse


def summed(measure: Callable[[Batch], Sum], recording: Recording) -> Sum:
    """The sum of `measure` over all batches. It is the same to the last digit on any number of cores."""
    # Once it has freed so large a block, glibc keeps smaller ones for reuse. Otherwise each tile
    # would have to get its memory from the system afresh.
    np.empty(_LARGEST_KEPT_BYTES, dtype=np.uint8)

    loaders = recording.loaders
    together = _batches_in_a_task(recording)
    tasks = [
        partial(_sum_in_order, measure, loaders[first : first + together]) for first in range(0, len(loaders), together)
    ]
    if len(tasks) == 1:
        return tasks[0]()
    return _sum_in_pairs(tasks)


def _batches_in_a_task(recording: Recording) -> int:
    samples = recording.samples
    if recording.space is not None:
        samples *= len(recording.space)
    task_samples = min(max(samples // _TASKS, _FEWEST_TASK_SAMPLES), _MOST_TASK_SAMPLES)
    return max(1, task_samples * len(recording.loaders) // samples)


def _sum_in_order(measure: Callable[[Batch], Sum], loaders: Sequence[Callable[[], Batch]]) -> Sum:
    total = measure(loaders[0]())
    for load in loaders[1:]:
        total = operator.add(total, measure(load()))
    return total


def _sum_in_pairs(tasks: Sequence[Callable[[], Sum]]) -> Sum:
    """Add the tasks' results in a binary tree. Its shape is fixed, and memory grows only as its depth."""
    from dask.delayed import Delayed

    # A plain graph: `dask.delayed` would search and hash the data in each task, while the other cores wait.
    name = f"sum-{uuid.uuid4().hex}"
    graph: dict[tuple[str, int], tuple] = {(name, k): (task,) for k, task in enumerate(tasks)}
    level = list(graph)
    while len(level) > 1:
        next_level = []
        for left, right in zip(level[::2], level[1::2], strict=False):
            key = (name, len(graph))
            graph[key] = (operator.add, left, right)
            next_level.append(key)
        if len(level) % 2:
            next_level.append(level[-1])
        level = next_level
    return Delayed(level[0], graph).compute()
