"""Which of a recording's coordinates are angles that wrap."""

import numpy as np

from stochlag.data.recording import Recording
from stochlag.errors import StochlagError
from stochlag.signal.screening import TURN, wraps

_WRAP = 0.8  # of a turn: a named angle that changes by more in one step has wrapped


@np.errstate(invalid="ignore")
def wrapped_angles(leading: Recording) -> dict[str, float]:
    """Return the coordinates that jump by a turn, each with its circular mean."""
    if not leading.domain.has_angles:
        return {}
    middles = {}
    for name in leading.coordinates:
        if name not in leading.channels:
            continue
        # All records in one row, with a NaN between each two.
        records = [np.pad(batch.signals[name], ((0, 0), (0, 1)), constant_values=np.nan) for batch in leading.batches()]
        row = np.concatenate([padded.ravel() for padded in records])[None]
        if wraps(row) or (name in leading.angles and np.any(np.abs(np.diff(row)) > _WRAP * TURN)):
            middle = float(np.angle(np.nanmean(np.exp(1j * row))))
            middles[name] = middle + TURN if middle < -np.pi / 2 else middle  # a swing about ±π is one about π
        elif wraps(row, 360):
            raise StochlagError(f"{name} wraps at 360; write its unit in the header, as in '{name} (deg)'")
    return middles


def goes_round(lowest: float, highest: float) -> bool:
    """Return whether an unwrapped angle with this range rotates, and does not only swing."""
    return bool(highest - lowest > 1.5 * TURN)
