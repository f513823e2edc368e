"""A speed at which a motion dwells. A body that sticks to a moving belt has one, and no oscillator does."""

from typing import NamedTuple

import numpy as np

_RADIANS = 0.3  # over which a velocity is taken
_WINDOW = 0.1  # of the velocity's spread
_OFTEN = 0.2  # of the time. Such a window holds 4 % of a Gaussian velocity, and at most 12 % of a sinusoidal one
_ONE_SIDED = 3.0  # times the share at the opposite speed. A mass that crosses a gap dwells at both
_FEWEST_RIDES = 5.0  # of the motion's whole range, that the dwelling must cover. A drifting zero covers one


class Dwell(NamedTuple):
    speed: float
    share: float  # of the time


def ride_in(time: np.ndarray, positions: np.ndarray) -> Dwell | None:
    """Return the steady speed, other than zero, at which a body is carried along again and again; or None."""
    is_read = np.isfinite(positions)
    time, positions = time[is_read], positions[is_read]
    lag = 1  # in samples. It grows until the motion outweighs the sensor's noise in a velocity
    while 4 * lag < len(time) and np.std(positions[lag:] - positions[:-lag]) < _RADIANS / 2 * positions.std():
        lag *= 2
    if 4 * lag >= len(time):
        return None
    speeds = np.sort((positions[lag:] - positions[:-lag]) / (time[lag:] - time[:-lag]))
    half = _WINDOW * speeds.std() / 2

    def share_near(speed: np.ndarray) -> np.ndarray:
        return (np.searchsorted(speeds, speed + half) - np.searchsorted(speeds, speed - half)) / len(speeds)

    speed = speeds[share_near(speeds).argmax()]
    share = float(share_near(speed))
    is_one_sided = share > _ONE_SIDED * share_near(-speed)
    carries_far = share * abs(speed) * np.ptp(time) > _FEWEST_RIDES * np.ptp(positions)
    return Dwell(float(speed), share) if share > _OFTEN and is_one_sided and carries_far else None
