"""The last steps of a modal analysis: split the peaks that hide two modes, and take away what the data do not ask for.

Two modes that overlap, and that the sensors hear alike, look like one peak of slightly the wrong form.
"""

from dataclasses import replace

import numpy as np

from stochlag.estimation.attempts import Attempt
from stochlag.estimation.spectral.criteria import Fitting, price
from stochlag.estimation.spectral.fit.fitting import FINE, ModalFit, with_best_gains
from stochlag.estimation.spectral.fit.minimizing import loudness
from stochlag.estimation.spectral.fit.structure import Structure
from stochlag.estimation.spectral.poles.search import PoleSearch, in_cycles

_SUSPECT = 2.0  # standard deviations of the scatter about a peak. A false alarm only costs two fits
_FORCE_SHARE, _DAMPING_SHARE = 1 / 4, 1 / 2  # of the mode's own, from which a second pole starts


def split_peaks(search: PoleSearch, modes: list[int]) -> PoleSearch:
    """Try a second pole on either flank of each of these modes whose peak fits badly, and keep it if it pays."""
    for mode in modes:
        if not _fits_badly(search.fit, mode):
            continue
        fit = search.fit
        with Attempt("modes", f"split the pole at {in_cycles(fit.structure.frequency[mode])}").running() as attempt:
            gains = {split: split.gain_over(fit) for split in _fit_splits(search, mode)}
            split = max(gains, key=gains.__getitem__)
            gain = gains[split]
            if gain > search.cost:  # the search fits only roughly, and what it left undone is no gain of the split
                search = replace(search, fit=fit.refit(precision=Fitting.CLOSE))
                gain = split.gain_over(search.fit)
            if attempt.pays(gain - search.cost):
                search = replace(search, fit=split, margins=(*search.margins, gain / search.cost))
            else:
                search = search.with_near_miss(split, -1, gain / search.cost)
    return search


def _fits_badly(fit: ModalFit, mode: int) -> bool:
    """Return whether the spectra scatter about a mode's fitted peak by more than chance would have them.

    In the sum of the channels that hears it best, n (measured / fitted − 1)² is a χ² of one degree in each bin.
    """
    band, whittle = fit.band_of(mode), fit.whittle
    near = np.abs(whittle.bins.frequency - band.frequency) < band.reach
    directions = np.linalg.solve(whittle.whitener[near].conj().swapaxes(1, 2), band.weights[:, None])[:, :, 0]
    directions /= np.linalg.norm(directions, axis=1, keepdims=True)
    ratio = np.einsum("ki,kij,kj->k", directions.conj(), whittle.whitened[near], directions).real
    return bool(whittle.bins.count[near] @ (ratio - 1) ** 2 > near.sum() + _SUSPECT * np.sqrt(2 * near.sum()))


def _fit_splits(search: PoleSearch, mode: int) -> list[ModalFit]:
    """Return two fits, each with a second pole that starts on one flank of the mode's peak."""
    fit, structure = search.fit, search.fit.structure
    force = float(np.linalg.norm(structure.forces[mode])) * _FORCE_SHARE
    damping = structure.damping[mode] * _DAMPING_SHARE
    flanks = structure.frequency[mode] + structure.half_width[mode] * np.array([-1, 1])
    starts = [structure.with_mode(flank, damping, structure.shapes[:, mode], force) for flank in flanks]
    return [fit.refit(with_best_gains(start, fit.measured), search.precision) for start in starts]


def simplify(fit: ModalFit, false_alarm: float) -> ModalFit:
    """Return the same poles, in the same order, with each simplification that the data allow, and fitted closely."""
    for words, restrict in (
        ("leave out the random forces", _without_random_forces),
        ("make the shapes real", _with_real_shapes),
        ("make the random force white", _with_a_white_force),
        ("make the random forces independent", _with_independent_forces),
        ("make the noise floors flat", _with_flat_floors),
    ):
        simpler = restrict(fit)
        numbers = fit.free.sum() - simpler.free.sum()
        if numbers > 0:
            cost = price(1, numbers, false_alarm) * fit.dispersion
            with Attempt("modes", words).running() as attempt:
                simpler = simpler.refit(rival=(fit, cost))
                if attempt.pays(cost - fit.gain_over(simpler)):
                    fit = simpler
    return replace(fit, fineness=FINE).refit(precision=Fitting.CLOSE)


def _without_random_forces(fit: ModalFit) -> ModalFit:
    if not fit.measured.known_inputs:
        return fit
    structure = replace(fit.structure, forces=0 * fit.structure.forces, colour=np.zeros(1))
    return replace(fit, structure=structure, free_mask=replace(fit.free_mask, random_forces=False))


def _with_real_shapes(fit: ModalFit) -> ModalFit:
    """Return the fit with real shapes. Each is turned to lie closest to the real axis, and its force is turned back."""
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
    return replace(fit, structure=replace(fit.structure, floors=np.log(fit.usual_floors)[:, None]))


def _with_forces(structure: Structure, factor: np.ndarray) -> Structure:
    """Return the structure with the force covariance factor · factorᴴ. `of_modes` makes that triangular again."""
    return replace(structure, forces=factor + 0j).of_modes(np.arange(len(structure)))
