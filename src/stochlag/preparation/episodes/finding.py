"""The episodes of one record. The first of three accounts that suits it is taken:

1. One oscillator that was released or struck, as its swing and the breaks of its law show.
2. A structure that was struck, as its energy shows.
3. One decay or one stretch of shaking, perhaps between ends at which it stands still.
"""

from itertools import pairwise

import numpy as np

from stochlag.preparation.episodes.activities import Activity, Beginning, Episode
from stochlag.preparation.episodes.energy import blows_in, energy_of, is_a_free_decay
from stochlag.preparation.episodes.interruptions import interruptions
from stochlag.preparation.episodes.releases import releases_and_blows
from stochlag.preparation.episodes.swing import Means, Swing
from stochlag.signal.averaging import main_period
from stochlag.signal.screening import despiked, held

_PULSE = 3  # samples, over which a blow may still act once the swing has risen
_BRIEF = 0.05  # of a record. So soon after a blow another may come, or the record may end
_SHORTEST_REST = 3  # periods, of a shaken record. A shorter one may be a lull, or a reading at a rail
_QUIET = 0.05  # of the mean energy
_PAUSES = (Activity.HANDLED, Activity.STRUCK)


def episodes_of(time: np.ndarray, rows: np.ndarray) -> list[Episode]:
    """Return the episodes of a record over (channel, time), in their order and with no gap between them."""
    beginnings = _beginnings(time, rows)
    times = pairwise(time[[*(sample for _, sample in beginnings), -1]].tolist())
    return [Episode(activity, *during) for (activity, _), during in zip(beginnings, times, strict=True)]


def free_decays(record: np.ndarray) -> list[slice]:
    """Return the stretches of an evenly sampled record over (sample, channel) that ring down."""
    beginnings = _beginnings(np.arange(float(len(record))), record.T)
    bounds = pairwise([*(sample for _, sample in beginnings), len(record)])
    return [
        slice(*during)
        for (activity, _), during in zip(beginnings, bounds, strict=True)
        if activity == Activity.DECAYING
    ]


def _beginnings(time: np.ndarray, rows: np.ndarray) -> list[Beginning]:
    """Return the sample at which each episode begins."""
    rows = rows[np.isfinite(rows).sum(axis=1) > 1]
    if not len(rows):
        return [(Activity.AT_REST, 0)]
    whole = np.array([np.interp(time, time[np.isfinite(row)], row[np.isfinite(row)]) for row in despiked(time, rows)])
    with_holes = np.where(np.isnan(rows), np.nan, whole)  # straight lines cross the spikes in both
    beginnings = _of_an_oscillator(time, with_holes) or _of_a_structure(whole.T) or _of_one_motion(time, rows, whole.T)
    ends = [*(sample for _, sample in beginnings[1:]), len(time)]
    return [(activity, start) for (activity, start), end in zip(beginnings, ends, strict=True) if start < end]


def _of_an_oscillator(time: np.ndarray, rows: np.ndarray) -> list[Beginning]:
    """Return the episodes in which a stretch is a decay only if neither of two tests objects.

    The swing shows even a gentle hand, but needs long decays. A break of the law shows at once, if it is abrupt.
    """
    means = Means.of(time, rows)
    if means is None:
        return []
    by_the_swing = _by_the_swing(time, means)
    by_the_law = _by_the_law(time, means) if len(rows) == 1 else []
    if not by_the_law:
        return by_the_swing
    if _samples_in_motion(by_the_swing, len(time)) < _samples_in_motion(by_the_law, len(time)) / 2:
        return by_the_law  # the decays are too short for the swing's windows
    return _with_the_pauses_of_both(by_the_swing, by_the_law)


def _samples_in_motion(beginnings: list[Beginning], samples: int) -> int:
    spans = pairwise([*beginnings, (Activity.AT_REST, samples)])
    return sum(end - start for (activity, start), (_, end) in spans if activity.is_motion)


def _with_the_pauses_of_both(by_the_swing: list[Beginning], by_the_law: list[Beginning]) -> list[Beginning]:
    """Return the episodes in which the motion is free only where both accounts say so."""
    beginnings: list[Beginning] = []
    for sample in sorted({sample for _, sample in by_the_swing + by_the_law}):
        of_the_swing, of_the_law = _activity_at(sample, by_the_swing), _activity_at(sample, by_the_law)
        activity = of_the_swing if of_the_law.is_motion else of_the_law
        if activity in _PAUSES and beginnings and beginnings[-1][0] in _PAUSES:
            # It is one pause. The law has seen how long it really lasts, and so can better tell a blow from a hand.
            so_far, sample = beginnings.pop()
            activity = of_the_law if of_the_law in _PAUSES else so_far
        if not beginnings or activity != beginnings[-1][0]:
            beginnings.append((activity, sample))
    return beginnings


def _activity_at(sample: int, beginnings: list[Beginning]) -> Activity:
    return next(activity for activity, first in reversed(beginnings) if first <= sample)


def _by_the_swing(time: np.ndarray, means: Means) -> list[Beginning]:
    """Return the episodes that the rise and fall of the swing show, with their moments turned into samples."""
    swing = Swing.of(means)
    beginnings = releases_and_blows(swing) if swing else []
    if not beginnings:
        return []
    samples = np.searchsorted(time, means.time[[moment for _, moment in beginnings]])
    samples += _PULSE * np.array([activity.is_motion for activity, _ in beginnings])
    samples[0] = 0
    return [(activity, int(sample)) for (activity, _), sample in zip(beginnings, samples, strict=True)]


def _by_the_law(time: np.ndarray, means: Means) -> list[Beginning]:
    """Return the episodes that the breaks of the law show, with their moments turned into samples."""
    return [
        (activity, int(np.searchsorted(time, means.time[moment])) if moment else 0)
        for activity, moment in interruptions(means)
    ]


def _of_a_structure(record: np.ndarray) -> list[Beginning]:
    """Return the blows with what follows each; or nothing, if any longer stretch is neither a rest nor a decay."""
    energy = energy_of(record)
    beginnings: list[Beginning] = []
    for (blow, start), (end, _) in pairwise([(0, 0), *blows_in(energy), (len(record), 0)]):
        if start:
            beginnings.append((Activity.STRUCK, blow))
        if end <= start or energy[start:end].mean() < _QUIET * energy.mean():
            beginnings.append((Activity.AT_REST, start))
        elif is_a_free_decay(record[start:end], energy[start:end]):
            beginnings.append((Activity.DECAYING, start))
        elif not start or end - start > _BRIEF * len(record):
            return []
    activities = {activity for activity, _ in beginnings}
    return beginnings if activities >= {Activity.STRUCK, Activity.DECAYING} else []


def _of_one_motion(time: np.ndarray, rows: np.ndarray, record: np.ndarray) -> list[Beginning]:
    """Return one decay or one stretch of shaking, between any ends at which the record stands still.

    `record` is `rows` over (sample, channel), without spikes and holes.
    """
    is_still = held(time, rows)
    moving = np.flatnonzero(~(is_still | np.isnan(rows)).all(axis=0))
    if not len(moving):
        return [(Activity.AT_REST, 0)]
    first = int(moving[0]) if is_still[:, : moving[0]].any() else 0
    end = int(moving[-1]) + 1 if is_still[:, moving[-1] + 1 :].any() else len(time)
    if is_a_free_decay(record[first:end], energy_of(record[first:end])):
        return [(Activity.AT_REST, 0), (Activity.DECAYING, first), (Activity.AT_REST, end)]
    if first or end < len(time):
        shortest = _SHORTEST_REST * main_period(record.T[:1, first:end])
        first = first if first > shortest else 0
        end = end if len(time) - end > shortest else len(time)
    return [(Activity.AT_REST, 0), (Activity.SHAKEN, first), (Activity.AT_REST, end)]
