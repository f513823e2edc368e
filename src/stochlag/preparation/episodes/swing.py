"""How far a record swings, from moment to moment."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from stochlag.data.recording import Batch
from stochlag.signal.averaging import Averaging, main_period

# Shares of the largest swing
MATTERS = 0.1  # a smaller change may be the sensor's noise, or the random force's
QUIET = 0.15  # a stretch that stays below it is a rest

_MEANS_A_PERIOD = 16  # they calm the sensor's noise, and still follow the swing to within 2 %
_WINDOW = 1.25  # periods. So long a window holds a top and a bottom, even where the period has grown by a quarter
_RETURNED = 0.5  # of the largest mean square change at any shorter lag
_FEWEST_WINDOWS = 4  # in a record
_MOST_MISSING = 0.2  # of a window. A longer hole could pass for a mass that is held still
_LEAST_INSIDE = 0.6  # of a window that reaches beyond the record. Three quarters of a period hold 85 % of the swing


@dataclass(frozen=True)
class Swing:
    """The distance from the lowest reading to the highest, in the windows just before and just after each moment.

    In a free decay it only ever falls, whatever the spring and the friction. Several channels are added in quadrature,
    each in units of its own spread.
    """

    time: np.ndarray
    before: np.ndarray
    after: np.ndarray
    brief: np.ndarray  # in half a window before. A sinusoid has two thirds of its swing there at least
    middle: np.ndarray  # of the readings in the window before, over (channel, moment)
    is_sure: np.ndarray  # whether both windows are well read
    window: int  # in moments

    @classmethod
    def of(cls, time: np.ndarray, rows: np.ndarray) -> Self | None:
        """Return it for a record over (channel, time) with no spikes; or None, if that is too short or still."""
        rows = rows[np.nanstd(rows, axis=1) > 0]
        if not len(rows):
            return None
        means, period, samples = calmed(time, rows)
        values = means.signals["rows"] / np.nanstd(rows, axis=1, keepdims=True)
        window = round(_WINDOW * period / samples)
        if len(means.time) < _FEWEST_WINDOWS * window or np.isnan(values).all(axis=1).any():
            return None

        (before, middle), (after, _) = _ranges_before(values, window), _ranges_before(values[:, ::-1], window)
        brief, _ = _ranges_before(values, -(-window // 2))
        holes = np.convolve(np.isnan(values).mean(axis=0), np.ones(2 * window + 1), "same")
        is_sure, margin = holes < _MOST_MISSING * window, round(_LEAST_INSIDE * window)
        is_sure[:margin] = is_sure[-margin:] = False
        return cls(means.time, before, after[::-1], brief, middle, is_sure, window)

    @cached_property
    def lasting(self) -> np.ndarray:
        """The smaller of the two swings. A spike or a sudden change does not raise it."""
        return np.minimum(self.before, self.after)

    def backwards(self) -> Self:
        """Return the swing of the same record, played from its end to its start."""
        return replace(self, before=self.after[::-1], after=self.before[::-1], is_sure=self.is_sure[::-1])

    def __len__(self) -> int:
        return len(self.time)


def calmed(time: np.ndarray, rows: np.ndarray) -> tuple[Batch, float, int]:
    """Return a record's means, as the signal `rows`; its longest period, in samples; and the samples to a mean."""
    period = max(map(_period, rows))
    samples = max(round(period / _MEANS_A_PERIOD), 1)
    means = Averaging(samples, float(np.median(np.diff(time))))(Batch(0, time, {"rows": rows}))
    return means, period, samples


def _ranges_before(values: np.ndarray, window: int) -> tuple[np.ndarray, np.ndarray]:
    """Return the range of so many values up to each one, and its middle, for values over (channel, moment)."""
    padded = np.pad(values, ((0, 0), (window - 1, 0)), constant_values=np.nan)
    windows = sliding_window_view(padded, window, axis=1)
    lowest, highest = np.fmin.reduce(windows, axis=2), np.fmax.reduce(windows, axis=2)
    return np.linalg.norm(np.nan_to_num(highest - lowest), axis=0), (lowest + highest) / 2


def _period(row: np.ndarray) -> float:
    """Return it in samples: the first lag at which the readings come back. A long hold stretches the `main_period`."""
    rough = main_period(row[None])
    lags = np.unique(np.round(rough * np.geomspace(1 / 8, 3 / 2, 32)).astype(int).clip(1, len(row) // 2))
    whole = np.interp(np.arange(len(row)), np.flatnonzero(np.isfinite(row)), row[np.isfinite(row)])
    changes = np.array([np.mean((whole[lag:] - whole[:-lag]) ** 2) for lag in lags])
    is_a_return = (changes < _RETURNED * np.maximum.accumulate(changes)) & (changes <= np.r_[changes[1:], np.inf])
    return float(lags[is_a_return.argmax()]) if is_a_return.any() else rough
