"""The moments at which a hand or a blow breaks the law of one oscillator.

In free motion each reading follows from the two before it, by one smooth function. A hand or a blow breaks that at
once. So it shows even in a record of a few periods, and where it leaves the swing as wide as it was.
"""

import math
from dataclasses import dataclass

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.polynomial.polynomial import polyvander

from stochlag.preparation.episodes.activities import Activity, Beginning
from stochlag.preparation.episodes.swing import QUIET, Means, rings_down
from stochlag.signal.screening import median_deviation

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
_ROUNDS = 12  # of reweighted least squares, for each degree of the law


@dataclass(frozen=True)
class _Motion:
    """The readings as means, from their middle and in units of their largest amplitude."""

    values: np.ndarray
    period: float  # in moments, which are the places of the means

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
        return sliding_window_view(np.pad(np.abs(series), (half, 0)), len(series)).max(axis=0)

    def is_ringing_down(self, stretch: slice) -> bool:
        """Return whether the amplitude falls from the first period to the last, and never rises again on the way."""
        length = math.ceil(self.period)
        firsts = [*range(stretch.start, stretch.stop - length, length), stretch.stop - length]
        sizes = np.array([self.amplitude(slice(first, first + length)) for first in firsts])
        return bool(rings_down(sizes, least_fall=0.0))


def interruptions(means: Means) -> list[Beginning]:
    """Return the moment at which each episode begins, for a record of one channel.

    The list is empty unless the record starts at rest and is made of decays.
    """
    (readings,) = means.values
    if np.isfinite(readings).sum() < 2 * _SHORTEST_DECAY * means.period:
        return []
    low, middle, high = np.nanquantile(readings, [_SPIKES, 0.5, 1 - _SPIKES])
    if not high > low:
        return []
    motion = _Motion((readings - middle) / ((high - low) / 2), means.period)
    return _episodes(motion, _pauses(motion)) if _begins_at_rest(motion) else []


def _begins_at_rest(motion: _Motion) -> bool:
    """Return whether the first readings are near the middle, and hardly move."""
    first, second = motion.values[:2]
    return bool(np.hypot(first, (second - first) * motion.period / (2 * np.pi)) < _NEAR_REST)


def _breaks(motion: _Motion) -> np.ndarray:
    """Return by what share of the amplitude each reading misses the law of most others; or zero, where that is slight.

    The law is a cubic in the last reading and the last change. It is fitted where the motion is quick, so that a long
    hold cannot pass for it, and Tukey's weights keep the breaks out. It begins linear, since a cubic could bend to a
    break before that has lost its weight.
    """
    y = motion.values
    moments = 2 + np.flatnonzero(np.isfinite(y[2:] + y[1:-1] + y[:-2]))
    present, last, change = y[moments], y[moments - 1], y[moments - 1] - y[moments - 2]
    amplitudes = motion.largest_of_late(last).clip(QUIET)
    least_limits = _LEAST_SURPRISE * amplitudes
    speeds = motion.largest_of_late(change)
    is_quick = speeds >= np.median(speeds)

    weights = np.ones(is_quick.sum())
    for degree in (1, 3):
        terms = _products_of_powers(last, change, degree)
        law, noise, weights = _fit_robustly(terms[:, is_quick], present[is_quick], least_limits[is_quick], weights)
    surprises = np.abs(present - law @ terms)
    is_a_break = surprises > np.maximum(_BEYOND_NOISE * noise, least_limits)
    breaks = np.zeros(len(y))
    breaks[moments] = np.where(is_a_break, surprises / amplitudes, 0.0)
    return breaks


def _products_of_powers(a: np.ndarray, b: np.ndarray, degree: int) -> np.ndarray:
    """Return aⁱ bʲ for all i + j ≤ degree, over (product, moment)."""
    of_a, of_b = polyvander(a, degree).T, polyvander(b, degree).T
    return np.array([of_a[i] * of_b[j] for i in range(degree + 1) for j in range(degree + 1 - i)])


def _fit_robustly(
    terms: np.ndarray, target: np.ndarray, least_limits: np.ndarray, weights: np.ndarray
) -> tuple[np.ndarray, float, np.ndarray]:
    """Fit `target` by terms over (term, moment). Return the coefficients, the residuals' scatter, and the new weights.

    Each round minimises Σ (w r)² over the residuals r, and then sets w = 1 − (r / limit)², or zero beyond the limit.
    """
    # In an orthonormal basis the normal equations lose no digits, and a round needs no new decomposition.
    to_basis = np.linalg.pinv(np.linalg.qr(terms.T, mode="r"), rtol=np.finfo(float).eps * len(target)).T
    basis = to_basis @ terms
    for _ in range(_ROUNDS):
        weighted = basis * weights**2
        in_basis = np.linalg.lstsq(weighted @ basis.T, weighted @ target)[0]
        misses = np.abs(target - in_basis @ basis)
        noise = median_deviation(misses)
        limits = np.maximum(_BEYOND_NOISE * noise, least_limits)
        weights = (1 - (misses / limits) ** 2).clip(0)
    return in_basis @ to_basis, noise, weights


def _pauses(motion: _Motion) -> list[slice]:
    """Return the stretches in which a hand or a blow acts: the breaks that follow a rest or a whole decay.

    The breaks that come with each swing are the spring's own, as at a stop.
    """
    breaks = _breaks(motion)
    moments = np.flatnonzero(breaks)
    groups = np.split(moments, np.flatnonzero(np.diff(moments) > _ONE_GRIP * motion.period) + 1) if len(moments) else []
    pauses: list[slice] = []
    calm_since = 0
    for group in groups:
        pause = slice(group[0] - 2, min(group[-1] + 1, len(motion.values) - 1))
        calm = slice(calm_since, pause.start)
        interrupts_a_decay = motion.lasts(calm) and breaks[group].sum() > _LEAST_PUSH
        if not pauses or motion.is_quiet(calm) or interrupts_a_decay:
            pauses.append(pause)
        calm_since = pause.stop
    return pauses


def _episodes(motion: _Motion, pauses: list[slice]) -> list[Beginning]:
    """Return what happens in the pauses and between them; or nothing, if some motion between them does not decay."""
    if not pauses or motion.amplitude(slice(pauses[0].start)) > _NEAR_REST:
        return []
    beginnings = [(Activity.AT_REST, 0)]
    ends = [*(pause.start for pause in pauses[1:]), len(motion.values)]
    for pause, end in zip(pauses, ends, strict=True):
        between = slice(pause.stop, end)
        is_a_decay = motion.lasts(between) and not motion.is_quiet(between)
        if is_a_decay and not motion.is_ringing_down(between):
            return []
        if beginnings[-1][0] != Activity.HANDLED:
            is_a_blow = is_a_decay and pause.stop - pause.start <= _LONGEST_BLOW * motion.period
            beginnings.append((Activity.STRUCK if is_a_blow else Activity.HANDLED, pause.start))
        if is_a_decay:
            beginnings.append((Activity.DECAYING, pause.stop))
        elif pause is pauses[-1] and motion.is_quiet(between):
            beginnings.append((Activity.AT_REST, pause.stop))
    return beginnings if any(activity.is_motion for activity, _ in beginnings) else []
