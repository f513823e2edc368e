"""The blocks that show in a recording without a model, and the recording with their faults taken out."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from stochlag.data.clocks import is_even, on_own_clock
from stochlag.data.recording import Batch, Recording
from stochlag.mechanics.instruments import BlockRecord, Channel
from stochlag.preparation import faults
from stochlag.signal.band_limit import filter_edge

_MOST_RECORDS = 50  # that are searched for jumps


def surveyed_blocks(leading: Recording) -> Iterator[BlockRecord]:
    batches = list(leading.batches())
    for name in leading.channels:
        order = Channel.named(name, leading.coordinates).order
        time, rows = on_own_clock(max(batches, key=lambda batch: np.isfinite(batch.signals[name]).sum()), name)
        rails = list(faults.rails(rows))
        for level, side in rails:
            yield BlockRecord("clipping", name, {"level": level, "side": side})
        if size := faults.step_size(rows):
            yield BlockRecord("steps", name, {"size": size})
        # Where an input sets the spectrum, only an acceleration's shows the filter's edge.
        if (order == 2 or not leading.inputs) and is_even(time) and (edge := filter_edge(rows)):
            yield BlockRecord("anti_alias", name, {"frequency": edge / float(np.median(np.diff(time)))})
        if order == 0:  # a velocity jumps at an impact, and an acceleration under dry friction
            yield from _jumps(batches, name)
            for level, side in () if rails else faults.stops(time, rows):
                yield BlockRecord(
                    "clipping" if faults.dwells(rows, level, side) else "stop", name, {"level": level, "side": side}
                )


def _jumps(batches: Sequence[Batch], name: str) -> Iterator[BlockRecord]:
    records = [(batch, row) for batch in batches for row in range(len(batch))]
    for batch, row in records[:_MOST_RECORDS]:
        for sample, size in faults.jumps(batch.time, batch.signals[name][row]):
            yield BlockRecord(
                "jump", name, {"size": size, "time": float(batch.time[sample]), "record": batch.first + row}
            )


@dataclass(frozen=True)
class FaultCorrection:
    """Takes jumps out of a batch, and leaves out the samples at a rail or beside a stop."""

    blocks: tuple[BlockRecord, ...]

    def __call__(self, batch: Batch) -> Batch:
        signals = dict(batch.signals)
        for block in self.blocks:
            if block.kind in ("clipping", "stop"):
                rows, side = signals[block.signal], block.values["side"]
                signals[block.signal] = np.where(side * rows >= side * block.values["level"], np.nan, rows)
        for block in self.blocks:
            if block.kind == "jump":
                is_its_record = batch.first + np.arange(len(batch)) == block.values["record"]
                is_after = np.outer(is_its_record, batch.time >= block.values["time"])
                signals[block.signal] = signals[block.signal] - block.values["size"] * is_after
        return replace(batch, signals=signals)
