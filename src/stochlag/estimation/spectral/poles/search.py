"""The poles that pay their cost: add those that the spectra call for, refit, and drop those that are not needed."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from stochlag import work
from stochlag.estimation.attempts import Attempt
from stochlag.estimation.problem import penalty
from stochlag.estimation.spectral.criteria import MATTERS, Assessments, Search
from stochlag.estimation.spectral.fit.envelopes import Band
from stochlag.estimation.spectral.fit.fitting import ModalFit, with_best_gains
from stochlag.estimation.spectral.fit.measured import MeasuredSpectra
from stochlag.estimation.spectral.fit.structure import Structure
from stochlag.estimation.spectral.poles.peaks import Peak, peaks_above
from stochlag.estimation.spectral.poles.steady_tones import Tone, tone_in

_SHARE_FOR_ADDING = 0.7  # of the budget that is left. The rest is kept for testing the poles
_APART = 0.5  # octaves. A nearer rise that is not sharp may be only a flank
_MOST_ROUNDS = 16
_MOST_FAILURES = 2  # rounds in a row that find nothing
_LESSER = 0.05  # of the best peak's gain. A lesser one waits a round: it may be only the best one's shadow
_COST_OVER_PRECISION = 30  # for the search's fits
_TONE_REACH = 3  # half widths on each side of a peak, within which it is tested for a sinusoid


@dataclass(frozen=True, eq=False)
class Poles:
    """The search so far. Not every pole is a mode: `assessments` tells them apart."""

    fit: ModalFit
    false_alarm: float
    tones: tuple[Tone, ...] = ()  # that were left out
    refused: tuple[Peak, ...] = ()  # that were tried and did not pay
    margins: tuple[float, ...] = ()  # each pole's gain over its cost; infinite if it is plainly needed, NaN if untested
    near_misses: tuple[tuple[float, float], ...] = ()  # the ω and the strength of each peak that nearly paid
    is_complete: bool = False

    @classmethod
    def none(cls, measured: MeasuredSpectra, false_alarm: float) -> Self:
        return cls(ModalFit(Structure.without_modes(measured), measured), false_alarm)

    @property
    def cost(self) -> float:
        """What a pole must gain, in χ²: the price of a search over all lines, and that of its free numbers.

        A fit about which the spectra scatter more than by chance raises it in proportion.
        """
        for_the_search = penalty(len(self.fit.measured.spectra), self.false_alarm)
        return (for_the_search + Search.FOR_A_NUMBER * _effective_numbers(self.fit)) * self.fit.dispersion

    @property
    def precision(self) -> float:
        """To which the search fits. It only compares gains with the cost."""
        return self.cost / _COST_OVER_PRECISION

    def with_tolerance(self, tolerance: float) -> Self:
        fit = replace(self.fit, measured=replace(self.fit.measured, tolerance=tolerance))
        return replace(self, fit=fit, refused=(), near_misses=())

    def with_near_miss(self, fit: ModalFit, pole: int, margin: float) -> Self:
        """Return it with a note of a pole of another fit that did not pay, if it came near and looks like a mode."""
        for_the_search = penalty(len(fit.measured.spectra), self.false_alarm) * self.fit.dispersion
        if (1 - margin) * self.cost > Search.NEARLY * for_the_search or fit.structure.damping[pole] > Assessments.BROAD:
            return self
        return replace(self, near_misses=(*self.near_misses, (fit.structure.frequency[pole], fit.strengths[pole])))

    def without_tone(self, tone: Tone, structure: Structure) -> Self:
        measured = self.fit.measured.without(tone.frequency - tone.reach, tone.frequency + tone.reach)
        return replace(self, fit=replace(self.fit, measured=measured, structure=structure), tones=(*self.tones, tone))


def _effective_numbers(fit: ModalFit) -> float:
    """Return the χ² that one pole gains from noise alone, at a given frequency and damping.

    A pole has a complex number for each of the C channels, for its force's correlation with each other pole's, and for
    each known input. Each real number gains 1. But the spectra hold only the product of the shape and the drive, so a
    needless pole picks the best matrix of rank one from a C × H matrix of noise, where H counts the forces and inputs
    that the channels tell apart. That gains twice the square of the largest singular value, which is about

        2 (√C + √H − 1)² = 2 (C + H − 1) + 4 (√C − 1) (√H − 1).

    This is the edge of Marchenko and Pastur's law, shifted so that it is exact for one row or one column. The first
    term is the plain count, and the second is added to it.
    """
    channels, known_inputs = len(fit.measured.channels), fit.measured.known_inputs
    counted = 2 * (channels + max(len(fit.structure) - 1, 0) + known_inputs)
    drives = max(fit.forces_heard + known_inputs, 1)
    return float(counted + 4 * (np.sqrt(channels) - 1) * (np.sqrt(drives) - 1))


def find_poles(poles: Poles, gives_up: Callable[[ModalFit], bool] = lambda _: False) -> Poles:
    """Add peaks in rounds while they pay, and then drop the poles that do not. `gives_up` may end it unfinished."""
    with work.within(_SHARE_FOR_ADDING):
        poles = _with_all_peaks(poles, gives_up)
    if gives_up(poles.fit):
        return replace(poles, margins=(np.nan,) * len(poles.fit.structure))
    return _without_needless(poles)


def in_cycles(*omegas: float) -> str:
    """Return angular frequencies as a list in words, in cycles per unit of time."""
    return ", ".join(f"{omega / (2 * np.pi):.4g}" for omega in sorted(omegas))


def _with_all_peaks(poles: Poles, gives_up: Callable[[ModalFit], bool]) -> Poles:
    """Add peaks in rounds, until none is left or pays. The budget may stop any round but the first."""
    failures = 0
    for _ in range(_MOST_ROUNDS):
        count = len(poles.fit.structure)
        poles, peaks = _next_peaks(poles)
        if not peaks or failures == _MOST_FAILURES:
            return replace(poles, is_complete=True)
        if not (peaks := peaks[: Search.MOST_POLES - count]):
            break
        attempt = Attempt("modes", f"add poles at {in_cycles(*(peak.frequency for peak in peaks))}")
        failures += 1
        with attempt.running(is_optional=count > 0):
            richer = _with_peaks(poles, peaks)
            gain = richer.fit.gain_over(poles.fit)
            if attempt.pays(gain - richer.cost):
                poles, failures = _without_steady(richer), 0
            else:
                poles = poles.with_near_miss(richer.fit, -1, gain / richer.cost)
        if attempt.is_out_of_work or gives_up(poles.fit):
            break
        if failures:
            poles = replace(poles, refused=(*poles.refused, peaks[0]))
    return replace(poles, is_complete=False)


def _next_peaks(poles: Poles) -> tuple[Poles, list[Peak]]:
    """The peaks to try next. Those that are sinusoids are left out of the spectra on the way."""
    peaks = []
    for peak in peaks_above(poles.fit, Search.LEAST_GAIN):
        band = Band(peak.frequency, _TONE_REACH * peak.half_width, peak.weights)
        if tone := tone_in(poles.fit.measured, band):
            poles = poles.without_tone(tone, poles.fit.structure)
        elif not any(peak.touches(other.frequency, other.half_width) for other in poles.refused):
            peaks.append(peak)
    # A loud peak goes first too, though it may span few lines. A floor would soon bend to follow it.
    early: list[Peak] = []
    for peak in peaks:
        is_apart = all(abs(np.log2(peak.frequency / other.frequency)) > _APART for other in early)
        if peak.is_sharp or (peak.is_loud and is_apart):
            early.append(peak)
    peaks = early or peaks
    least = max(_LESSER * peaks[0].gain, poles.cost) if peaks else 0
    return poles, [peak for peak in peaks if peak is peaks[0] or peak.gain > (poles.cost if peak.is_loud else least)]


def _with_peaks(poles: Poles, peaks: list[Peak]) -> Poles:
    """Refitted, with one more pole for each peak."""
    structure = poles.fit.structure
    for peak in peaks:
        structure = peak.added_to(structure, poles.fit)
    return replace(poles, fit=poles.fit.refitted(with_best_gains(structure, poles.fit.measured), poles.precision))


def _without_steady(poles: Poles) -> Poles:
    """A machine whose speed wanders makes a peak of some width, but its amplitude gives it away."""
    before = poles
    for mode in reversed(range(len(poles.fit.structure))):
        if tone := tone_in(poles.fit.measured, before.fit.band_of(mode)):
            poles = poles.without_tone(tone, poles.fit.structure.without_mode(mode))
    return poles if poles is before else replace(poles, fit=poles.fit.refitted())


def _without_needless(poles: Poles) -> Poles:
    """Refit without each pole that is not plainly needed, the worst known first, and drop it if it does not pay."""
    margins = np.full(len(poles.fit.structure), np.inf)
    untested = _suspects(poles.fit)
    while untested:
        mode, fit, cost = untested.pop(0), poles.fit, poles.cost
        # A few bursts have a rippled spectrum, and so make faint peaks and broad ones by chance.
        is_broad = fit.structure.damping[mode] > Search.PLAIN_DAMPING and mode != fit.strengths.argmax()
        if is_broad or fit.strengths[mode] < MATTERS:
            cost *= fit.inflation / fit.dispersion
        margins[mode] = np.nan
        with Attempt("modes", f"drop the pole at {in_cycles(fit.structure.frequency[mode])}").running() as attempt:
            start = with_best_gains(fit.structure.without_mode(mode), fit.measured)
            # Twins may cancel each other's forces. The one that is left then starts far off, and must be given time.
            hopeless = None if _are_twins(fit.structure)[mode] else (fit, 2 * cost)
            poorer = fit.refitted(start, poles.precision, hopeless)
            margins[mode] = fit.gain_over(poorer) / cost
            attempt.pays(cost * (1 - margins[mode]))
        if margins[mode] < 1:
            poles = replace(poles.with_near_miss(fit, mode, margins[mode]), fit=poorer)
            margins = np.delete(margins, mode)
            untested = [other for other in _suspects(poles.fit) if margins[other] == np.inf]
    return replace(poles, margins=tuple(margins))


def _suspects(fit: ModalFit) -> list[int]:
    """Return the poles that are not plainly needed, the most doubtful first."""
    structure = fit.structure
    if not len(structure):
        return []
    doubt = np.maximum(
        fit.errors.log_damping * np.sqrt(fit.inflation) / Search.PLAIN_ERROR, structure.damping / Search.PLAIN_DAMPING
    )
    doubt[_are_twins(structure)] += 1  # they can share a response between them, and each then seems well known
    return [int(mode) for mode in np.argsort(-doubt) if doubt[mode] > 1]


def _are_twins(structure: Structure) -> np.ndarray:
    """For each pole, whether another lies within its peak's half width."""
    distances = np.abs(np.subtract.outer(structure.frequency, structure.frequency))
    return (distances < structure.half_width).sum(axis=0) > 1
