"""Modal tests with a measured force, on a `Structure`. Like its other records, they owe nothing to stochlag's code."""

import numpy as np

from benchmarks.structures import Structure

_PULSE = 1.2  # samples: the standard deviation of a blow, which then has next to no power at the Nyquist frequency
_PADDING = 16  # times a record's length, by which even a lightly damped mode has died

# Like a steel bar on soft springs: close modes, and peaks that are only two spectral lines wide.
BAR = Structure.of(
    [810, 852, 900, 1520, 2640],
    [0.0012, 0.0011, 0.0012, 0.001, 0.0005],
    [[0.3, 0.08, 1, 0.05, -0.2]],
    rate=25_600,
    samples=25_600,
)
BAR_BAND = 500, 3000  # Hz


def blows(structure, *samples):
    """A hammer's force, with a blow at each of these samples."""
    distances = (np.arange(structure.samples)[:, None] - samples) / _PULSE
    return 100 * np.exp(-(distances**2) / 2) @ np.linspace(1, 0.6, len(samples))


def multisine(structure, low, high, periods=1):
    """Equal sinusoids with random phases, between two frequencies. With one period it is a shaker's random force."""
    hertz = np.fft.rfftfreq(structure.samples // periods, 1 / structure.rate)
    phases = np.exp(2j * np.pi * np.random.default_rng(1).random(len(hertz)))
    force = np.tile(np.fft.irfft(phases * ((low < hertz) & (hertz < high))), periods)
    return force / force.std()


def sweep(structure, low, high):
    time = np.arange(structure.samples) / structure.rate
    return np.sin(2 * np.pi * (low + (high - low) * time / (2 * time[-1])) * time)


def frequency_response(structure, hertz):
    """Over (frequency, channel), for a force that acts on every mode in full."""
    return structure.transfer(np.asarray(hertz, dtype=float)).sum(axis=2)


def driven(structure, force, noise=0.01, seed=0):
    """Columns by name, from rest. The sensors' noise is a share of each channel's spread."""
    length = _PADDING * len(force)
    response = frequency_response(structure, np.fft.rfftfreq(length, 1 / structure.rate))
    readings = np.fft.irfft(response * np.fft.rfft(force, length)[:, None], axis=0)[: len(force)]
    readings += noise * readings.std(axis=0) * np.random.default_rng(seed).standard_normal(readings.shape)
    channels = dict(zip(structure.channels, readings.T, strict=True))
    return {"time": np.arange(len(force)) / structure.rate, **channels, "f": force}


def error_of(response, structure, hertz):
    """The root mean square by which a response over (frequency, channel) misses the true one, as a share of that."""
    true = frequency_response(structure, hertz)
    return float(np.linalg.norm(response - true) / np.linalg.norm(true))


def struck_bar():
    return driven(BAR, blows(BAR, 22))
