"""The part of the channels' transforms that known inputs explain: Y = T z + the random part.

A known input z is a measured input, or the first state of a segment that was not tapered. With the mode's pole
s = −ζ ω_m + i ω_m √(1 − ζ²) and the gain b, a mode adds to T

    for an input that acts τ late:   (iω)^o Φ b exp(−iωτ) / (ω_m² − ω² + 2i ζ ω_m ω),
    for a start:                     s^o Φ b / (1 − exp((s − iω) Δ)) + the same for the conjugates of s, Φ and b.

The second is the exact transform of the samples of a ring-down, Re(s^o Φ b exp(s t)), wherever the segment ends.
"""

from dataclasses import replace

import numpy as np

from stochlag.estimation.spectral.fit.measured import MeasuredSpectra
from stochlag.estimation.spectral.fit.structure import Structure

_NUDGE = 1e-6  # of a peak's width, for a derivative by a difference
_LARGEST_NUDGE = 1e-3  # of a logarithm


class Responses:
    """The response T of a structure to its known inputs. The first axis of every array is the frequency."""

    def __init__(self, structure: Structure, measured: MeasuredSpectra, omega: np.ndarray) -> None:
        self.structure, self.measured, self.omega = structure, measured, omega
        pole = structure.poles.rates
        self._derivatives = (1j * omega[:, None]) ** measured.orders
        self._receptance = structure.poles.receptance(omega)
        self._delay_factor = np.exp(-1j * np.outer(omega, structure.delays))
        self._rates = pole ** measured.orders[:, None]
        turn = np.exp(-1j * omega * measured.segmentation.step)
        decay = np.exp(pole * measured.segmentation.step)
        self._rising, self._falling = (1 / (1 - np.outer(turn, factor)) for factor in (decay, decay.conj()))

    def total(self) -> np.ndarray:
        """Return T, over (frequency, channel, input)."""
        return self.by_mode(self.structure.shapes, self.structure.gains).sum(axis=-1)

    def by_mode(self, shapes: np.ndarray, gains: np.ndarray) -> np.ndarray:
        """Return each mode's share of T for these Φ and b, over (frequency, channel, input, mode)."""
        inputs = len(self.measured.inputs)
        amplitudes = shapes[:, None, :] * gains.T
        forced = amplitudes[:, :inputs] * self._receptance[:, None, None, :]
        forced *= self._derivatives[:, :, None, None] * self._delay_factor[:, None, :, None]
        rung = amplitudes[:, inputs:] * self._rates[:, None, :]
        free = rung * self._rising[:, None, None, :] + rung.conj() * self._falling[:, None, None, :]
        return np.concatenate([forced, free], axis=2)

    def jacobian(self) -> tuple[np.ndarray, np.ndarray]:
        """Return ∂T over (frequency, channel, input, parameter), and their places among the real parameters.

        A mode's share depends on no other mode's parameters, so one evaluation serves all modes.
        """
        structure, measured, places = self.structure, self.measured, self.structure.places
        shapes, gains = structure.shapes, structure.gains
        present = self.by_mode(shapes, gains)
        columns, owners = [], []

        width = np.maximum(structure.half_width, measured.resolution)
        for name, scale in (("log_frequency", structure.frequency), ("log_damping", structure.half_width)):
            nudge = np.minimum(_NUDGE * width / scale, _LARGEST_NUDGE)
            nudged = Responses(replace(structure, **{name: getattr(structure, name) + nudge}), measured, self.omega)
            columns.append((nudged.by_mode(shapes, gains) - present) / nudge)
            owners.append(2 * getattr(places, name))

        # T is linear in the real and in the imaginary parts of the shapes, and of the gains.
        _, channels, known_inputs, _ = present.shape
        for part, unit in enumerate((1.0 + 0j, 1j)):
            unit_shapes = self.by_mode(np.full_like(shapes, unit), gains)
            by_shape = unit_shapes[:, :, :, None] * np.eye(channels)[:, None, :, None]
            by_gain = self.by_mode(shapes, np.full_like(gains, unit))[..., None] * np.eye(known_inputs)[:, None, :]
            columns += [by.reshape(*present.shape[:3], -1) for by in (by_shape, by_gain)]
            owners += [2 * places.shapes.ravel() + part, 2 * places.gains.ravel() + part]

        by_delay = -1j * self.omega[:, None, None] * present.sum(axis=-1)
        columns.append(by_delay[..., None] * np.eye(known_inputs, len(measured.inputs)))
        owners.append(2 * places.delays)
        return np.concatenate(columns, axis=-1), np.concatenate(owners)
