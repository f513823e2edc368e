"""What shakes a system, and where it starts. A force has one value for each step of the integrator."""

from dataclasses import dataclass, replace

import numpy as np
from scipy import signal

from benchmarks.experiments.system import log_uniform

RELEASED_FROM = 2.5  # the first mass's distance from its rest


@dataclass(frozen=True, eq=False)
class Excitation:
    force: np.ndarray  # the sum of all forces, over (step, mass)
    start: np.ndarray  # the positions, at rest
    strength: np.ndarray  # σ of the random force on each mass
    correlation_time: float = 0.0  # τ of the random force
    measured: np.ndarray | None = None  # the part of the first mass's force that is recorded
    drive_frequency: float = 0.0  # in radians per unit of time

    def strength_at(self, omega):
        """Return the root of the random force's spectral density, σ / √(1 + ω² τ²)."""
        return self.strength / np.hypot(1, omega * self.correlation_time)


def low_passed(values, time):
    """Return y with τ ẏ = values − y, along the first axis. The `time` τ is counted in steps."""
    kept = np.exp(-1 / time)
    return signal.lfilter([1 - kept], [1, -kept], values, axis=0)


def _white(random, system, decay_rate, step, steps, share=1.0):
    """Independent on each mass. With σ² = 2 c, equipartition gives a linear system's first mass a unit spread."""
    strength = share * np.sqrt(2 * decay_rate * system.masses)
    # The mean of σ Ẇ over a step has the spread σ / √step.
    force = strength / np.sqrt(step) * random.standard_normal((steps, len(strength)))
    return Excitation(force, np.zeros(len(strength)), strength)


def _coloured(random, system, decay_rate, step, steps):
    """τ ḟ = −f + σ Ẇ, as strong at the slowest mode as the white force is."""
    slowest = system.linear_modes()[0][0]
    time = log_uniform(random, 0.3, 2) / slowest
    white = _white(random, system, decay_rate, step, steps, share=np.hypot(1, slowest * time))
    return replace(white, force=low_passed(white.force, time / step), correlation_time=time)


def _release(random, system, decay_rate, step, steps):
    """The first mass is pulled aside and let go. The room still shakes the system a little."""
    faint = _white(random, system, decay_rate, step, steps, share=log_uniform(random, 0.003, 0.03))
    # From beyond √2 times a double well's floor, the mass has the energy to cross the hill.
    distance = max(RELEASED_FROM, 1.6 * system.laws.well)
    # The other masses follow as the springs make them, which is a column of K⁻¹.
    return replace(faint, start=distance * np.linalg.inv(system.stiffness)[:, 0])


def _measured(random, system, decay_rate, step, steps):
    """A shaker pushes the first mass with noise up to twice the fastest mode, beside a weaker white force."""
    weak = _white(random, system, decay_rate, step, steps, share=log_uniform(random, 0.05, 0.5))
    band = signal.butter(8, 2 * system.linear_modes()[0][-1], fs=2 * np.pi / step, output="sos")
    shaker = signal.sosfilt(band, _white(random, system, decay_rate, step, steps).force[:, 0])
    weak.force[:, 0] += shaker
    return replace(weak, measured=shaker)


def _driven(random, system, decay_rate, step, steps):
    """A sinusoid pushes the first mass, and moves the system about as much as the white force beside it does."""
    white = _white(random, system, decay_rate, step, steps, share=random.uniform(0.3, 0.8))
    omega = log_uniform(random, 0.5, 1.8) * system.linear_modes()[0][0]
    # The response to a unit force is a column of (K − ω² M + i ω C)⁻¹.
    dynamic_stiffness = system.stiffness + np.diag((1j * omega * decay_rate - omega**2) * system.masses)
    response = np.abs(np.linalg.inv(dynamic_stiffness)[:, 0]).max()
    phase = omega * step * np.arange(steps) + random.uniform(0, 2 * np.pi)
    white.force[:, 0] += random.uniform(0.5, 1.3) / response * np.sin(phase)
    return replace(white, drive_frequency=omega)


# Each returns the `Excitation` of a system whose energy falls at the `decay_rate`, for so many steps.
FORCES = {
    "white force": _white,
    "coloured force": _coloured,
    "release": _release,
    "measured force": _measured,
    "unrecorded drive": _driven,
}
