"""The poles that pay their cost: add those that the spectra call for, refit, and drop those that are not needed."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from stochlag.estimation.problem import penalty
from stochlag.estimation.spectral.fit.envelopes import Band
from stochlag.estimation.spectral.fit.fitting import MATTERS, ModalFit, with_best_gains
from stochlag.estimation.spectral.fit.measured import MeasuredSpectra
from stochlag.estimation.spectral.fit.structure import Structure
from stochlag.estimation.spectral.poles.peaks import Peak, peaks_above
from stochlag.estimation.spectral.poles.steady_tones import Tone, tone_in
from stochlag.progress import stage

MOST_POLES = 40
_MANY_POLES = 10  # from which the line of progress names a quicker way
_MOST_ROUNDS = 16
_MOST_FAILURES = 2  # rounds in a row that find nothing
LEAST_GAIN = 16.0  # of a peak that is tried. A window's gain falls short of the fitted pole's
_LESSER = 0.05  # of the best peak's gain. A lesser one waits a round: it may be only the best one's shadow
FOR_A_NUMBER = 1.5  # χ². Noise alone gains 1 for each number that is fitted
NEARLY = 0.6  # of the cost: a peak that gains more is worth a word
_PLAIN_DAMPING, _PLAIN_ERROR = 0.06, 0.15  # a pole with less damping, known so well, is plainly needed
_COST_OVER_PRECISION = 30  # for the search's fits
_TONE_REACH = 3  # half widths on each side of a peak, within which it is tested for a sinusoid


@dataclass(frozen=True, eq=False)
class Poles:
    """The search so far. Not every pole is a mode: `verdicts` tells them apart."""

    fit: ModalFit
    false_alarm: float
    tones: tuple[Tone, ...] = ()  # that were left out
    refused: tuple[Peak, ...] = ()  # that were tried and did not pay
    margins: tuple[float, ...] = ()  # each pole's gain over its cost; infinite where it is plainly needed
    near_misses: tuple[float, ...] = ()  # ω of the peaks that nearly paid
    is_complete: bool = False

    @classmethod
    def none(cls, measured: MeasuredSpectra, false_alarm: float) -> Self:
        return cls(ModalFit(Structure.without_modes(measured), measured), false_alarm)

    @property
    def cost(self) -> float:
        """Of one pole, in χ²: the search over all lines, and its shape, forces and gains. Misfit raises it."""
        measured = self.fit.measured
        numbers = 2 * (len(measured.channels) + max(len(self.fit.structure) - 1, 0) + measured.known_inputs)
        return (penalty(len(measured.spectra), self.false_alarm) + FOR_A_NUMBER * numbers) * self.fit.dispersion

    @property
    def precision(self) -> float:
        """To which the search fits. It only compares gains with the cost."""
        return self.cost / _COST_OVER_PRECISION

    def without_tone(self, tone: Tone, structure: Structure) -> Self:
        measured = self.fit.measured.without(tone.frequency - tone.reach, tone.frequency + tone.reach)
        return replace(self, fit=replace(self.fit, measured=measured, structure=structure), tones=(*self.tones, tone))


def find_poles(poles: Poles) -> Poles:
    """Add peaks in rounds while they pay, and then drop the poles that do not."""
    failures = 0
    for _ in range(_MOST_ROUNDS):
        hint = "; band=[low,high] would be quicker" if len(poles.fit.structure) >= _MANY_POLES else ""
        stage(f"looking for modes: {len(poles.fit.structure)} so far{hint}")
        poles, peaks = _next_peaks(poles)
        peaks = peaks[: MOST_POLES - len(poles.fit.structure)]
        if not peaks or failures == _MOST_FAILURES:
            return replace(_without_needless(poles), is_complete=len(poles.fit.structure) < MOST_POLES)
        richer = _with_peaks(poles, peaks)
        margin = richer.fit.gain_over(poles.fit) / richer.cost
        if margin > 1:
            poles, failures = _without_steady(richer), 0
        else:
            poles = _noting(replace(poles, refused=(*poles.refused, peaks[0])), richer.fit, -1, margin)
            failures += 1
    return _without_needless(poles)


def _next_peaks(poles: Poles) -> tuple[Poles, list[Peak]]:
    """The peaks to try next. Those that are sinusoids are left out of the spectra on the way."""
    peaks = []
    for peak in peaks_above(poles.fit, LEAST_GAIN):
        band = Band(peak.frequency, _TONE_REACH * peak.half_width, peak.weights)
        if tone := tone_in(poles.fit.measured, band):
            poles = poles.without_tone(tone, poles.fit.structure)
        elif not any(peak.overlaps(other) for other in poles.refused):
            peaks.append(peak)
    peaks = [peak for peak in peaks if peak.is_sharp] or peaks
    return poles, [peak for peak in peaks if peak is peaks[0] or peak.gain > max(_LESSER * peaks[0].gain, poles.cost)]


def _with_peaks(poles: Poles, peaks: list[Peak]) -> Poles:
    """Refitted, with one more pole for each peak."""
    structure = poles.fit.structure
    for peak in peaks:
        structure = peak.added_to(structure, poles.fit)
    return replace(poles, fit=poles.fit.refitted(with_best_gains(structure, poles.fit.measured), poles.precision))


def _noting(poles: Poles, fit: ModalFit, pole: int, margin: float) -> Poles:
    """With a note of a pole of that fit which did not pay, if it came near and looks like a mode."""
    if margin < NEARLY or fit.structure.damping[pole] > _PLAIN_DAMPING:
        return poles
    return replace(poles, near_misses=(*poles.near_misses, float(fit.structure.frequency[pole])))


def _without_steady(poles: Poles) -> Poles:
    """A machine whose speed wanders makes a peak of some width, but its amplitude gives it away."""
    before = poles
    for mode in reversed(range(len(poles.fit.structure))):
        if tone := tone_in(poles.fit.measured, before.fit.band_of(mode)):
            poles = poles.without_tone(tone, poles.fit.structure.without_mode(mode))
    return poles if poles is before else replace(poles, fit=poles.fit.refitted())


def _without_needless(poles: Poles) -> Poles:
    """Refit without each pole that is not plainly needed, the worst known first, and drop it if it does not pay."""
    untested = _suspects(poles.fit)
    margins = np.full(len(poles.fit.structure), np.inf)
    while untested:
        mode, cost = untested.pop(0), poles.cost
        if poles.fit.strengths[mode] < MATTERS:  # bursts make faint peaks by chance
            cost *= poles.fit.inflation / poles.fit.dispersion
        start = with_best_gains(poles.fit.structure.without_mode(mode), poles.fit.measured)
        # Twins may cancel each other's forces. The one that is left then starts far off, and must be given time.
        hopeless = None if _are_twins(poles.fit.structure)[mode] else (poles.fit, 2 * cost)
        poorer = poles.fit.refitted(start, poles.precision, hopeless)
        margins[mode] = poles.fit.gain_over(poorer) / cost
        if margins[mode] < 1:
            poles = _noting(replace(poles, fit=poorer), poles.fit, mode, margins[mode])
            margins = np.delete(margins, mode)
            untested = [other for other in _suspects(poorer) if not margins[other] < np.inf]
    return replace(poles, margins=tuple(margins))


def _suspects(fit: ModalFit) -> list[int]:
    """The poles that are not plainly needed, the most doubtful first."""
    structure = fit.structure
    if not len(structure):
        return []
    doubt = np.maximum(
        fit.errors.log_damping * np.sqrt(fit.inflation) / _PLAIN_ERROR, structure.damping / _PLAIN_DAMPING
    )
    doubt[_are_twins(structure)] += 1  # they can share a response between them, and each then seems well known
    return [int(mode) for mode in np.argsort(-doubt) if doubt[mode] > 1]


def _are_twins(structure: Structure) -> np.ndarray:
    """For each pole, whether another lies within its peak's half width."""
    distances = np.abs(np.subtract.outer(structure.frequency, structure.frequency))
    return (distances < structure.half_width).sum(axis=0) > 1
