"""What every way of making replicas returns, and the part of a recording that they copy."""

from dataclasses import dataclass, replace
from itertools import islice
from typing import NamedTuple, Self

import numpy as np

from stochlag.data.recording import Batch, Recording
from stochlag.errors import StochlagError
from stochlag.signatures.stretches import Stretch, centred

MEASURED, FREE, RANDOM = 0, 1, slice(2, None)  # the places of the data, of the run with no noise, and of the others
RANDOM_RUNS = 12
RUNS = 2 + RANDOM_RUNS
MOST_RECORDS = 8
_RUNAWAY = 100.0  # times the range of the readings


class LeftOut(NamedTuple):
    """What the model's filter has set aside as no part of the motion."""

    swings: int  # from one side to the other, which ring down at the first record's start
    restarts: int  # where it had lost the motion


NOTHING_LEFT_OUT = LeftOut(0, 0)


@dataclass(frozen=True)
class Replicas:
    """The measured readings and the model's runs, on one even clock."""

    stretches: list[Stretch]  # whose readings are over (run, record, channel, time)
    step: float
    channels: tuple[str, ...]
    inputs: tuple[str, ...]
    place: str = ""  # of a field's sensor, as words that follow its name
    left_out: LeftOut = NOTHING_LEFT_OUT
    band: tuple[float, float] = (0, np.inf)  # the frequencies that they hold

    def __post_init__(self) -> None:
        if not self.stretches:
            raise StochlagError("no stretch of the data is long enough for a spectrum; give longer records")

    @property
    def first_channel(self) -> np.ndarray:
        """Its measured readings in the longest record."""
        return max(self.stretches, key=lambda stretch: stretch.length).readings[MEASURED, 0, 0]

    @property
    def duration(self) -> float:
        """The time that all records hold together."""
        return self.step * sum(stretch.length * stretch.readings.shape[1] for stretch in self.stretches)

    def have_run_away(self) -> np.ndarray:
        """Return for each run whether it has left the readings' range far behind, or has no value."""
        reach = np.max([_ranges(stretch.readings[MEASURED]) for stretch in self.stretches], axis=0)
        is_lost = np.zeros(len(self.stretches[0].readings), dtype=bool)
        for stretch in self.stretches:
            distances = np.abs(stretch.readings - stretch.readings[MEASURED])
            is_near = (distances <= _RUNAWAY * reach[:, None]) | np.isnan(stretch.readings[MEASURED])
            is_lost |= ~is_near.all(axis=(1, 2, 3))
        return is_lost

    def only(self, runs: np.ndarray) -> Self:
        """Return them with only the runs that a mask selects."""
        return replace(self, stretches=[stretch.run(runs) for stretch in self.stretches])

    def within(self, low: float, high: float) -> Self:
        """Return them without what lies outside a band of frequencies, in the readings and the inputs alike."""
        if low >= 0.5 / self.step or high < 2 / (self.step * len(self.first_channel)):
            raise StochlagError(f"the data do not reach the model's band of {low:g} to {high:g}; check their rate")

        def filtered(rows: np.ndarray) -> np.ndarray:
            frequency = np.fft.rfftfreq(rows.shape[-1], self.step)
            return np.fft.irfft(np.fft.rfft(centred(rows)) * ((low <= frequency) & (frequency <= high)), rows.shape[-1])

        stretches = [Stretch(filtered(stretch.readings), filtered(stretch.inputs)) for stretch in self.stretches]
        return replace(self, stretches=stretches, band=(low, high))


def beginning_of(recording: Recording, samples: int) -> Recording:
    """Return in memory the first records, cut so that they hold about so many time stamps together."""
    rows = (batch.part(slice(row, row + 1)) for batch in recording.batches() for row in range(len(batch)))
    longest = samples // min(recording.realizations, MOST_RECORDS) if recording.conditions else samples
    records: list[Batch] = []
    left = samples
    for record in islice(rows, MOST_RECORDS):
        if records and min(len(record.time), longest) > left:
            break
        records.append(record.part(during=slice(longest)).copy())
        left -= len(records[-1].time)
    return replace(recording, loaders=tuple(records), realizations=len(records), samples=samples - left)


def _ranges(readings: np.ndarray) -> np.ndarray:
    """Return each channel's range, for readings over (record, channel, time)."""
    return np.fmax.reduce(readings, axis=(0, 2)) - np.fmin.reduce(readings, axis=(0, 2))
