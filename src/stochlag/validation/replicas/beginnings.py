"""How much a run may learn from the readings: enough to begin as they did, and nothing of what it is to predict."""

from dataclasses import replace

import numpy as np

from stochlag.mechanics.derived.statics import rest_position
from stochlag.mechanics.model import Model
from stochlag.numerics import TINY
from stochlag.prediction.curves.small_motions import SmallMotions
from stochlag.statespace.observations import Observations

START = 0.1  # of a record, at most, which tells the runs how to begin
_KEPT_PERIODS = 2  # of the readings after each start of a filter, at most
_EARLY_INPUT = 0.15  # of the inputs' energy. A steady input brings less than this within the start
_SHORTEST_RUN = 16  # readings, under feedback


def before_a_blow(inputs: np.ndarray) -> int:
    """Return how many samples pass before the inputs, over (input, time), have done much.

    A run must not take its start from later readings. It would copy the response that it is to predict.
    """
    deviations = inputs - np.median(inputs, axis=1, keepdims=True)
    shares = deviations**2 / np.sum(deviations**2, axis=1, keepdims=True).clip(TINY)
    return int(np.sum(np.cumsum(shares, axis=1).max(axis=0, initial=0) < _EARLY_INPUT))


def kept_readings(grid: Observations, fewest: int, inputs: int) -> np.ndarray:
    """Return which stamps keep their readings: the first few after each start of the filter, and so many at least."""
    stamps = grid.stamps
    starts = np.flatnonzero(np.r_[True, stamps["is_start"][1:]])
    lengths = np.diff(starts, append=len(stamps))
    read = np.cumsum(np.isfinite(stamps["readings"]).any(axis=1))
    since_the_start = read - np.repeat(read[starts], lengths)
    in_a_period = 2 * np.pi / (grid.frequency * grid.sampling_step)
    wanted = np.minimum(_KEPT_PERIODS * in_a_period, START * since_the_start[starts + lengths - 1])
    for k, (first, length) in enumerate(zip(starts, lengths, strict=True) if inputs else ()):
        quiet = before_a_blow(stamps["inputs"][first : first + length, 2, :inputs].T)
        wanted[k] = min(wanted[k], since_the_start[first + max(quiet - 1, 0)] - 1)
    return since_the_start <= np.repeat(wanted.clip(fewest), lengths)


def in_short_runs(model: Model, grid: Observations) -> Observations:
    """Return the stamps with a new start after each period, or sooner if the system is unstable without its controller.

    The recorded input answers the record's own noise, so it does not steer a run with other noise for long.
    """
    rate = grid.frequency / (2 * np.pi)
    if rest_position(model):
        system = SmallMotions.of(model).under_unit_forces().mechanics()
        rate = max(rate, np.linalg.eigvals(system.a).real.max())
    stamps = grid.stamps.copy()
    read = np.flatnonzero(np.isfinite(stamps["readings"]).any(axis=1))
    starts = read[:: max(round(1 / (rate * grid.sampling_step)), _SHORTEST_RUN)]
    stamps["is_start"][starts], stamps["step"][starts] = True, 0.0
    return replace(grid, stamps=stamps)
