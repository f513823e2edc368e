"""The steps that lower Whittle's misfit: the parameters' natural sizes, their bounds, and Fisher's scoring."""

from dataclasses import replace

import numpy as np
from scipy.linalg.lapack import dposv

from stochlag import work
from stochlag.estimation.spectral.criteria import Fitting
from stochlag.estimation.spectral.fit.measured import MeasuredSpectra
from stochlag.estimation.spectral.fit.structure import Structure
from stochlag.estimation.spectral.fit.whittle import Whittle

_MOST_STEPS, _STEPS_BEYOND_THE_BUDGET = 60, 12
_PRODUCTS_A_STEP = 12_000  # n³, for n equations, that take as long as one step of the filter
# A step's information need not be exact, only its score. A bin tells as many numbers as S has entries, so with more
# channels fewer bins will do.
_COARSENESS_A_CHANNEL, _COARSEST = 0.2, 1.2
_HOPE = 15  # steps like the last one, which must be enough to reach a goal
_MOST_TRIALS = 12  # of one step, each with a larger λ
_LONGEST_STEP = 2  # in natural sizes
_AFTER_A_FAILURE, _AFTER_A_POOR_STEP, _AFTER_A_GOOD_STEP = 5, 2, 1 / 4  # the factors by which λ changes
_LEAST_STEP_DAMPING = 0.05  # λ
_NEGLIGIBLE = 10  # a failed step ends the fit if it promised less than the precision over this
_NARROWEST_PEAK = 4  # ζ ω is at least a bin's width over this
_AT_A_BOUND = 0.01  # the share of a bound within which a damping ratio lies on it


def natural_sizes(structure: Structure, measured: MeasuredSpectra) -> np.ndarray:
    """Return for each real parameter its natural size: a change that would alter the spectrum by about itself."""
    sizes = structure.like(np.ones(len(structure.vector())))
    width = np.maximum(structure.half_width, measured.resolution / 2)
    sizes.log_frequency[:] = width / structure.frequency
    displacement = loudness(structure, measured)
    sizes.shapes[:] = displacement * np.max(np.abs(structure.shapes) / displacement, axis=0)
    sizes.forces[:] = np.linalg.norm(structure.forces, axis=1)[:, None]
    inputs = len(measured.inputs)
    for known_inputs in (slice(0, inputs), slice(inputs, None)):
        sizes.gains[:, known_inputs] = np.abs(structure.gains[:, known_inputs]).max(axis=1, keepdims=True, initial=0)
    sizes.delays[:] = measured.segmentation.step
    return np.repeat(sizes.vector().real, 2)


def loudness(structure: Structure, measured: MeasuredSpectra) -> np.ndarray:
    """Return the displacement that all of a channel's signal at a mode's peak stands for, over (channel, mode)."""
    spectra, channels = measured.spectra, len(measured.channels)
    width = np.maximum(structure.half_width, measured.resolution)
    firsts, lasts = (np.searchsorted(spectra.frequency, structure.frequency + sign * width) for sign in (-1, 1))
    peaks = [
        spectra.power[max(first - 1, 0) : last + 1, :channels].mean(axis=0)
        for first, last in zip(firsts, lasts, strict=True)
    ]
    return np.sqrt(np.reshape(peaks, (-1, channels)).T) / structure.frequency ** measured.orders[:, None]


def minimize_misfit(whittle: Whittle, free: np.ndarray, precision: float, goal: float) -> Structure:
    """Return the structure of the least misfit, by Levenberg and Marquardt's steps: (information + λ) δ = score.

    Each `free` parameter is taken in its natural size. The steps end once they gain less than the `precision`, or too
    little to bring the misfit down to the `goal`.
    """
    measured, bins = whittle.measured, whittle.bins
    coarseness = min(_COARSENESS_A_CHANNEL * len(measured.channels), _COARSEST)
    step_damping = 1.0  # λ
    for steps in range(_MOST_STEPS):
        if steps >= _STEPS_BEYOND_THE_BUDGET and not work.meter().left:
            break
        structure, expansion = whittle.structure, whittle.expansion(coarseness)
        moving = free & ~_at_a_bound(structure, measured, expansion.score)
        sizes = natural_sizes(structure, measured)[moving]
        score = expansion.score[moving] * sizes
        information = expansion.information[np.ix_(moving, moving)] * np.outer(sizes, sizes)
        for _ in range(_MOST_TRIALS):
            work.spend(len(score) ** 3 / _PRODUCTS_A_STEP)
            _, step, is_singular = dposv(information + step_damping * np.eye(len(score)), score)
            if not is_singular and np.abs(step).max() <= _LONGEST_STEP:
                vector = structure.vector()
                vector.view(float)[moving] += step * sizes
                trial = Whittle(_bounded(structure.like(vector), measured), measured, bins)
                if trial.misfit < whittle.misfit:
                    break
                if step @ score < precision / _NEGLIGIBLE:
                    return structure
            step_damping *= _AFTER_A_FAILURE
        else:
            return structure
        gain = whittle.misfit - trial.misfit
        expected = 2 * step @ score - step @ information @ step
        if gain > expected / 2:
            step_damping = max(step_damping * _AFTER_A_GOOD_STEP, _LEAST_STEP_DAMPING)
        else:
            step_damping *= _AFTER_A_POOR_STEP
        whittle = trial
        if max(gain, expected / 4) < max(precision, (whittle.misfit - goal) / _HOPE):
            break
    return whittle.structure


def least_damping(structure: Structure, measured: MeasuredSpectra) -> np.ndarray:
    """Return each mode's lowest damping ratio. A spectrum shows no peak narrower than its lines; a ring-down does."""
    if measured.starts:
        return Fitting.SLOWEST_DECAY * measured.resolution / structure.frequency
    spacing = np.interp(structure.frequency, measured.spectra.frequency, measured.spectra.spacing)
    return spacing / (_NARROWEST_PEAK * structure.frequency)


def _bounded(structure: Structure, measured: MeasuredSpectra) -> Structure:
    """Return the structure with its damping ratios clipped to their bounds."""
    log_damping = structure.log_damping.clip(np.log(least_damping(structure, measured)), np.log(Fitting.HEAVIEST))
    return replace(structure, log_damping=log_damping)


def _at_a_bound(structure: Structure, measured: MeasuredSpectra, score: np.ndarray) -> np.ndarray:
    """Return for each real parameter whether it is a damping ratio that lies on a bound and is pushed beyond it."""
    places = 2 * structure.places.log_damping
    is_lightest = structure.damping < (1 + _AT_A_BOUND) * least_damping(structure, measured)
    is_heaviest = structure.damping > (1 - _AT_A_BOUND) * Fitting.HEAVIEST
    is_held = np.zeros(len(score), dtype=bool)
    is_held[places] = np.where(score[places] > 0, is_heaviest, is_lightest)
    return is_held
