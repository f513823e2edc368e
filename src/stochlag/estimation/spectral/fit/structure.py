"""A linear structure in its normal coordinates, and the spectra that it gives its sensors.

Mode m obeys q_tt + 2 ζ ω_m q_t + ω_m² q = force, and channel c reads the derivative of order o_c of Σ_m Φ_cm q_m. So

    H_cm(ω) = (iω)^o_c Φ_cm / (ω_m² − ω² + 2i ζ_m ω_m ω),        S(ω) = g(ω) H L Lᴴ Hᴴ + D(ω).

L Lᴴ is the covariance of the random forces on the modes, and g their common colour. D is diagonal: each channel's
own floor. The logarithms of g and D are splines, so that neither a sloping force nor a drift passes for a mode.
"""

from dataclasses import dataclass, fields, replace
from functools import cached_property
from typing import Self

import numpy as np

from stochlag.estimation.spectral.fit.measured import MeasuredSpectra
from stochlag.estimation.spectral.fit.oscillators import Poles
from stochlag.estimation.spectral.fit.splines import COLOUR_KNOTS, FLOOR_KNOTS, second_differences, spline, spline_size
from stochlag.numerics import adjoint

_FIRST_BINS = 20  # the first floors are drawn through bins whose width is their frequency over this


@dataclass(frozen=True, eq=False)
class Structure:
    """The parameters of a fit to spectra. In this order the entries make one vector of complex numbers."""

    log_frequency: np.ndarray  # ln ω_m
    log_damping: np.ndarray  # ln ζ_m
    shapes: np.ndarray  # Φ, over (channel, mode)
    forces: np.ndarray  # L, lower triangular
    colour: np.ndarray  # the spline's coefficients for ln g
    floors: np.ndarray  # those for ln D, over (channel, coefficient)
    gains: np.ndarray  # over (mode, input): an input's force on the mode, or the mode's amplitude at a start
    delays: np.ndarray  # by which each input acts later than it is logged

    @classmethod
    def without_modes(cls, measured: MeasuredSpectra) -> Self:
        """Return a structure with floors alone, which are drawn through the logarithm of the spectra."""
        channels = len(measured.channels)
        spectra = measured.spectra.in_bins_of(measured.spectra.frequency / _FIRST_BINS)
        basis = spline(measured, spectra.frequency, spline_size(measured, FLOOR_KNOTS))
        differences = second_differences(basis.shape[1])
        floors = np.linalg.solve(
            basis.T @ basis + differences.T @ differences, basis.T @ np.log(spectra.power[:, :channels])
        ).T
        return cls(
            log_frequency=np.zeros(0),
            log_damping=np.zeros(0),
            shapes=np.zeros((channels, 0), dtype=complex),
            forces=np.zeros((0, 0), dtype=complex),
            colour=np.zeros(spline_size(measured, COLOUR_KNOTS)),
            floors=floors,
            gains=np.zeros((0, measured.known_inputs), dtype=complex),
            delays=np.zeros(len(measured.inputs)),
        )

    def __len__(self) -> int:
        return len(self.log_frequency)

    @property
    def frequency(self) -> np.ndarray:
        return np.exp(self.log_frequency)

    @property
    def damping(self) -> np.ndarray:
        return np.exp(self.log_damping)

    @property
    def poles(self) -> Poles:
        return Poles(self.frequency, self.damping)

    @property
    def half_width(self) -> np.ndarray:
        return self.poles.half_width

    @property
    def force_covariance(self) -> np.ndarray:
        return self.forces @ self.forces.conj().T

    def vector(self) -> np.ndarray:
        """Return all entries as one complex vector."""
        return np.concatenate([np.ravel(getattr(self, field.name)) for field in fields(self)]).astype(complex)

    def like(self, vector: np.ndarray) -> Self:
        """Return a structure of the same sizes that holds the entries of any vector, such as errors or places."""
        parts, first = {}, 0
        for field in fields(self):
            present = getattr(self, field.name)
            part = vector[first : first + present.size].reshape(present.shape)
            parts[field.name] = part if np.iscomplexobj(present) else part.real
            first += present.size
        return type(self)(**parts)

    @cached_property
    def places(self) -> Self:
        """Where each entry stands in the vector."""
        return self.like(np.arange(len(self.vector())))

    def with_mode(self, frequency: float, damping: float, shape: np.ndarray, force: float) -> Self:
        """Return the structure with one more mode, under an independent force of this strength."""
        forces = np.pad(self.forces, (0, 1))
        forces[-1, -1] = force
        return replace(
            self,
            log_frequency=np.append(self.log_frequency, np.log(frequency)),
            log_damping=np.append(self.log_damping, np.log(damping)),
            shapes=np.column_stack([self.shapes, shape]),
            forces=forces,
            gains=np.pad(self.gains, ((0, 1), (0, 0))),
        )

    def of_modes(self, kept: np.ndarray) -> Self:
        """Return the structure with only the modes of these numbers, in this order."""
        # L Lᴴ may be singular, so the new triangle comes from a QR decomposition and not from Cholesky's.
        triangle = adjoint(np.linalg.qr(adjoint(self.forces[kept])).R)
        return replace(
            self,
            log_frequency=self.log_frequency[kept],
            log_damping=self.log_damping[kept],
            shapes=self.shapes[:, kept],
            forces=triangle * np.exp(-1j * np.angle(triangle.diagonal())),
            gains=self.gains[kept],
        )

    def without_mode(self, mode: int) -> Self:
        return self.of_modes(np.delete(np.arange(len(self)), mode))

    def colour_at(self, measured: MeasuredSpectra, omega: np.ndarray) -> np.ndarray:
        """Return g(ω), the random forces' common colour."""
        return np.exp(spline(measured, omega, len(self.colour)) @ self.colour)


class Spectrum:
    """The parts of S at some frequencies. The first axis of each is the frequency."""

    def __init__(self, structure: Structure, measured: MeasuredSpectra, omega: np.ndarray) -> None:
        self.colour_basis = spline(measured, omega, len(structure.colour))
        self.floor_basis = spline(measured, omega, structure.floors.shape[1])
        self.colour = np.exp(self.colour_basis @ structure.colour)  # g
        self.floors = np.exp(self.floor_basis @ structure.floors.T)  # D
        self.derivatives = (1j * omega[:, None]) ** measured.orders  # (iω)^o
        self.receptance = structure.poles.receptance(omega)
        self.coloured_receptance = np.sqrt(self.colour)[:, None] * self.receptance  # times √g
        self.transfer = self.derivatives[:, :, None] * structure.shapes * self.coloured_receptance[:, None, :]  # √g H
        self.factor = self.transfer @ structure.forces  # F = √g H L, so that S = F Fᴴ + D
        self.matrices = self.factor @ adjoint(self.factor)
        channels = range(len(measured.channels))
        self.matrices[:, channels, channels] += self.floors

    @property
    def power(self) -> np.ndarray:
        """Each channel's own density, over (frequency, channel)."""
        return np.einsum("kii->ki", self.matrices).real
