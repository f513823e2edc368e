"""How far a record swings, from moment to moment."""

import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple, Self

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from stochlag.data.recording import Batch
from stochlag.signal.averaging import Averaging, main_period
from stochlag.signal.holes import linearly_bridged

# Shares of the largest swing
MATTERS = 0.1  # a smaller change may be the sensor's noise, or the random force's
QUIET = 0.15  # a stretch that stays below it is a rest

_MEANS_A_PERIOD = 16  # they calm the sensor's noise, and still follow the swing to within 2 %
_WINDOW = 1.25  # periods. So long a window holds a top and a bottom, even where the period has grown by a quarter
_RETURNED = 0.5  # of the largest mean square change at any shorter lag
_FEWEST_WINDOWS = 4  # in a record
_MOST_MISSING = 0.2  # of a window. A longer hole could pass for a mass that is held still
_LEAST_INSIDE = 0.6  # of a window that reaches beyond the record. Three quarters of a period hold 85 % of the swing


class Means(NamedTuple):
    """A record as means over a sixteenth of its longest period. Both tests for episodes start from these."""

    time: np.ndarray
    values: np.ndarray  # over (channel, moment). A moment is the place of one mean
    spreads: np.ndarray  # of the readings themselves, over (channel, 1)
    period: float  # in moments

    @classmethod
    def of(cls, time: np.ndarray, rows: np.ndarray) -> Self | None:
        """Return them for a record over (channel, time) with no spikes, or None if no channel moves."""
        spreads = np.nanstd(rows, axis=1)
        rows, spreads = rows[spreads > 0], spreads[spreads > 0]
        if not len(rows):
            return None
        period = max(map(_period, rows))
        samples = max(round(period / _MEANS_A_PERIOD), 1)
        batch = Averaging(samples, float(np.median(np.diff(time))))(Batch(0, time, {"rows": rows}))
        return cls(batch.time, batch.signals["rows"], spreads[:, None], period / samples)


@dataclass(frozen=True)
class Swing:
    """The distance from the lowest reading to the highest, in the windows just before and just after each moment.

    In a free decay it only ever falls, whatever the spring and the friction. Several channels are added in quadrature,
    each in units of its own spread.
    """

    before: np.ndarray
    after: np.ndarray
    brief: np.ndarray  # in half a window before. A sinusoid has two thirds of its swing there at least
    middle: np.ndarray  # of the readings in the window before, over (channel, moment)
    is_sure: np.ndarray  # whether both windows are well read
    window: int  # in moments

    @classmethod
    def of(cls, means: Means) -> Self | None:
        """Return the swing of a record, or None if the record is too short or a channel has no means."""
        values = means.values / means.spreads
        window = round(_WINDOW * means.period)
        if len(means.time) < _FEWEST_WINDOWS * window or np.isnan(values).all(axis=1).any():
            return None

        before, middle = _ranges_before(values, window)
        after, _ = _ranges_before(values[:, ::-1], window)
        brief, _ = _ranges_before(values, math.ceil(window / 2))
        holes = np.convolve(np.isnan(values).mean(axis=0), np.ones(2 * window + 1), "same")
        is_sure, margin = holes < _MOST_MISSING * window, round(_LEAST_INSIDE * window)
        is_sure[:margin] = is_sure[-margin:] = False
        return cls(before, after[::-1], brief, middle, is_sure, window)

    @cached_property
    def lasting(self) -> np.ndarray:
        """The smaller of the two swings. A spike or a sudden change does not raise it."""
        return np.minimum(self.before, self.after)

    @cached_property
    def largest(self) -> float:
        """The largest swing that lasts."""
        return float(self.lasting.max())

    def backwards(self) -> Self:
        """Return the swing of the same record, played from its end to its start."""
        return replace(self, before=self.after[::-1], after=self.before[::-1], is_sure=self.is_sure[::-1])

    def __len__(self) -> int:
        return len(self.before)


def rings_down(sizes: np.ndarray, least_fall: float) -> np.ndarray:
    """Return whether some successive sizes of a motion, along the last axis, are those of a free decay.

    They must fall by more than the share `least_fall` from first to last, and never rise by what `MATTERS` on the way.
    """
    never_rises = np.all(sizes < np.minimum.accumulate(sizes, axis=-1) + MATTERS * sizes[..., :1], axis=-1)
    return never_rises & (sizes[..., -1] < (1 - least_fall) * sizes[..., 0])


def _ranges_before(values: np.ndarray, window: int) -> tuple[np.ndarray, np.ndarray]:
    """Return the range of so many values up to each one, and its middle, for values over (channel, moment)."""
    padded = np.pad(values, ((0, 0), (window - 1, 0)), constant_values=np.nan)
    delayed = sliding_window_view(padded, values.shape[1], axis=1)  # over (channel, delay, moment)
    lowest, highest = np.fmin.reduce(delayed, axis=1), np.fmax.reduce(delayed, axis=1)
    return np.linalg.norm(np.nan_to_num(highest - lowest), axis=0), (lowest + highest) / 2


def _period(row: np.ndarray) -> float:
    """Return the period in samples: the first lag at which the readings come back.

    The `main_period` is only a start, since a long hold stretches it.
    """
    rough = main_period(row[None])
    lags = np.unique(np.round(rough * np.geomspace(1 / 8, 3 / 2, 32)).astype(int).clip(1, len(row) // 2))
    whole = linearly_bridged(row)
    differences = (whole[lag:] - whole[:-lag] for lag in lags)
    changes = np.array([difference @ difference / len(difference) for difference in differences])
    is_a_return = (changes < _RETURNED * np.maximum.accumulate(changes)) & (changes <= np.r_[changes[1:], np.inf])
    return float(lags[is_a_return.argmax()]) if is_a_return.any() else rough
