"""A record of a few dozen readings. It is too short to smooth, so a damped cosine through it gives the rough states."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from stochlag.data.recording import Batch, Recording

_FEWEST_READINGS, _MOST_READINGS = 12, 60
_POINTS = 200  # at which the cosine is drawn
_FEWEST_A_PERIOD = 3  # readings, on average
# The grid on which the cosine is sought. Both ω and the decay rate are multiplied by the record's duration.
_LEAST_ANGLE, _ANGLE_STEP = 2.0, 0.1
_DECAYS = (0, 0.3, 0.7, 1.2, 2, 3)


class DampedCosine(NamedTuple):
    """x = rest + exp(−decay t) (a cos ω t + b sin ω t)."""

    frequency: float  # ω
    decay: float
    weights: np.ndarray  # the rest, a and b
    variance: float  # of the readings about it


def is_short(recording: Recording) -> bool:
    """Return whether a recording is one record of one position, too short for anything but a plain oscillator."""
    if recording.channels != recording.coordinates[:1] or recording.given or not recording.domain.has_a_filter:
        return False
    return recording.realizations == 1 and _FEWEST_READINGS <= recording.samples < _MOST_READINGS


def fit_damped_cosine(time: np.ndarray, record: np.ndarray) -> DampedCosine:
    """Return the damped cosine that fits a record best: by least squares in the weights, on a grid of ω and decays."""
    is_read = np.isfinite(record)
    time, values = (time - time[0])[is_read], record[is_read]
    duration = np.ptp(time)
    cosines = []
    for frequency in np.arange(_LEAST_ANGLE, 2 * np.pi * len(time) / _FEWEST_A_PERIOD, _ANGLE_STEP) / duration:
        for decay in np.array(_DECAYS) / duration:
            design = _design(time, frequency, decay)
            weights = np.linalg.lstsq(design, values)[0]
            variance = float(np.mean((values - design @ weights) ** 2))
            cosines.append(DampedCosine(float(frequency), float(decay), weights, variance))
    return min(cosines, key=lambda cosine: cosine.variance)


@dataclass(frozen=True)
class AsDampedCosine:
    """Turns the batch into the positions and velocities of its damped cosine."""

    name: str

    def __call__(self, batch: Batch) -> Batch:
        cosine = fit_damped_cosine(batch.time, batch.signals[self.name][0])
        time = np.linspace(batch.time[0], batch.time[-1], _POINTS)
        position = _design(time - time[0], cosine.frequency, cosine.decay) @ cosine.weights
        signals = {self.name: position[None], f"{self.name}_t": np.gradient(position, time, edge_order=2)[None]}
        return Batch(batch.first, time, signals)


def _design(time: np.ndarray, frequency: float, decay: float) -> np.ndarray:
    fading = np.exp(-decay * time)
    return np.column_stack([np.ones(len(time)), fading * np.cos(frequency * time), fading * np.sin(frequency * time)])
