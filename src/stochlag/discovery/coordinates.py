"""Which coordinates a model is given in: the data's columns, an angle on a circle, or normal modes.

The columns are the coordinates unless the spectra show modes that they cannot hold. But a nonlinear oscillator has
further peaks too. So it gets its turn before several modes are listed, and wins if it needs no larger tolerance.
"""

import re
from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np

from stochlag import work
from stochlag.data.clocks import is_even
from stochlag.data.recording import Recording
from stochlag.discovery import modal
from stochlag.discovery.estimators import allow_a_tolerance, fit_the_columns
from stochlag.discovery.limits import EFFORT, TOLERANCES
from stochlag.discovery.starting import pose
from stochlag.errors import NoInertiaError
from stochlag.estimation.account import model_of_estimate, provenance
from stochlag.estimation.attempts import Attempt, HopelessError
from stochlag.estimation.estimate import Estimate
from stochlag.estimation.laws.screen import evident_law
from stochlag.estimation.spectral.fit.measured import MeasuredSpectra
from stochlag.estimation.spectral.model.from_spectra import model_from_spectra
from stochlag.estimation.spectral.model.isolation import may_be_a_term
from stochlag.library.candidates import FEW_COORDINATES
from stochlag.mechanics.model import Model
from stochlag.mechanics.variation import state_names
from stochlag.preparation.coordinates.constraints import Constraint, constraint_of
from stochlag.progress import stage
from stochlag.settings import Settings

_MANY_HOLES = 0.05  # of the readings


def find_model(recording: Recording, settings: Settings) -> Model:
    """Return the model in the angle of a tracked point, in normal coordinates, or else in the columns themselves."""
    stage("surveying the data")
    if constraint := constraint_in(recording, settings):
        return _in_one_coordinate(constraint, recording, settings)
    if model := modal.modes_in_the_response(recording, settings):
        return model
    if modal.is_asked_for(settings):
        return _in_normal_coordinates(modal.modes_as_asked(recording, settings), recording)
    if modes := modal.swept_modes(recording, settings):
        return _in_normal_coordinates(modes, recording)
    if modes := modes_at_a_glance(recording, settings):
        is_doubtful = _may_be_nonlinear(modes) or (len(recording.coordinates) == 1 and _has_many_holes(recording))
        fit = partial(_fit_the_columns_beside_modes, recording, settings)
        oscillator = _as_a_nonlinear_oscillator(fit, modes) if is_doubtful else None
        return oscillator or _in_normal_coordinates(modes, recording)
    try:
        return conclude(fit_the_columns(pose(recording, settings), recording))
    except NoInertiaError:  # a start that was far off can look so, though the spectra show sharp modes
        spectra = modal.spectra_of(recording, settings)
        modes = modal.exact_modes(recording, settings, spectra) if spectra else None
        if not modes:
            raise
        return _in_normal_coordinates(modes, recording)


def constraint_in(recording: Recording, settings: Settings) -> Constraint | None:
    """Return the curve on which two columns lie; or None, also where the settings speak of them as coordinates."""
    library = settings.library
    texts = [*library.extra, *library.drop, *library.keep, *library.fixed, *library.only, *settings.blocks]
    texts += library.states.values()
    names_a_column = not set(re.findall(r"\w+", " ".join(texts))).isdisjoint(state_names(recording.coordinates))
    if not settings.constraints or names_a_column or modal.is_asked_for(settings):
        return None
    return constraint_of(recording)


def modes_at_a_glance(recording: Recording, settings: Settings) -> modal.Modes | None:
    """Return the modes that the columns mix, where the spectra are to have the first word."""
    spectra = None if recording.has_velocities else modal.spectra_of(recording, settings)
    if spectra and _spectra_come_first(spectra, recording):
        with work.leaving(EFFORT.reserve):
            return modal.hidden_modes(recording, settings, spectra)
    return None


def conclude(exact: Estimate) -> Model:
    """Return the model of an estimate in the columns, within a tolerance if it needs one.

    But what it leaves unexplained may be a mode that the columns cannot hold. Then the modes are returned.
    """
    recording, settings = exact.recording, exact.problem.settings
    # A band of the force may be another name for a second mode; or it is what remains of an input's noise.
    has_a_doubtful_band = exact.has_a_block("band_force") and not exact.has_a_block("input_noise")
    is_explained = exact.diagnosis.is_white and not has_a_doubtful_band
    spectra = None if is_explained else modal.spectra_of(recording, settings)

    if spectra and _spectra_come_first(spectra, recording):  # they have had their turn, and left it to the columns
        lacks_a_mode = not exact.diagnosis.is_nearly_white
        if len(recording.coordinates) > 1 and (modes := modal.exact_modes(recording, settings, spectra, lacks_a_mode)):
            return _in_normal_coordinates(modes, recording)
    elif spectra and _may_hide_a_mode(spectra, recording):
        return _weigh_hidden_modes(exact, spectra)
    return model_of_estimate(allow_a_tolerance(exact))


def _weigh_hidden_modes(estimate: Estimate, spectra: MeasuredSpectra) -> Model:
    """Return the modes that the spectra show, unless there are none or a nonlinear estimate explains their peaks."""
    recording, settings = estimate.recording, estimate.problem.settings
    if estimate.is_nonlinear and not estimate.diagnosis.is_white:
        estimate = allow_a_tolerance(estimate, TOLERANCES.close)
        if estimate.diagnosis.is_white:
            return model_of_estimate(estimate)
    with work.leaving(EFFORT.reserve / 2):
        modes = modal.hidden_modes(recording, settings, spectra)
    if modes and (modes.analysis.fit.is_white or not recording.has_velocities):
        return _as_a_nonlinear_oscillator(lambda: estimate, modes) or _in_normal_coordinates(modes, recording)
    return model_of_estimate(allow_a_tolerance(estimate))


def _may_hide_a_mode(spectra: MeasuredSpectra, recording: Recording) -> bool:
    """Return whether a modal analysis is worth its time, after a search in the columns has left a flaw.

    With known inputs or with velocities, a second mode would show as a peak at a glance.
    """
    if spectra.known_inputs or recording.has_velocities:
        return modal.has_more_peaks_than_columns(spectra, recording)
    return True


def _spectra_come_first(spectra: MeasuredSpectra, recording: Recording) -> bool:
    """Return whether the modal analysis goes before the search in the columns.

    A search in columns that mix several modes would take long and go wrong. But with velocities the regression is
    quick. And under a measured force, the peaks of one column may be the force's own.
    """
    if recording.has_velocities:
        return False
    if len(recording.coordinates) > 1:
        return True
    return not recording.inputs and modal.has_more_peaks_than_columns(spectra, recording)


def _may_be_nonlinear(modes: modal.Modes) -> bool:
    """Return whether one nonlinear oscillator might explain the peaks.

    Sure linear modes that fit exactly rule that out. But one column's ring-down or drive may hide the signs. And an
    orbit moves all its columns at one frequency, which looks like one mode in several channels.
    """
    analysis, columns = modes.analysis, len(modes.analysis.recording.coordinates)
    has_a_doubtful_pole = any(assessment.is_nonlinear or not assessment.is_sure for assessment in analysis.assessments)
    may_hide_the_signs = columns == 1 and (analysis.tones or analysis.fit.measured.known_inputs)
    may_be_an_orbit = len(analysis.modes) < columns
    is_suspect = analysis.tolerance or has_a_doubtful_pole or may_hide_the_signs or may_be_an_orbit
    return columns <= FEW_COORDINATES and bool(is_suspect)


def _has_many_holes(recording: Recording) -> bool:
    """Return whether so many readings are missing that the lines across them give the spectrum peaks of their own."""
    first = recording.loaders[0]().signals[recording.channels[0]]
    return bool(np.isnan(first).mean() > _MANY_HOLES)


def _fit_the_columns_beside_modes(recording: Recording, settings: Settings) -> Estimate:
    """Return the estimate with no band of the force, which would only be another name for a second mode."""
    problem = pose(recording, settings.model_copy(update={"blocks": {"band_force": "off"}}))
    are_positions = set(recording.coordinates) <= set(recording.channels)
    if len(recording.coordinates) > 1 and not (are_positions and evident_law(problem, recording)):
        raise HopelessError("no law stands out")  # the search in several columns is slow
    return fit_the_columns(problem, recording)


def _as_a_nonlinear_oscillator(fit: Callable[[], Estimate], modes: modal.Modes) -> Model | None:
    """Return the model in the columns, if its nonlinear terms explain the peaks as closely as the modes do."""
    attempt = Attempt("coordinates", "explain the peaks by a nonlinear oscillator in the columns")
    with work.leaving(EFFORT.reserve / 2), attempt.running(is_optional=False):
        estimate = fit()
        if estimate.is_nonlinear and (modes.analysis.tolerance or not modes.analysis.fit.is_white):
            estimate = allow_a_tolerance(estimate, max(modes.analysis.tolerance, TOLERANCES.close))
        are_spectra_rough = _has_many_holes(estimate.recording) or not is_even(estimate.recording.loaders[0]().time)
        if not (estimate.is_nonlinear or (estimate.diagnosis.is_white and are_spectra_rough)):
            raise HopelessError("no nonlinear term was found")
        if not estimate.diagnosis.is_nearly_white:
            raise HopelessError("its residuals stay coloured")
        model = model_of_estimate(estimate)
        attempt.decide(True, remark="its residuals are white, or nearly")
        return replace(model, details={**model.details, **provenance(modes.analysis.settings)})  # the user's own
    return None


def _in_normal_coordinates(modes: modal.Modes, recording: Recording) -> Model:
    """Return the model of a modal analysis, with the nonlinear terms that a search in single modes finds."""
    stage("fitting the modes")
    analysis, reason = modes.on_all_of(recording)
    return model_from_spectra(analysis.finished(), reason, partial(_terms_of_modes, modal.for_isolated_modes(analysis)))


def _terms_of_modes(settings: Settings, isolated: Recording) -> Model:
    """Return the model of some modes' own motion, which the analysis has isolated from the rest."""
    problem = pose(isolated, settings)
    problem = replace(problem, library=problem.library.where(may_be_a_term))
    return model_of_estimate(allow_a_tolerance(fit_the_columns(problem, isolated)))


def _in_one_coordinate(constraint: Constraint, recording: Recording, settings: Settings) -> Model:
    """Return the model of the one coordinate that a constraint leaves. An angle is then measured from the rest."""
    meaning = "axes on one body" if constraint.other_axes else "a point on a curve"
    Attempt("coordinates", f"take the columns for {meaning}").decide(True)
    model = find_model(constraint.recording, settings)
    if upright := constraint.upright(model, recording):
        constraint, model = upright, find_model(upright.recording, settings)
    return constraint.noted_in(model)
