"""Sums over a recording's batches or a filter's segments, on whichever scheduler Dask has been given."""

import operator
import uuid
from collections.abc import Callable, Sequence
from functools import partial, reduce
from typing import TypeVar

import numpy as np

from stochlag.data.recording import Batch, Recording

Sum = TypeVar("Sum")  # anything with a `+`

_TASKS = 64  # enough to share out evenly; a thread idles between two while Dask wakes
_FEWEST_TASK_SAMPLES, _MOST_TASK_SAMPLES = 100_000, 4_000_000
_LARGEST_KEPT_BYTES = 31 * 2**20  # just under the most that glibc will keep for reuse


def sum_over_batches(measure: Callable[[Batch], Sum], recording: Recording) -> Sum:
    """Return the sum of `measure` over all batches. It is the same to the last digit on any number of cores."""
    tasks = [partial(_load_and_measure, measure, load) for load in recording.loaders]
    return sum_tasks(tasks, together=_batches_in_a_task(recording))


def sum_tasks(tasks: Sequence[Callable[[], Sum]], together: int) -> Sum:
    """Return the sum of the tasks' results, in their order.

    The tasks run in groups of so many `together`. Dask shares out the groups, unless there is only one.
    """
    # Once it has freed so large a block, glibc keeps smaller ones for reuse. Otherwise each task
    # would have to get its memory from the system afresh.
    np.empty(_LARGEST_KEPT_BYTES, dtype=np.uint8)

    groups = [partial(_sum_in_order, tasks[first : first + together]) for first in range(0, len(tasks), together)]
    if len(groups) == 1:
        return groups[0]()
    return _sum_in_pairs(groups)


def _load_and_measure(measure: Callable[[Batch], Sum], load: Callable[[], Batch]) -> Sum:
    return measure(load())


def _batches_in_a_task(recording: Recording) -> int:
    samples = recording.samples * recording.sensors
    task_samples = min(max(samples // _TASKS, _FEWEST_TASK_SAMPLES), _MOST_TASK_SAMPLES)
    return max(1, task_samples * len(recording.loaders) // samples)


def _sum_in_order(tasks: Sequence[Callable[[], Sum]]) -> Sum:
    return reduce(operator.add, (task() for task in tasks))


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
