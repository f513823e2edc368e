"""MATLAB's cell arrays of times and values, such as {t1, x1; t2, x2}."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from stochlag.data.readers.headers.header import Header

_FEWEST_SAMPLES = 10  # a shorter array holds parameters, and may rise by chance


def timed_runs(cells: Sequence[Any], name: str) -> list[dict[str, np.ndarray]]:
    """Return each run's arrays by name, if the cells hold a rising time and values at those times for each run."""
    arrays = [np.squeeze(cell) for cell in cells if isinstance(cell, np.ndarray) and cell.size >= _FEWEST_SAMPLES]
    runs, place = _split_into_runs(arrays)
    if not runs or not all(_is_timed(run, run[place]) for run in runs):
        return []
    names = _names([cell for cell in cells if isinstance(cell, str)], name, len(runs[0]), place)
    # Within a run, the rows of a matrix are its channels.
    return [
        {key: array if len(array) == len(run[place]) else array.T for key, array in zip(names, run, strict=True)}
        for run in runs
    ]


def _split_into_runs(arrays: list[np.ndarray]) -> tuple[list[list[np.ndarray]], int]:
    """Return as many runs as there are times, and the place of the time in each; or no runs, if they do not divide.

    The cells come column by column. So the runs are the array's rows if the times are neighbours, and else its columns.
    """
    times = [k for k, array in enumerate(arrays) if _is_a_time(array)]
    if not 0 < len(times) < len(arrays) or len(arrays) % len(times):
        return [], 0
    count, width = len(times), len(arrays) // len(times)
    if times[-1] - times[0] == count - 1 and times[0] % count == 0:
        return [arrays[k::count] for k in range(count)], times[0] // count
    return [arrays[k * width : (k + 1) * width] for k in range(count)], times[0] % width


def _is_timed(run: list[np.ndarray], time: np.ndarray) -> bool:
    return _is_a_time(time) and all(len(time) in array.shape for array in run)


def _is_a_time(array: np.ndarray) -> bool:
    return array.ndim == 1 and array.dtype.kind in "iuf" and bool((array[1:] > array[:-1]).all())


def _names(texts: list[str], name: str, width: int, place: int) -> list[str]:
    """Return the texts among the cells, if they are headers with the time at its `place`; or else names from `name`."""
    if len(set(texts)) == len(texts) == width and Header.of(texts[place]).is_time:
        return texts
    stem = "x" if Header.of(name).is_time else name
    names = [stem] if width == 2 else [f"{stem}{k}" for k in range(1, width)]
    return [*names[:place], "time", *names[place:]]
