"""What the survey keeps of the rough states: points for its scales, probes, starts, and how a field is held."""

from collections.abc import Sequence

import numpy as np

from stochlag.data.recording import Batch, Recording
from stochlag.errors import StochlagError
from stochlag.mechanics.domain import LINE
from stochlag.mechanics.variation import state_names
from stochlag.signal.weights import stencil

_PROBES = 256
_MOST_POINTS = 100_000  # from which the scales are taken
_FEWEST_POINTS = 10
_CLAMPED = 2.6  # the spread at the second inner sensor over that at the first: 2 beside a pin, and 4 beside a clamp


def sampled_states(leading: Recording, batches: Sequence[Batch]) -> dict[str, np.ndarray]:
    """Return every variable that a term may hold, at the same evenly spread points, none of which has a hole."""
    points = sum(batch.signals[leading.coordinates[0]].size for batch in batches)
    every = slice(None, None, 1 + points // _MOST_POINTS)
    pieces = [_variables(leading, batch.part(during=every)) for batch in batches]
    states = {name: np.concatenate([piece[name].ravel() for piece in pieces]) for name in pieces[0]}
    seen = np.all([np.isfinite(values) for values in states.values()], axis=0)
    if seen.sum() < _FEWEST_POINTS:
        raise StochlagError("too few samples hold all signals at once; leave out a column that is mostly empty")
    return {name: values[seen] for name, values in states.items()}


def _variables(leading: Recording, batch: Batch) -> dict[str, np.ndarray]:
    """Return a batch's signals. A field's are spread over its sensors, and joined by x and the slopes."""
    if leading.space is None:
        return {name: batch.signals[name] for name in (*state_names(leading.coordinates), *leading.given)}
    name = leading.coordinates[0]
    field = batch.signals[name]
    variables = {
        key: np.broadcast_to(values.reshape(*field.shape[:2], -1), field.shape) for key, values in batch.signals.items()
    }
    variables["x"] = np.broadcast_to(leading.space, field.shape)
    for slope, (order,) in list(LINE.slopes(name).items())[1:]:
        variables[slope.name] = field @ stencil(tuple(leading.space), order).T
    return variables


def probes_of(states: dict[str, np.ndarray], coordinates: Sequence[str]) -> dict[str, list[float]]:
    """Return a few hundred states from all over the data, with the extremes of each position and velocity."""
    golden_ratio = (5**0.5 - 1) / 2  # its multiples never fall in step with a period
    picks = (np.arange(_PROBES) * golden_ratio % 1 * len(states[coordinates[0]])).astype(int).tolist()
    for q in coordinates:
        picks += [int(extreme(states[name])) for name in (q, f"{q}_t") for extreme in (np.argmin, np.argmax)]
    return {name: values[picks].tolist() for name, values in states.items()}


def first_states(batches: Sequence[Batch], most: int) -> dict[str, list]:
    """Return the first state without a hole, and its time, for each of the `most` first records."""
    starts: dict[str, list] = {name: [] for name in [*batches[0].signals, "time"]}
    for batch in batches:
        for row in range(min(len(batch), most - len(starts["time"]))):
            finite = [np.isfinite(values[row]).reshape(len(batch.time), -1) for values in batch.signals.values()]
            is_whole = np.hstack(finite).all(axis=1)
            if is_whole.any():
                first = is_whole.argmax()
                for name, values in batch.signals.items():
                    starts[name].append(values[row, first].tolist())
                starts["time"].append(float(batch.time[first]))
    return starts


def end_conditions(field: np.ndarray) -> list[str]:
    """Return whether each end of a field is free, pinned or clamped, from how the motion grows away from it.

    Discovery does not use them, but a simulation needs them.
    """
    spread = np.nanstd(field, axis=(0, 1))
    ends = []
    for side in (spread, spread[::-1]):
        if side[0] > side[2] / 2:
            ends.append("free")
        else:
            ends.append("clamped" if side[2] > _CLAMPED * side[1] else "pinned")
    return ends
