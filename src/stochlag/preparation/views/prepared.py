"""A recording as the filter's observations, without the faults that show before any fit."""

from collections import Counter
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from stochlag import work
from stochlag.data.recording import Batch, Recording
from stochlag.mechanics.instruments import GUSTINESS, Channel, rate_name
from stochlag.preparation.fault_correction import FaultCorrection
from stochlag.preparation.initial.damped_cosine import AsDampedCosine
from stochlag.preparation.survey import Survey
from stochlag.preparation.views.time_grid import Screened, stamps_of
from stochlag.preparation.views.view import View
from stochlag.signal.averaging import Averaging
from stochlag.signal.screening import despiked, held
from stochlag.signal.smoothing import Smoothing
from stochlag.statespace.observations import Observations

_WORK_A_SAMPLE = 2  # filter steps, to make its stamp


@dataclass(frozen=True, eq=False)
class PreparedData:
    """Holds a screened recording, and reads it under any view."""

    survey: Survey
    pieces: list[Screened]
    left_out: Counter[str]  # how many samples were `held` still or were `glitches`

    @classmethod
    def of(cls, recording: Recording, view: View) -> Self:
        """Correct and screen each batch of a recording, and find its rough positions and velocities."""
        survey, pieces, left_out = view.survey, [], Counter(held=0, glitches=0)
        for batch in survey.unwrapped(recording).batches():
            batch = _screened(FaultCorrection(view.blocks)(batch), survey, recording.channels, left_out)
            positions = survey.rough_positions(batch)
            if survey.averaged > 1:
                positions = Averaging(survey.averaged, survey.sampling_step)(positions)
            smoothing = (
                AsDampedCosine(*survey.coordinates) if survey.is_short else Smoothing(survey.coordinates, survey.width)
            )
            pieces.append(Screened(batch, positions, smoothing(positions)))
        return cls(survey, pieces, left_out)

    def observations(self, view: View) -> Observations:
        """Return all records, as a view reads them, in one row of the filter's stamps."""
        survey, records = self.survey, []
        work.spend(_WORK_A_SAMPLE * sum(rows.size for piece in self.pieces for rows in piece.batch.signals.values()))
        for piece in self.pieces:
            for number, stamps in enumerate(stamps_of(piece, view), start=piece.batch.first):
                stamps["record"] = number
                if view.clock_shifts:
                    stamps["inputs"][:, :, -1] += view.clock_shifts[number - self.pieces[0].batch.first]
                records.append(stamps)
        angles = tuple(name for name in survey.angles if name not in view.anchored)
        observations = Observations(
            np.concatenate(records), _scales(survey), angles, survey.highest_frequency, view.step
        )
        if view.tolerance:
            _add_tolerance(observations, view.tolerance)
        return view.gustiness.added_to(observations) if view.gustiness else observations


def _add_tolerance(observations: Observations, tolerance: float) -> None:
    """Add a white noise to each channel, so that whatever lies below it no longer shows.

    The sensor's fitted variance takes it up. Every view gets the same numbers, so that a result can be repeated.
    """
    for channel, floor in enumerate(tolerance_by_channel(observations, tolerance)):
        readings = observations.stamps["readings"][:, channel]
        is_read = np.isfinite(readings)
        readings[is_read] += floor * np.random.default_rng(channel).standard_normal(is_read.sum())


def tolerance_by_channel(observations: Observations, tolerance: float) -> np.ndarray:
    """Return the size of a tolerance in each channel's own unit."""
    return tolerance * np.nanstd(observations.stamps["readings"], axis=0)


def _scales(survey: Survey) -> dict[str, float]:
    """Return the usual size of each position, velocity, acceleration, input and input's rate."""
    # An angle that turns many times has a large spread, but its forces change within a radian.
    scales = survey.scale | {name: min(survey.scale[name], 1.0) for name in survey.angles} | {GUSTINESS: 1.0}
    for name in survey.coordinates:
        scales[Channel(name, 2).name] = scales[rate_name(name)] * survey.highest_frequency
    for name in survey.given:
        scales[rate_name(name)] = scales[name] * survey.highest_frequency
    return scales


def _screened(batch: Batch, survey: Survey, channels: tuple[str, ...], left_out: Counter[str]) -> Batch:
    """Return the batch with NaN for spikes, and for ends at which all coordinates are held still.

    The main channels say which those are. The samples are counted in `left_out`.
    """
    mains = [channel.name for channel in survey.rough_positions.channels]
    still = {name: held(batch.time, batch.signals[name]) for name in mains}
    all_still = np.all([still[name] | np.isnan(batch.signals[name]) for name in mains], axis=0)
    all_still &= np.any(list(still.values()), axis=0)
    left_out["held"] += int(all_still.sum())
    signals = {name: batch.signals[name] for name in survey.given}
    for name in channels:
        raw = batch.signals[name]
        if name not in mains:
            signals[name] = np.where(all_still, np.nan, raw)
            continue
        rests_alone = still[name] & ~all_still  # one coordinate may rest while another moves
        moving = despiked(batch.time, np.where(still[name], np.nan, raw))
        signals[name] = np.where(rests_alone, raw, moving)
        left_out["glitches"] += int(np.sum(np.isfinite(raw) & np.isnan(signals[name]) & ~all_still))
    return replace(batch, signals=signals)
