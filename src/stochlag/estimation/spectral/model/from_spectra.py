"""A modal analysis as a model: L = Σ ½ q_t² − ½ ω² q² in normal coordinates, and an equation for each sensor."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from functools import reduce

import numpy as np

from stochlag.data.recording import Recording
from stochlag.errors import StochlagError
from stochlag.estimation.account import provenance
from stochlag.estimation.spectral.analysis import ModalAnalysis
from stochlag.estimation.spectral.choice import fill_in_counts
from stochlag.estimation.spectral.criteria import SIGNIFICANT
from stochlag.estimation.spectral.fit.envelopes import backbone
from stochlag.estimation.spectral.fit.scaled_modes import ScaledModes
from stochlag.estimation.spectral.model import normal_form
from stochlag.estimation.spectral.model.findings import cautions, notes, spectra_record, unlisted_record
from stochlag.estimation.spectral.model.isolation import isolate_modes, nonlinear_families
from stochlag.estimation.spectral.model.merging import is_nonlinear, merge_models
from stochlag.estimation.spectral.model.motion import modal_motion
from stochlag.estimation.spectral.poles.assessments import Role
from stochlag.estimation.spectral.poles.nonlinearity import shifts_with_amplitude
from stochlag.mechanics.derived.modes import modes as modes_of
from stochlag.mechanics.instruments import BlockRecord
from stochlag.mechanics.model import Model


def model_from_spectra(analysis: ModalAnalysis, reason: str, search: Callable[[Recording], Model]) -> Model:
    """Return the modes as a model, with the nonlinear terms that `search` finds for them.

    `search` is the ordinary one, for a recording whose columns are its coordinates.
    """
    if not analysis.modes:
        raise StochlagError(
            "the spectra show no resonance; check the columns and the band, record for longer, or use estimator=auto"
        )
    searched = (_search_nonlinear_terms(analysis, family, search) for family in nonlinear_families(analysis))
    parts = [part for part in searched if part]
    with_terms = [name for part in parts for name in part.coordinates]
    model = reduce(merge_models, parts, _linear_model(analysis, with_terms))
    reason = fill_in_counts(reason, len(model.channels), len(modes_of(model)))
    estimator = {"name": "spectral", "reason": f"{reason}; the modes are fitted to the channels' spectra"}
    return replace(model, details={"estimator": estimator, **model.details})


def _search_nonlinear_terms(
    analysis: ModalAnalysis, modes: list[int], search: Callable[[Recording], Model]
) -> Model | None:
    """Return the model of these modes alone, if the search finds terms that make them nonlinear."""
    names = {mode: name for mode, name in zip(analysis.modes, _names(analysis), strict=True) if mode in modes}
    scales = dict(zip(modes, ScaledModes.of(analysis.fit, modes).scales, strict=True))
    try:
        found = search(isolate_modes(analysis, names, scales))
    except (StochlagError, np.linalg.LinAlgError):
        return None
    return found if is_nonlinear(found) else None


def _names(analysis: ModalAnalysis) -> tuple[str, ...]:
    return normal_form.names_for(analysis.recording, len(analysis.modes))


def _linear_model(analysis: ModalAnalysis, with_terms: Sequence[str]) -> Model:
    """Return the model in which all modes are linear. Those in `with_terms` get no warning for that."""
    fit, recording, modes, names = analysis.fit, analysis.recording, analysis.modes, _names(analysis)
    scaled = _for_small_motions(ScaledModes.of(fit, modes), analysis)
    is_shaken = not fit.measured.known_inputs
    terms, covariance = normal_form.terms_and_covariance(scaled, names, recording.inputs, is_shaken)

    channels = normal_form.in_the_files_order(recording)
    noises = normal_form.sensor_noise(fit.measured, fit.usual_floors, analysis.tolerance)

    if not all(np.isfinite(numbers).all() for numbers in (scaled.values.vector(), scaled.covariance, noises)):
        raise StochlagError("no modes fit these spectra; check the columns, and name any force with inputs=[…]")

    data = normal_form.data_record(recording, fit.measured, names, notes(analysis))
    harmonics = fit.structure.frequency[analysis.poles_that_are(Role.HARMONIC)]
    details = {
        "data": data | normal_form.states_record(fit.measured, names, _motions(analysis, scaled)),
        **provenance(analysis.settings),
        "tolerance": float(analysis.tolerance),
        "rings_down": fit.measured.is_decay,
        "correlation_error": scaled.errors.correlation.tolist(),
        "doubts": {name: analysis.assessments[mode].doubt for name, mode in zip(names, modes, strict=True)},
        **unlisted_record(fit.measured.channels, analysis.tones, harmonics),
        "spectra": spectra_record(analysis, channels),
    }
    return Model(
        coordinates=names,
        terms=terms,
        inputs=recording.inputs,
        noise_correlation=_correlation(scaled),
        covariance=covariance.tolist(),
        sensor_noise={recording.channels[k]: float(noises[k]) for k in channels},
        warnings=tuple(cautions(analysis, names, with_terms)),
        details=details,
        channels=tuple(recording.channels[k] for k in channels),
        blocks=tuple(_blocks(analysis, channels)),
        mixtures=tuple(normal_form.mixture(fit.measured, scaled, names, k) for k in channels),
    )


def _for_small_motions(scaled: ScaledModes, analysis: ModalAnalysis) -> ScaledModes:
    """Return the modes with each nonlinear one's frequency followed down its backbone to rest.

    A model's modes are its small oscillations, and a nonlinear mode's peak lies where its larger ones are.
    """
    fit = analysis.fit
    if fit.measured.inputs:
        return scaled
    low, high = fit.measured.band
    for place, mode in enumerate(analysis.modes):
        band = fit.band_of(mode)
        is_whole = low < band.frequency - band.reach and band.frequency + band.reach < high  # or its envelope is false
        shifts = analysis.assessments[mode].is_nonlinear and shifts_with_amplitude(fit, [mode], [mode])
        if is_whole and shifts:
            curve = backbone(fit.measured, band, band)
            scaled = scaled.with_frequency(place, curve.at_rest, curve.at_rest_error)
    return scaled


def _correlation(scaled: ScaledModes) -> list[list[float]] | None:
    """Return the correlations of the random forces, or None if none is significant.

    Those that are not significant are set to zero, as long as what remains is a correlation matrix.
    """
    full = scaled.values.correlation.clip(-1, 1)
    np.fill_diagonal(full, 1.0)
    thinned = np.where(np.abs(full) > SIGNIFICANT * scaled.errors.correlation, full, 0.0)
    if np.count_nonzero(thinned) == len(full):
        return None
    return (thinned if np.linalg.eigvalsh(thinned)[0] >= 0 else full).tolist()


def _blocks(analysis: ModalAnalysis, channels: Sequence[int]) -> Iterator[BlockRecord]:
    """Yield the offsets that stand out, and the inputs' delays."""
    fit, measured = analysis.fit, analysis.fit.measured
    yield from normal_form.offsets(measured, channels, fit.whittle.spectrum.matrices[0].diagonal().real)
    errors = fit.errors.delays * np.sqrt(fit.inflation)
    for name, delay, error in zip(measured.inputs, fit.structure.delays, errors, strict=True):
        if abs(delay) > SIGNIFICANT * error:
            yield BlockRecord("delay", name, {"time": float(delay)}, {"time": float(error)})


def _motions(analysis: ModalAnalysis, scaled: ScaledModes) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """Yield each segment's positions and velocities, over (sample, mode)."""
    fit, modes = analysis.fit, analysis.modes
    omega = fit.structure.frequency[modes]
    for segment in range(len(fit.measured.segments)):
        q, v = (state[:, modes] for state in modal_motion(fit, segment))
        # A complex scale turns the phase: i q is q_t / ω.
        real, imaginary = scaled.scales.real, scaled.scales.imag
        yield real * q + imaginary * v / omega, real * v - imaginary * q * omega
