"""A recording's positions in one row, as the filter reads them."""

from dataclasses import dataclass, fields, replace
from itertools import pairwise
from typing import Self

import numpy as np

from stochlag.data.interpolation import midpoints
from stochlag.data.recording import Batch, Recording
from stochlag.data.screening import held, without_faults
from stochlag.data.smoothing import Smoothing
from stochlag.library.survey import Survey

_LONGEST_GAP = 2.5  # radians of the fastest motion, beyond which the filter starts again


@dataclass(frozen=True, eq=False)
class Track:
    """Every array runs over the time stamps. Positions are taken from the survey's centre."""

    steps: np.ndarray  # from the stamp before; zero at a start
    seen: np.ndarray  # NaN where nothing is measured, or where it is left out
    inputs: np.ndarray  # over (start, middle or end of the step; input)
    starts: np.ndarray  # where the filter forgets what it knew
    guesses: np.ndarray  # rough states, for the starts
    records: np.ndarray  # the number of each stamp's realization

    @classmethod
    def of(cls, recording: Recording, survey: Survey) -> tuple[Self, dict[str, int]]:
        """The track, and how many samples were held still or were spikes."""
        pieces, left_out = [], {"held": 0, "glitches": 0}
        for batch in recording.batches():
            raw = [batch.signals[name] for name in survey.coordinates]
            clean = [without_faults(batch.time, each) for each in raw]
            # One coordinate may rest while another moves.
            still = [held(batch.time, each) for each in raw]
            resting = np.all(still, axis=0)
            clean = [
                np.where(own & ~resting, values, each) for own, values, each in zip(still, raw, clean, strict=True)
            ]
            left_out["held"] += int(resting.sum())
            left_out["glitches"] += int(np.sum(np.isfinite(raw) & np.isnan(clean) & ~resting))
            positions = Batch(batch.first, batch.time, dict(zip(survey.coordinates, clean, strict=True)))
            rough = Smoothing(survey.coordinates, survey.width)(positions)
            pieces += [cls._record(survey, batch, positions, rough, row) for row in range(len(batch))]
        return cls(*(np.concatenate([getattr(each, key.name) for each in pieces]) for key in fields(cls))), left_out

    @classmethod
    def _record(cls, survey: Survey, batch: Batch, positions: Batch, rough: Batch, row: int) -> Self:
        time, names = batch.time, survey.coordinates
        centre = np.array([survey.centre[name] for name in names])
        seen = np.transpose([positions.signals[name][row] for name in names]) - centre
        steps = np.diff(time, prepend=time[0])
        inputs = np.zeros((len(time), 3, len(survey.inputs)))
        for k, name in enumerate(survey.inputs):
            signal = batch.signals[name][row]
            inputs[1:, :, k] = np.transpose([signal[:-1], midpoints(signal[None], steps[1:])[0], signal[1:]])
        guesses = np.zeros((len(time), 2 * len(names)))
        for k, name in enumerate(names):
            sources = [(k, time, seen[:, k]), (len(names) + k, rough.time, rough.signals[f"{name}_t"][row])]
            for column, stamps, values in sources:
                if (known := np.isfinite(values)).any():
                    guesses[:, column] = np.interp(time, stamps[known], values[known])

        measured = np.isfinite(seen).any(axis=1)
        before = np.maximum.accumulate(np.where(measured, time, -np.inf))
        after = np.minimum.accumulate(np.where(measured, time, np.inf)[::-1])[::-1]
        longest = max(_LONGEST_GAP / survey.highest_frequency, 2.5 * survey.step)
        starts = (time - np.r_[-np.inf, before[:-1]] > longest) | np.isnan(inputs).any(axis=(1, 2))
        starts |= bool(survey.inputs) & (steps > 2.5 * survey.step)  # nothing is known of the input in a gap
        kept = measured | (after - before <= longest)
        whole = cls(
            np.where(starts, 0, steps),
            seen,
            np.nan_to_num(inputs),
            starts,
            guesses,
            np.full(len(time), batch.first + row),
        )
        return whole.where(kept)

    def __len__(self) -> int:
        return len(self.steps)

    def where(self, kept: np.ndarray) -> Self:
        """Some stamps, with a new start after each that is left out."""
        starts = self.starts | np.r_[True, ~kept[:-1]]
        marked = replace(self, starts=starts, steps=np.where(starts, 0, self.steps))
        return type(self)(*(np.ascontiguousarray(getattr(marked, key.name)[kept]) for key in fields(self)))

    def spans(self) -> list[slice]:
        """Of the records."""
        edges = [0, *(np.flatnonzero(np.diff(self.records)) + 1).tolist(), len(self)]
        return [slice(a, b) for a, b in pairwise(edges)]

    def middle(self, most: int) -> Self:
        """About `most` stamps, away from the ends of records, where hands may be at work."""
        kept, spans = np.zeros(len(self), dtype=bool), self.spans()
        for span in spans:
            length = span.stop - span.start
            wanted = length if length < 200 else min(length // 2, max(most // len(spans), 200))
            kept[span][(length - wanted) // 2 :][:wanted] = True
        return self.where(kept & (np.cumsum(kept) <= 2 * most))

    def blocks(self) -> tuple[np.ndarray, tuple[int, int, int]]:
        """Each stamp's block, and their shape as (place, group of realizations, part)."""
        spans = self.spans()
        groups = min(len(spans), 8)
        parts, numbers = min(32 // groups, 16), np.empty(len(self), dtype=int)
        for index, span in enumerate(spans):
            length = span.stop - span.start
            numbers[span] = index * groups // len(spans) * parts + np.arange(length) * parts // length
        return numbers, (1, groups, parts)
