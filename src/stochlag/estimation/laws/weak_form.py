"""Newton's law over short windows of the rough states: a regression that is quick to solve for any shape of force.

For any three samples, a before and b after the middle one, the change of the slope is a sum of the accelerations F:

    (q₊ − q)/b − (q − q₋)/a = w₋ F₋ + w F + w₊ F₊

With the weights below this is exact for a quartic q(t); for a = b it is Numerov's rule. A row of the regression adds
some neighbouring triples, which suppresses the sensor's noise.
"""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np
import sympy as sp
from numpy.lib.stride_tricks import sliding_window_view

from stochlag.data.recording import Batch, Recording
from stochlag.mechanics.formula import symbol
from stochlag.mechanics.variation import state_names
from stochlag.preparation.survey import Survey
from stochlag.preparation.time_scales import LONGEST_STEP
from stochlag.signal.smoothing import thinning

_MOST_ROWS = 5000  # of the regression
_MOST_STAMPS = 100_000  # that are read for them
_SHORTEST_STEP = 0.1  # radians. Closer samples tell little more of a force


@dataclass(frozen=True, eq=False)
class WeakForm:
    """The rows of the regression. Each is one window of 2 · reach + 1 samples."""

    states: dict[sp.Symbol, np.ndarray]  # over (row, sample of its window)
    weights: np.ndarray  # likewise. They turn the accelerations at those samples into the row's mean
    accelerations: np.ndarray  # that mean, as the positions show it, over (coordinate, row)

    @classmethod
    def of(cls, recording: Recording, survey: Survey) -> Self:
        """Return the weak form of a sample of a recording, on the survey's initial estimate of the states."""
        every = thinning(survey.width)
        stride = max(int(_SHORTEST_STEP / (survey.highest_frequency * survey.step * every)), 1)
        reach = max(survey.width // (every * stride), 2)
        stamps = min(_MOST_STAMPS, 2 * _MOST_ROWS * reach * stride * every * survey.averaged)
        sample = recording.sample(stamps, 1)
        longest = -(-stamps // sample.realizations)
        sample = sample.through(lambda batch: batch.part(during=slice(longest)))

        return cls._in_windows(survey.prepared(sample).batches(), survey, stride, reach)

    @classmethod
    def along(cls, motion: Sequence[Batch], survey: Survey) -> Self:
        """Return the weak form of states that a fit has smoothed. They hold no sensor's noise, so short windows do."""
        stride = max(int(_SHORTEST_STEP / (survey.highest_frequency * np.median(np.diff(motion[0].time)))), 1)
        return cls._in_windows(motion, survey, stride, reach=2)

    @classmethod
    def _in_windows(cls, batches: Iterable[Batch], survey: Survey, stride: int, reach: int) -> Self:
        names = [*state_names(survey.coordinates), *survey.given]
        windows = np.concatenate([_windows(batch, names, stride, reach) for batch in batches], axis=1)
        windows = windows[:, :: -(-windows.shape[1] // _MOST_ROWS) or 1]
        time, *signals = windows
        of_positions, of_accelerations = _weights(time, reach)
        positions = np.array(signals[: len(survey.coordinates)])
        accelerations = np.sum(of_positions * (positions - positions[..., :1]), axis=-1)
        return cls(dict(zip(map(symbol, names), signals, strict=True)), of_accelerations, accelerations)

    def __len__(self) -> int:
        return len(self.weights)

    def mean(self, values: np.ndarray | float) -> np.ndarray:
        """Turn a force over (…, row, sample) into its column over (…, row)."""
        return np.einsum("...rk,rk->...r", values + np.zeros(self.weights.shape), self.weights)

    def where(self, rows: np.ndarray | slice) -> Self:
        states = {name: values[rows] for name, values in self.states.items()}
        return type(self)(states, self.weights[rows], self.accelerations[:, rows])


def _windows(batch: Batch, names: list[str], stride: int, reach: int) -> np.ndarray:
    """Return the time and the signals, over (signal, row, sample). A window with a hole or a gap is left out."""
    signals = np.array(np.broadcast_arrays(batch.time, *(batch.signals[name] for name in names)))[..., ::stride]
    length = 2 * reach + 1
    if signals.shape[-1] < length:
        return np.zeros((len(signals), 0, length))
    windows = sliding_window_view(signals, length, axis=-1)[:, :, ::reach].reshape(len(signals), -1, length)
    steps = np.diff(windows[0])
    is_whole = np.isfinite(windows).all(axis=(0, 2)) & (steps.max(axis=1) < LONGEST_STEP * np.median(steps))
    return windows[:, is_whole]


def _weights(time: np.ndarray, reach: int) -> tuple[np.ndarray, np.ndarray]:
    """Return the weights of the positions and of the accelerations, both over (row, sample)."""
    steps = np.diff(time)
    a, b = steps[:, :-1], steps[:, 1:]
    # w₋ = (a² + ab − b²)/12a, w₊ = (b² + ab − a²)/12b, and the three weights add up to (a + b)/2.
    before, after = (a**2 + a * b - b**2) / (12 * a), (b**2 + a * b - a**2) / (12 * b)
    bump = np.cos(np.pi / 2 * np.arange(1 - reach, reach) / reach) ** 2

    def added(first: np.ndarray, middle: np.ndarray, last: np.ndarray) -> np.ndarray:
        weights = np.zeros(time.shape)
        weights[:, :-2] += bump * first
        weights[:, 1:-1] += bump * middle
        weights[:, 2:] += bump * last
        return weights

    of_positions = added(1 / a, -1 / a - 1 / b, 1 / b)
    of_accelerations = added(before, (a + b) / 2 - before - after, after)
    duration = of_accelerations.sum(axis=1, keepdims=True)
    return of_positions / duration, of_accelerations / duration
