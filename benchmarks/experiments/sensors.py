"""What sensors read of a motion. A fault of the clock touches all channels, and any other only the first."""

from dataclasses import dataclass

import numpy as np
from scipy import signal

from benchmarks.experiments.forces import low_passed
from benchmarks.experiments.system import log_uniform

MARGIN = 40  # samples at each end of the motion that are not read, since the filters have not settled there

# The derivatives of each mass's position that are read.
SENSORS = {"position": (0,), "position and velocity": (0, 1), "velocity": (1,), "acceleration": (2,)}
SUFFIXES = ("", "_t", "_tt")  # of a channel's name, by its derivative


@dataclass(frozen=True, eq=False)
class Readings:
    steps: np.ndarray  # of the integrator, at which the samples were taken
    values: np.ndarray  # over (sample, derivative, mass)
    noise: float  # the white noise that is as loud near the motion's frequency, over the first channel's spread
    lag: float  # the first channel's time constant


def _hum(random, values, spread, period):
    """A sinusoid that is at least twice as fast as the motion, and slower than a third of the sampling rate."""
    cycles = random.uniform(2.2, min(6, period / 3)) * np.arange(len(values)) / period + random.random()
    return values + spread * log_uniform(random, 0.05, 0.4) * np.sin(2 * np.pi * cycles)


def _drift(random, values, spread, period):
    """A random walk of the zero, which goes about as far as the motion does."""
    walk = np.cumsum(random.standard_normal(len(values))) / np.sqrt(len(values))
    return values + spread * log_uniform(random, 0.3, 2) * walk


def _coloured_noise(random, values, spread, period):
    """Noise that is correlated over a few samples."""
    noise = low_passed(random.standard_normal(len(values)), log_uniform(random, 1, 5))
    return values + spread * log_uniform(random, 0.03, 0.1) * noise / noise.std()


def _quantisation(random, values, spread, period):
    """Rounding to an encoder's steps."""
    size = spread * log_uniform(random, 0.03, 0.3)
    return size * np.round(values / size)


def _glitches(random, values, spread, period):
    """Single wild readings."""
    is_wild = random.random(len(values)) < log_uniform(random, 0.001, 0.01)
    sizes = random.choice([-1, 1], len(values)) * random.uniform(3, 15, len(values))
    return values + spread * sizes * is_wild


def _clipping(random, values, spread, period):
    """Two rails, at which a few per cent of the readings end."""
    share = log_uniform(random, 0.005, 0.04)
    return values.clip(*np.quantile(values, [share / 2, 1 - share / 2]))


def _gaps(random, steps, stride):
    """A few stretches of rows are missing."""
    is_kept = np.ones(len(steps), dtype=bool)
    for first in random.integers(len(steps), size=random.integers(2, 7)):
        is_kept[first : first + int(len(steps) * log_uniform(random, 0.003, 0.04))] = False
    return steps[is_kept]


def _jitter(random, steps, stride):
    """Each sample is taken early or late, and its stamp says when."""
    most = max(1, round(stride * random.uniform(0.05, 0.3)))
    return steps + random.integers(-most, most + 1, len(steps))


# Each of these returns a channel's faulty readings. The motion's `period` is counted in samples.
_ADDING_NOISE = {"hum": _hum, "drift": _drift, "coloured noise": _coloured_noise, "quantisation": _quantisation}
_SPOILING_SAMPLES = {"glitches": _glitches, "clipping": _clipping}
# Each of these returns the steps at which the samples are taken.
_OF_THE_CLOCK = {"gaps": _gaps, "jitter": _jitter}
FAULTS = ("lag", *_ADDING_NOISE, *_SPOILING_SAMPLES, *_OF_THE_CLOCK)


def read(random, sensor, fault, x, v, step, stride, omega):
    """Return the `Readings` at every `stride`-th step of a motion whose fastest frequency is about `omega`."""
    signals = np.stack([_derivative(order, x, v, step, stride) for order in SENSORS[sensor]], axis=1)
    lag = log_uniform(random, 0.2, 1) / omega if fault == "lag" else 0.0
    if lag:
        signals[:, 0, 0] = low_passed(signals[:, 0, 0], lag / step)

    steps = np.arange(MARGIN * stride, len(x) - MARGIN * stride, stride)
    if fault in _OF_THE_CLOCK:
        steps = _OF_THE_CLOCK[fault](random, steps, stride)
    ideal = signals[steps]
    values = ideal + log_uniform(random, 0.003, 0.08) * ideal.std(axis=0) * random.standard_normal(ideal.shape)

    spread, period = ideal[:, 0, 0].std(), 2 * np.pi / (omega * step * stride)
    if fault in _ADDING_NOISE:
        values[:, 0, 0] = _ADDING_NOISE[fault](random, values[:, 0, 0], spread, period)
    noise = _loudness(values[:, 0, 0] - ideal[:, 0, 0], period) / spread
    if fault in _SPOILING_SAMPLES:
        values[:, 0, 0] = _SPOILING_SAMPLES[fault](random, values[:, 0, 0], spread, period)
    return Readings(steps, values, noise, lag)


def _derivative(order, x, v, step, stride):
    """Return the positions, the velocities or the accelerations, at every step.

    An acceleration holds the white force itself, so a digitizer cuts it off below half the sampling rate.
    """
    if order < 2:
        return (x, v)[order]
    anti_alias = signal.firwin(2 * MARGIN * stride + 1, 0.85 / stride)
    return signal.oaconvolve(np.gradient(v, step, axis=0), anti_alias[:, None], mode="same", axes=0)


def _loudness(errors, period):
    """Return the spread of the white noise that has the errors' spectral density, in the octave about the `period`."""
    frequencies, density = signal.periodogram(errors, window="hann")
    is_near = (frequencies * period > 0.7) & (frequencies * period < 1.4)
    # White noise of the spread s has the one-sided density 2 s².
    return np.sqrt(density[is_near].mean() / 2)
