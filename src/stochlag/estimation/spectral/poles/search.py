"""The poles that pay their cost: add those that the spectra call for, refit, and drop those that are not needed."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from stochlag import work
from stochlag.estimation.attempts import Attempt
from stochlag.estimation.spectral.criteria import MATTERS, Assessments, Search, price
from stochlag.estimation.spectral.fit.envelopes import Band
from stochlag.estimation.spectral.fit.fitting import ModalFit, with_best_gains
from stochlag.estimation.spectral.fit.measured import MeasuredSpectra
from stochlag.estimation.spectral.fit.structure import Structure
from stochlag.estimation.spectral.poles.peaks import Peak, peaks_above
from stochlag.estimation.spectral.poles.steady_tones import Tone, tone_in

_SHARE_FOR_ADDING = 0.7  # of the budget that is left. The rest is kept for testing the poles
_APART = 0.5  # octaves. A nearer rise that is not sharp may be only a flank
_MOST_ROUNDS = 16
_LESSER = 0.05  # of the best peak's gain. A lesser one waits a round: it may be only the best one's shadow
_COST_OVER_PRECISION = 30  # for the search's fits
_TONE_REACH = 3  # half widths on each side of a peak, within which it is tested for a sinusoid


@dataclass(frozen=True, eq=False)
class PoleSearch:
    """The state of the search for poles. Not every pole is a mode: `assessments` tells them apart."""

    fit: ModalFit
    false_alarm: float
    tones: tuple[Tone, ...] = ()  # that were left out
    refused: tuple[Peak, ...] = ()  # that were tried and did not pay
    margins: tuple[float, ...] = ()  # each pole's gain over its cost; infinite if it is plainly needed, NaN if untested
    near_misses: tuple[tuple[float, float], ...] = ()  # the ω and the strength of each peak that nearly paid
    is_complete: bool = False

    @classmethod
    def start(cls, measured: MeasuredSpectra, false_alarm: float) -> Self:
        """Return a search that has no poles yet."""
        return cls(ModalFit(Structure.without_modes(measured), measured), false_alarm)

    @property
    def cost(self) -> float:
        """What a pole must gain, in χ²: the price of a search over all lines, and that of its free numbers.

        A fit about which the spectra scatter more than by chance raises it in proportion.
        """
        lines = len(self.fit.measured.spectra)
        return price(lines, _effective_numbers(self.fit), self.false_alarm) * self.fit.dispersion

    @property
    def precision(self) -> float:
        """The χ² to which the search fits. That may be rough, since it only compares gains with the cost."""
        return self.cost / _COST_OVER_PRECISION

    def with_tolerance(self, tolerance: float) -> Self:
        """Return the search at another tolerance, where the peaks that were refused may be tried again."""
        fit = replace(self.fit, measured=replace(self.fit.measured, tolerance=tolerance))
        return replace(self, fit=fit, refused=(), near_misses=())

    def with_near_miss(self, fit: ModalFit, pole: int, margin: float) -> Self:
        """Return the search with a note of another fit's pole, if that nearly paid and looks like a mode."""
        for_the_search = price(len(fit.measured.spectra), 0, self.false_alarm) * self.fit.dispersion
        shortfall = (1 - margin) * self.cost
        if shortfall > Search.NEARLY * for_the_search or fit.structure.damping[pole] > Assessments.BROAD:
            return self
        return replace(self, near_misses=(*self.near_misses, (fit.structure.frequency[pole], fit.strengths[pole])))

    def without_tone(self, tone: Tone, structure: Structure) -> Self:
        """Return the search with this structure, and with a tone's lines left out of the spectra."""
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


def find_poles(search: PoleSearch, gives_up: Callable[[ModalFit], bool] = lambda _: False) -> PoleSearch:
    """Add peaks in rounds while they pay, and then drop the poles that do not. `gives_up` may end it unfinished."""
    with work.within(_SHARE_FOR_ADDING):
        search = _add_poles_in_rounds(search, gives_up)
    if gives_up(search.fit):
        return replace(search, margins=(np.nan,) * len(search.fit.structure))
    return _drop_needless_poles(search)


def in_cycles(*omegas: float) -> str:
    """Return angular frequencies as a list in words, in cycles per unit of time."""
    return ", ".join(f"{omega / (2 * np.pi):.4g}" for omega in sorted(omegas))


def _add_poles_in_rounds(search: PoleSearch, gives_up: Callable[[ModalFit], bool]) -> PoleSearch:
    """Add peaks in rounds, until none is left or pays. The budget may stop any round but the first."""
    failures = 0
    for _ in range(_MOST_ROUNDS):
        count = len(search.fit.structure)
        search, peaks = _remove_tones_among_peaks(search)
        peaks = _first_to_try(peaks, search.cost) if peaks else []
        if not peaks or failures == Search.MOST_FAILURES:
            return replace(search, is_complete=True)
        peaks = peaks[: Search.MOST_POLES - count]
        if not peaks:
            break
        attempt = Attempt("modes", f"add poles at {in_cycles(*(peak.frequency for peak in peaks))}")
        failures += 1
        with attempt.running(is_optional=count > 0):
            richer = _fit_with_peaks(search, peaks)
            gain = richer.fit.gain_over(search.fit)
            if attempt.pays(gain - richer.cost):
                search, failures = _remove_steady_poles(richer), 0
            else:
                search = search.with_near_miss(richer.fit, -1, gain / richer.cost)
        if attempt.is_out_of_work or gives_up(search.fit):
            break
        if failures:
            search = replace(search, refused=(*search.refused, peaks[0]))
    return replace(search, is_complete=False)


def _remove_tones_among_peaks(search: PoleSearch) -> tuple[PoleSearch, list[Peak]]:
    """Find the peaks above the fit. Return the search without those that are sinusoids, and the others that are new."""
    peaks = []
    for peak in peaks_above(search.fit, Search.LEAST_GAIN):
        band = Band(peak.frequency, _TONE_REACH * peak.half_width, peak.weights)
        if tone := tone_in(search.fit.measured, band):
            search = search.without_tone(tone, search.fit.structure)
        elif not any(peak.touches(other.frequency, other.half_width) for other in search.refused):
            peaks.append(peak)
    return search, peaks


def _first_to_try(peaks: list[Peak], cost: float) -> list[Peak]:
    """Return the peaks for this round: the best one, and the others that promise to pay.

    Sharp peaks go first. So does a loud one, though it may span few lines, since a floor would soon bend to follow it.
    """
    early: list[Peak] = []
    for peak in peaks:
        is_apart = all(abs(np.log2(peak.frequency / other.frequency)) > _APART for other in early)
        if peak.is_sharp or (peak.is_loud and is_apart):
            early.append(peak)
    best, *others = early or peaks
    least = max(_LESSER * best.gain, cost)
    return [best, *(peak for peak in others if peak.gain > (cost if peak.is_loud else least))]


def _fit_with_peaks(search: PoleSearch, peaks: list[Peak]) -> PoleSearch:
    """Return the search refitted with one more pole for each peak."""
    structure = search.fit.structure
    for peak in peaks:
        structure = peak.added_to(structure, search.fit)
    return replace(search, fit=search.fit.refit(with_best_gains(structure, search.fit.measured), search.precision))


def _remove_steady_poles(search: PoleSearch) -> PoleSearch:
    """Return the search with each pole of a steady amplitude taken out as a tone.

    A machine whose speed wanders makes a peak of some width, but its amplitude gives it away.
    """
    before = search
    for mode in reversed(range(len(search.fit.structure))):
        if tone := tone_in(search.fit.measured, before.fit.band_of(mode)):
            search = search.without_tone(tone, search.fit.structure.without_mode(mode))
    return search if search is before else replace(search, fit=search.fit.refit())


def _drop_needless_poles(search: PoleSearch) -> PoleSearch:
    """Refit without each pole that is not plainly needed, the worst known first, and drop it if it does not pay."""
    margins = np.full(len(search.fit.structure), np.inf)
    untested = _suspects(search.fit)
    while untested:
        mode, fit, cost = untested.pop(0), search.fit, search.cost
        # A few bursts have a rippled spectrum, and so make faint peaks and broad ones by chance.
        is_broad = fit.structure.damping[mode] > Search.PLAIN_DAMPING and mode != fit.strengths.argmax()
        if is_broad or fit.strengths[mode] < MATTERS:
            cost *= fit.inflation / fit.dispersion
        margins[mode] = np.nan
        with Attempt("modes", f"drop the pole at {in_cycles(fit.structure.frequency[mode])}").running() as attempt:
            start = with_best_gains(fit.structure.without_mode(mode), fit.measured)
            # Twins may cancel each other's forces. The one that is left then starts far off, and must be given time.
            rival = None if _are_twins(fit.structure)[mode] else (fit, 2 * cost)
            poorer = fit.refit(start, search.precision, rival)
            margins[mode] = fit.gain_over(poorer) / cost
            attempt.pays(cost * (1 - margins[mode]))
        if margins[mode] < 1:
            search = replace(search.with_near_miss(fit, mode, margins[mode]), fit=poorer)
            margins = np.delete(margins, mode)
            untested = [other for other in _suspects(search.fit) if margins[other] == np.inf]
    return replace(search, margins=tuple(margins))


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
    """Return for each pole whether another lies within its peak's half width."""
    distances = np.abs(np.subtract.outer(structure.frequency, structure.frequency))
    return (distances < structure.half_width).sum(axis=0) > 1
