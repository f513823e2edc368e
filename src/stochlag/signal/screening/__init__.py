"""Faults that show without a model: spikes, a mass that is held still, and angles that wrap.

Unless a docstring says otherwise, `values` are over (record, time), with NaN for a missing sample.
"""

from dataclasses import dataclass

import numpy as np

from stochlag.data.recording import Batch
from stochlag.signal.screening.holds import held
from stochlag.signal.screening.noise import median_deviation, robust_deviation, roughness, sensor_variance
from stochlag.signal.screening.spikes import despiked
from stochlag.signal.screening.wrapping import TURN, Unwrapping, wraps

__all__ = [
    "TURN",
    "Unwrapping",
    "WholeFrames",
    "despiked",
    "held",
    "median_deviation",
    "robust_deviation",
    "roughness",
    "sensor_variance",
    "without_faults",
    "wraps",
]


def without_faults(time: np.ndarray, values: np.ndarray) -> np.ndarray:
    """Return a copy with NaN for the spikes and the still ends."""
    moving = np.where(held(time, values), np.nan, values)
    return despiked(time, moving)


@dataclass(frozen=True)
class WholeFrames:
    """Leaves out each frame of a filmed field that has a glitch or an empty cell.

    The realizations then have different times, so they follow each other in one record, far apart.
    """

    name: str

    def __call__(self, batch: Batch) -> Batch:
        kept = self.kept(batch)
        delays = 2 * np.ptp(batch.time) * np.arange(len(batch))  # leaves a gap as long as a record
        time = batch.time + delays[:, None]
        signals = {name: values[kept][None] for name, values in batch.signals.items()}
        return Batch(batch.first, time[kept], signals)

    def kept(self, batch: Batch) -> np.ndarray:
        """Return whether each frame is whole, over (realization, time)."""
        kept = []
        for film in batch.signals[self.name]:
            by_sensor = despiked(batch.time, film.T)
            kept.append(np.isfinite(by_sensor).all(axis=0))
        return np.array(kept)
