"""Standard errors that no method can beat, for a record of the duration T under a random force of the strength σ.

Suppose that the motion were known exactly, and that a term b g(x, v) of the acceleration were fitted by least squares.
The random force then gives b the error ∫ g σ dW / ∫ g² dt, whose standard deviation is σ / √(T ⟨g²⟩). That is the
Cramér–Rao bound, and it holds for a ring-down as well as for a steady motion. A coloured force counts by its strength
at the motion's frequency. Everything here is per unit mass.
"""

import numpy as np


def of_a_force(strength, duration):
    """Return the root mean square of a fitted term's error, δb √⟨g²⟩ = σ / √T. It is the same for every term."""
    return strength / np.sqrt(duration)


def of_a_damper(strength, duration, speed, noise, samples):
    """Return the error of c in the friction c v, where v has the spread `speed`. That of the frequency ω is half of it.

    The `noise` is the sensor's, over the motion's spread. It matters in a ring-down, where σ is small.
    """
    by_the_force = of_a_force(strength, duration) / speed
    # The logarithm of the amplitude falls as c t / 2, and a line through N samples has a slope ± noise √(12/N) / T.
    by_the_sensor = 2 * noise * np.sqrt(12 / samples) / duration
    return np.hypot(by_the_force, by_the_sensor)


def of_the_strength(strength, duration, speed, noise, interval, omega):
    """Return the relative error of σ, from the band about a resonance at `omega` in which the force can be heard.

    A spectral density that is averaged over a band of B cycles per unit of time has the relative error 1 / √(B T),
    and its root has half of that.
    """
    # At a distance d from the resonance the velocity's density is σ² / (2 d)². It meets the sensor's at this d:
    distance = strength / (2 * noise * speed * np.sqrt(interval))
    # A frequency counts by the square of the motion's share in it: B = ∫ (1 + (d / distance)²)⁻² dd / 2π.
    # Far from the resonance it tells of the force's colour, and no longer of its strength at `omega`.
    band = np.minimum(distance / 4, omega / (2 * np.pi))
    return 1 / (2 * np.sqrt(band * duration))


def random_share(v, times, drive_frequency):
    """Return the share of the spread of each column of `v` that is not at the frequency of an unrecorded drive.

    Only that share tells of the stiffness and the friction, since another drive would explain the rest as well.
    """
    if not drive_frequency:
        return np.ones(v.shape[1])
    waves = np.column_stack([np.sin(drive_frequency * times), np.cos(drive_frequency * times)])
    driven = waves @ np.linalg.lstsq(waves, v)[0]
    return (v - driven).std(axis=0) / v.std(axis=0)
