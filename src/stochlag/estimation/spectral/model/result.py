"""A modal analysis as a model: L = Σ ½ q_t² − ½ ω² q² in normal coordinates, and an equation for each sensor."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from functools import reduce

import numpy as np

from stochlag.data.recording import Recording
from stochlag.errors import StochlagError
from stochlag.estimation.account import provenance
from stochlag.estimation.spectral.analysis import ModalAnalysis
from stochlag.estimation.spectral.choice import with_counts
from stochlag.estimation.spectral.criteria import SIGNIFICANT
from stochlag.estimation.spectral.fit.envelopes import backbone
from stochlag.estimation.spectral.fit.scaled_modes import ScaledModes
from stochlag.estimation.spectral.model import normal_form
from stochlag.estimation.spectral.model.findings import cautions, notes, spectra_record, unlisted_record
from stochlag.estimation.spectral.model.isolation import isolated, nonlinear_families
from stochlag.estimation.spectral.model.merging import is_nonlinear, merged
from stochlag.estimation.spectral.model.motion import modal_motion
from stochlag.estimation.spectral.poles.finishing import usual_floors
from stochlag.estimation.spectral.poles.nonlinearity import shifts_with_amplitude
from stochlag.mechanics.instruments import BlockRecord
from stochlag.mechanics.model import Model
from stochlag.mechanics.modes import modes as modes_of


def model_of(analysis: ModalAnalysis, reason: str, search: Callable[[Recording], Model]) -> Model:
    """The modes as a model, with the nonlinear terms that `search` finds for them.

    `search` is the ordinary one, for a recording whose columns are its coordinates.
    """
    if not analysis.modes:
        raise StochlagError(
            "the spectra show no resonance; check the columns and the band, record for longer, or use estimator=auto"
        )
    searched = (_nonlinear_part(analysis, family, search) for family in nonlinear_families(analysis))
    parts = [part for part in searched if part]
    with_terms = [name for part in parts for name in part.coordinates]
    model = reduce(merged, parts, _linear_model(analysis, with_terms))
    reason = with_counts(reason, len(model.channels), len(modes_of(model)))
    estimator = {"name": "spectral", "reason": f"{reason}; the modes are fitted to the channels' spectra"}
    return replace(model, details={"estimator": estimator, **model.details})


def _nonlinear_part(analysis: ModalAnalysis, modes: list[int], search: Callable[[Recording], Model]) -> Model | None:
    """The model of these modes alone, if the search finds terms that make them nonlinear."""
    names = {mode: name for mode, name in zip(analysis.modes, _names(analysis), strict=True) if mode in modes}
    scales = dict(zip(modes, ScaledModes.of(analysis.fit, modes).scales, strict=True))
    try:
        found = search(isolated(analysis, names, scales))
    except (StochlagError, np.linalg.LinAlgError):
        return None
    return found if is_nonlinear(found) else None


def _names(analysis: ModalAnalysis) -> tuple[str, ...]:
    return normal_form.names_for(analysis.recording, len(analysis.modes))


def _linear_model(analysis: ModalAnalysis, with_terms: Sequence[str]) -> Model:
    fit, recording, modes, names = analysis.fit, analysis.recording, analysis.modes, _names(analysis)
    form = _for_small_motions(ScaledModes.of(fit, modes), analysis)
    terms, covariance = normal_form.terms_and_covariance(form, names, recording.inputs, not fit.measured.known_inputs)

    channels = normal_form.in_the_files_order(recording)
    tolerated = analysis.tolerance**2 * fit.measured.areas / np.pi
    noises = np.sqrt(np.maximum(usual_floors(fit) / fit.measured.segmentation.step, tolerated))

    if not all(np.isfinite(numbers).all() for numbers in (form.values.vector(), form.covariance, noises)):
        raise StochlagError("no modes fit these spectra; check the columns, and name any force with inputs=[…]")

    data = normal_form.data_record(recording, fit.measured, names, notes(analysis))
    details = {
        "data": data | normal_form.states_record(fit.measured, names, _motions(analysis, form)),
        **provenance(analysis.settings),
        "tolerance": float(analysis.tolerance),
        "rings_down": fit.measured.is_decay,
        "correlation_error": form.errors.correlation.tolist(),
        "doubts": {name: analysis.assessments[mode].doubt for name, mode in zip(names, modes, strict=True)},
        **unlisted_record(analysis),
        "spectra": spectra_record(analysis, channels),
    }
    return Model(
        coordinates=names,
        terms=terms,
        inputs=recording.inputs,
        noise_correlation=_correlation(form),
        covariance=covariance.tolist(),
        sensor_noise={recording.channels[k]: float(noises[k]) for k in channels},
        warnings=tuple(cautions(analysis, names, with_terms)),
        details=details,
        channels=tuple(recording.channels[k] for k in channels),
        blocks=tuple(_blocks(analysis, channels)),
        mixtures=tuple(normal_form.mixture(fit.measured, form, names, k) for k in channels),
    )


def _for_small_motions(form: ScaledModes, analysis: ModalAnalysis) -> ScaledModes:
    """A model's modes are its small oscillations, and a nonlinear mode's peak lies where its larger ones are."""
    fit = analysis.fit
    if fit.measured.inputs:
        return form
    low, high = fit.measured.band
    for place, mode in enumerate(analysis.modes):
        band = fit.band_of(mode)
        is_whole = low < band.frequency - band.reach and band.frequency + band.reach < high  # or its envelope is false
        shifts = analysis.assessments[mode].is_nonlinear and shifts_with_amplitude(fit, [mode], [mode])
        if is_whole and shifts:
            curve = backbone(fit.measured, band, band)
            form = form.with_frequency(place, curve.at_rest, curve.at_rest_error)
    return form


def _correlation(form: ScaledModes) -> list[list[float]] | None:
    """Those that are not significant are zero, as long as what remains is a correlation matrix."""
    full = form.values.correlation.clip(-1, 1)
    np.fill_diagonal(full, 1.0)
    thinned = np.where(np.abs(full) > SIGNIFICANT * form.errors.correlation, full, 0.0)
    if np.count_nonzero(thinned) == len(full):
        return None
    return (thinned if np.linalg.eigvalsh(thinned)[0] >= 0 else full).tolist()


def _blocks(analysis: ModalAnalysis, channels: Sequence[int]) -> Iterator[BlockRecord]:
    """The offsets that stand out, and the inputs' delays."""
    fit, measured = analysis.fit, analysis.fit.measured
    yield from normal_form.offsets(measured, channels, fit.whittle.spectrum.matrices[0].diagonal().real)
    errors = fit.errors.delays * np.sqrt(fit.inflation)
    for name, delay, error in zip(measured.inputs, fit.structure.delays, errors, strict=True):
        if abs(delay) > SIGNIFICANT * error:
            yield BlockRecord("delay", name, {"time": float(delay)}, {"time": float(error)})


def _motions(analysis: ModalAnalysis, form: ScaledModes) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """Yield each segment's positions and velocities, over (sample, mode)."""
    fit, modes = analysis.fit, analysis.modes
    omega = fit.structure.frequency[modes]
    for segment in range(len(fit.measured.segments)):
        q, v = (state[:, modes] for state in modal_motion(fit, segment))
        # A complex scale turns the phase: i q is q_t / ω.
        yield form.scales.real * q + form.scales.imag * v / omega, form.scales.real * v - form.scales.imag * q * omega
