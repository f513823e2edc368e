"""A recording's positions as the filter's observations, without the faults that show before any fit."""

from collections import Counter
from dataclasses import replace

import numpy as np

from stochlag.data.averaging import Averaging
from stochlag.data.interpolation import midpoints
from stochlag.data.recording import Batch, Recording
from stochlag.data.screening import held, without_faults
from stochlag.data.smoothing import Smoothing
from stochlag.library.survey import Survey
from stochlag.statespace.layouts import stamp_layout
from stochlag.statespace.observations import Observations

_LONGEST_GAP = 2.5  # radians of the fastest motion, beyond which the filter starts again
_GAP = 2.5  # usual steps
_SHORT_RECORD = 200  # stamps


def observe(recording: Recording, survey: Survey, averaged: int) -> tuple[Observations, Counter[str]]:
    """With each reading the mean of `averaged` samples; and how many samples were `held` still or were `glitches`."""
    step = survey.sampling_step * averaged
    pieces, left_out = [], Counter(held=0, glitches=0)
    for batch in survey.unwrapped(recording).batches():
        clean = _screened(batch, survey, left_out)
        means = Averaging(survey.averaged, survey.sampling_step)(clean) if survey.averaged > 1 else clean
        rough = Smoothing(survey.coordinates, survey.width)(means)
        read = means if averaged > 1 else clean
        pieces += [_stamps(survey, read, rough, row, step, averaged > 1) for row in range(len(batch))]

    # An angle that turns many times has a large spread, but its forces change within a radian.
    scales = survey.scale | {name: min(survey.scale[name], 1.0) for name in survey.angles}
    return Observations(np.concatenate(pieces), scales, survey.angles, survey.highest_frequency, step), left_out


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


def _screened(batch: Batch, survey: Survey, left_out: Counter[str]) -> Batch:
    """Positions and inputs, with NaN for spikes and for ends at which all coordinates are held still."""
    still = {name: held(batch.time, batch.signals[name]) for name in survey.coordinates}
    all_still = np.all(list(still.values()), axis=0)
    left_out["held"] += int(all_still.sum())
    signals = {name: batch.signals[name] for name in survey.inputs}
    for name in survey.coordinates:
        raw = batch.signals[name]
        rests_alone = still[name] & ~all_still  # one coordinate may rest while another moves
        signals[name] = np.where(rests_alone, raw, without_faults(batch.time, raw))
        left_out["glitches"] += int(np.sum(np.isfinite(raw) & np.isnan(signals[name]) & ~all_still))
    return replace(batch, signals=signals)


def _stamps(survey: Survey, batch: Batch, rough: Batch, row: int, step: float, are_means: bool) -> np.ndarray:
    """Of one record. `rough` holds smoothed states."""
    time, names = batch.time, survey.coordinates
    stamps = np.zeros(len(time), stamp_layout(len(names), len(names), len(survey.inputs)))
    stamps["step"] = np.diff(time, prepend=time[0])
    stamps["record"] = batch.first + row
    stamps["is_sample"] = True
    for k, name in enumerate(names):
        stamps["readings"][:, k] = batch.signals[name][row]
        stamps["guess"][:, k] = _bridged(time, time, batch.signals[name][row])
        stamps["guess"][:, len(names) + k] = _bridged(time, rough.time, rough.signals[f"{name}_t"][row])
    for k, name in enumerate(survey.inputs):
        signal = batch.signals[name][row]
        stamps["inputs"][1:, :, k] = _within_means(signal) if are_means else _within_steps(signal, stamps["step"][1:])

    # The filter bridges a short gap. It starts again after a long one, and wherever an input is not known.
    is_read = np.isfinite(stamps["readings"]).any(axis=1)
    last_read = np.maximum.accumulate(np.where(is_read, time, -np.inf))
    next_read = np.minimum.accumulate(np.where(is_read, time, np.inf)[::-1])[::-1]
    longest = max(_LONGEST_GAP / survey.highest_frequency, _GAP * step)
    is_kept = is_read | (next_read - last_read <= longest)
    is_start = time - np.r_[-np.inf, last_read[:-1]] > longest
    is_start |= np.r_[True, ~is_kept[:-1]] | np.isnan(stamps["inputs"]).any(axis=(1, 2))
    if survey.inputs:
        is_start |= stamps["step"] > _GAP * step
    stamps["is_start"] = is_start
    stamps["step"][is_start] = 0.0
    stamps["inputs"] = np.nan_to_num(stamps["inputs"])
    return stamps[is_kept]


def _bridged(time: np.ndarray, known_time: np.ndarray, values: np.ndarray) -> np.ndarray:
    known = np.isfinite(values)
    return np.interp(time, known_time[known], values[known]) if known.any() else np.zeros(len(time))


def _within_steps(signal: np.ndarray, steps: np.ndarray) -> np.ndarray:
    """An input at the start, the middle and the end of each step."""
    return np.transpose([signal[:-1], midpoints(signal[None], steps)[0], signal[1:]])


def _within_means(means: np.ndarray) -> np.ndarray:
    """The same from an input's means, on a parabola whose own mean, (start + 4 middle + end) / 6, is the given one."""
    edges = np.r_[(means[:-1] + means[1:]) / 2, np.nan]
    start, end = edges[:-1], np.where(np.isnan(edges[1:]), 2 * means[1:] - edges[:-1], edges[1:])
    return np.transpose([start, (6 * means[1:] - start - end) / 4, end])
