"""A recording with each free decay as a record of its own, and without what is no free motion."""

from collections import Counter
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from stochlag.data.clocks import start_time_of
from stochlag.data.recording import Batch, Recording
from stochlag.preparation.episodes.activities import Activity, Episode
from stochlag.preparation.episodes.finding import episodes_of

_MOST_RECORDS, _MOST_VALUES = 32, 2**22  # A larger recording is a simulation's or a machine's, and is taken as it is


class Cut(NamedTuple):
    """The recording that is to be fitted, and what was found and left out on the way."""

    recording: Recording
    episodes: list[dict[str, Any]]  # as model.json holds them, with the times of the file's own clock
    left_out: Counter[str]  # samples, by the reasons that model.json knows


def fits_in_memory(recording: Recording) -> bool:
    """Return whether a recording is of particles, and small enough to be restored and cut as a whole."""
    values = recording.samples * len(recording.channels)
    return not recording.is_field and recording.realizations <= _MOST_RECORDS and values <= _MOST_VALUES


def cut_into_episodes(recording: Recording) -> Cut:
    """Return the recording to be fitted, and its episodes. A measured force explains its blows, so they stay."""
    if not fits_in_memory(recording):
        return Cut(recording, [], Counter())
    records = [batch.part(slice(row, row + 1)) for batch in recording.batches() for row in range(len(batch))]
    found = [
        episodes_of(record.time, np.vstack([record.signals[name] for name in recording.channels])) for record in records
    ]
    clock = start_time_of(recording)
    listed = [
        {"record": record.first, "activity": str(activity), "start": clock + start, "end": clock + end}
        for record, episodes in zip(records, found, strict=True)
        for activity, start, end in episodes
    ]
    is_interrupted = any(episode.activity in (Activity.HANDLED, Activity.STRUCK) for own in found for episode in own)
    if recording.inputs or not is_interrupted:
        return Cut(recording, listed, Counter())

    motions = [
        _during(record, episode)
        for record, episodes in zip(records, found, strict=True)
        for episode in episodes
        if episode.activity.is_motion
    ]
    loaders = tuple(replace(motion, first=recording.first + number) for number, motion in enumerate(motions))
    samples = sum(len(motion.time) for motion in motions)
    note = "only the free motion is fitted"
    if len(motions) > 1:
        note += f", as {len(motions)} records that each have their own start"
    notes = (*recording.notes, note)
    free = replace(recording, loaders=loaders, realizations=len(motions), samples=samples, notes=notes)
    return Cut(free, listed, sum(map(_left_out, records, found), Counter()))


def _left_out(record: Batch, episodes: list[Episode]) -> Counter[str]:
    """Return how many samples of a record lie in a rest, and how many under a hand or a blow."""
    counts: Counter[str] = Counter()
    for activity, start, end in episodes:
        if not activity.is_motion:
            first, last = np.searchsorted(record.time, [start, end])
            counts["held" if activity == Activity.AT_REST else "handled"] += int(last - first)
    return counts


def _during(record: Batch, episode: Episode) -> Batch:
    first = np.searchsorted(record.time, episode.start)
    end = np.searchsorted(record.time, episode.end, "right")
    return record.part(during=slice(first, end))
