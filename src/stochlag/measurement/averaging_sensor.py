"""A sensor whose readings are means over time: an accelerometer, a camera's exposure, or several samples together."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import sympy as sp

from stochlag.measurement.arriving_signal import Signal, integrated_state
from stochlag.measurement.block import AddedState, Contribution
from stochlag.mechanics.formula import symbol
from stochlag.mechanics.instruments import Sensor
from stochlag.mechanics.model import Part


class Window(NamedTuple):
    """The stretch of time over which a mean is taken."""

    duration: float  # Δ
    samples: float = 1.0  # m: so many readings' noises are averaged in it
    spacing: float = 0.0  # δ, of those samples; zero for a mean over all instants


@dataclass(frozen=True)
class AveragingSensor:
    """The mean of a signal s over the window that ends at the reading. By the midpoint rule and its first correction,

        mean = ([∫ s dt] − δ²/24 · [s_t]) / Δ,

    where [·] is a change over the window. An added state w is reset at its beginning, and carries the past.
    """

    channel: Sensor
    signal: Signal
    variance: sp.Expr  # of the noise in one sample
    window: Window
    gain: sp.Expr = sp.S.One  # multiplies the mean

    @property
    def _memory(self) -> str:
        return f"mean of {self.channel.name}"  # no coordinate can have this name

    def added_states(self) -> list[AddedState]:
        return [AddedState(self._memory, resembles=integrated_state(self.channel))]

    def contributions(self) -> Iterator[Contribution]:
        duration, samples, spacing = self.window
        integral, value, rate, _ = self.signal
        w = symbol(self._memory)
        if integral is None:
            # No state holds ∫ s dt, so w integrates s / Δ. It starts from the correction at the window's beginning.
            assert value is not None and rate is not None, "only an acceleration lacks them, and it has an integral"
            correction = spacing**2 / (24 * duration) * rate
            yield Contribution(Part.FORCING, (self._memory,), value / duration)
            yield Contribution(Part.RESET, (self._memory,), correction)
            mean = w - correction
        else:
            # A state holds ∫ s dt, so w only remembers it from the window's beginning. No state holds s_t, but a
            # parabola gives [s_t] from the values at the two ends and the mean between them.
            share, correction = 0.0, sp.S.Zero
            if value is not None and spacing:
                share = spacing**2 / (2 * duration**2)
                correction = share * duration / (2 + 2 * share) * value
            yield Contribution(Part.RESET, (self._memory,), integral + correction)
            mean = (1 + share) / duration * (integral - correction - w)
        yield Contribution(Part.READING, (self.channel.name,), self.gain * mean)
        yield Contribution(Part.SENSOR, (self.channel.name,), self.variance / samples)


def response_of_a_mean(s: np.ndarray, duration: float) -> np.ndarray:
    """Return (1 − exp(−s Δ)) / (s Δ) at s = iω: the factor on a sinusoid of its mean over the last Δ."""
    return np.exp(-s * duration / 2) * np.sinc(s.imag * duration / (2 * np.pi))
