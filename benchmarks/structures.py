"""Linear structures with known modes, and what sensors on them record.

The records are drawn in the frequency domain, by no code of stochlag's, so they are an independent check of it.
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy.interpolate import CubicSpline

SUFFIXES = ("", "_t", "_tt")


@dataclass(frozen=True)
class Structure:
    hertz: np.ndarray
    damping: np.ndarray
    shapes: np.ndarray  # over (channel, mode)
    orders: tuple[int, ...]  # of each channel: 0 for a position, 1 for a velocity, 2 for an acceleration
    volatility: np.ndarray
    clearance: float = 100.0  # the faintest mode's peak over the noise, in the channel that hears it best
    correlation: float = 0.0  # of the forces on any two modes
    corner: float = np.inf  # in Hz: above it the force's spectrum falls
    lines: tuple[float, ...] = ()  # of a machine, in Hz
    rate: float = 40.0
    samples: int = 60_000

    @classmethod
    def of(cls, hertz, damping, shapes, orders=2, **more):
        """The forces make all modes about equally loud in the first channel's quantity."""
        hertz, shapes = np.array(hertz, dtype=float), np.array(shapes, dtype=float)
        damping = np.broadcast_to(damping, hertz.shape)
        orders = tuple(np.broadcast_to(orders, len(shapes)).tolist())
        volatility = np.sqrt(4 * damping) * (2 * np.pi * hertz) ** (1.5 - orders[0])
        return cls(hertz, damping, shapes, orders, volatility, **more)

    @property
    def channels(self):
        return [f"s{k + 1}{SUFFIXES[order]}" for k, order in enumerate(self.orders)]

    def transfer(self, hertz):
        """From the forces on the modes to the channels, over (frequency, channel, mode)."""
        omega, own = 2 * np.pi * hertz[:, None, None], 2 * np.pi * self.hertz
        derivatives = (1j * omega) ** np.array(self.orders)[:, None]
        return derivatives * self.shapes / (own**2 - omega**2 + 2j * self.damping * own * omega)

    def colour(self, hertz):
        return 1 / (1 + 1j * hertz / self.corner)

    @property
    def noise(self):
        """The spread of each channel's noise. Sensors of one kind have the same."""
        peaks = np.abs(np.einsum("mcm->cm", self.transfer(self.hertz)) * self.volatility * self.colour(self.hertz))
        kinds = np.array(self.orders)
        sizes = np.array([peaks[kinds == order].max() for order in kinds])
        faintest = (peaks / sizes[:, None]).max(axis=0).min()
        return sizes * faintest * np.sqrt(self.rate / self.clearance)

    def record(self, seed=0):
        """Columns by name. The transform is of twice the length, so that the record's ends have nothing in common."""
        random, modes = np.random.default_rng(seed), len(self.hertz)
        white = np.sqrt(1 - self.correlation) * random.standard_normal((2 * self.samples, modes))
        white += np.sqrt(self.correlation) * random.standard_normal((2 * self.samples, 1))
        hertz = np.fft.rfftfreq(len(white), 1 / self.rate)
        forces = np.fft.rfft(white, axis=0) * self.volatility * np.sqrt(self.rate) * self.colour(hertz)[:, None]
        readings = np.fft.irfft(np.einsum("kcm,km->kc", self.transfer(hertz), forces), axis=0)[: self.samples]

        time = np.arange(self.samples) / self.rate
        for line in self.lines:
            amplitudes = 0.3 * readings.std(axis=0) * random.standard_normal(len(self.shapes))
            readings += np.outer(np.sin(2 * np.pi * (line * time + random.random())), amplitudes)
        readings += self.noise * random.standard_normal(readings.shape)
        return {"time (s)": time} | dict(zip(self.channels, readings.T, strict=True))

    def ring_down(self, seed=0, noise=0.002):
        """Columns by name, after a release. The noise is a share of each channel's spread."""
        random, time = np.random.default_rng(seed), np.arange(self.samples) / self.rate
        poles = 2 * np.pi * self.hertz * (-self.damping + 1j * np.sqrt(1 - self.damping**2))
        phases = 2j * np.pi * random.random(len(poles))
        readings = np.exp(np.outer(time, poles) + phases).real @ self.shapes.T
        readings += noise * readings.std(axis=0) * random.standard_normal(readings.shape)
        return {"time (s)": time} | dict(zip(self.channels, readings.T, strict=True))

    def is_given_by(self, hertz):
        """Whether these are its frequencies and no others: each within 1 %, or within its peak's half width."""
        if len(hertz) != len(self.hertz):
            return False
        return bool((np.abs(np.sort(hertz) / self.hertz - 1) < np.maximum(self.damping, 0.01)).all())


def random_structure(seed):
    """From 2 to 10 modes between 1 and 12 Hz, at least 2 % apart, and from 1 to 8 channels."""
    random = np.random.default_rng([seed, 12])
    modes, channels = random.integers(2, 11), random.integers(1, 9)
    hertz = np.ones(modes)
    while np.diff(np.log(hertz)).min() < 0.02:
        hertz = np.sort(12 ** random.random(modes))
    damping = 0.004 * 7.5 ** random.random(modes)
    # No mode has a node at every sensor.
    shapes = random.standard_normal((channels, modes))
    shapes /= np.abs(shapes).max(axis=0)
    orders = random.choice([2, 2, 2, 1, 0], size=channels if random.random() < 0.2 else 1)
    structure = Structure.of(hertz, damping, shapes, orders)
    return replace(
        structure,
        volatility=structure.volatility * 3 ** random.random(modes),
        clearance=5 * 200 ** random.random(),
        correlation=random.choice([0, 0, 0.3, 0.7]),
        corner=random.choice([np.inf, np.inf, 3]),
        lines=tuple(12 ** random.random(random.choice([0, 0, 0, 1, 2]))),
    )


def _delayed(values, samples):
    """The values so many samples earlier, which may be a different number at each."""
    return CubicSpline(np.arange(len(values)), values)((np.arange(len(values)) - samples).clip(0, len(values) - 1))


# Flaws of about 1 %, which no linear structure has. Each turns a channel x of unit spread, at the times t from 0 to 1.
FLAWS = {
    "curved sensor": lambda x, t: x + 0.01 * x**2,
    "saturating sensor": lambda x, t: 15 * np.tanh(x / 15),
    "wandering gain": lambda x, t: x * (1 + 0.03 * np.sin(40 * t)),
    "wandering clock": lambda x, t: _delayed(x, 0.1 * np.sin(25 * t)),
}


def flawed(flaw, seed):
    """A structure of 2 to 4 modes and 1 to 3 channels, and its ring-down through sensors with one of the `FLAWS`."""
    random = np.random.default_rng([seed, 13])
    modes, channels = random.integers(2, 5), random.integers(1, 4)
    hertz = np.cumprod(random.uniform(1.3, 2, modes)) / 1.5
    shapes = random.uniform(0.3, 1, (channels, modes)) * random.choice([-1, 1], (channels, modes))
    structure = Structure.of(hertz, random.uniform(0.003, 0.01, modes), shapes, rate=50.0, samples=3000)
    record, shares = structure.ring_down(seed), np.linspace(0, 1, structure.samples)
    for name in structure.channels:
        record[name] = FLAWS[flaw](record[name] / record[name].std(), shares)
    return structure, record


def beam(modes, channels, **more):
    """Pinned at both ends, with accelerometers along it. Its stiffness is partly that of a cable."""
    numbers, places = np.arange(1, modes + 1), (np.arange(channels) + 0.63) / (channels + 0.5)
    shapes = np.sin(np.pi * np.outer(places, numbers))
    return Structure.of(1.3 * numbers**1.15, np.linspace(0.007, 0.02, modes), shapes, **more)


TIMED = {
    "3 channels, 5 modes, 60,000 samples": beam(5, 3),
    "4 channels, 6 modes, 60,000 samples": beam(6, 4, corner=4.0),
    "6 channels, 8 modes, 120,000 samples": beam(8, 6, rate=50.0, samples=120_000),
}
FOOTBRIDGE = beam(12, 24, rate=80.0, samples=120_000)
