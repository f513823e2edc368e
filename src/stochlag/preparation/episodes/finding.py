"""The episodes of one record. The first of three accounts that suits it is taken:

1. One oscillator that was released or struck, as its swing shows.
2. A structure that was struck, as its energy shows.
3. One decay or one stretch of shaking, perhaps between ends at which it stands still.
"""

from itertools import pairwise

import numpy as np

from stochlag.preparation.episodes.activities import Activity, Beginning, Episode
from stochlag.preparation.episodes.energy import blows_in, energy_of, rings_down
from stochlag.preparation.episodes.releases import releases_and_blows
from stochlag.preparation.episodes.swing import Swing
from stochlag.signal.screening import held

_PULSE = 3  # samples, over which a blow may still act once the swing has risen
_IN_DECAYS = 0.9  # of a struck structure's energy. With more elsewhere, its blows count as a random force
_QUIET = 0.05  # of the mean energy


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
    record = np.transpose([np.interp(time, time[np.isfinite(row)], row[np.isfinite(row)]) for row in rows])
    beginnings = _of_an_oscillator(time, rows) or _of_a_structure(record) or _of_one_motion(time, rows, record)
    ends = [*(sample for _, sample in beginnings[1:]), len(time)]
    return [(activity, start) for (activity, start), end in zip(beginnings, ends, strict=True) if start < end]


def _of_an_oscillator(time: np.ndarray, rows: np.ndarray) -> list[Beginning]:
    swing = Swing.of(time, rows)
    if not (swing and (beginnings := releases_and_blows(swing))):
        return []
    samples = np.searchsorted(time, swing.time[[moment for _, moment in beginnings]])
    samples += _PULSE * np.array([activity.is_motion for activity, _ in beginnings])
    samples[0] = 0
    return [(activity, int(sample)) for (activity, _), sample in zip(beginnings, samples, strict=True)]


def _of_a_structure(record: np.ndarray) -> list[Beginning]:
    """Return the blows with what follows each; or nothing, unless free decays hold nearly all of the motion."""
    energy = energy_of(record)
    blows = blows_in(energy)
    beginnings: list[Beginning] = []
    in_decays = in_all = 0.0
    for (blow, start), (end, _) in pairwise([(0, 0), *blows, (len(record), 0)]):
        if start:
            beginnings.append((Activity.STRUCK, blow))
        stretch = energy[start:end]
        in_all += stretch.sum()
        if len(stretch) and stretch.mean() < _QUIET * energy.mean():
            beginnings.append((Activity.AT_REST, start))
        elif rings_down(record[start:end], stretch):
            beginnings.append((Activity.DECAYING, start))
            in_decays += stretch.sum()
        elif not start:
            beginnings.append((Activity.HANDLED, 0))
    return beginnings if blows and in_decays > _IN_DECAYS * in_all else []


def _of_one_motion(time: np.ndarray, rows: np.ndarray, record: np.ndarray) -> list[Beginning]:
    is_still = held(time, rows)
    moving = np.flatnonzero(~(is_still | np.isnan(rows)).all(axis=0))
    if not len(moving):
        return [(Activity.AT_REST, 0)]
    first = int(moving[0]) if is_still[:, : moving[0]].any() else 0
    end = int(moving[-1]) + 1 if is_still[:, moving[-1] + 1 :].any() else len(time)
    is_a_decay = rings_down(record[first:end], energy_of(record[first:end]))
    return [
        (Activity.AT_REST, 0),
        (Activity.DECAYING if is_a_decay else Activity.SHAKEN, first),
        (Activity.AT_REST, end),
    ]
