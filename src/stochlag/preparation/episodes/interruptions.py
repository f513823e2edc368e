"""The moments at which a hand or a blow breaks the law of one oscillator.

In free motion each reading follows from the two before it, by one smooth function. A hand or a blow breaks that at
once. So it shows even in a record of a few periods, and where it leaves the swing as wide as it was.
"""

import math
from dataclasses import dataclass

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from stochlag.preparation.episodes.activities import Activity, Beginning
from stochlag.preparation.episodes.swing import MATTERS, QUIET, calmed

# docs/studies.md says how often these cut a record that has no episodes, and how often they miss one.
_BEYOND_NOISE = 5.5  # standard deviations of a surprise
_LEAST_SURPRISE = 0.03  # of the amplitude. A hand that holds the mass aside gives (2π / 16)² = 0.15
_LEAST_PUSH = 0.2  # the sum of such shares. It changes the velocity by half of its amplitude
_NEAR_REST = 0.3  # of the largest amplitude. A slow hand may draw the mass so far before its force shows
# Lengths in periods
_SHORTEST_DECAY = 1.5
_ONE_GRIP = 0.4  # breaks that are closer belong to one hand
_LONGEST_BLOW = 0.45

_SPIKES = 0.01  # of the readings, at either extreme. They may be a blow's, and do not count for the amplitude
_ROUNDS = 12
_DEVIATIONS_A_MEDIAN = 1.4826  # for the size of a Gaussian


@dataclass(frozen=True)
class _Means:
    """The readings as means, from their middle and in units of their largest amplitude."""

    values: np.ndarray
    period: float  # in means

    def lasts(self, stretch: slice) -> bool:
        """Return whether a stretch is long enough to be a decay."""
        return len(self.values[stretch]) >= _SHORTEST_DECAY * self.period

    def is_quiet(self, stretch: slice) -> bool:
        return self.amplitude(stretch) < QUIET

    def amplitude(self, stretch: slice) -> float:
        known = self.values[stretch][np.isfinite(self.values[stretch])]
        return float(np.ptp(known)) / 2 if len(known) else 0.0

    def largest_of_late(self, series: np.ndarray) -> np.ndarray:
        """Return the largest size of a series in the half period up to each moment."""
        half = math.ceil(self.period / 2)
        return sliding_window_view(np.pad(np.abs(series), (half, 0)), half + 1).max(axis=1)

    def rings_down(self, stretch: slice) -> bool:
        """Return whether the amplitude falls from the first period to the last, and never rises again on the way."""
        length = math.ceil(self.period)
        firsts = [*range(stretch.start, stretch.stop - length, length), stretch.stop - length]
        sizes = np.array([self.amplitude(slice(first, first + length)) for first in firsts])
        return bool(sizes[-1] < sizes[0] and np.all(sizes < np.minimum.accumulate(sizes) + MATTERS * sizes[0]))


def interruptions(time: np.ndarray, row: np.ndarray) -> list[Beginning]:
    """Return the sample at which each episode begins; or nothing, unless it starts at rest and is made of decays."""
    batch, period, samples = calmed(time, row[None])
    readings = batch.signals["rows"][0]
    if np.isfinite(readings).sum() < 2 * _SHORTEST_DECAY * period / samples:
        return []
    low, middle, high = np.nanquantile(readings, [_SPIKES, 0.5, 1 - _SPIKES])
    if not high > low:
        return []
    means = _Means((readings - middle) / ((high - low) / 2), period / samples)
    beginnings = _episodes(means, _pauses(means)) if _begins_at_rest(means) else []
    firsts = np.r_[0, np.searchsorted(time, batch.time[1:])]
    return [(activity, int(firsts[moment])) for activity, moment in beginnings]


def _begins_at_rest(means: _Means) -> bool:
    """Return whether the first readings are near the middle, and hardly move."""
    first, second = means.values[:2]
    return bool(np.hypot(first, (second - first) * means.period / (2 * np.pi)) < _NEAR_REST)


def _breaks(means: _Means) -> np.ndarray:
    """Return by what share of the amplitude each reading misses the law of most others; or zero, where that is slight.

    The law is a cubic in the last reading and the last change. It is fitted where the motion is quick, so that a long
    hold cannot pass for it, and Tukey's weights keep the breaks out. It begins linear, since a cubic could bend to a
    break before that has lost its weight.
    """
    y = means.values
    moments = 2 + np.flatnonzero(np.isfinite(y[2:] + y[1:-1] + y[:-2]))
    last, change = y[moments - 1], y[moments - 1] - y[moments - 2]
    amplitudes = means.largest_of_late(last).clip(QUIET)
    speeds = means.largest_of_late(change)
    is_quick = speeds >= np.median(speeds)

    weights = is_quick.astype(float)
    for degree in (1, 3):
        design = np.transpose([last**i * change**j for i in range(degree + 1) for j in range(degree + 1 - i)])
        for _ in range(_ROUNDS):
            law = np.linalg.lstsq(design * weights[:, None], y[moments] * weights)[0]
            surprises = np.abs(y[moments] - design @ law)
            noise = _DEVIATIONS_A_MEDIAN * np.median(surprises[is_quick])
            limit = np.maximum(_BEYOND_NOISE * noise, _LEAST_SURPRISE * amplitudes)
            weights = is_quick * (1 - (surprises / limit) ** 2).clip(0)
    breaks = np.zeros(len(y))
    breaks[moments] = np.where(surprises > limit, surprises / amplitudes, 0.0)
    return breaks


def _pauses(means: _Means) -> list[slice]:
    """Return the stretches in which a hand or a blow acts: the breaks that follow a rest or a whole decay.

    The breaks that come with each swing are the spring's own, as at a stop.
    """
    breaks = _breaks(means)
    moments = np.flatnonzero(breaks)
    groups = np.split(moments, np.flatnonzero(np.diff(moments) > _ONE_GRIP * means.period) + 1) if len(moments) else []
    pauses: list[slice] = []
    calm_since = 0
    for group in groups:
        pause = slice(group[0] - 2, min(group[-1] + 1, len(means.values) - 1))
        calm = slice(calm_since, pause.start)
        interrupts_a_decay = means.lasts(calm) and breaks[group].sum() > _LEAST_PUSH
        if not pauses or means.is_quiet(calm) or interrupts_a_decay:
            pauses.append(pause)
        calm_since = pause.stop
    return pauses


def _episodes(means: _Means, pauses: list[slice]) -> list[Beginning]:
    """Return what happens in the pauses and between them; or nothing, if some motion between them does not decay."""
    if not pauses or means.amplitude(slice(pauses[0].start)) > _NEAR_REST:
        return []
    beginnings = [(Activity.AT_REST, 0)]
    ends = [*(pause.start for pause in pauses[1:]), len(means.values)]
    for pause, end in zip(pauses, ends, strict=True):
        between = slice(pause.stop, end)
        is_a_decay = means.lasts(between) and not means.is_quiet(between)
        if is_a_decay and not means.rings_down(between):
            return []
        if beginnings[-1][0] != Activity.HANDLED:
            is_a_blow = is_a_decay and pause.stop - pause.start <= _LONGEST_BLOW * means.period
            beginnings.append((Activity.STRUCK if is_a_blow else Activity.HANDLED, pause.start))
        if is_a_decay:
            beginnings.append((Activity.DECAYING, pause.stop))
        elif pause is pauses[-1] and means.is_quiet(between):
            beginnings.append((Activity.AT_REST, pause.stop))
    return beginnings if any(activity.is_motion for activity, _ in beginnings) else []
