"""Two modes that overlap, and that the sensors hear alike, look like one peak of slightly the wrong form."""

from dataclasses import replace

import numpy as np

from stochlag.estimation.problem import penalty
from stochlag.estimation.spectral.fit.fitting import ModalFit, with_best_gains
from stochlag.estimation.spectral.poles.moves import attempt, in_cycles
from stochlag.estimation.spectral.poles.search import NEARLY, Poles

_SUSPECT = 2.0  # standard deviations of the scatter about a peak. A false alarm only costs two fits
_FORCE_SHARE, _DAMPING_SHARE = 1 / 4, 1 / 2  # of the mode's own, from which a second pole starts


def with_split_peaks(poles: Poles, modes: list[int]) -> Poles:
    """Try a second pole on either flank of each of these whose peak fits badly."""
    for mode in modes:
        if not _fits_badly(poles.fit, mode):
            continue
        fit = poles.fit
        with attempt(f"split the pole at {in_cycles(fit.structure.frequency[mode])}") as move:
            gain, split = max(((each.gain_over(fit), each) for each in _splits(poles, mode)), key=lambda pair: pair[0])
            # A warning pays only for the search over the modes, and not for one over all spectral lines.
            spared = penalty(len(fit.measured.spectra), poles.false_alarm) - penalty(len(modes), poles.false_alarm)
            if move.pays(gain - poles.cost):
                poles = replace(poles, fit=split, margins=(*poles.margins, gain / poles.cost))
            elif gain > NEARLY * (poles.cost - spared * fit.dispersion):
                poles = poles.with_near_miss(split, -1)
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
