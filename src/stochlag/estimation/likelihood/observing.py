"""A recording as the filter's observations, without the faults that show before any fit."""

from collections import Counter
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from stochlag.data.averaging import Averaging
from stochlag.data.clocks import merged_times, on_own_clock
from stochlag.data.integration import LEAK, without_drift
from stochlag.data.mending import Mending
from stochlag.data.recording import Batch, Recording
from stochlag.data.screening import held, without_faults
from stochlag.data.smoothing import Smoothing
from stochlag.estimation.likelihood.input_curves import Curve
from stochlag.estimation.likelihood.series import Series, curves_of, readings_of
from stochlag.estimation.likelihood.setup import Setup
from stochlag.library.short_swing import AsSwing
from stochlag.library.survey import Survey
from stochlag.mechanics.instruments import find, rate_name
from stochlag.statespace.layouts import stamp_layout
from stochlag.statespace.observations import Observations

_LONGEST_GAP = 2.5  # radians of the fastest motion, beyond which the filter starts again
_GAP = 2.5  # usual steps
_SHORT_RECORD = 200  # stamps
_ENDS = 0.1  # of a record, at each end: there hands may be at work


@dataclass(frozen=True, eq=False)
class Screened:
    """A batch without its spikes and still ends, beside its rough states."""

    batch: Batch
    positions: Batch
    velocities: Batch


@dataclass(frozen=True, eq=False)
class Observer:
    """Holds a screened recording, and reads it under any setup."""

    survey: Survey
    pieces: list[Screened]
    left_out: Counter[str]  # how many samples were `held` still or were `glitches`
    is_narrowed: bool = False

    @classmethod
    def of(cls, recording: Recording, setup: Setup) -> Self:
        survey, pieces, left_out = setup.survey, [], Counter(held=0, glitches=0)
        for batch in survey.unwrapped(recording).batches():
            batch = _screened(Mending(setup.blocks)(batch), survey, recording.channels, left_out)
            positions = survey.rough_positions(batch)
            if survey.averaged > 1:
                positions = Averaging(survey.averaged, survey.sampling_step)(positions)
            smoothing = AsSwing(*survey.coordinates) if survey.is_short else Smoothing(survey.coordinates, survey.width)
            pieces.append(Screened(batch, positions, smoothing(positions)))
        return cls(survey, pieces, left_out)

    def narrowed(self, duration: float) -> Self:
        """About so long a time, from the first records, and away from their ends."""
        pieces = []
        for piece in self.pieces:
            time = piece.batch.time
            span = min(
                np.ptp(time) * (1 - 2 * _ENDS if len(time) >= _SHORT_RECORD and not self.is_narrowed else 1), duration
            )
            middle = (time[0] + time[-1]) / 2
            during = slice(
                np.searchsorted(time, middle - span / 2 * 1.000001), np.searchsorted(time, middle + span / 2, "right")
            )
            rows = slice(0, max(int(duration / max(span, 1e-300)), 1))
            pieces.append(
                Screened(piece.batch.part(rows, during), piece.positions.part(rows), piece.velocities.part(rows))
            )
            duration -= span * len(pieces[-1].batch)
            if duration < span / 2:
                break
        return replace(self, pieces=pieces, is_narrowed=True)

    def without(self, whole: Observations, kept: Observations, setup: Setup) -> Self:
        """Without the samples behind those readings of `whole` that `kept` lacks."""
        pieces = list(self.pieces)
        lost = _lost_readings(whole, kept)
        for k, piece in enumerate(pieces if lost.any() else ()):
            batch, signals = piece.batch, dict(piece.batch.signals)
            for c, (channel, window) in enumerate(setup.windows.items()):
                signals[channel.name] = rows = signals[channel.name].copy()
                reach = (window.duration if window else 0.0) + setup.survey.steps[channel.name] / 2
                for stamp in whole.stamps[lost[:, c]]:
                    row, time = stamp["record"] - batch.first, stamp["inputs"][2, -1]
                    if 0 <= row < len(batch):
                        rows[row, slice(*np.searchsorted(batch.time, [time - reach, time + reach]))] = np.nan
            pieces[k] = replace(piece, batch=replace(batch, signals=signals))
        return replace(self, pieces=pieces)

    def observations(self, setup: Setup) -> Observations:
        survey, records = self.survey, []
        for piece in self.pieces:
            readings = [readings_of(piece.batch, setup, channel) for channel in setup.channels]
            curves = [curves_of(piece.batch, setup, name) for name in survey.given]
            for row in range(len(piece.batch)):
                stamps = _stamps(
                    setup, [Series(time, rows[row]) for time, rows in readings], [each[row] for each in curves]
                )
                _add_guesses(stamps, setup, piece, row)
                stamps["record"] = number = piece.batch.first + row
                stamps = _with_starts(stamps, setup, piece, row)
                if setup.clock_shifts:
                    stamps["inputs"][:, :, -1] += setup.clock_shifts[number - self.pieces[0].batch.first]
                records.append(stamps)
        angles = tuple(name for name in survey.angles if name not in setup.anchored)
        return Observations(np.concatenate(records), _scales(survey), angles, survey.highest_frequency, setup.step)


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
    keys, kept_keys = (each.stamps["record"] + 1j * each.time for each in (whole, kept))
    remains = np.zeros(whole.stamps["readings"].shape, dtype=bool)
    remains[np.isin(keys, kept_keys)] = np.isfinite(kept.stamps["readings"])
    return np.isfinite(whole.stamps["readings"]) & ~remains


def _scales(survey: Survey) -> dict[str, float]:
    # An angle that turns many times has a large spread, but its forces change within a radian.
    scales = survey.scale | {name: min(survey.scale[name], 1.0) for name in survey.angles}
    for name in (*(f"{name}_t" for name in survey.coordinates), *survey.given):
        scales[f"{name}t" if name not in survey.given else rate_name(name)] = scales[name] * survey.highest_frequency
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


def _stamps(setup: Setup, readings: list[Series], curves: list[Curve]) -> np.ndarray:
    """Of one record: a stamp wherever a channel is read, a mean begins, or an input has a knot."""
    windows = list(setup.windows.values())
    beginnings = [time - window.duration for (time, _), window in zip(readings, windows, strict=True) if window]
    clocks = [*(series.time for series in readings), *beginnings, *(curve.knots for curve in curves)]
    time, places = merged_times(clocks, min(setup.survey.steps.values()))

    stamps = np.zeros(len(time), stamp_layout(len(setup.survey.coordinates), len(readings), 2 * len(curves) + 1))
    stamps["step"] = np.diff(time, prepend=time[0])
    stamps["is_sample"] = True
    stamps["readings"] = np.nan
    for k, series in enumerate(readings):
        stamps["readings"][places[k], k] = series.rows
    for rows in places[len(readings) : len(readings) + len(beginnings)]:
        stamps["resets"][rows] = True
    for k, curve in enumerate(curves):
        stamps["inputs"][1:, :, k], stamps["inputs"][1:, :, len(curves) + k] = curve.within_steps(time)
    stamps["inputs"][:, :, -1] = time[:, None] - np.outer(stamps["step"], [1, 0.5, 0])
    return stamps


def _add_guesses(stamps: np.ndarray, setup: Setup, piece: Screened, row: int) -> None:
    survey, time = setup.survey, stamps["inputs"][:, 2, -1]
    for k, name in enumerate(survey.coordinates):
        known_time, position = _known(piece.positions, name, row)
        if find(setup.blocks, "drift", name) and len(position) > 2:
            position = survey.mean[name] + without_drift(known_time, position, LEAK * survey.highest_frequency)
        stamps["guess"][:, k] = np.interp(time, known_time, position)
        stamps["guess"][:, len(survey.coordinates) + k] = np.interp(time, *_known(piece.velocities, f"{name}_t", row))


def _known(batch: Batch, name: str, row: int) -> tuple[np.ndarray, np.ndarray]:
    values = batch.signals[name][row]
    is_known = np.isfinite(values)
    return (batch.time[is_known], values[is_known]) if is_known.any() else (np.zeros(1), np.zeros(1))


def _with_starts(stamps: np.ndarray, setup: Setup, piece: Screened, row: int) -> np.ndarray:
    """The filter bridges a short gap. It starts again after a long one, and wherever an input is not known."""
    survey, time = setup.survey, stamps["inputs"][:, 2, -1]
    longest = np.inf if survey.is_short else max(_LONGEST_GAP / survey.highest_frequency, _GAP * setup.step)
    is_read = np.isfinite(stamps["readings"]).any(axis=1)
    last_read = np.maximum.accumulate(np.where(is_read, time, -np.inf))
    next_read = np.minimum.accumulate(np.where(is_read, time, np.inf)[::-1])[::-1]
    is_kept = is_read | ((next_read - last_read <= longest) & np.isfinite(next_read - last_read))
    is_start = time - np.r_[-np.inf, last_read[:-1]] > longest
    for stop in (block for block in setup.blocks if block.kind == "stop"):  # there a hole may hide an impact
        own_time, rows = on_own_clock(piece.batch, stop.signal)
        holes = np.interp(time, own_time, np.cumsum(np.isnan(rows[row])))
        is_kept &= np.diff(holes, prepend=0) == 0
    is_start |= np.r_[True, ~is_kept[:-1]] | np.isnan(stamps["inputs"]).any(axis=(1, 2))
    stamps["is_start"] = is_start
    stamps["step"][is_start] = 0.0
    stamps["inputs"] = np.nan_to_num(stamps["inputs"])
    return stamps[is_kept]
