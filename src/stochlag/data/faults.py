"""Faults of a sensor that show without a model: a rail, a stop, coarse steps, and jumps of its zero.

Each finder takes one channel's records, over (record, time), with NaN for a missing sample.
"""

from collections.abc import Iterator

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from stochlag.data.screening import robust_deviation, roughness

_FEWEST_AT_A_RAIL = 6
_PILED = 3.0  # times the samples at the next two levels. At the top of a rounded sine there are 1.4 times as many
_KINK = 6.0  # standard deviations of a second difference, from what its neighbours predict
_FEWEST_IMPACTS = 5
_WIDTHS = (1, 2, 4, 8)  # samples to a mean
_SHARED_BEND = 0.15  # a sine with ten samples a period has 0.31
_DWELLING = 2.0  # times the density of the samples further in. Towards a bounce it falls
_NEAR_THE_STOP = 0.15  # of the range
_FINEST_STEPS = 4000  # to the range: finer ones are just noise
_REPEATS = 0.05  # the share of the samples that must repeat the one before, for the steps to matter
_JUMP_WINDOW, _JUMP_DEGREE = 7, 5  # samples on each side, and the degree of the polynomial through them
_JUMP = 10.0  # standard deviations
_SMALLEST_JUMP = 0.1  # of the spread; a drift takes up what is smaller
_MOST_JUMPS = 20  # in a record


def rails(rows: np.ndarray) -> Iterator[tuple[float, int]]:
    """The levels at which the readings pile up, time and again; each with its side, +1 above and −1 below."""
    for side in (1, -1):
        values = side * rows
        top = np.nanmax(values)
        is_top = values == top
        visits = np.count_nonzero(is_top[:, 1:] & ~is_top[:, :-1] & np.isfinite(values[:, :-1]))
        is_released_there = is_top[:, 0].any()
        if is_top.sum() < _FEWEST_AT_A_RAIL or visits < 2 or (is_released_there and visits < _FEWEST_AT_A_RAIL):
            continue
        _, counts = np.unique(values[values < top], return_counts=True)
        if len(counts) > 8 and is_top.sum() > _PILED * counts[-2:].sum():
            yield float(side * top), side


def stops(time: np.ndarray, rows: np.ndarray) -> Iterator[tuple[float, int]]:
    """The sides at which the motion turns with a kink; each with the level beyond which a step may hold an impact."""
    found: dict[int, float] = {}
    for width in _WIDTHS:  # a kink that drowns in the noise of single samples may show in their means
        count = rows.shape[1] // width
        means = rows[:, : count * width].reshape(len(rows), count, width).mean(axis=2)
        for level, side in _kinks(time[::width][:count], means) if count >= 100 else ():
            found.setdefault(side, level)
    yield from ((level, side) for side, level in found.items())


def dwells(rows: np.ndarray, level: float, side: int) -> bool:
    """Whether the readings pile up beyond a stop's level, as at a rail with noise on it. A bounce leaves at once."""
    values = side * rows[np.isfinite(rows)]
    counts, _ = np.histogram(values[values > side * level], 8)
    return bool(counts[4:].max() > _DWELLING * counts[:4].mean())


def _kinks(time: np.ndarray, rows: np.ndarray) -> Iterator[tuple[float, int]]:
    bends, places = roughness(time, rows, 2), rows[:, 3:-3].ravel()
    # A kink is a bend that those two samples away on either side do not share.
    shared, bends = ((bends[:, :-4] + bends[:, 4:]) / 2).ravel(), bends[:, 2:-2].ravel()
    is_known = np.isfinite(bends - shared)
    if is_known.sum() < 100:
        return
    bends, shared, places = bends[is_known], shared[is_known], places[is_known]
    limit = _KINK * robust_deviation(np.abs(bends - shared))
    span, reach = np.ptp(places), np.nanquantile(np.abs(np.diff(rows)), 0.99)
    for side in (1, -1):
        is_kink = (side * (bends - shared) < -limit) & (side * bends < -limit)
        struck, edge = side * places[is_kink], np.quantile(side * places, 0.999)
        is_near = np.abs(struck - edge) < _NEAR_THE_STOP * span
        if is_near.sum() < _FEWEST_IMPACTS or is_near.mean() < 0.8:
            continue
        # A stiff spring turns the motion over several samples, and lets the faster swings go further.
        is_sharp = np.median(shared[is_kink] / bends[is_kink]) < _SHARED_BEND
        if is_sharp and edge - np.median(struck) < reach < _NEAR_THE_STOP * span:
            yield float(side * (edge - reach)), side


def step_size(rows: np.ndarray) -> float | None:
    """Of an encoder, if it is so coarse that readings often repeat."""
    changes = np.abs(np.diff(rows)).ravel()
    changes = changes[np.isfinite(changes)]
    if not changes.any() or np.mean(changes == 0) < _REPEATS:
        return None
    size = float(changes[changes > 0].min())
    is_whole = np.abs(changes / size - np.round(changes / size)).max() < 0.05
    return size if is_whole and np.nanmax(rows) - np.nanmin(rows) < _FINEST_STEPS * size else None


def jumps(time: np.ndarray, record: np.ndarray) -> Iterator[tuple[int, float]]:
    """For one record: the first sample after each jump, and its size.

    About each step, a polynomial with a jump at that step is fitted. The jump must be large, and the fit good.
    """
    seen = np.flatnonzero(np.isfinite(record))
    if len(seen) < 20 * _JUMP_WINDOW:
        return
    offsets = (np.arange(2 * _JUMP_WINDOW) - _JUMP_WINDOW + 0.5) / _JUMP_WINDOW
    design = np.column_stack([offsets > 0, np.vander(offsets, _JUMP_DEGREE + 1)])
    inverse, values = np.linalg.pinv(design), record[seen] - record[seen].mean()
    sizes = np.correlate(values, inverse[0])
    usual = robust_deviation(np.abs(sizes[:: 1 + len(sizes) // 20_000]))
    large = np.flatnonzero(np.abs(sizes) > max(_JUMP * usual, _SMALLEST_JUMP * values.std()))
    if not 0 < len(large) <= _MOST_JUMPS * 2 * _JUMP_WINDOW:
        return
    windows = sliding_window_view(values, len(offsets))[large]
    misses = np.sqrt(np.mean((windows - windows @ inverse.T @ design.T) ** 2, axis=1))
    steps = sliding_window_view(np.diff(time[seen]), len(offsets) - 1)[large]
    is_clean = (misses < 0.03 * np.abs(sizes[large])) & (steps.max(axis=1) < 1.5 * steps.min(axis=1))
    for first in large[is_clean]:
        yield int(seen[first + _JUMP_WINDOW]), float(sizes[first])
