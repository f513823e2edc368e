"""One record as the filter's time stamps: its readings, its inputs, rough states, and where the filter starts."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from stochlag.data.clocks import merged_times, on_own_clock
from stochlag.data.recording import Batch
from stochlag.mechanics.instruments import find_block
from stochlag.preparation.time_scales import LONGEST_STEP
from stochlag.preparation.views.input_curves import InputCurve
from stochlag.preparation.views.readings import Series, curves_of, readings_of
from stochlag.preparation.views.view import View
from stochlag.signal.integration import LEAK, without_drift
from stochlag.statespace.layouts import stamp_layout

_LONGEST_GAP = 2.5  # radians of the fastest motion, beyond which the filter starts again


@dataclass(frozen=True, eq=False)
class Screened:
    """A batch without its spikes and still ends, beside its rough states."""

    batch: Batch
    positions: Batch
    velocities: Batch


def stamps_of(piece: Screened, view: View) -> Iterator[np.ndarray]:
    """Yield the stamps of each record in turn, in the `stamp_layout`."""
    readings = [readings_of(piece.batch, view, channel) for channel in view.channels]
    inputs = [curves_of(piece.batch, view, name) for name in view.survey.given]
    for row in range(len(piece.batch)):
        own_readings = [Series(time, rows[row]) for time, rows in readings]
        stamps = _stamps(view, own_readings, [curves[row] for curves in inputs])
        _add_rough_states(stamps, view, piece, row)
        yield _with_starts(stamps, view, piece, row)


def _stamps(view: View, readings: list[Series], curves: list[InputCurve]) -> np.ndarray:
    """Return one record's stamps: one wherever a channel is read, a mean begins, or an input has a knot."""
    windows = list(view.windows.values())
    beginnings = [time - window.duration for (time, _), window in zip(readings, windows, strict=True) if window]
    clocks = [*(series.time for series in readings), *beginnings, *(curve.knots for curve in curves)]
    time, places = merged_times(clocks, min(view.survey.steps.values()))

    stamps = np.zeros(len(time), stamp_layout(len(view.survey.coordinates), len(readings), 2 * len(curves) + 1))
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


def _add_rough_states(stamps: np.ndarray, view: View, piece: Screened, row: int) -> None:
    """Fill in the rough positions and velocities from which the filter can start."""
    survey, time = view.survey, stamps["inputs"][:, 2, -1]
    for k, name in enumerate(survey.coordinates):
        known_time, position = _known(piece.positions, name, row)
        if find_block(view.blocks, "drift", name) and len(position) > 2:
            position = survey.mean[name] + without_drift(known_time, position, LEAK * survey.highest_frequency)
        stamps["guess"][:, k] = np.interp(time, known_time, position)
        stamps["guess"][:, len(survey.coordinates) + k] = np.interp(time, *_known(piece.velocities, f"{name}_t", row))


def _known(batch: Batch, name: str, row: int) -> tuple[np.ndarray, np.ndarray]:
    """Return the times and the values at which a signal is finite; or a single zero, if there are none."""
    values = batch.signals[name][row]
    is_known = np.isfinite(values)
    return (batch.time[is_known], values[is_known]) if is_known.any() else (np.zeros(1), np.zeros(1))


def _with_starts(stamps: np.ndarray, view: View, piece: Screened, row: int) -> np.ndarray:
    """Return the stamps with their starts marked, and without those inside a long gap.

    The filter bridges a short gap. It starts again after a long one, and wherever an input is not known.
    """
    survey, time = view.survey, stamps["inputs"][:, 2, -1]
    longest = np.inf if survey.is_short else max(_LONGEST_GAP / survey.highest_frequency, LONGEST_STEP * view.step)
    is_read = np.isfinite(stamps["readings"]).any(axis=1)
    last_read = np.maximum.accumulate(np.where(is_read, time, -np.inf))
    next_read = np.minimum.accumulate(np.where(is_read, time, np.inf)[::-1])[::-1]
    is_kept = is_read | ((next_read - last_read <= longest) & np.isfinite(next_read - last_read))
    is_start = time - np.r_[-np.inf, last_read[:-1]] > longest
    for stop in (block for block in view.blocks if block.kind == "stop"):  # there a hole may hide an impact
        own_time, rows = on_own_clock(piece.batch, stop.signal)
        holes = np.interp(time, own_time, np.cumsum(np.isnan(rows[row])))
        is_kept &= np.diff(holes, prepend=0) == 0
    is_start |= np.r_[True, ~is_kept[:-1]] | np.isnan(stamps["inputs"]).any(axis=(1, 2))
    stamps["is_start"] = is_start
    stamps["step"][is_start] = 0.0
    stamps["inputs"] = np.nan_to_num(stamps["inputs"])
    return stamps[is_kept]
