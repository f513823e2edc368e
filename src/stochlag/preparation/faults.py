"""Faults of a sensor that show without a model: a rail, a stop, coarse steps, and jumps of its zero.

Each finder takes one channel's records, over (record, time), with NaN for a missing sample.
"""

from collections.abc import Iterator

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from stochlag.signal.screening import robust_deviation, roughness

# A rail
_FEWEST_AT_A_RAIL = 6  # samples
_FEWEST_VISITS = 2  # separate arrivals at it
_FEW_LEVELS = 8  # a signal with no more levels below its top is too coarse to show a rail
_PILED = 3.0  # times the samples at the next two levels. At the top of a rounded sine there are 1.4 times as many
_HEAPED, _MANY_VISITS = 1.5, 20  # times the samples at the next level, and the arrivals from which that is no chance

# A stop
_WIDTHS = (1, 2, 4, 8)  # samples to a mean
_FEWEST_FOR_KINKS = 100  # samples, or means of them
_KINK = 6.0  # standard deviations of a second difference, from what its neighbours predict
_LEAP = 1.5  # spreads. A swing of four spreads, with eight samples a period, tops its neighbours by 1.2
_FEWEST_IMPACTS = 5
_EDGE_QUANTILE = 0.999  # of the readings: how far the motion goes on one side
_LONG_MOVE_QUANTILE = 0.99  # of the changes from one sample to the next
_NEAR_THE_STOP = 0.15  # of the range
_MOSTLY_NEAR = 0.8  # the share of the kinks that must lie so near
_SHARED_BEND = 0.15  # a sine with ten samples a period has 0.31
_BINS_BEYOND = 8  # into which the readings beyond a stop's level are sorted
_DWELLING = 2.0  # times the density of the samples further in. Towards a bounce it falls

# An encoder's steps
_REPEATS = 0.05  # the share of the samples that must repeat the one before, for the steps to matter
_OFF_A_STEP = 0.05  # of a step: the most by which a change may miss a whole number of them
_FINEST_STEPS = 4000  # to the range: finer ones are just noise

# A jump
_JUMP_WINDOW, _JUMP_DEGREE = 7, 5  # samples on each side, and the degree of the polynomial through them
_FEWEST_FOR_JUMPS = 20 * _JUMP_WINDOW  # samples
_ENOUGH_SIZES = 20_000  # of the fitted jumps, to tell their usual size
_JUMP = 10.0  # standard deviations
_SMALLEST_JUMP = 0.1  # of the spread; a drift takes up what is smaller
_MOST_JUMPS = 20  # in a record
_CLEAN_FIT = 0.03  # of the jump: the largest root-mean-square residual about it
_UNEVEN = 1.5  # a window's longest step over its shortest, from which a gap could pass for a jump


def rails(rows: np.ndarray) -> Iterator[tuple[float, int]]:
    """Yield the levels at which the readings pile up time and again; each with its side, +1 above and −1 below."""
    for side in (1, -1):
        values = side * rows
        levels, counts = np.unique(values[np.isfinite(values)], return_counts=True)
        # A few glitches may lie beyond a rail, so the top is the highest level that outnumbers all above it.
        above = np.cumsum(counts[::-1])[::-1] - counts
        piles = np.flatnonzero((counts >= _FEWEST_AT_A_RAIL) & (counts > _PILED * above))
        if not len(piles):
            continue
        top, below = levels[piles[-1]], counts[: piles[-1]]
        is_top = values == top
        visits = np.count_nonzero(is_top[:, 1:] & ~is_top[:, :-1] & np.isfinite(values[:, :-1]))
        is_released_there = is_top[:, 0].any()
        fewest_visits = _FEWEST_AT_A_RAIL if is_released_there else _FEWEST_VISITS
        if len(below) <= _FEW_LEVELS:
            continue
        is_piled = visits >= fewest_visits and is_top.sum() > _PILED * below[-2:].sum()
        # On coarse steps a pile is lower. But below it a random motion thins out, where a sine would crowd.
        thins_out = below[-2:].mean() < below[-_FEW_LEVELS:].mean()
        if is_piled or (thins_out and visits >= _MANY_VISITS and is_top.sum() > _HEAPED * below[-1]):
            yield float(side * top), side


def stops(time: np.ndarray, rows: np.ndarray) -> Iterator[tuple[float, int]]:
    """Yield a level and a side wherever the motion turns with a kink. Beyond the level, a step may hold an impact."""
    found: dict[int, float] = {}
    rows = _without_leaps(rows)
    for width in _WIDTHS:  # a kink that drowns in the noise of single samples may show in their means
        count = rows.shape[1] // width
        if count < _FEWEST_FOR_KINKS:
            continue
        means = rows[:, : count * width].reshape(len(rows), count, width).mean(axis=2)
        for level, side in _kinks(time[::width][:count], means):
            found.setdefault(side, level)
    yield from ((level, side) for side, level in found.items())


def piles_up_beyond(rows: np.ndarray, level: float, side: int) -> bool:
    """Return whether the readings pile up beyond a stop's level, as at a rail with noise on it.

    A bounce leaves at once.
    """
    values = side * rows[np.isfinite(rows)]
    counts, _ = np.histogram(values[values > side * level], _BINS_BEYOND)
    inner, outer = np.split(counts, 2)
    return bool(outer.max() > _DWELLING * inner.mean())


def _without_leaps(rows: np.ndarray) -> np.ndarray:
    """Return the rows with NaN for each reading that leaps away from both neighbours. No bounce goes so far."""
    before, after = np.diff(rows, prepend=np.nan), -np.diff(rows, append=np.nan)
    is_leap = (before * after > 0) & (np.minimum(np.abs(before), np.abs(after)) > _LEAP * np.nanstd(rows))
    return np.where(is_leap, np.nan, rows)


def _kinks(time: np.ndarray, rows: np.ndarray) -> Iterator[tuple[float, int]]:
    """Yield the levels and sides of `stops`, for one width of the means.

    A kink is a bend that those two samples away on either side do not share.
    """
    second_differences = roughness(time, rows, 2)
    bends = second_differences[:, 2:-2].ravel()
    shared = ((second_differences[:, :-4] + second_differences[:, 4:]) / 2).ravel()
    places = rows[:, 3:-3].ravel()
    is_known = np.isfinite(bends - shared)
    if is_known.sum() < _FEWEST_FOR_KINKS:
        return
    bends, shared, places = bends[is_known], shared[is_known], places[is_known]
    limit = _KINK * robust_deviation(np.abs(bends - shared))
    span = np.ptp(places)
    long_move = np.nanquantile(np.abs(np.diff(rows)), _LONG_MOVE_QUANTILE)
    for side in (1, -1):
        is_kink = (side * (bends - shared) < -limit) & (side * bends < -limit)
        struck = side * places[is_kink]
        edge = np.quantile(side * places, _EDGE_QUANTILE)
        is_near = np.abs(struck - edge) < _NEAR_THE_STOP * span
        if is_near.sum() < _FEWEST_IMPACTS or is_near.mean() < _MOSTLY_NEAR:
            continue
        # A stiff spring turns the motion over several samples, and lets the faster swings go further.
        is_sharp = np.median(shared[is_kink] / bends[is_kink]) < _SHARED_BEND
        if is_sharp and edge - np.median(struck) < long_move < _NEAR_THE_STOP * span:
            yield float(side * (edge - long_move)), side


def step_size(rows: np.ndarray) -> float | None:
    """Return the step of an encoder, if it is so coarse that readings often repeat; or else None."""
    changes = np.abs(np.diff(rows)).ravel()
    changes = changes[np.isfinite(changes)]
    if not changes.any() or np.mean(changes == 0) < _REPEATS:
        return None
    size = float(changes[changes > 0].min())
    is_whole = np.abs(changes / size - np.round(changes / size)).max() < _OFF_A_STEP
    return size if is_whole and np.nanmax(rows) - np.nanmin(rows) < _FINEST_STEPS * size else None


def jumps(time: np.ndarray, record: np.ndarray) -> Iterator[tuple[int, float]]:
    """Yield the first sample after each jump of one record's zero, and the jump's size.

    About each step, a polynomial with a jump at that step is fitted. The jump must be large, and the fit good.
    """
    seen = np.flatnonzero(np.isfinite(record))
    if len(seen) < _FEWEST_FOR_JUMPS:
        return
    offsets = (np.arange(2 * _JUMP_WINDOW) - _JUMP_WINDOW + 0.5) / _JUMP_WINDOW
    design = np.column_stack([offsets > 0, np.vander(offsets, _JUMP_DEGREE + 1)])
    inverse = np.linalg.pinv(design)  # its first row gives the jump in a window
    values = record[seen] - record[seen].mean()
    sizes = np.correlate(values, inverse[0])
    usual = robust_deviation(np.abs(sizes[:: 1 + len(sizes) // _ENOUGH_SIZES]))
    large = np.flatnonzero(np.abs(sizes) > max(_JUMP * usual, _SMALLEST_JUMP * values.std()))
    if not 0 < len(large) <= _MOST_JUMPS * 2 * _JUMP_WINDOW:
        return
    windows = sliding_window_view(values, len(offsets))[large]
    misses = np.sqrt(np.mean((windows - windows @ inverse.T @ design.T) ** 2, axis=1))
    steps = sliding_window_view(np.diff(time[seen]), len(offsets) - 1)[large]
    is_clean = (misses < _CLEAN_FIT * np.abs(sizes[large])) & (steps.max(axis=1) < _UNEVEN * steps.min(axis=1))
    for first in large[is_clean]:
        yield int(seen[first + _JUMP_WINDOW]), float(sizes[first])
