"""A recording's time scales: how fast it moves, and whether its velocities are the rates of its positions."""

from collections.abc import Sequence

import numpy as np

from stochlag.data.recording import Batch, Recording
from stochlag.errors import StochlagError
from stochlag.signal.weights import Bumps

LONGEST_STEP = 2.5  # in usual steps; a longer one is a gap

_CHANGE_A_ROW = 0.12  # of a signal's spread: Simpson's rule over such a row errs by about 1e-6
_LONGEST_STRIDE = 16
_FEWEST_CHANGES = 20
# How far a position's step may miss the trapezoid rule on its velocities. White noise gives 0.29 of the step
# times the velocity's change, and a step of half a radian gives 0.02 of the position's change.
_SLIP_BY_NOISE, _SLIP_BY_CURVATURE = 0.6, 0.02
_LEAST_GAIN_ERROR = 0.002
_RULES_ERROR = 6  # the trapezoid rule loses (ω step)² / 12 of a swing, and another solver's steps as much again
_GAIN_ERRORS = 5  # standard errors, by which a wrong gain must exceed chance
_LONGEST_COMPARED = 3  # usual steps. Over a longer step, positions and velocities are not compared
# The least share of the positions' steps that must have velocities. Less will do with no filter to fall back on.
_WITH_VELOCITIES, _WITH_VELOCITIES_AND_NO_FILTER = 0.8, 0.2
_FIELD_RECORDS = 2  # of a batch, which are enough to tell a field's time scales


def velocity_fault(leading: Recording) -> str:
    """Return in words why the velocities cannot be used, or an empty string if they can.

    Over each step h, the position must follow the trapezoid rule on the velocities. The test compares the sizes of

        move = Δq,    kick = h Δv,    slip = Δq − h (v₀ + v₁) / 2
    """
    has_a_filter = leading.domain.has_a_filter  # which can do without the velocities at little loss
    for name in leading.coordinates:
        slip = kick = move = 0.0  # sums of squares
        slip_with_move = 0.0
        with_both = with_positions = 0
        for batch in leading.batches():
            q, v = series(leading, batch, name), series(leading, batch, f"{name}_t")
            h = np.diff(batch.time)
            moves, kicks = np.diff(q), h * np.diff(v)
            slips = moves - h * (v[:, 1:] + v[:, :-1]) / 2
            seen = np.isfinite(slips) & (h < _LONGEST_COMPARED * np.median(h))
            slip += slips[seen] @ slips[seen]
            kick += kicks[seen] @ kicks[seen]
            move += moves[seen] @ moves[seen]
            slip_with_move += slips[seen] @ moves[seen]
            with_both += seen.sum()
            with_positions += np.isfinite(moves).sum()
        if with_both < (_WITH_VELOCITIES if has_a_filter else _WITH_VELOCITIES_AND_NO_FILTER) * with_positions:
            return f"{name}_t has more gaps than {name}"
        if slip > _SLIP_BY_NOISE**2 * kick + _SLIP_BY_CURVATURE**2 * move:
            return f"{name}_t does not match the changes of {name}, so one of them is noisy or in other units"
        # A slip in step with the move is a wrong gain, beyond what the rule's own error and chance explain.
        allowed = _LEAST_GAIN_ERROR + kick / move / _RULES_ERROR + _GAIN_ERRORS * np.sqrt(slip / move / with_both)
        if has_a_filter and abs(slip_with_move / move) > allowed:
            return f"{name}_t reads {1 - slip_with_move / move:.3f} times the changes of {name}"
    return ""


def usual_step(batches: Sequence[Batch]) -> float:
    return float(np.median(np.concatenate([np.diff(batch.time) for batch in batches])))


def highest_frequency(leading: Recording, batches: Sequence[Batch]) -> float:
    """Return the fastest coordinate's frequency, in radians per unit of time. `batches` hold rough states.

    A sinusoid changes by 2 sin(ω step / 2) of its spread in a step.
    """
    changes = []
    for name in leading.coordinates:
        once, twice = (_change(leading, batches, f"{name}_t", lag) for lag in (1, 2))
        if not np.isfinite(once):
            raise StochlagError("too few samples follow each other without a gap; give longer or fuller records")
        # The noise adds to a velocity's squared change in proportion to the lag, and the motion as its square.
        by_motion = twice**2 / 2 - once**2 if np.isfinite(twice) else 0.0
        changes += [np.sqrt(max(by_motion, 0.0)), _change(leading, batches, name, 1)]
    return 2 * float(np.arcsin(min(max(changes) / 2, 1))) / usual_step(batches)


def longest_stride(leading: Recording, batches: Sequence[Batch]) -> int:
    """Return the most time stamps, as a power of two, over which no signal changes much."""
    names = [*leading.coordinates, *(f"{name}_t" for name in leading.coordinates), *leading.inputs]
    stride = 1
    while stride < _LONGEST_STRIDE:
        if max(_change(leading, batches, name, 2 * stride) for name in names) > _CHANGE_A_ROW:
            break
        stride *= 2
    return stride


def series(recording: Recording, batch: Batch, name: str) -> np.ndarray:
    """Return a signal as rows over time. A field's rows are its smooth part, which is all that the library sees."""
    values = batch.signals[name]
    if values.ndim == 2:
        return values
    assert recording.space is not None
    return Bumps.along(tuple(recording.space)).project(values[:_FIELD_RECORDS]).reshape(-1, len(batch.time))


def _change(leading: Recording, batches: Sequence[Batch], name: str, lag: int) -> float:
    """Return a signal's root-mean-square change over `lag` samples, as a share of its spread; infinite if unknown."""
    rows = [series(leading, batch, name)[:, ::lag] for batch in batches]
    values = _finite(rows)
    changes = _finite([np.diff(of_a_batch) for of_a_batch in rows])
    if changes.size <= _FEWEST_CHANGES or not values.std():
        return np.inf
    return float(np.sqrt(np.mean(changes**2)) / values.std())


def _finite(arrays: Sequence[np.ndarray]) -> np.ndarray:
    values = np.concatenate([array.ravel() for array in arrays])
    return values[np.isfinite(values)]
