"""The times at which signals were read, where these differ from signal to signal."""

from collections.abc import Sequence

import numpy as np

from stochlag.data.recording import Batch, Recording

_SAME_INSTANT = 1e-4  # of the shortest usual step
_DATES = 1e8  # seconds. A clock that starts beyond this tells the date


def start_time_of(recording: Recording) -> float:
    """Return a model's time t at the first sample: the file's own time, or 0 if that is a date."""
    return recording.epoch if abs(recording.epoch) < _DATES else 0.0


def merged_times(clocks: Sequence[np.ndarray], step: float) -> tuple[np.ndarray, list[np.ndarray]]:
    """Return the stamps of several clocks as one array, and the indices of each clock's stamps in it.

    `step` is the shortest usual one. Stamps that differ by a tiny part of it count as one.
    """
    if all(clock is clocks[0] for clock in clocks):
        return clocks[0], [np.arange(len(clocks[0]))] * len(clocks)
    time = np.sort(np.concatenate(clocks))
    time = time[np.diff(time, prepend=-np.inf) > _SAME_INSTANT * step]
    return time, [np.searchsorted(time, clock, side="right") - 1 for clock in clocks]


def have_common_time(clocks: Sequence[np.ndarray]) -> bool:
    """Whether there is a stretch of time during which all of these clocks run."""
    return bool(max(clock[0] for clock in clocks) < min(clock[-1] for clock in clocks))


def is_even(time: np.ndarray) -> bool:
    """Whether a clock ticks evenly, with at most a few ticks missing."""
    steps = np.diff(time)
    return len(steps) > 1 and bool(np.mean(np.abs(steps / np.median(steps) - 1) < 1e-3) > 0.99)


def own_step(batches: Sequence[Batch], name: str) -> float:
    """Return the median time between two readings of one signal, or NaN if it has too few."""
    steps = [
        np.diff(batch.time[np.isfinite(row)][:20_000]) for batch in batches[:50] for row in batch.signals[name][:4]
    ]
    return float(np.median(np.concatenate(steps))) if sum(map(len, steps)) else np.nan


def on_even_clock(time: np.ndarray, rows: np.ndarray, first: float, step: float) -> np.ndarray:
    """Return the rows at the times `first` + k `step`, with NaN for the ticks that their clock has missed."""
    ticks = np.round((time - first) / step).astype(int)
    whole = np.full((len(rows), ticks[-1] + 1), np.nan)
    whole[:, ticks] = rows
    return whole


def on_own_clock(batch: Batch, name: str) -> tuple[np.ndarray, np.ndarray]:
    """Return a signal's time and rows, without the stamps that belong only to other signals.

    A signal that is read at most of the stamps keeps them all, since those that it lacks are its own gaps.
    """
    rows = batch.signals[name]
    is_read = np.isfinite(rows).any(axis=0)
    if is_read.mean() > 0.75 or is_read.sum() < 2:
        return batch.time, rows
    return batch.time[is_read], rows[:, is_read]
