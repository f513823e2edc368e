"""What a program did to the readings before they reached the file, found and undone as far as that is possible."""

from collections.abc import Mapping
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from stochlag.data.clocks import is_even
from stochlag.data.recording import Batch, Recording
from stochlag.mechanics.instruments import BlockRecord, Channel
from stochlag.preparation.episodes.activities import Activity
from stochlag.preparation.episodes.cutting import fits_in_memory
from stochlag.preparation.episodes.finding import episodes_of
from stochlag.preparation.restoring import copies, low_cut
from stochlag.preparation.restoring.unsmoothing import Window, unsmoothed, window_of
from stochlag.signal.averaging import most_samples_to_a_mean

_FEWEST_SAMPLES = 200
_MOSTLY_EMPTY = 0.25  # of the rows. With more of them empty, the readings have a clock of their own


class Restored(NamedTuple):
    recording: Recording
    blocks: tuple[BlockRecord, ...]  # what had been done to it


def restored(recording: Recording, block_settings: Mapping[str, Any]) -> Restored:
    """Return the recording as near to its raw readings as can be. A block that is set to off is not sought."""
    if not fits_in_memory(recording) or recording.has_velocities:
        return Restored(recording, ())
    longest = max(recording.batches(), key=lambda batch: len(batch.time))
    if len(longest.time) < _FEWEST_SAMPLES or not is_even(longest.time):
        return Restored(recording, ())
    found = (_processing_of(longest, name, recording.inputs) for name in recording.channels)
    blocks = tuple(block for block in found if block and not _is_off(block, block_settings))
    if not blocks:
        return Restored(recording, ())
    batches = tuple(map(partial(_undone, blocks, recording), recording.batches()))
    samples = sum(len(batch) * len(batch.time) for batch in batches)
    return Restored(replace(recording, loaders=batches, samples=samples), blocks)


def _processing_of(batch: Batch, name: str, inputs: tuple[str, ...]) -> BlockRecord | None:
    """Return the block that says what was last done to a channel, if anything."""
    rows, step = batch.signals[name], float(np.median(np.diff(batch.time)))
    if np.isfinite(rows).mean() < 1 - _MOSTLY_EMPTY:
        return None
    if share := copies.repeated_frames(rows).mean():
        return BlockRecord("repeated_frames", name, {"share": float(share)})
    if share := copies.interpolated(rows).mean():
        return BlockRecord("interpolation", name, {"rate": float((1 - share) / step)})
    # The edge of an input's band would pass for a program's cut.
    may_be_an_integral = not inputs and Channel.of_name(name).order < 2
    if may_be_an_integral and (edge := low_cut.edge_of(rows)) and _is_steady(batch.time, rows):
        return BlockRecord("integration", name, {"frequency": edge / step})
    if window := window_of(rows, [batch.signals[name] for name in inputs]):
        return BlockRecord("smoothing", name, {"samples": float(window.samples), "degree": float(window.degree)})
    return None


def _is_steady(time: np.ndarray, rows: np.ndarray) -> bool:
    """Return whether the first record is shaken throughout. A decay has no slow motion that a cut could have taken."""
    return [episode.activity for episode in episodes_of(time, rows[:1])] == [Activity.SHAKEN]


def _is_off(block: BlockRecord, settings: Mapping[str, Any]) -> bool:
    """Return whether the settings turn a block off. The most specific key wins."""
    keys = f"{block.signal}.{block.kind}", block.kind, "all"
    return next((settings[key] for key in keys if key in settings), None) == "off"


def _undone(blocks: tuple[BlockRecord, ...], recording: Recording, batch: Batch) -> Batch:
    """Return a batch without what the blocks did to it, and without its empty rows if they are many."""
    signals, step = dict(batch.signals), float(np.median(np.diff(batch.time)))
    for block in blocks:
        rows, is_an_acceleration = signals[block.signal], Channel.of_name(block.signal).order == 2
        if block.kind == "repeated_frames":
            # An acceleration is read as a mean, and so is a very fine record. A mean needs a value at every tick.
            is_read_as_means = is_an_acceleration or most_samples_to_a_mean([rows]) > 1
            rows = (copies.filled_in if is_read_as_means else copies.left_out)(rows, copies.repeats(rows))
        elif block.kind == "interpolation" and not is_an_acceleration:
            rows = copies.left_out(rows, copies.interpolated(rows))
        elif block.kind == "smoothing":
            rows = unsmoothed(batch.time, rows, Window(round(block.values["samples"]), round(block.values["degree"])))
        elif block.kind == "integration":
            rows = low_cut.refilled(rows, block.values["frequency"] * step, Channel.of_name(block.signal).order)
        signals[block.signal] = rows
    is_read = np.any([np.isfinite(signals[name]) for name in recording.channels], axis=(0, 1))
    is_sparse = is_read.mean() < 1 - _MOSTLY_EMPTY or any(block.kind == "interpolation" for block in blocks)
    if recording.inputs or not is_sparse:  # an input has its own samples in those rows
        return replace(batch, signals=signals)
    return Batch(batch.first, batch.time[is_read], {name: rows[:, is_read] for name, rows in signals.items()})
