"""Whittle's likelihood of a structure, with its gradient and its Fisher information.

The transforms at different frequencies are nearly independent and Gaussian (Whittle, 1953). For bins of n lines,

    misfit = −2 ln likelihood = 2 Σ n [ln det S + tr(S⁻¹ R)],

where R is the measured matrix of what the known inputs leave unexplained, Y − T z. A difference in it is a χ².
With a tolerance, the same floor N is added to the diagonals of S and of R, so what lies far below N hardly counts.
Derivatives are by the real and the imaginary part of each entry of `Structure.vector`, in turn.
"""

from functools import cached_property
from typing import Any, NamedTuple, Self

import numpy as np

from stochlag import work
from stochlag.estimation.spectral.fit.cross_spectra import CrossSpectra
from stochlag.estimation.spectral.fit.known_inputs import Responses
from stochlag.estimation.spectral.fit.measured import MeasuredSpectra
from stochlag.estimation.spectral.fit.oscillators import distance_from_poles
from stochlag.estimation.spectral.fit.splines import second_differences
from stochlag.estimation.spectral.fit.structure import Spectrum, Structure
from stochlag.numerics import adjoint

_BEND = 1.0  # the prior's spread of a spline's second differences: from knot to knot a slope may change by about 1
_JACOBIAN_ENTRIES = 2_000_000  # that are formed at once
_STEPS_A_PASS, _STEPS_A_BIN, _ENTRIES_A_STEP, _PAIRS_A_STEP = 2500, 2, 4, 55  # the work, as timed in filter steps


class Expansion(NamedTuple):
    """misfit(θ + δ) ≈ misfit(θ) − 2 score · δ + δ · information · δ."""

    score: np.ndarray
    information: np.ndarray

    @classmethod
    def zero(cls, structure: Structure) -> Self:
        size = 2 * len(structure.vector())
        return cls(np.zeros(size), np.zeros((size, size)))


class _Changes(NamedTuple):
    """A change z of a parameter changes S by z weight u vᴴ and its adjoint. A parameter may own several such."""

    owner: np.ndarray  # rising
    left: np.ndarray  # the number of u among the vectors
    right: np.ndarray  # that of v
    weights: np.ndarray  # over (bin, change)


class Whittle:
    """The likelihood of one structure, on these bins of the measured spectra."""

    def __init__(self, structure: Structure, measured: MeasuredSpectra, bins: CrossSpectra) -> None:
        self.structure, self.measured, self.bins = structure, measured, bins
        channels, poles = structure.shapes.shape
        work.spend(_steps(len(bins), (channels + poles) * (channels + measured.known_inputs)))
        self.spectrum = Spectrum(structure, measured, bins.frequency)
        self.tolerated = measured.tolerated(bins)  # N, over (bin, channel)

    @cached_property
    def whitener(self) -> np.ndarray:
        """C⁻¹, where S + N = C Cᴴ."""
        floor = self.tolerated[:, :, None] * np.eye(len(self.measured.channels))
        return np.linalg.inv(np.linalg.cholesky(self.spectrum.matrices + floor))

    @cached_property
    def unexplained(self) -> np.ndarray:
        """The rows [1, −T], which take the signals to Y − T z."""
        channels = len(self.measured.channels)
        identity = np.broadcast_to(np.eye(channels), (len(self.bins), channels, channels))
        response = Responses(self.structure, self.measured, self.bins.frequency).total()
        return np.concatenate([identity, -response], axis=2)

    @cached_property
    def whitened(self) -> np.ndarray:
        """C⁻¹ (R + N) C⁻ᴴ. Under a true model its mean is the identity."""
        rows = self.whitener @ self.unexplained if self.measured.known_inputs else self.whitener
        whitened = rows @ self.bins.matrices @ adjoint(rows)
        if self.measured.tolerance:
            whitened += self.whitener * self.tolerated[:, None, :] @ adjoint(self.whitener)
        return whitened

    @cached_property
    def misfit(self) -> float:
        """−2 ln likelihood, with the splines' prior. It is infinite where S is not positive."""
        try:
            log_determinant = -2 * np.log(np.einsum("kii->ki", self.whitener).real).sum(axis=1)
        except np.linalg.LinAlgError:
            return np.inf
        of_data = 2 * self.bins.count @ (log_determinant + np.einsum("kii->k", self.whitened).real)
        splines = (self.structure.colour, self.structure.floors)
        of_prior = sum(np.sum((curve @ second_differences(curve.shape[-1]).T / _BEND) ** 2) for curve in splines)
        return float(of_data + of_prior) if np.isfinite(of_data) else np.inf

    def colour_between_bins(self, omega: Any) -> Any:
        """Return g at one frequency or at several, interpolated from the bins."""
        return np.interp(omega, self.bins.frequency, self.spectrum.colour)

    def expansion(self, coarseness: float = 0.0) -> Expansion:
        """Return the score and the information.

        In the random part's information, one bin stands for all within `coarseness` times their distance from a pole.
        """
        expansion = self._of_the_random_part(coarseness)
        self._add_prior(expansion)
        if self.measured.known_inputs and len(self.structure):
            self.add_known_inputs(expansion)
        return expansion

    def add_known_inputs(self, expansion: Expansion) -> None:
        """Add the part of the expansion that comes from the response T to the known inputs. With W = S⁻¹, it is

        score = 2 Re Σ n tr(∂Tᴴ W (S_yz − T S_zz)),        information = 2 Re Σ n tr(∂Tᴴ W ∂T S_zz).
        """
        bins, channels, known_inputs = self.bins, len(self.measured.channels), self.measured.known_inputs
        work.spend(_steps(len(bins), 1.4 * self.structure.gains.size * channels * (channels + known_inputs + 2)))
        weight = np.sqrt(2 * bins.count)[:, None, None]
        whitener = weight * self.whitener
        left_over = weight * (self.whitener @ self.unexplained @ bins.matrices[:, :, channels:])
        at_once = max(_JACOBIAN_ENTRIES // (channels * known_inputs * len(expansion.score)), 1)
        for first in range(0, len(bins), at_once):
            part = slice(first, first + at_once)
            jacobian, places = Responses(self.structure, self.measured, bins.frequency[part]).jacobian()
            whitened = (whitener[part] @ jacobian.reshape(len(jacobian), channels, -1)).reshape(jacobian.shape)
            weighted = bins.matrices[part, None, channels:, channels:].swapaxes(-1, -2) @ whitened
            rows = whitened.reshape(-1, len(places)).conj().T
            expansion.score[places] += (rows @ left_over[part].ravel()).real
            expansion.information[np.ix_(places, places)] += (rows @ weighted.reshape(-1, len(places))).real

    def _of_the_random_part(self, coarseness: float) -> Expansion:
        """Return score = Σ n tr((W R W − W) ∂S) and information = Σ n tr(W ∂S W ∂S), with W = S⁻¹."""
        from stochlag.estimation.spectral.fit.information_loop import sum_traces

        spectrum, count = self.spectrum, self.bins.count
        channels, omega = len(self.measured.channels), self.bins.frequency
        owner, left, right, weights = self._changes()

        # The groups of bins, whose middle one stands for the others in the information.
        widths = np.gradient(omega) / distance_from_poles(omega, [self.structure.poles])
        firsts = np.flatnonzero(np.diff(np.cumsum(widths) // (coarseness or widths.min() / 2), prepend=-1))
        middles = (firsts + np.append(firsts[1:], len(omega))) // 2

        pairs = len(firsts) * np.count_nonzero(weights[0]) ** 2 / 2
        entries = (channels + 3 * len(self.structure)) ** 2 * (1 + channels / 3) / 9
        work.spend(_steps(len(omega), entries) + pairs / _PAIRS_A_STEP)

        # A change weight u vᴴ and its adjoint have the score 2 Σ n weight vᴴ (W R W − W) u.
        unit_vectors = np.broadcast_to(np.eye(channels), spectrum.matrices.shape)
        shaken = spectrum.factor @ adjoint(self.structure.forces)
        vectors = self.whitener @ np.concatenate([unit_vectors, spectrum.transfer, spectrum.factor, shaken], axis=2)
        excess = adjoint(vectors) @ ((self.whitened - np.eye(channels)) @ vectors)
        owners, owned_from, owner = np.unique(owner, return_index=True, return_inverse=True)
        score = np.add.reduceat(2 * count @ (weights * excess[:, right, left]), owned_from)

        # The traces for each two changes are products of the vectors' inner products.
        sums = np.zeros((len(owners), len(owners), 2), dtype=complex)
        gram = adjoint(vectors[middles]) @ vectors[middles]
        weights = weights[middles] * np.sqrt(np.add.reduceat(count, firsts))[:, None]
        room = np.zeros((2, len(owner)), dtype=np.uint64), np.zeros((gram.shape[1], len(owner), 2), dtype=complex)
        sum_traces(gram, np.column_stack([owner, left, right]), weights, sums, *room)
        alike, crossed = sums[..., 0] + sums[..., 0].T, sums[..., 1] + adjoint(sums[..., 1])

        # From the complex parameters to their real and imaginary parts.
        total, difference = alike + crossed, alike - crossed
        expansion = Expansion.zero(self.structure)
        expansion.score[2 * owners], expansion.score[2 * owners + 1] = score.real, -score.imag
        parts = [[total.real, -difference.imag], [-total.imag, -difference.real]]
        for row, column in np.ndindex(2, 2):
            expansion.information[row::2, column::2][np.ix_(owners, owners)] = 2 * parts[row][column]
        return expansion

    def _changes(self) -> _Changes:
        """Return how each parameter changes S, as matrices of rank one.

        The vectors are the unit vectors e_c, then the columns H_m of √g H, F_m of F, and V_m of F Lᴴ.
        """
        structure, spectrum, places = self.structure, self.spectrum, self.structure.places
        channels, modes = structure.shapes.shape
        unit = np.arange(channels)
        transfer, factor, shaken = (channels + k * modes + np.arange(modes) for k in range(3))

        # ∂ ln(receptance), by ln ζ and by ln ω_m.
        by_damping = -2j * structure.half_width * self.bins.frequency[:, None] * spectrum.receptance
        by_frequency = by_damping - 2 * structure.frequency**2 * spectrum.receptance
        by_shape = spectrum.derivatives[:, :, None] * spectrum.coloured_receptance[:, None, :]
        by_floor = spectrum.floors[..., None] * spectrum.floor_basis[:, None] / 2
        rows, columns = np.tril_indices(modes)
        families = [  # the fields of `_Changes`, for each kind of parameter
            (places.log_frequency, transfer, shaken, by_frequency),
            (places.log_damping, transfer, shaken, by_damping),
            (places.shapes, unit[:, None], shaken, by_shape),
            (places.forces[rows, columns], transfer[rows], factor[columns], np.ones((len(self.bins), 1))),
            (places.colour[:, None], factor, factor, spectrum.colour_basis[:, :, None] / 2),
            (places.floors, unit[:, None], unit[:, None], by_floor),
        ]
        numbers, weights = [], []
        for *indices, weight in families:
            spread = np.broadcast_arrays(*indices)
            numbers.append([index.ravel() for index in spread])
            weights.append(np.broadcast_to(weight, (len(weight), *spread[0].shape)).reshape(len(weight), -1))
        owner, left, right = np.concatenate(numbers, axis=1)
        return _Changes(owner, left, right, np.concatenate(weights, axis=1))

    def _add_prior(self, expansion: Expansion) -> None:
        """Add the part of the expansion that comes from the prior on the splines' second differences."""
        places = self.structure.places
        curves = [(places.colour, self.structure.colour), *zip(places.floors, self.structure.floors, strict=True)]
        for place, curve in curves:
            differences = second_differences(len(curve)) / _BEND
            expansion.score[2 * place] -= differences.T @ differences @ curve
            expansion.information[np.ix_(2 * place, 2 * place)] += differences.T @ differences


def _steps(bins: int, entries: float) -> float:
    """Return the work of a pass over some bins, with so many entries of arrays in each."""
    return _STEPS_A_PASS + bins * (_STEPS_A_BIN + entries / _ENTRIES_A_STEP)
