"""Whether a recording's columns are its coordinates. They are not if it has more modes than columns, or fewer."""

from itertools import combinations_with_replacement

import numpy as np

from stochlag.estimation.spectral.analysis import ModalAnalysis
from stochlag.estimation.spectral.evidence import Evidence
from stochlag.estimation.spectral.fitting import ModalFit
from stochlag.estimation.spectral.search import Poles, next_peaks
from stochlag.estimation.spectral.verdicts import Role, clusters, shares, strength

_MATTERS = 0.01  # of a channel's variance: a pole with less may be a flaw of a nonlinear system's spectrum
_INDEPENDENT = 0.05  # the least singular value of shapes of unit length that span a direction
_MOSTLY = 0.5  # of a position's or a velocity's variance, which the modes must explain unless the rest is white
_LEVEL = 10.0  # a floor that varies by a smaller factor is a sensor's own noise


def has_several_peaks(evidence: Evidence) -> bool:
    """A glance, with no fit: whether there are sharp peaks that are not all harmonics of one."""
    _, peaks = next_peaks(Poles.none(evidence, false_alarm=1.0))
    sharp = [(peak.frequency, peak.half_width) for peak in peaks if peak.is_sharp]
    return len(_unrelated(sorted(sharp))) > 1


def reason_for_modes(analysis: ModalAnalysis) -> str:
    """Why the columns are not the coordinates; empty if they may be."""
    columns, modes = len(analysis.recording.coordinates), len(analysis.modes)
    heard = f"{_counted(len(analysis.recording.channels), 'channel')} and {_counted(modes, 'mode')}"
    if _distinct_modes(analysis) > columns:
        return f"the data have {heard}, so each channel hears several"
    if _are_dependent(analysis):
        return f"the data have {heard}, and some channels repeat what others hear"
    return ""


def _counted(count: int, noun: str) -> str:
    return f"{count} {noun}" if count == 1 else f"{count} {noun}s"


def _distinct_modes(analysis: ModalAnalysis) -> int:
    """How many modes are sure. A nonlinear system's spectrum has many peaks that no test exposes."""
    fit, verdicts = analysis.fit, analysis.verdicts
    sure = [mode for mode in analysis.modes if not verdicts[mode].doubt]
    is_nonlinear = any(verdict.is_nonlinear for verdict in verdicts)
    if not sure or (fit.is_white and not is_nonlinear):
        return len(sure)
    groups = [group for group in clusters(fit, sure) if strength(fit)[group].sum() > _MATTERS]
    if not is_nonlinear and not fit.evidence.causes:
        return len(groups)
    frequency, half_width = fit.structure.frequency, fit.structure.half_width
    groups.sort(key=lambda group: -strength(fit)[group].sum())
    peaks = [(frequency[group].mean(), np.ptp(frequency[group]) / 2 + half_width[group].max()) for group in groups]
    return len(_unrelated(peaks))


def _unrelated(peaks: list[tuple[float, float]]) -> list[tuple[float, float]]:
    """Of peaks with a frequency and a half width, those that lie at no multiple, sum or difference of earlier ones."""
    kept: list[tuple[float, float]] = []
    for frequency, half_width in peaks:
        related = [(order * own, order * width) for own, width in kept for order in range(2, 8)]
        for (first, first_width), (second, second_width) in combinations_with_replacement(kept, 2):
            related += [(abs(first + sign * second), first_width + second_width) for sign in (1, -1)]
        if all(abs(frequency - other) > half_width + width for other, width in related):
            kept.append((frequency, half_width))
    return kept


def _are_dependent(analysis: ModalAnalysis) -> bool:
    """Whether all the motion lies in fewer directions than there are columns."""
    fit, recording = analysis.fit, analysis.recording
    is_sure = any(not analysis.verdicts[mode].doubt or len(analysis.verdicts) == 1 for mode in analysis.modes)
    if len(recording.coordinates) == 1 or not is_sure or fit.evidence.is_loud_above:
        return False
    moving = [
        pole
        for pole, verdict in enumerate(analysis.verdicts)
        if verdict.role is Role.MODE or strength(fit)[pole] > _MATTERS
    ]
    # One channel for each column, in units in which its largest entry is 1.
    mains = [
        next(k for k, channel in enumerate(recording.channels) if channel in (name, f"{name}_t", f"{name}_tt"))
        for name in recording.coordinates
    ]
    shapes = fit.structure.shapes[np.ix_(mains, moving)]
    sizes = np.sqrt(fit.powers[np.ix_(mains, moving)].sum(axis=0) / np.sum(np.abs(shapes) ** 2, axis=0))
    shapes = shapes / np.linalg.norm(shapes * sizes, axis=1, keepdims=True)
    shapes /= np.linalg.norm(shapes, axis=0)
    rank = np.sum(np.linalg.svd(shapes, compute_uv=False) > _INDEPENDENT)
    return bool(rank < len(mains)) and _floors_are_noise(fit, analysis.modes)


def _floors_are_noise(fit: ModalFit, modes: list[int]) -> bool:
    """A coordinate that creeps or drifts has no peak, and hides in its channel's floor."""
    floors, count = fit.whittle.spectrum.floors, fit.whittle.bins.count
    usual = np.exp(np.average(np.log(floors), axis=0, weights=count))
    is_level = np.average(floors, axis=0, weights=count) < np.sqrt(_LEVEL) * usual
    is_explained = shares(fit)[:, modes].sum(axis=1) > _MOSTLY
    return bool(np.all(is_level | is_explained | (fit.evidence.orders == 2)))
