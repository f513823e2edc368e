"""A fitted frequency response as a model. Its residual terms stand in the sensors' equations."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from math import tau
from typing import Any

import numpy as np

from stochlag.estimation.account import provenance
from stochlag.estimation.spectral.choice import fill_in_counts
from stochlag.estimation.spectral.criteria import SIGNIFICANT
from stochlag.estimation.spectral.model import normal_form
from stochlag.estimation.spectral.model.findings import (
    band_note,
    doubtful_mode,
    frequency_words,
    too_many_peaks,
    unlisted_record,
)
from stochlag.estimation.spectral.poles.assessments import Role
from stochlag.estimation.spectral.poles.steady_tones import Tone
from stochlag.estimation.spectral.response.analysis import ResponseAnalysis
from stochlag.estimation.spectral.response.levels import shifted_poles
from stochlag.estimation.spectral.response.scaling import free_vibrations, scaled_modes
from stochlag.mechanics.instruments import BlockRecord, Channel, Mixture
from stochlag.mechanics.model import Caution, Model
from stochlag.mechanics.number_words import percent


def model_from_response(analysis: ResponseAnalysis, reason: str) -> Model:
    """Return the modes as a model in normal coordinates, each with its share of the input."""
    recording, measured, modes = analysis.recording, analysis.fit.lines.measured, analysis.modes
    names, channels = normal_form.names_for(recording, len(modes)), normal_form.in_the_files_order(recording)
    scaled = scaled_modes(analysis)
    terms, covariance = normal_form.terms_and_covariance(scaled, names, recording.inputs, is_shaken=False)
    noises = normal_form.sensor_noise(measured, analysis.floors, analysis.tolerance)
    mixtures = [normal_form.mixture(measured, scaled, names, k) for k in channels]
    tones = [_tone(analysis, pole) for pole in analysis.poles_that_are(Role.TONE)]
    harmonics = analysis.fit.poles.frequency[analysis.poles_that_are(Role.HARMONIC)]

    reason = fill_in_counts(reason, len(channels), len(modes))
    states = normal_form.states_record(measured, names, _motions(analysis, scaled.values.gain[0]))
    details = {
        "estimator": {"name": "spectral", "reason": f"{reason}; the modes are fitted to the frequency response"},
        "data": normal_form.data_record(recording, measured, names, _notes(analysis)) | states,
        **provenance(analysis.settings),
        "tolerance": analysis.tolerance,
        "band": [omega / tau for omega in measured.band],
        "doubts": {name: analysis.doubt(mode) for name, mode in zip(names, modes, strict=True)},
        **unlisted_record(measured.channels, tones, harmonics),
        **_levels(analysis),
    }
    return Model(
        coordinates=names,
        terms=terms,
        inputs=recording.inputs,
        covariance=covariance.tolist(),
        sensor_noise={recording.channels[k]: float(noises[k]) for k in channels},
        warnings=tuple(_cautions(analysis, names)),
        details=details,
        channels=tuple(recording.channels[k] for k in channels),
        blocks=tuple(_blocks(analysis, channels)),
        mixtures=tuple(_with_residual_terms(mixture, analysis) for mixture in mixtures),
    )


def _with_residual_terms(mixture: Mixture, analysis: ResponseAnalysis) -> Mixture:
    """Return a channel's equation with the terms in the input and its derivatives that the fit has kept."""
    fit, (signal,) = analysis.fit, analysis.recording.inputs
    channel = analysis.recording.channels.index(mixture.name)
    weights, errors = dict(mixture.weights), dict(mixture.errors)
    for order, place in enumerate(fit.layout.residual_terms):
        if weight := fit.coefficients[channel, place]:
            name = Channel(signal, order).name
            weights[name], errors[name] = float(weight), float(fit.coefficient_errors[channel, place])
    return replace(mixture, weights=weights, errors=errors)


def _motions(analysis: ResponseAnalysis, gains: np.ndarray) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """Yield each segment's positions and velocities, over (sample, mode): a periodic part, and a free vibration."""
    measured, poles, modes = analysis.fit.lines.measured, analysis.fit.poles, analysis.modes
    omega, rates = measured.resolution * np.arange(measured.segmentation.lines), poles.rates[modes]
    waves = np.exp(np.outer(measured.segmentation.step * np.arange(measured.segmentation.length), rates))
    response = gains * poles.receptance(omega)[:, modes] * np.exp(-1j * omega * poles.delay)[:, None]
    for segment, amplitudes in enumerate(free_vibrations(analysis)):
        periodic = response * measured.transforms[segment, :, -1:]
        positions = measured.signals_of(periodic, segment) + (amplitudes * waves).real
        velocities = measured.signals_of(1j * omega[:, None] * periodic, segment) + (rates * amplitudes * waves).real
        yield positions, velocities


def _blocks(analysis: ResponseAnalysis, channels: Sequence[int]) -> Iterator[BlockRecord]:
    """Yield the offsets that stand out, and the input's delay."""
    fit, measured = analysis.fit, analysis.fit.lines.measured
    slowest = analysis.noise.density(measured, np.array(measured.band[:1]))[0]
    yield from normal_form.offsets(measured, channels, slowest)
    if fit.form.has_a_delay:
        delay, error = float(fit.poles.delay), float(fit.pole_errors.delay)
        yield BlockRecord("delay", measured.inputs[0], {"time": delay}, {"time": error})


def _tone(analysis: ResponseAnalysis, pole: int) -> Tone:
    """Return an undamped pole as a sinusoid. One of the amplitude A has the variance A² / 2."""
    amplitudes = np.sqrt(2 * analysis.shares[:, pole] * analysis.fit.lines.measured.areas / np.pi)
    return Tone(float(analysis.fit.poles.frequency[pole]), amplitudes)


def _levels(analysis: ResponseAnalysis) -> dict[str, Any]:
    """Return the modes' frequencies and damping ratios at each spread of the input, if they depend on it."""
    records = [
        {
            "input": spread,
            "frequency": (poles.frequency / tau)[analysis.modes].tolist(),
            "frequency_error": (errors.log_frequency * poles.frequency / tau)[analysis.modes].tolist(),
            "damping_ratio": poles.damping[analysis.modes].tolist(),
            "damping_ratio_error": (errors.log_damping * poles.damping)[analysis.modes].tolist(),
        }
        for spread, poles, errors in analysis.levels
    ]
    return {"levels": records} if records else {}


def _notes(analysis: ResponseAnalysis) -> Iterator[str]:
    lines, (signal,) = analysis.fit.lines, analysis.recording.inputs
    yield f"{band_note(analysis.recording, lines.measured.band)}, where {signal} has power"
    if lines.is_struck:
        yield f"{signal} is a hammer's force, and is taken as zero between its blows"
    if on_the_base := [lines.measured.channels[k] for k in sorted(analysis.fit.form.on_the_base)]:
        yield f"{signal} is read in full by {', '.join(on_the_base)}, as by sensors that move with a base"
    if analysis.levels:
        yield f"the modes change with the strength of {signal}, so the model is that of the weakest records"


def _cautions(analysis: ResponseAnalysis, names: Sequence[str]) -> Iterator[Caution]:
    poles = analysis.fit.poles
    for name, mode in zip(names, analysis.modes, strict=True):
        place = frequency_words(analysis.recording, poles.frequency[mode])
        if doubt := analysis.doubt(mode):
            yield doubtful_mode(name, place, analysis.strengths[mode], doubt)
        if analysis.levels and shifted_poles(analysis.levels)[mode]:
            yield Caution("nonlinear_mode", f"The mode {name} at {place} {_change_of(analysis, mode)}")
    if not analysis.is_complete:
        yield too_many_peaks(poles.count)


def _change_of(analysis: ResponseAnalysis, mode: int) -> str:
    """Return the words for how a mode changes from the weakest input to the strongest."""
    first, *_, last = analysis.levels
    shift = np.log(last.poles.frequency[mode] / first.poles.frequency[mode])
    error = np.hypot(first.errors.log_frequency[mode], last.errors.log_frequency[mode])
    is_significant = abs(shift) > SIGNIFICANT * error
    change = f"{'stiffens' if shift > 0 else 'softens'}: its frequency moves by {percent(abs(np.expm1(shift)))}"
    return (
        f"{change if is_significant else 'keeps its frequency'} under an input {last.spread / first.spread:.2g} times "
        f"as strong, and its damping ratio goes from {first.poles.damping[mode]:.2g} to {last.poles.damping[mode]:.2g}."
        " The model is linear, and holds for the weakest input. For another level, give its records alone."
    )
