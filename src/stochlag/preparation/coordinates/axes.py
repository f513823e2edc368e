"""The axes of one device, such as a phone, on a body that moves in one way.

Its accelerometers and gyroscopes then all read the same coordinate. One axis follows the swing, another follows its
square and so has twice the frequency, and a third holds only noise.
"""

import re
from itertools import product

import numpy as np

from stochlag.data.recording import Recording
from stochlag.mechanics.instruments import Channel
from stochlag.signal.fourier.spectra import bands_of
from stochlag.signal.holes import bridged

_AXIS = re.compile(r"(?i)(.*[^a-z]|a|acc|accel|g|gyro?|w|omega)?[xyz]")  # the name of a coordinate that is one
_MOST_SAMPLES, _FEWEST_SAMPLES = 100_000, 200
_DEGREE = 3  # of the polynomial in the swing and its quadrature, which another axis may be
_FOLLOWS = 0.9  # of an axis's variance, which that polynomial must explain
_PEAK = 6.0  # times the median density, and the lowest at any slower frequency. Noise stays below half of that


def leading_axis(recording: Recording) -> str | None:
    """Return the channel from which all other axes follow, but for those that hold only noise; or None.

    A gyroscope goes first, since it reads an angle's rate and no gravity.
    """
    channels = [Channel.named(name, recording.coordinates) for name in recording.channels]
    are_axes = all(channel.order and _AXIS.fullmatch(channel.coordinate) for channel in channels)
    if len(recording.coordinates) < 2 or not are_axes or recording.inputs:
        return None
    batch = recording.loaders[0]().part(slice(0, 1), slice(_MOST_SAMPLES))
    if len(batch.time) < _FEWEST_SAMPLES:
        return None
    rows = {channel: bridged(batch.signals[channel.name])[0] for channel in channels}
    moving = [channel for channel in channels if _has_a_peak(rows[channel])]
    for leader in sorted(moving, key=lambda channel: (channel.order, -rows[channel].var())):
        polynomials = _polynomials_of(rows[leader])
        if all(_follows(rows[channel], polynomials) for channel in moving if channel != leader):
            return leader.name
    return None


def _has_a_peak(values: np.ndarray) -> bool:
    """Return whether some band of the spectrum stands far above the median, and above some slower band."""
    density = bands_of(values[None]).density
    return bool(np.any(density > _PEAK * np.maximum(np.median(density), np.minimum.accumulate(density))))


def _polynomials_of(values: np.ndarray) -> np.ndarray:
    """Return the products of powers of A cos φ and A sin φ over (sample, product), for the strongest swing A cos φ."""
    lines = np.fft.rfft(values - values.mean())
    peak = np.abs(lines).argmax()
    lines[np.abs(np.arange(len(lines)) - peak) > peak / 2] = 0
    swing, quadrature = (np.fft.irfft(turn * lines, len(values)) / values.std() for turn in (1, -1j))
    powers = [pair for pair in product(range(_DEGREE + 1), repeat=2) if sum(pair) <= _DEGREE]
    return np.transpose([swing**first * quadrature**second for first, second in powers])


def _follows(values: np.ndarray, polynomials: np.ndarray) -> bool:
    """Return whether the polynomials explain nearly all of an axis, or all but its noise."""
    rest = values - polynomials @ np.linalg.lstsq(polynomials, values)[0]
    return bool(rest.var() < (1 - _FOLLOWS) * values.var() or not _has_a_peak(rest))
