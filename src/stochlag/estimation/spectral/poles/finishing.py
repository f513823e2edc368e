"""The last steps of a modal analysis: split the peaks that hide two modes, and take away what the data do not ask for.

Two modes that overlap, and that the sensors hear alike, look like one peak of slightly the wrong form.
"""

from dataclasses import replace

import numpy as np

from stochlag.estimation.attempts import Attempt
from stochlag.estimation.problem import penalty
from stochlag.estimation.spectral.criteria import Search
from stochlag.estimation.spectral.fit.cross_spectra import TINY
from stochlag.estimation.spectral.fit.fitting import FINE, ModalFit, with_best_gains
from stochlag.estimation.spectral.fit.minimizing import loudness
from stochlag.estimation.spectral.fit.structure import Structure
from stochlag.estimation.spectral.poles.search import Poles, in_cycles

_SUSPECT = 2.0  # standard deviations of the scatter about a peak. A false alarm only costs two fits
_FORCE_SHARE, _DAMPING_SHARE = 1 / 4, 1 / 2  # of the mode's own, from which a second pole starts
_CLOSE = 0.05  # χ²: the last fit ends within about a fifth of a standard error


def with_split_peaks(poles: Poles, modes: list[int]) -> Poles:
    """Try a second pole on either flank of each of these whose peak fits badly."""
    for mode in modes:
        if not _fits_badly(poles.fit, mode):
            continue
        fit = poles.fit
        with Attempt("modes", f"split the pole at {in_cycles(fit.structure.frequency[mode])}").running() as attempt:
            gain, split = max(((each.gain_over(fit), each) for each in _splits(poles, mode)), key=lambda pair: pair[0])
            if gain > poles.cost:  # the search fits only roughly, and what it left undone is no gain of the split
                poles = replace(poles, fit=fit.refitted(precision=_CLOSE))
                gain = split.gain_over(poles.fit)
            if attempt.pays(gain - poles.cost):
                poles = replace(poles, fit=split, margins=(*poles.margins, gain / poles.cost))
            else:
                poles = poles.with_near_miss(split, -1, gain / poles.cost)
    return poles


def _fits_badly(fit: ModalFit, mode: int) -> bool:
    """In the sum of the channels that hears it best, n (measured / fitted − 1)² is a χ² of one degree in each bin."""
    band, whittle = fit.band_of(mode), fit.whittle
    near = np.abs(whittle.bins.frequency - band.frequency) < band.reach
    directions = np.linalg.solve(whittle.whitener[near].conj().swapaxes(1, 2), band.weights[:, None])[:, :, 0]
    directions /= np.linalg.norm(directions, axis=1, keepdims=True)
    ratio = np.einsum("ki,kij,kj->k", directions.conj(), whittle.whitened[near], directions).real
    return bool(whittle.bins.count[near] @ (ratio - 1) ** 2 > near.sum() + _SUSPECT * np.sqrt(2 * near.sum()))


def _splits(poles: Poles, mode: int) -> list[ModalFit]:
    """Two fits, each with a second pole that starts on one flank of the mode's peak."""
    fit, structure = poles.fit, poles.fit.structure
    force = float(np.linalg.norm(structure.forces[mode])) * _FORCE_SHARE
    damping = structure.damping[mode] * _DAMPING_SHARE
    flanks = structure.frequency[mode] + structure.half_width[mode] * np.array([-1, 1])
    starts = [structure.with_mode(flank, damping, structure.shapes[:, mode], force) for flank in flanks]
    return [fit.refitted(with_best_gains(start, fit.measured), poles.precision) for start in starts]


def simplified(fit: ModalFit, false_alarm: float) -> ModalFit:
    """Return the same poles, in the same order, with each simplification that the data allow, and fitted closely."""
    for words, simplify in (
        ("leave out the random forces", _without_random_forces),
        ("make the shapes real", _with_real_shapes),
        ("make the random force white", _with_a_white_force),
        ("make the random forces independent", _with_independent_forces),
        ("make the noise floors flat", _with_flat_floors),
    ):
        simpler = simplify(fit)
        numbers = fit.free.sum() - simpler.free.sum()
        if numbers > 0:
            cost = (penalty(1, false_alarm) + Search.FOR_A_NUMBER * numbers) * fit.dispersion
            with Attempt("modes", words).running() as attempt:
                simpler = simpler.refitted(hopeless=(fit, cost))
                if attempt.pays(cost - fit.gain_over(simpler)):
                    fit = simpler
    return replace(fit, fineness=FINE).refitted(precision=_CLOSE)


def _without_random_forces(fit: ModalFit) -> ModalFit:
    if not fit.measured.known_inputs:
        return fit
    structure = replace(fit.structure, forces=0 * fit.structure.forces, colour=np.zeros(1))
    return replace(fit, structure=structure, free_mask=replace(fit.free_mask, random_forces=False))


def _with_real_shapes(fit: ModalFit) -> ModalFit:
    """Each shape is turned to lie closest to the real axis, and its force is turned back."""
    structure, inputs = fit.structure, len(fit.measured.inputs)
    heard = structure.shapes / loudness(structure, fit.measured)
    turn = np.exp(0.5j * np.angle(np.sum(heard**2, axis=0)))
    forces, gains = structure.forces * turn[:, None], structure.gains * turn[:, None]
    gains[:, :inputs] = gains[:, :inputs].real
    real = replace(structure, shapes=(structure.shapes / turn).real + 0j, gains=gains)
    real = _with_forces(real, np.hstack([forces.real, forces.imag]))
    return replace(fit, structure=real, free_mask=replace(fit.free_mask, complex_shapes=False))


def _with_a_white_force(fit: ModalFit) -> ModalFit:
    structure = fit.structure
    forces = structure.forces * np.sqrt(structure.colour_at(fit.measured, structure.frequency))[:, None]
    return replace(fit, structure=replace(structure, forces=forces, colour=np.zeros(1)))


def _with_independent_forces(fit: ModalFit) -> ModalFit:
    structure = _with_forces(fit.structure, np.diag(np.linalg.norm(fit.structure.forces, axis=1)))
    return replace(fit, structure=structure, free_mask=replace(fit.free_mask, correlated_forces=False))


def _with_flat_floors(fit: ModalFit) -> ModalFit:
    return replace(fit, structure=replace(fit.structure, floors=np.log(usual_floors(fit))[:, None]))


def usual_floors(fit: ModalFit) -> np.ndarray:
    """Each channel's floor, as a geometric mean over the lines that tell of it: those where the modes are quiet."""
    spectrum = fit.whittle.spectrum
    showing = spectrum.floors / spectrum.power
    weights = fit.whittle.bins.count[:, None] * showing**2 + TINY
    return np.exp(np.average(np.log(spectrum.floors), axis=0, weights=weights))


def _with_forces(structure: Structure, factor: np.ndarray) -> Structure:
    """With the covariance factor · factorᴴ. Choosing all modes makes the factor triangular again."""
    return replace(structure, forces=factor + 0j).of_modes(np.arange(len(structure)))
