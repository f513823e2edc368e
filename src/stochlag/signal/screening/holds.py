"""The ends of a record at which the mass is held still, as it is before a release."""

import numpy as np

from stochlag.signal.screening.noise import NOISE_ORDER, robust_deviation, roughness

_SHORTEST_HOLD = 12  # samples
_SHORTEST_RECORD = 4 * _SHORTEST_HOLD  # in which a hold is looked for
_STILL_BAND = 5  # in standard deviations of the sensor's noise
_RELEASED = 3  # times their spread during a hold, which the readings must have in the period after it
_WIDEST_BAND = 0.5  # in standard deviations of the motion; with more noise, rest looks like motion
_FEWEST_SWINGS = 20  # a record with fewer is taken to have so many, so that a slow one can show a hold


def held(time: np.ndarray, values: np.ndarray) -> np.ndarray:
    """Return over (record, time) where records stand still at either end, within the noise, for a swing or longer."""
    is_held = np.zeros(values.shape, dtype=bool)
    for record, marks in zip(values, is_held, strict=True):
        seen = np.flatnonzero(np.isfinite(record))
        if seen.size < _SHORTEST_RECORD:
            continue
        position = record[seen]
        band = _STILL_BAND * robust_deviation(np.abs(roughness(time[seen], position, NOISE_ORDER)))
        if band > _WIDEST_BAND * position.std():
            continue

        # A swing is a passage from one side of the middle to the other.
        displacement = position - np.median(position)
        sides = np.sign(displacement[np.abs(displacement) > band])
        swings = int(np.count_nonzero(np.diff(sides)))
        shortest = max(_SHORTEST_HOLD, seen.size / max(swings, _FEWEST_SWINGS))

        for direction in (1, -1):
            still = _samples_before_release(position[::direction], band)
            if still >= shortest and _ends_abruptly(position[::direction], still, round(2 * shortest)):
                marks[seen[::direction][:still]] = True
    return is_held


def _samples_before_release(position: np.ndarray, band: float) -> int:
    """Return for how many samples a record stays within `band` of its start, or 0 if it never leaves."""
    is_away = np.abs(position - np.median(position[:_SHORTEST_HOLD])) > band
    is_moving = is_away[:-2] & is_away[1:-1] & is_away[2:]  # a lone glitch is no release
    return int(is_moving.argmax())


def _ends_abruptly(position: np.ndarray, still: int, period: int) -> bool:
    """Return whether the motion is large at once.

    A swing that fades into the noise, or grows out of it, was not held.
    """
    during, after = position[max(still - period, 0) : still], position[still : still + period]
    return bool(after.std() > _RELEASED * during.std())
