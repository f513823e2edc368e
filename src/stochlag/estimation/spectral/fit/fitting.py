"""The structure that fits the spectra best, by Fisher's scoring within a trust region."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np

from stochlag import work
from stochlag.estimation.spectral.criteria import Fitting, Tolerance
from stochlag.estimation.spectral.fit.cross_spectra import CrossSpectra
from stochlag.estimation.spectral.fit.envelopes import Band, unsteadiness
from stochlag.estimation.spectral.fit.known_inputs import Responses
from stochlag.estimation.spectral.fit.measured import MeasuredSpectra
from stochlag.estimation.spectral.fit.minimizing import minimize_misfit, natural_sizes
from stochlag.estimation.spectral.fit.oscillators import distance_from_poles, keep_their_bins
from stochlag.estimation.spectral.fit.structure import Spectrum, Structure
from stochlag.estimation.spectral.fit.whittle import Expansion, Whittle
from stochlag.numerics import TINY

# A bin's width, over its distance from the nearest pole. Taking S at its middle errs by a quarter of the square.
COARSE, FINE = 0.25, 0.08
_USUAL_LINES = 1e5  # with more data the same error would show, so the bins shrink as the fourth root
_MOST_RESPONSE_ENTRIES = 12_000  # bins × channels × inputs. A response is exact only where each line is a bin
_REACH = 4.0  # half widths. So far on each side lie 84 % of a peak's power
_ENTRIES_A_STEP = 20  # of the spectra, which are merged in the time of one step of the filter


@dataclass(frozen=True)
class FreeMask:
    """Which of a structure's entries may differ from zero."""

    complex_shapes: bool = True
    correlated_forces: bool = True
    random_forces: bool = True

    def of(self, structure: Structure, measured: MeasuredSpectra) -> np.ndarray:
        """Return whether each real and each imaginary part of the structure's vector is fitted."""
        real = structure.like(np.ones(len(structure.vector()), dtype=bool))
        imaginary = structure.like(np.zeros(len(structure.vector()), dtype=bool))
        below = np.tri(len(structure), k=-1, dtype=bool) & self.correlated_forces & self.random_forces
        real.forces[:] = below | (np.eye(len(structure), dtype=bool) & self.random_forces)
        imaginary.forces[:] = below & self.complex_shapes
        imaginary.shapes[:] = imaginary.gains[:] = self.complex_shapes
        imaginary.gains[:, len(measured.inputs) :] = True  # a start has a phase
        real.colour[:] = len(structure.colour) > 1  # a constant is the forces' own scale
        return np.column_stack([real.vector(), imaginary.vector()]).ravel() != 0


@dataclass(frozen=True, eq=False)
class ModalFit:
    """A structure beside the spectra that it is to explain, with its errors and the tests of its fit."""

    structure: Structure
    measured: MeasuredSpectra
    free_mask: FreeMask = FreeMask()
    fineness: float = COARSE

    @cached_property
    def whittle(self) -> Whittle:
        return Whittle(self.structure, self.measured, bins_for(self.measured, [self.structure], self.fineness))

    @cached_property
    def free(self) -> np.ndarray:
        return self.free_mask.of(self.structure, self.measured)

    @cached_property
    def covariance(self) -> np.ndarray:
        """The covariance of the parameters' real and imaginary parts.

        A shape and its force share one scale, which only their product fixes. So the information is singular, and a
        wide prior keeps its inverse finite.
        """
        sizes = natural_sizes(self.structure, self.measured)[self.free]
        information = self.whittle.expansion().information[np.ix_(self.free, self.free)] * np.outer(sizes, sizes)
        values, vectors = np.linalg.eigh(information)
        covariance = np.zeros((len(self.free), len(self.free)))
        scaled = sizes[:, None] * vectors
        covariance[np.ix_(self.free, self.free)] = scaled / (values.clip(0) + Fitting.WIDEST_ERROR**-2) @ scaled.T
        return covariance

    @cached_property
    def errors(self) -> Structure:
        """The standard errors of the parameters' real parts."""
        return self.structure.like(np.sqrt(self.covariance.diagonal()[::2]))

    @cached_property
    def scatter(self) -> np.ndarray:
        """n ‖whitened − 1‖² in each of the coarse bins. Under a true model it is a χ² of as many degrees as entries.

        The tolerance's floor does not scatter, so what a noise of its size would give is added.
        """
        whittle, channels = self.whittle, len(self.measured.channels)
        widths = COARSE * distance_from_poles(whittle.bins.frequency, [self.structure.poles])
        of_the_floor = np.einsum("kic,kc->k", np.abs(whittle.whitener) ** 2, whittle.tolerated)  # tr (S + N)⁻¹ N
        whitened, lacking = (
            replace(whittle.bins, matrices=matrices).in_bins_of(widths)
            for matrices in (whittle.whitened, (channels**2 - (channels - of_the_floor) ** 2)[:, None, None])
        )
        excess = whitened.matrices - np.eye(channels)
        return whitened.count * np.sum(np.abs(excess) ** 2, axis=(1, 2)) + lacking.matrices[:, 0, 0]

    @cached_property
    def dispersion(self) -> float:
        """How many times wider than chance the spectra scatter about the fit, in variance. It is at least 1."""
        degrees = len(self.measured.channels) ** 2
        median_of_chi_squared = degrees * (1 - 2 / (9 * degrees)) ** 3
        ratio = np.median(self.scatter) / median_of_chi_squared
        by_chance = 1 + 2 * np.sqrt(np.pi * 2 / (degrees * len(self.scatter)))
        return max(float(ratio / by_chance), 1.0)

    @cached_property
    def unsteadiness(self) -> float:
        """n, for a force that acts one part in n of the time. Such a force ties n neighbouring lines together."""
        return unsteadiness(self.measured, self.band_of(int(np.argmax(self.strengths)))) if len(self.structure) else 1.0

    @property
    def inflation(self) -> float:
        """The factor by which the parameters' variances exceed those that the information gives."""
        return max(self.dispersion, self.unsteadiness)

    @cached_property
    def is_white(self) -> bool:
        """Whether the spectra scatter about the fit as chance would have them, or by too little more to matter."""
        degrees = len(self.measured.channels) ** 2 * len(self.scatter)
        allowed = Tolerance.SCATTER * degrees + Tolerance.SCATTER_ERRORS * np.sqrt(2 * degrees)
        return bool(self.scatter.sum() / self.unsteadiness < allowed)

    @cached_property
    def forces_heard(self) -> float:
        """The most random forces that the channels tell apart at one frequency: the largest tr(Fᴴ S⁻¹ F).

        A force counts as 1 if it stands far above the floors, and as 0 if it is lost in them.
        """
        whitened = self.whittle.whitener @ self.whittle.spectrum.factor
        return float(np.sum(np.abs(whitened) ** 2, axis=(1, 2)).max())

    @cached_property
    def powers(self) -> np.ndarray:
        """The power that a pole alone gives a channel, summed over the lines. It is over (channel, pole)."""
        bins, channels = self.whittle.bins, len(self.measured.channels)
        power = np.abs(self.whittle.spectrum.transfer) ** 2 * self.structure.force_covariance.diagonal().real
        if self.measured.known_inputs:
            responses = Responses(self.structure, self.measured, bins.frequency)
            caused = np.abs(responses.by_mode(self.structure.shapes, self.structure.gains)) ** 2
            power += np.einsum("kcjm,kj->kcm", caused, bins.power[:, channels:])
        return np.einsum("k,kcm->cm", bins.count, power)

    @cached_property
    def shares(self) -> np.ndarray:
        """The same, as a share of the channel's measured power in the band."""
        bins = self.whittle.bins
        return self.powers / (bins.count @ bins.power[:, : len(self.powers)])[:, None]

    @cached_property
    def strengths(self) -> np.ndarray:
        """Each pole's share in the channel where that is largest."""
        return self.shares.max(axis=0)

    @property
    def usual_floors(self) -> np.ndarray:
        """Each channel's floor, as a geometric mean over the lines that tell of it: those where the modes are quiet."""
        spectrum = self.whittle.spectrum
        showing = spectrum.floors / spectrum.power
        weights = self.whittle.bins.count[:, None] * showing**2 + TINY
        return np.exp(np.average(np.log(spectrum.floors), axis=0, weights=weights))

    def band_of(self, mode: int) -> Band:
        """Return the band about a mode's peak, with the weights of the channels that bring it out best.

        For the shape φ those are N⁻¹ φ, where N is the spectra without the mode.
        """
        frequency = self.structure.frequency[mode : mode + 1]
        others = Spectrum(self.structure.without_mode(mode), self.measured, frequency)
        weights = np.linalg.solve(others.matrices[0], others.derivatives[0] * self.structure.shapes[:, mode])
        return Band(float(frequency[0]), _REACH * float(self.structure.half_width[mode]), weights)

    def gain_over(self, other: Self) -> float:
        """Return how much lower the misfit is than the other's, in bins that suit both."""
        bins = bins_for(self.measured, [self.structure, other.structure], min(self.fineness, other.fineness))
        ours, theirs = (Whittle(fit.structure, self.measured, bins).misfit for fit in (self, other))
        return theirs - ours

    def refit(
        self, structure: Structure | None = None, precision: float = 1.0, rival: tuple[Self, float] | None = None
    ) -> Self:
        """Return the best fit from this structure on, or else from its own, to within a precision in χ².

        The bins follow the poles as these move. A `rival` is another fit and an allowance: the steps are given up once
        they cannot come within that allowance of its misfit.
        """
        structure = self.structure if structure is None else structure
        for _ in range(Fitting.MOST_REBINNINGS):
            fit = replace(self, structure=structure)
            goal = np.inf
            if rival:
                other, allowance = rival
                goal = fit.whittle.misfit - other.gain_over(fit) + allowance
            structure = minimize_misfit(fit.whittle, fit.free, precision, goal)
            if keep_their_bins(fit.structure.poles, structure.poles, self.measured.resolution):
                break
        return replace(self, structure=structure)


def bins_for(measured: MeasuredSpectra, structures: list[Structure], fineness: float) -> CrossSpectra:
    """Return the spectra in bins that are narrow at the structures' peaks, and wide between them."""
    spectra = measured.spectra
    work.spend(spectra.matrices.size / _ENTRIES_A_STEP)
    distance = distance_from_poles(spectra.frequency, [structure.poles for structure in structures])
    fineness *= min(1.0, (_USUAL_LINES / spectra.count.sum()) ** 0.25)
    if measured.known_inputs:
        most_bins = _MOST_RESPONSE_ENTRIES / (len(measured.channels) * measured.known_inputs)
        finest = np.sum(np.gradient(spectra.frequency) / distance) / most_bins
        # Across a bin of the fineness ε, a response varies by ε² / 12 in power, which is within the tolerance ε.
        fineness = min(fineness, max(finest, measured.tolerance * fineness / COARSE))
    return spectra.in_bins_of(fineness * distance)


def with_best_gains(structure: Structure, measured: MeasuredSpectra) -> Structure:
    """Return the structure with its gains fitted. The response is linear in them, so one Newton step is exact."""
    if not measured.known_inputs or not len(structure):
        return structure
    expansion = Expansion.zero(structure)
    Whittle(structure, measured, bins_for(measured, [structure], COARSE)).add_known_inputs(expansion)
    places = (2 * structure.places.gains[..., None] + [0, 1]).ravel()
    scale = expansion.information.diagonal()[places].clip(TINY) ** -0.5
    information = expansion.information[np.ix_(places, places)] * np.outer(scale, scale)
    step = scale * np.linalg.solve(information + Fitting.RIDGE * np.eye(len(places)), scale * expansion.score[places])
    return replace(structure, gains=structure.gains + step.view(complex).reshape(structure.gains.shape))
