"""The blocks that show in a recording without a model, and the recording with their faults taken out."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from stochlag.data.clocks import is_even, on_own_clock
from stochlag.data.recording import Batch, Recording
from stochlag.mechanics.instruments import BlockRecord, Channel
from stochlag.preparation import faults
from stochlag.signal.declipping import declipped
from stochlag.signal.fourier.band_limit import filter_edge

_MOST_RECORDS = 50  # that are searched for jumps


def surveyed_blocks(leading: Recording) -> Iterator[BlockRecord]:
    """Yield each channel's faults that show without a model: rails, steps, an anti-alias filter, jumps and stops."""
    batches = list(leading.batches())
    for name in leading.channels:
        order = Channel.named(name, leading.coordinates).order
        time, rows = on_own_clock(max(batches, key=lambda batch: np.isfinite(batch.signals[name]).sum()), name)
        rails = [BlockRecord("clipping", name, {"level": level, "side": side}) for level, side in faults.rails(rows)]
        yield from rails
        if size := faults.step_size(rows):
            yield BlockRecord("steps", name, {"size": size})
        whole = _beyond_the_rails(rows, rails) if order == 2 else rows
        # Where an input sets the spectrum, only an acceleration's shows the filter's edge.
        if (order == 2 or not leading.inputs) and is_even(time) and (edge := filter_edge(whole)):
            yield BlockRecord("anti_alias", name, {"frequency": edge / float(np.median(np.diff(time)))})
        if order == 0:  # a velocity jumps at an impact, and an acceleration under dry friction
            yield from _jumps(batches, name)
            for level, side in () if rails else faults.stops(time, rows):
                kind = "clipping" if faults.piles_up_beyond(rows, level, side) else "stop"
                yield BlockRecord(kind, name, {"level": level, "side": side})


def _jumps(batches: Sequence[Batch], name: str) -> Iterator[BlockRecord]:
    records = [(batch, row) for batch in batches for row in range(len(batch))]
    for batch, row in records[:_MOST_RECORDS]:
        for sample, size in faults.jumps(batch.time, batch.signals[name][row]):
            values = {"size": size, "time": float(batch.time[sample]), "record": batch.first + row}
            yield BlockRecord("jump", name, values)


@dataclass(frozen=True)
class FaultCorrection:
    """Takes jumps out of a batch, and corrects the samples at a rail or beside a stop."""

    blocks: tuple[BlockRecord, ...]

    def __call__(self, batch: Batch) -> Batch:
        signals = dict(batch.signals)
        rails = [block for block in self.blocks if block.kind in ("clipping", "stop")]
        for name in {block.signal for block in rails}:
            signals[name] = _beyond_the_rails(signals[name], [block for block in rails if block.signal == name])
        for block in self.blocks:
            if block.kind == "jump":
                is_its_record = batch.first + np.arange(len(batch)) == block.values["record"]
                is_after = np.outer(is_its_record, batch.time >= block.values["time"])
                signals[block.signal] = signals[block.signal] - block.values["size"] * is_after
        return replace(batch, signals=signals)


def _beyond_the_rails(rows: np.ndarray, rails: Sequence[BlockRecord]) -> np.ndarray:
    """Return a channel with its readings at some rails left out; or estimated, if it is an acceleration.

    An acceleration holds the random force itself. To leave out its largest values would be to leave out the pushes
    that go with the motion, and that would pass for a friction.
    """
    sides = np.zeros(rows.shape)
    for rail in rails:
        side = rail.values["side"]
        sides[side * rows >= side * rail.values["level"]] = side
    if not rails or Channel.of_name(rails[0].signal).order < 2:
        return np.where(sides, np.nan, rows)
    levels = {rail.values["side"]: rail.values["level"] for rail in rails}
    rows = rows.clip(levels.get(-1, -np.inf), levels.get(1, np.inf))  # only a glitch lies beyond a rail
    return np.array([declipped(record, own) for record, own in zip(rows, sides, strict=True)])
