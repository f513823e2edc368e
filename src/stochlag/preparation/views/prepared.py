"""A recording as the filter's observations, without the faults that show before any fit."""

from collections import Counter
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from stochlag.data.recording import Batch, Recording
from stochlag.mechanics.instruments import Channel, rate_name
from stochlag.preparation.fault_correction import FaultCorrection
from stochlag.preparation.initial.short_swing import AsSwing
from stochlag.preparation.survey import Survey
from stochlag.preparation.views.time_grid import Screened, stamps_of
from stochlag.preparation.views.view import View
from stochlag.signal.averaging import Averaging
from stochlag.signal.screening import held, without_faults
from stochlag.signal.smoothing import Smoothing
from stochlag.statespace.observations import Observations

_SHORT_RECORD = 200  # stamps
_ENDS = 0.1  # of a record, at each end: there hands may be at work
_ROUNDING = 1.000001  # as a factor, so that a whole record keeps its first sample
_TINY = 1e-300  # keeps a divisor above zero


@dataclass(frozen=True, eq=False)
class PreparedData:
    """Holds a screened recording, and reads it under any view."""

    survey: Survey
    pieces: list[Screened]
    left_out: Counter[str]  # how many samples were `held` still or were `glitches`
    is_narrowed: bool = False

    @classmethod
    def of(cls, recording: Recording, view: View) -> Self:
        survey, pieces, left_out = view.survey, [], Counter(held=0, glitches=0)
        for batch in survey.unwrapped(recording).batches():
            batch = _screened(FaultCorrection(view.blocks)(batch), survey, recording.channels, left_out)
            positions = survey.rough_positions(batch)
            if survey.averaged > 1:
                positions = Averaging(survey.averaged, survey.sampling_step)(positions)
            smoothing = AsSwing(*survey.coordinates) if survey.is_short else Smoothing(survey.coordinates, survey.width)
            pieces.append(Screened(batch, positions, smoothing(positions)))
        return cls(survey, pieces, left_out)

    def narrowed(self, duration: float) -> Self:
        """About so long a time, from the first records, and away from their ends.

        Under conditions every record has its share, for no one of them shows how the coefficients change.
        """
        records = sum(len(piece.batch) for piece in self.pieces)
        longest = duration / records if self.survey.conditions else duration
        pieces = []
        for piece in self.pieces:
            time = piece.batch.time
            has_ends = len(time) >= _SHORT_RECORD and not self.is_narrowed
            share = 1 - 2 * _ENDS if has_ends else 1
            span = min(np.ptp(time) * share, duration, longest)
            middle = (time[0] + time[-1]) / 2
            first = np.searchsorted(time, middle - span / 2 * _ROUNDING)
            last = np.searchsorted(time, middle + span / 2, "right")
            rows = slice(0, max(int(duration / max(span, _TINY)), 1))
            batch = piece.batch.part(rows, slice(first, last))
            pieces.append(Screened(batch, piece.positions.part(rows), piece.velocities.part(rows)))
            duration -= span * len(batch)
            if duration < span / 2:
                break
        return replace(self, pieces=pieces, is_narrowed=True)

    def without(self, whole: Observations, kept: Observations, view: View) -> Self:
        """Without the samples behind those readings of `whole` that `kept` lacks."""
        pieces = list(self.pieces)
        lost = _lost_readings(whole, kept)
        if not lost.any():
            return replace(self, pieces=pieces)
        for k, piece in enumerate(pieces):
            batch, signals = piece.batch, dict(piece.batch.signals)
            for c, (channel, window) in enumerate(view.windows.items()):
                signals[channel.name] = rows = signals[channel.name].copy()
                reach = (window.duration if window else 0.0) + view.survey.steps[channel.name] / 2
                for stamp in whole.stamps[lost[:, c]]:
                    row, time = stamp["record"] - batch.first, stamp["inputs"][2, -1]
                    if 0 <= row < len(batch):
                        rows[row, slice(*np.searchsorted(batch.time, [time - reach, time + reach]))] = np.nan
            pieces[k] = replace(piece, batch=replace(batch, signals=signals))
        return replace(self, pieces=pieces)

    def observations(self, view: View) -> Observations:
        """All records as one row of stamps."""
        survey, records = self.survey, []
        for piece in self.pieces:
            for number, stamps in enumerate(stamps_of(piece, view), start=piece.batch.first):
                stamps["record"] = number
                if view.clock_shifts:
                    stamps["inputs"][:, :, -1] += view.clock_shifts[number - self.pieces[0].batch.first]
                records.append(stamps)
        angles = tuple(name for name in survey.angles if name not in view.anchored)
        return Observations(np.concatenate(records), _scales(survey), angles, survey.highest_frequency, view.step)


def middle_of(observations: Observations, wanted: int) -> Observations:
    """About so many stamps, away from the ends of records, where hands may be at work."""
    kept, records = np.zeros(len(observations), dtype=bool), observations.records()
    for record in records:
        length = taken = record.stop - record.start
        if length >= _SHORT_RECORD:
            taken = min(length // 2, max(wanted // len(records), _SHORT_RECORD))
        first = record.start + (length - taken) // 2
        kept[first : first + taken] = True
    return observations.where(kept & (np.cumsum(kept) <= 2 * wanted))


def _lost_readings(whole: Observations, kept: Observations) -> np.ndarray:
    """Over (stamp of `whole`, channel). Stamps are known by their record and their time."""
    keys = whole.stamps["record"] + 1j * whole.time  # a complex number holds the pair, for `isin`
    kept_keys = kept.stamps["record"] + 1j * kept.time
    remains = np.zeros(whole.stamps["readings"].shape, dtype=bool)
    remains[np.isin(keys, kept_keys)] = np.isfinite(kept.stamps["readings"])
    return np.isfinite(whole.stamps["readings"]) & ~remains


def _scales(survey: Survey) -> dict[str, float]:
    """The usual size of each position, velocity, acceleration, input and input's rate."""
    # An angle that turns many times has a large spread, but its forces change within a radian.
    scales = survey.scale | {name: min(survey.scale[name], 1.0) for name in survey.angles}
    for name in survey.coordinates:
        scales[Channel(name, 2).name] = scales[rate_name(name)] * survey.highest_frequency
    for name in survey.given:
        scales[rate_name(name)] = scales[name] * survey.highest_frequency
    return scales


def _screened(batch: Batch, survey: Survey, channels: tuple[str, ...], left_out: Counter[str]) -> Batch:
    """With NaN for spikes, and for ends at which all coordinates are held still. The main channels say which."""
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
        signals[name] = np.where(rests_alone, raw, without_faults(batch.time, raw))
        left_out["glitches"] += int(np.sum(np.isfinite(raw) & np.isnan(signals[name]) & ~all_still))
    return replace(batch, signals=signals)
