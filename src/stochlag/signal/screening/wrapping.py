"""Angles that were logged within one turn, and so jump from one edge of it to the other."""

from dataclasses import dataclass, replace

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from stochlag.data.recording import Batch

TURN = 2 * np.pi

# In turns: the range that a wrapped angle fills, its jumps, and jumps that only noise would make
_WRAPPED_RANGE = (0.9, 1.02)
_WRAPPING_JUMP = 0.8
_HALFWAY_JUMP = (0.4, 0.6)


def wraps(values: np.ndarray, turn: float = TURN) -> bool:
    """Return whether the records fill one turn, and jump between its two edges."""
    span = np.nanmax(values) - np.nanmin(values)
    if not _WRAPPED_RANGE[0] * turn < span < _WRAPPED_RANGE[1] * turn:
        return False
    if len(values) == 1:  # a jump across a hole counts too
        values = values[np.isfinite(values)]
    jumps = np.abs(np.diff(values))
    # Noise that spans a turn jumps from edge to edge too, but more often halfway.
    across = np.sum(jumps > _WRAPPING_JUMP * turn)
    halfway = np.sum((jumps > _HALFWAY_JUMP[0] * turn) & (jumps < _HALFWAY_JUMP[1] * turn))
    return bool(across > 2 * halfway)


@dataclass(frozen=True)
class Unwrapping:
    """Makes a batch's angles continuous, with each record's median within half a turn of the given middle."""

    middles: dict[str, float]

    def __call__(self, batch: Batch) -> Batch:
        signals = dict(batch.signals)
        for name, middle in self.middles.items():
            signals[name] = signals[name].copy()
            for record in signals[name]:
                seen = np.isfinite(record)
                if seen.any():
                    record[seen] = _unwrapped(record[seen], middle)
        return replace(batch, signals=signals)


def _unwrapped(angle: np.ndarray, middle: float) -> np.ndarray:
    """Return one record without holes, with whole turns added to its samples so that it is continuous."""
    # Turns are counted on a running median of three points on the circle, so that a glitch adds none.
    points = np.pad(np.exp(1j * angle), 1, "edge")
    triples = sliding_window_view(points, 3)
    medians = np.median(triples.real, axis=1) + 1j * np.median(triples.imag, axis=1)
    guide = np.unwrap(np.angle(medians))
    guide -= TURN * np.round((np.median(guide) - middle) / TURN)
    return angle + TURN * np.round((guide - angle) / TURN)
