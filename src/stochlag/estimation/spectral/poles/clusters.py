"""Poles that lie so close, with shapes so alike, that they may be parts of one peak."""

from itertools import combinations

import numpy as np

from stochlag.estimation.spectral.criteria import Assessments
from stochlag.estimation.spectral.fit.envelopes import Band
from stochlag.estimation.spectral.fit.fitting import ModalFit
from stochlag.estimation.spectral.fit.minimizing import loudness


def clusters(fit: ModalFit, poles: list[int]) -> list[list[int]]:
    """Return the poles in clusters, which are joined by peaks that touch and whose shapes are alike."""
    groups = {pole: [pole] for pole in poles}
    for first, second in combinations(poles, 2):
        if _separation(fit, first, second) < Assessments.TOUCHING and are_alike(fit, first, second):
            joined = sorted({*groups[first], *groups[second]})
            groups |= dict.fromkeys(joined, joined)
    return [group for pole, group in groups.items() if pole == group[0]]


def overlap(fit: ModalFit, first: int, second: int) -> bool:
    """Return whether two poles have like shapes, and no dip between their peaks."""
    return _separation(fit, first, second) < Assessments.OVERLAPPING and are_alike(fit, first, second)


def are_alike(fit: ModalFit, first: int, second: int) -> bool:
    """Return whether two shapes have a high modal assurance criterion |aᴴ b|² / (|a|² |b|²).

    Each channel is taken in units of its loudness.
    """
    pair = [first, second]
    a, b = fit.structure.shapes[:, pair].T / loudness(fit.structure, fit.measured)[:, pair].mean(axis=1)
    return bool(abs(np.vdot(a, b)) ** 2 > Assessments.ALIKE * np.vdot(a, a).real * np.vdot(b, b).real)


def _separation(fit: ModalFit, first: int, second: int) -> float:
    """Return the distance of two peaks, over the sum of their half widths."""
    pair = [first, second]
    widths = np.maximum(fit.structure.half_width[pair], fit.measured.resolution / 2)
    return float(np.ptp(fit.structure.frequency[pair]) / widths.sum())


def band_of_cluster(fit: ModalFit, group: list[int]) -> Band:
    """Return one band that spans the bands of a cluster's poles, with the weights of the strongest."""
    bands = [fit.band_of(pole) for pole in group]
    low = min(band.frequency - band.reach for band in bands)
    high = max(band.frequency + band.reach for band in bands)
    main = bands[int(np.argmax(fit.strengths[group]))]
    return Band((low + high) / 2, min((high - low) / 2, (low + high) / 4), main.weights)
