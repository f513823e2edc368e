"""What a recording must have before any model is tried."""

from collections.abc import Mapping, Sequence

import numpy as np

from stochlag.data.recording import Recording
from stochlag.errors import StochlagError
from stochlag.mechanics.instruments import Channel

_FEWEST_SAMPLES = 40  # beyond those that each record spends on its start
_SPENT_ON_A_START = 4
_EXTREME = 1e24  # the twelfth power of more would overflow
_DEPENDENT = 1e-12  # an eigenvalue of the coordinates' correlations that is only rounding error
_INVOLVED = 0.01  # the entry of its eigenvector from which a coordinate is named


def check_length(leading: Recording) -> None:
    """Refuse a recording in which some coordinate has too few samples."""
    for coordinate in leading.coordinates:
        name = next(channel.name for channel in Channel.all_of([coordinate]) if channel.name in leading.channels)
        counts = []
        for batch in leading.batches():
            seen = np.isfinite(batch.signals[name]).reshape(len(batch), len(batch.time), -1)
            counts += seen.all(axis=2).sum(axis=1).tolist()
        if sum(max(count - _SPENT_ON_A_START, 0) for count in counts) < _FEWEST_SAMPLES:
            records = "1 record" if len(counts) == 1 else f"{len(counts)} records"
            raise StochlagError(
                f"too few samples: {name} has {sum(counts)} in {records}; give at least "
                f"{_FEWEST_SAMPLES + _SPENT_ON_A_START} in a row, and several periods of the motion"
            )


def check_spans(leading: Recording) -> None:
    """Refuse a main channel or an input that never moves, or whose range is too large or too small to compute with."""
    mains = [
        name
        for name in leading.channels
        if name in leading.coordinates or name.rpartition("_")[0] not in leading.channels
    ]
    for name in (*mains, *leading.inputs):
        span = 0.0
        for batch in leading.batches():
            rows = batch.signals[name]
            spans = np.fmax.reduce(rows, axis=1) - np.fmin.reduce(rows, axis=1)  # these two skip NaN
            span = np.fmax.reduce(spans, axis=None, initial=span)
        if not span:
            raise StochlagError(f"{name} never moves; choose the columns that do with coordinates=[…]")
        if not 1 / _EXTREME < span < _EXTREME:
            raise StochlagError(f"{name} spans {span:.1e}, and its powers would overflow; give it in other units")


def check_independent(states: Mapping[str, np.ndarray], coordinates: Sequence[str]) -> None:
    """Refuse coordinates of which one is a linear combination of the others."""
    if len(coordinates) > 1 and len(states[coordinates[0]]) > 2 * len(coordinates):
        values, vectors = np.linalg.eigh(np.corrcoef([states[name] for name in coordinates]))
        if values[0] < _DEPENDENT:
            shares = zip(coordinates, vectors[:, 0], strict=True)
            tied = ", ".join(name for name, share in shares if abs(share) > _INVOLVED)
            raise StochlagError(f"{tied} are copies or sums of each other; leave one out with coordinates=[…]")
