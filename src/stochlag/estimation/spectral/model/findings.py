"""What a modal analysis has to say beside its modes: notes, warnings, and the spectra for a report."""

from collections.abc import Iterator, Sequence
from math import tau
from typing import Any

import numpy as np

from stochlag.data.recording import Recording
from stochlag.estimation.spectral.analysis import ModalAnalysis
from stochlag.estimation.spectral.criteria import MATTERS
from stochlag.estimation.spectral.fit.envelopes import comes_in_bursts, is_steady
from stochlag.estimation.spectral.fit.known_inputs import Responses
from stochlag.estimation.spectral.fit.oscillators import distance_from_poles
from stochlag.estimation.spectral.fit.structure import Spectrum
from stochlag.estimation.spectral.poles.assessments import Role
from stochlag.estimation.spectral.poles.steady_tones import Tone
from stochlag.mechanics.model import Caution
from stochlag.mechanics.number_words import pace_words, percent

_MOST_CHANNELS = 6  # whose spectra are kept
_POINTS = 300  # of a kept spectrum, beside those at its peaks
_BINS_TO_A_POLE = 3  # near a peak, a bin's width is its distance from the pole over this
_FREQUENCY_DIGITS = 7


def notes(analysis: ModalAnalysis) -> Iterator[str]:
    """Yield the notes on how the data were analysed."""
    measured = analysis.fit.measured
    yield band_note(analysis.recording, measured.band)
    if measured.is_decay:
        yield "the record rings down freely" if measured.starts == 1 else f"{measured.starts} free decays were found"
    yield from measured.notes
    if len(analysis.fit.structure.colour) > 1:
        yield "the random force is not white: each mode has the volatility that it feels at its own frequency"


def band_note(recording: Recording, band: tuple[float, float]) -> str:
    """Return the note that says between which two ω the modes were sought."""
    low, high = f"{band[0] / tau:.3g}", frequency_words(recording, band[1])
    return f"the columns are not the coordinates: modes were sought from {low} to {high}"


def cautions(analysis: ModalAnalysis, names: Sequence[str], with_terms: Sequence[str]) -> Iterator[Caution]:
    """Yield all warnings. `names` are the modes', and `with_terms` those of the modes with nonlinear terms."""
    yield from _about_modes(analysis, names, with_terms)
    yield from _about_other_peaks(analysis)
    yield from _about_the_whole_fit(analysis)


def doubtful_mode(name: str, place: str, strength: float, doubt: str) -> Caution:
    return Caution("doubtful_mode", f"The mode {name} at {place}, with {_share(strength)}, is doubtful: {doubt}.")


def too_many_peaks(found: int) -> Caution:
    remedy = "Analyse a part at a time, with band=[low,high]."
    return Caution("too_many_peaks", f"The search ended after {found} peaks, with more still unexplained. {remedy}")


def _about_modes(analysis: ModalAnalysis, names: Sequence[str], with_terms: Sequence[str]) -> Iterator[Caution]:
    for name, mode in zip(names, analysis.modes, strict=True):
        assessment = analysis.assessments[mode]
        if assessment.doubt:
            yield doubtful_mode(name, _place(analysis, mode), analysis.fit.strengths[mode], assessment.doubt)
        if assessment.is_nonlinear and name not in with_terms:
            message = (
                f"The mode {name}, whose peak is at {_place(analysis, mode)}, is nonlinear, but the search found no "
                "terms for that. It is given as linear, so its damping may be too high, and its frequency off by more "
                "than its error. Record a gentler motion."
            )
            yield Caution("nonlinear_mode", message)


def _about_other_peaks(analysis: ModalAnalysis) -> Iterator[Caution]:
    fit, measured = analysis.fit, analysis.fit.measured
    for pole in analysis.poles_that_are(Role.TONE):
        is_hum = measured.inputs and is_steady(measured, fit.band_of(pole))  # a mode would follow the input
        if fit.strengths[pole] > MATTERS and not is_hum:
            message = (
                f"The peak at {_place(analysis, pole)}, with {_share(fit.strengths[pole])}, is too narrow for the "
                "record to show a damping, and is listed as a line. It may be a mode with very little damping. Record "
                "for longer."
            )
            yield Caution("narrow_peak", message)
    low, high = measured.band
    for pole in analysis.poles_that_are(Role.BACKGROUND):
        if low < fit.structure.frequency[pole] < high and fit.strengths[pole] > MATTERS:
            remedy = "Look at the report's frequency response." if measured.inputs else "Record the force."
            message = (
                f"A broad rise about {_place(analysis, pole)}, with {_share(fit.strengths[pole])}, was taken for "
                f"background, and is not in the model. It may be a band of a force, or a heavily damped mode. {remedy}"
            )
            yield Caution("broad_peak", message)
    for frequency, strength in sorted(analysis.search.near_misses):
        if strength > analysis.tolerance**2:
            place = frequency_words(analysis.recording, frequency)
            message = f"A faint peak at {place}, with {_share(strength)}, may be another mode. Record for longer."
            yield Caution("faint_peak", message)


def _about_the_whole_fit(analysis: ModalAnalysis) -> Iterator[Caution]:
    fit, measured = analysis.fit, analysis.fit.measured
    _, high = measured.band
    if measured.is_loud_above and not analysis.settings.band:
        message = (
            f"The spectrum rises above {frequency_words(analysis.recording, high)}, where the analysis ends and "
            "aliases are common, so a mode may be missing. Sample faster."
        )
        yield Caution("peak_above_band", message)
    if not analysis.search.is_complete:
        yield too_many_peaks(len(fit.structure))
    if any(comes_in_bursts(measured, fit.band_of(mode)) for mode in analysis.modes if fit.strengths[mode] > MATTERS):
        factor = round(float(np.sqrt(fit.inflation)), 1)
        widened = f" The errors are widened for that, by a factor of {factor}." if factor > 1 else ""
        message = (
            f"The shaking comes in bursts, so a few moments decide the fit.{widened} Analyse a steady part, with "
            "window=[start,end]."
        )
        yield Caution("unsteady_force", message)
    if not fit.is_white:
        ratio = fit.scatter.mean() / len(measured.channels) ** 2
        message = (
            f"The measured spectra depart from the model's with {ratio:.2g} times the χ² that chance "
            "gives, so modes may be missing. Fit a narrower band=[low,high]."
        )
        yield Caution("residuals_spectrum", message)


def unlisted_record(channels: Sequence[str], tones: Sequence[Tone], harmonics: np.ndarray) -> dict[str, Any]:
    """Return the record of the peaks that are no modes, in cycles per unit of time. `harmonics` holds each one's ω."""
    lines = [
        {"frequency": tone.frequency / tau, "amplitude": dict(zip(channels, tone.amplitudes.tolist(), strict=True))}
        for tone in tones
    ]
    return {"lines": lines, "harmonics": (harmonics / tau).tolist()}


def spectra_record(analysis: ModalAnalysis, in_order: Sequence[int]) -> dict[str, Any]:
    """Return the measured and the fitted one-sided densities per cycle, of the channels that hear the modes best."""
    fit, measured = analysis.fit, analysis.fit.measured
    spectra = measured.whole_spectra
    distance = distance_from_poles(spectra.frequency, [fit.structure.poles])
    widths = np.minimum(distance / _BINS_TO_A_POLE, np.ptp(measured.band) / _POINTS)
    bins = spectra.in_bins_of(widths)
    channels = len(measured.channels)
    fitted = Spectrum(fit.structure, measured, bins.frequency).power
    if measured.known_inputs:
        response = Responses(fit.structure, measured, bins.frequency).total()
        known_inputs = bins.matrices[:, channels:, channels:]
        fitted = fitted + np.einsum("kci,kij,kcj->kc", response, known_inputs, response.conj()).real

    def rounded(values: np.ndarray, digits: int = 3) -> list[float]:
        return [float(f"{value:.{digits}g}") for value in values]

    # First the channel that hears each mode best, then the others.
    heard = fit.powers[:, analysis.modes] / fit.powers.sum(axis=1, keepdims=True)
    ranked = list(dict.fromkeys([*heard.argmax(axis=0), *range(channels)]))
    shown = sorted(ranked[:_MOST_CHANNELS], key=in_order.index)
    return {
        "frequency": rounded(bins.frequency / tau, _FREQUENCY_DIGITS),
        "measured": {measured.channels[k]: rounded(2 * bins.power[:, k]) for k in shown},
        "model": {measured.channels[k]: rounded(2 * fitted[:, k]) for k in shown},
    }


def _place(analysis: ModalAnalysis, pole: int) -> str:
    return frequency_words(analysis.recording, analysis.fit.structure.frequency[pole])


def frequency_words(recording: Recording, omega: float) -> str:
    """Return an angular frequency as words that can follow "at", in the recording's unit of time."""
    return pace_words(omega / tau, recording.units.get("time") == "s")


def _share(strength: float) -> str:
    return f"{percent(strength)} of a channel's power"
