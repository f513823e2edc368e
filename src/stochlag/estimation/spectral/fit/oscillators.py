"""Poles as damped oscillators q_tt + 2 ζ ω_m q_t + ω_m² q = force, for the fits to spectra and to a response alike."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np


@dataclass(frozen=True, eq=False)
class Poles:
    """The frequencies and damping ratios of some poles.

    A frequency response keeps its input's delay here too, since only these numbers enter it in no linear way.
    """

    frequency: np.ndarray  # ω_m
    damping: np.ndarray  # ζ
    delay: float = 0.0  # τ

    @property
    def count(self) -> int:
        return len(self.frequency)

    @property
    def half_width(self) -> np.ndarray:
        """ζ ω: half the width of a peak at half its height, and also the rate at which the mode rings down."""
        return self.damping * self.frequency

    @property
    def rates(self) -> np.ndarray:
        """The complex λ for which a free vibration is exp(λ t)."""
        return self.frequency * (-self.damping + 1j * np.sqrt(1 - self.damping**2))

    def receptance(self, omega: np.ndarray) -> np.ndarray:
        """Return each oscillator's displacement under a unit force, over (frequency, pole)."""
        omega = omega[:, None]
        return 1 / (self.frequency**2 - omega**2 + 2j * self.half_width * omega)

    def moved(self, step: np.ndarray) -> Self:
        """Return the poles after a step in every ln ω_m, every ln ζ, and τ."""
        by_frequency, by_damping = np.exp(step[:-1]).reshape(2, -1)
        return type(self)(self.frequency * by_frequency, self.damping * by_damping, self.delay + step[-1])

    def without(self, poles: int | list[int]) -> Self:
        return type(self)(np.delete(self.frequency, poles), np.delete(self.damping, poles), self.delay)


def distance_from_poles(omega: np.ndarray, sets: Sequence[Poles]) -> np.ndarray:
    """Return each ω's distance from the nearest pole in the complex plane: the scale on which a spectrum varies.

    It is at most ω / 2, since away from the peaks a spectrum follows powers of ω.
    """
    squared = omega**2 / 4
    for poles in sets:
        for frequency, half_width in zip(poles.frequency, poles.half_width, strict=True):
            np.minimum(squared, (omega - frequency) ** 2 + half_width**2, out=squared)
    return np.sqrt(squared)


def keep_their_bins(before: Poles, after: Poles, resolution: float) -> bool:
    """Return whether bins that were made for some poles are still fine enough after these have moved."""
    reach = np.abs(after.frequency - before.frequency) + before.half_width
    return bool((reach < 2 * after.half_width + resolution).all())
