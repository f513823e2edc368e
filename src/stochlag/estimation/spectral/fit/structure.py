"""A linear structure in its normal coordinates, and the spectra that it gives its sensors.

Mode m obeys q_tt + 2 ζ ω_m q_t + ω_m² q = force, and channel c reads the derivative of order o_c of Σ_m Φ_cm q_m. So

    H_cm(ω) = (iω)^o_c Φ_cm / (ω_m² − ω² + 2i ζ_m ω_m ω),        S(ω) = g(ω) H L Lᴴ Hᴴ + D(ω).

L Lᴴ is the covariance of the random forces on the modes, and g their common colour. D is diagonal: each channel's
own floor. The logarithms of g and D are splines, so that neither a sloping force nor a drift passes for a mode.
"""

from collections.abc import Sequence
from dataclasses import dataclass, fields, replace
from functools import cached_property
from typing import Protocol, Self

import numpy as np

from stochlag.estimation.spectral.fit.measured import MeasuredSpectra

_CROWDED = 20  # spectral lines. Below so many, knots are evenly spaced in ω; above, in its logarithm
COLOUR_KNOTS, FLOOR_KNOTS = 1.5, 1.0  # to an octave
_FIRST_BINS = 20  # the first floors are drawn thcoarse bins whose width is their frequency over this


@dataclass(frozen=True, eq=False)
class Structure:
    """All that is fitted. In this order the entries make one vector of complex parameters."""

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
        """Floors alone, drawn through the logarithm of the spectra."""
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
    def half_width(self) -> np.ndarray:
        """ζ ω: of a peak at half its height, and also the rate at which the mode rings down."""
        return self.damping * self.frequency

    @property
    def force_covariance(self) -> np.ndarray:
        return self.forces @ self.forces.conj().T

    def vector(self) -> np.ndarray:
        return np.concatenate([np.ravel(getattr(self, field.name)) for field in fields(self)]).astype(complex)

    def like(self, vector: np.ndarray) -> Self:
        """A structure of the same sizes that holds the entries of any vector, such as their errors or their places."""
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
        """With one more mode, under a force of its own."""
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
        """With the modes of these numbers, in this order."""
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
        """g(ω), the random forces' common colour."""
        return np.exp(spline(measured, omega, len(self.colour)) @ self.colour)

    def receptance(self, omega: np.ndarray) -> np.ndarray:
        """A mode's displacement under a unit force, over (frequency, mode)."""
        omega = omega[:, None]
        return 1 / (self.frequency**2 - omega**2 + 2j * self.half_width * omega)


class Spectrum:
    """The parts of S at some frequencies. The first axis of each is the frequency."""

    def __init__(self, structure: Structure, measured: MeasuredSpectra, omega: np.ndarray) -> None:
        self.colour_basis = spline(measured, omega, len(structure.colour))
        self.floor_basis = spline(measured, omega, structure.floors.shape[1])
        self.colour = np.exp(self.colour_basis @ structure.colour)  # g
        self.floors = np.exp(self.floor_basis @ structure.floors.T)  # D
        self.derivatives = (1j * omega[:, None]) ** measured.orders  # (iω)^o
        self.receptance = structure.receptance(omega)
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


class HasPoles(Protocol):
    @property
    def frequency(self) -> np.ndarray: ...

    @property
    def half_width(self) -> np.ndarray: ...


def distance_from_poles(omega: np.ndarray, structures: Sequence[HasPoles]) -> np.ndarray:
    """Each ω's distance from the nearest pole. The powers of ω, which S follows elsewhere, count as one at ω / 2."""
    squared = omega**2 / 4
    for structure in structures:
        for frequency, half_width in zip(structure.frequency, structure.half_width, strict=True):
            np.minimum(squared, (omega - frequency) ** 2 + half_width**2, out=squared)
    return np.sqrt(squared)


def adjoint(matrices: np.ndarray) -> np.ndarray:
    return matrices.conj().swapaxes(-1, -2)


def spline(measured: MeasuredSpectra, omega: np.ndarray, coefficients: int) -> np.ndarray:
    """Quadratic B-splines across the band, over (frequency, coefficient). One coefficient is a constant."""
    if coefficients == 1:
        return np.ones((len(omega), 1))
    low, high = _octaves(measured, np.array(measured.band))
    place = (coefficients - 2) * ((_octaves(measured, omega) - low) / (high - low)).clip(0, 1)
    distance = np.abs(place[:, None] + 0.5 - np.arange(coefficients))
    return np.where(distance < 0.5, 0.75 - distance**2, (1.5 - distance).clip(0) ** 2 / 2)


def second_differences(coefficients: int) -> np.ndarray:
    """The matrix that gives the second differences of a spline's coefficients."""
    return np.diff(np.eye(coefficients), 2, axis=0) if coefficients > 2 else np.zeros((0, coefficients))


def _octaves(measured: MeasuredSpectra, omega: np.ndarray) -> np.ndarray:
    return np.log2(omega + _CROWDED * measured.resolution)


def spline_size(measured: MeasuredSpectra, knots_an_octave: float) -> int:
    """Return how many coefficients a spline across the band has."""
    low, high = _octaves(measured, np.array(measured.band))
    return 2 + int(np.ceil(knots_an_octave * (high - low)))
