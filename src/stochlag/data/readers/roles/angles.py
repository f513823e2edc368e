"""Angles as instruments give them: in degrees with no label, or in an encoder's counts that wrap."""

import re

import numpy as np

from stochlag.data.readers.headers.header import Header
from stochlag.data.readers.headers.labels import words_of
from stochlag.errors import StochlagError

_ANGLE = re.compile(r"(angle|theta|phi|psi|θ|φ|ψ|winkel|roll|pitch|yaw|tilt)\d*")
_SINE_SHOWS = 20.0  # degrees. A smaller swing is fitted well in any unit
_FEWEST_CROSSINGS = 4


def is_named_as_an_angle(name: str) -> bool:
    return any(_ANGLE.fullmatch(word) for word in words_of(name))


def check_not_in_degrees(header: Header, name: str, values: np.ndarray, is_declared: bool) -> None:
    """Refuse an angle with no unit whose values look like degrees, since it would be taken for radians.

    `is_declared` says whether the settings name it as an angle.
    """
    if header.unit or not (is_declared or is_named_as_an_angle(header.stem)):
        return
    values = values[np.isfinite(values)]
    if len(values) < 10:
        return
    jumps = np.abs(np.diff(values))
    wraps_at_360 = 300 < np.ptp(values) <= 360 and jumps.max() > 300 and np.median(jumps) < 90
    if wraps_at_360 or _regular_swing(values) > (np.pi if is_declared else _SINE_SHOWS):
        column = header.stem if header.stem.isidentifier() else name
        raise StochlagError(
            f"the angle {name} has no unit, and runs from {values.min():.3g} to {values.max():.3g}, which is too far "
            f"for radians; give its unit, as in units={{{column}:deg}}"
        )


def _regular_swing(values: np.ndarray) -> float:
    """Return the amplitude, if it swings to and fro at a steady pace; else 0. A rotor's turns have no such pace."""
    low, middle, high = np.quantile(values, [0.02, 0.5, 0.98])
    amplitude = min(high - middle, middle - low)
    outside = np.flatnonzero(np.abs(values - middle) > amplitude / 4)
    crossings = outside[1:][np.diff(values[outside] > middle)]
    if len(crossings) < _FEWEST_CROSSINGS:
        return 0.0
    short, usual, long = np.quantile(np.diff(crossings), [0.25, 0.5, 0.75])
    return float(amplitude) if long - short <= usual / 2 else 0.0


def unwrapped_counts(counts: np.ndarray) -> tuple[np.ndarray, int]:
    """Return an encoder's counts without their wraps, and the count at which they wrap, which is 0 if they do not."""
    is_read = np.isfinite(counts)
    known = counts[is_read]
    if len(known) < 10 or (known != np.round(known)).any():
        return counts, 0
    steps, span = np.diff(known), np.ptp(known)
    is_jump = np.abs(steps) > span / 2
    if not 0 < is_jump.mean() < 0.25:
        return counts, 0
    # A jump is the modulus, less a step like those beside it.
    plain = np.flatnonzero(~is_jump)
    expected = np.interp(np.flatnonzero(is_jump), plain, steps[plain])
    sizes = np.abs(steps[is_jump] - expected)
    slack = 2 + 3 * np.quantile(np.abs(np.diff(steps[plain])), 0.9)
    size = np.median(sizes)
    for modulus in (2 ** round(np.log2(max(size, 1))), 100 * round(size / 100), 360 * round(size / 360)):
        if modulus > max(span, 8 * slack) and np.abs(sizes - modulus).max() < slack:
            unwrapped = counts.copy()
            unwrapped[is_read] = np.unwrap(known, period=modulus)
            return unwrapped, modulus
    return counts, 0
