"""The samples that a fitted model shows to be no part of the motion: glitches, and ends at which hands were at work."""

from collections import Counter
from dataclasses import replace

import numpy as np

from stochlag.preparation.decays import rings_down_at_once
from stochlag.preparation.views.selection import Selection
from stochlag.statespace.filter import run_filter
from stochlag.statespace.observations import Observations
from stochlag.statespace.tables import Tables

MANY_GLITCHES = 0.03  # of the samples: more are not left out in silence
_GATE = 5.5  # standard deviations of an innovation. A Gaussian passes it once in 26 million samples
_MEDIAN_OF_CHI2 = 0.455  # with one degree of freedom
_HANDLED = 4.0  # times the usual variance of the innovations
_CUSUM_THRESHOLD = 100.0  # four samples at the gate, so that a glitch or two is not taken for handling
_LONGEST_END = 0.45  # of a record: the median must still be that of the free motion
_LETTING_GO = 1.0  # periods, within which a hand lets go
_ABRUPT_WITHIN = 32  # samples, about a period of means. The misfit of a decay can fall fourfold within a few periods


@np.errstate(all="ignore")
def select_inliers(tables: Tables, grid: Observations) -> Selection:
    """Select the samples of `grid` that are neither glitches nor at an end that was handled."""
    marked = grid.stamps.copy()
    output = run_filter(tables, marked, gate=_GATE).where(marked["is_sample"])
    samples = replace(grid, stamps=grid.stamps[marked["is_sample"]])
    stamps = marked[marked["is_sample"]]

    squares = np.nan_to_num(output.standardized**2, nan=_GATE**2).clip(max=_GATE**2).max(axis=1)
    counts = output.counted.sum(axis=1)
    kept = np.ones(len(samples), dtype=bool)
    for record in samples.records():
        places = record.start + np.flatnonzero(counts[record])
        # A decay's first swings are its largest. If they misfit for longer than a hand lets go, a term is missing.
        is_early = samples.time[places] - samples.time[record.start] < _LETTING_GO * 2 * np.pi / samples.frequency
        head = cusum_change_point(squares[places])
        if head and (is_early[head] or not rings_down_at_once(samples, record)):
            kept[record.start : places[head]] = False
        if tail := cusum_change_point(squares[places[::-1]]):
            kept[places[-tail] : record.stop] = False

    is_glitch = np.isnan(stamps["readings"]) & np.isfinite(samples.stamps["readings"])
    lost = Counter(glitches=int(is_glitch[kept].sum()), handled=int((~kept).sum()))
    return Selection(kept, is_glitch, stamps["is_start"], lost)


def cusum_change_point(squares: np.ndarray) -> int:
    """Return how many squared innovations at the beginning are far larger than the rest, and end abruptly; or zero.

    This is Page's (1954) cumulative sum: Σ (z² / level − _HANDLED) rises while the variance is above that.
    """
    early = squares[: int(_LONGEST_END * len(squares))]
    if not len(early):
        return 0
    level = max(np.median(squares) / _MEDIAN_OF_CHI2, 1.0)
    sums = np.cumsum(early / level - _HANDLED)
    end = int(sums.argmax()) + 1
    near = min(end, _ABRUPT_WITHIN)
    # The misfit of a large swing fades with the swing. Handling stops at once.
    is_abrupt = squares[end - near : end].mean() > _HANDLED * squares[end : end + near].mean()
    return end if sums.max() > _CUSUM_THRESHOLD and is_abrupt else 0
