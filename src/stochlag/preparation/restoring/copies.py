"""Samples that are no readings: a frame that came again, and a point on the line between two readings.

A sensor's noise never lets two readings agree exactly, nor three lie on a line. So these show as differences that
vanish, all along the record, far more often than their next smallest sizes occur. Rows are over (record, time).
"""

import numpy as np

from stochlag.signal.holes import linearly_bridged, solve_for_holes, whitening_filter

_VANISHING = 0.01  # of the differences' upper decile. Of Gaussian ones, 1.3 % are as small
_BESIDE = 5  # times that size, up to which the next smallest differences are counted
_EXCESS = 3.0  # by which the vanishing ones must outnumber those. By chance they are a quarter as many
_PARTS = 8  # of a record, of which each must have them
_LONGEST_RUN = 16  # samples. A longer one is a rest, a rail or a steady speed


def repeats(rows: np.ndarray) -> np.ndarray:
    """Return where a sample equals the one before."""
    return np.diff(rows, prepend=np.nan) == 0


def repeated_frames(rows: np.ndarray) -> np.ndarray:
    """Return the `repeats`, if no rounding, rest or rail explains them; or else no samples."""
    is_repeat, changes = repeats(rows), np.abs(np.diff(rows, prepend=np.nan))
    is_at_a_rail = (rows == np.nanmax(rows)) | (rows == np.nanmin(rows))
    # If rounding made them, then changes by its one or two steps would be more common still.
    is_smallest = (changes > 0) & (changes < 2.5 * _finest_step(rows))
    is_excess = np.sum(is_repeat & ~is_at_a_rail) > _EXCESS * is_smallest.sum()
    return is_repeat & (is_excess and _are_all_along(is_repeat & ~is_at_a_rail))


def interpolated(rows: np.ndarray) -> np.ndarray:
    """Return where a sample lies on the line through its neighbours, if that is no chance; or else no samples."""
    bends = np.abs(np.diff(rows, 2, prepend=np.nan, append=np.nan))
    tiny = _VANISHING * np.quantile(np.nan_to_num(bends), 0.9)
    is_straight = (bends < tiny) & ~repeats(rows)  # a rail is straight too
    is_nearly = (bends >= tiny) & (bends < _BESIDE * tiny)
    is_excess = _finest_step(rows) < tiny and is_straight.sum() > _EXCESS * is_nearly.sum()
    return is_straight & (is_excess and _are_all_along(is_straight))


def left_out(rows: np.ndarray, is_copy: np.ndarray) -> np.ndarray:
    return np.where(is_copy, np.nan, rows)


def filled_in(rows: np.ndarray, is_copy: np.ndarray) -> np.ndarray:
    """Return the rows with each copy replaced by what the signal's own autoregression foretells."""
    filled = rows.copy()
    for row, is_missing in zip(filled, is_copy | np.isnan(rows), strict=True):
        level = row[~is_missing].mean()
        values = linearly_bridged(left_out(row, is_missing)) - level
        # Hardly a stretch is without a copy, so the autoregression is fitted to straight lines across them.
        if (whitening := whitening_filter(values, np.zeros_like(is_missing))) is not None:
            values = solve_for_holes(values, is_missing, whitening)
        row[:] = level + values
    return np.where(np.isnan(rows), np.nan, filled)


def _finest_step(rows: np.ndarray) -> float:
    """Return the usual distance from a reading to the next level. That is the step to which they were rounded."""
    levels, counts = np.unique(rows[np.isfinite(rows)], return_counts=True)
    if not 1 < len(levels) < counts.sum() / 2:  # most readings have a level of their own
        return float(np.diff(levels).min(initial=np.inf))
    return float(np.quantile(np.repeat(np.diff(levels), counts[:-1]), 0.75))  # a glitch may lie between two levels


def _are_all_along(is_marked: np.ndarray) -> bool:
    """Return whether marks are about as common in every part of the first record, and come in short runs."""
    marks = is_marked[0]
    shares = np.array([part.mean() for part in np.array_split(marks, _PARTS)])
    edges = np.flatnonzero(np.diff(np.r_[False, marks, False]))
    return bool(shares.min() > shares.mean() / 4 and np.diff(edges)[::2].max(initial=0) <= _LONGEST_RUN)
