"""Which coordinates a model is given in: the data's columns, an angle on a circle, or normal modes.

The columns are the coordinates unless the spectra show modes that they cannot hold. But a nonlinear oscillator has
further peaks too. So it gets its turn before several modes are listed, and wins if it needs no larger tolerance.
"""

import re
from dataclasses import replace
from functools import partial

from stochlag import work
from stochlag.data.recording import Recording
from stochlag.discovery import modal
from stochlag.discovery.attempts import Attempt
from stochlag.discovery.estimators import in_the_columns, tolerantly
from stochlag.discovery.limits import EFFORT
from stochlag.discovery.starting import pose
from stochlag.estimation.account import result_of
from stochlag.estimation.estimate import Estimate
from stochlag.estimation.laws.screen import evident_laws
from stochlag.estimation.spectral.model.isolation import may_be_a_term
from stochlag.estimation.spectral.model.merging import is_nonlinear
from stochlag.estimation.spectral.model.result import model_of
from stochlag.library.candidates import FEW
from stochlag.mechanics.instruments import find
from stochlag.mechanics.model import Model
from stochlag.mechanics.variation import state_names
from stochlag.preparation.constraints import Constraint, constraint_of
from stochlag.progress import stage
from stochlag.settings import Settings


def find_model(recording: Recording, settings: Settings) -> Model:
    """Return the model in the angle of a tracked point, in normal coordinates, or else in the columns themselves."""
    stage("surveying the data")
    if constraint := constraint_in(recording, settings):
        return _in_one_coordinate(constraint, recording, settings)
    if modal.is_asked_for(settings):
        return _in_normal_coordinates(modal.modes_as_asked(recording, settings), recording)
    if modes := modes_at_a_glance(recording, settings):
        return _as_a_nonlinear_oscillator(modes, recording, settings) or _in_normal_coordinates(modes, recording)
    return concluded(in_the_columns(pose(recording, settings), recording))


def constraint_in(recording: Recording, settings: Settings) -> Constraint | None:
    """Return the curve on which two columns lie; or None, also where the settings speak of them as coordinates."""
    library = settings.library
    texts = [*library.extra, *library.drop, *library.keep, *library.fixed, *library.only, *settings.blocks]
    names_a_column = not set(re.findall(r"\w+", " ".join(texts))).isdisjoint(state_names(recording.coordinates))
    if not settings.constraints or names_a_column or modal.is_asked_for(settings):
        return None
    return constraint_of(recording)


def modes_at_a_glance(recording: Recording, settings: Settings) -> modal.Modes | None:
    """Return the modes that the columns mix, if there are several columns or several peaks.

    A search in such columns would take long and go wrong. One peak in one column, or exact velocities, go there first.
    """
    spectra = None if recording.has_velocities else modal.spectra_of(recording, settings)
    if spectra and (len(recording.coordinates) > 1 or modal.has_more_peaks_than_columns(spectra, recording)):
        with work.within(1 - EFFORT.first_share / 2):
            return modal.hidden_modes(recording, settings, spectra)
    return None


def concluded(exact: Estimate) -> Model:
    """Return the estimate's model, within a tolerance if it needs one; unless what is wrong with it is a hidden mode."""
    recording, settings = exact.recording, exact.problem.settings
    model = result_of(tolerantly(exact))
    is_explained = exact.diagnosis.is_white and not find(model.blocks, "band_force")
    if is_explained or not (spectra := modal.spectra_of(recording, settings)):
        return model

    has_more_peaks = modal.has_more_peaks_than_columns(spectra, recording)
    if recording.has_velocities:
        may_hide_a_mode = has_more_peaks and not exact.diagnosis.is_white
    else:  # only where the analysis has not had its turn, and where a faint second mode would not show at a glance
        may_hide_a_mode = len(recording.coordinates) == 1 and not (has_more_peaks or spectra.known_inputs or is_nonlinear(model))
    modes = modal.hidden_modes(recording, settings, spectra) if may_hide_a_mode else None
    return _in_normal_coordinates(modes, recording) if modes and modes.analysis.fit.is_white else model


def _as_a_nonlinear_oscillator(modes: modal.Modes, recording: Recording, settings: Settings) -> Model | None:
    """Return the model in the columns, if its nonlinear terms explain the peaks as closely as the modes do."""
    analysis, columns = modes.analysis, len(recording.coordinates)
    is_linear = not (analysis.tolerance or any(verdict.is_nonlinear for verdict in analysis.verdicts))
    if columns > FEW or (columns == 1 and is_linear and not analysis.fit.measured.known_inputs):
        return None

    def fit() -> tuple[Estimate, Model] | None:
        # A band of the force would only be another name for a second mode.
        problem = pose(recording, settings.model_copy(update={"blocks": {"band_force": "off"}}))
        if columns > 1 and not (set(recording.coordinates) <= set(recording.channels) and evident_laws(problem, recording)):
            return None  # the search in several columns is slow, and is spared unless a law stands out
        estimate = in_the_columns(problem, recording)
        if analysis.tolerance:
            estimate = tolerantly(estimate, largest=analysis.tolerance)
        return estimate, result_of(estimate)

    attempt = Attempt("coordinates", "explain the peaks by a nonlinear oscillator in the columns")
    with work.within(EFFORT.first_share):
        found = attempt.run(fit)
    if not found:
        return None
    estimate, model = found
    remark = f"{'' if is_nonlinear(model) else 'no '}nonlinear terms, and {'white' if estimate.diagnosis.is_white else 'coloured'} residuals"
    return model if attempt.decide(is_nonlinear(model) and estimate.diagnosis.is_white, remark=remark) else None


def _in_normal_coordinates(modes: modal.Modes, recording: Recording) -> Model:
    stage("fitting the modes")
    analysis, reason = modes.on_all_of(recording)
    return model_of(analysis.finished(), reason, partial(_terms_of_modes, modal.for_isolated_modes(analysis)))


def _terms_of_modes(settings: Settings, isolated: Recording) -> Model:
    problem = pose(isolated, settings)
    problem = replace(problem, library=problem.library.where(may_be_a_term))
    return result_of(tolerantly(in_the_columns(problem, isolated)))


def _in_one_coordinate(constraint: Constraint, recording: Recording, settings: Settings) -> Model:
    Attempt("coordinates", "take the columns for a point on a curve").decide(True)
    model = find_model(constraint.recording, settings)
    if upright := constraint.upright(model, recording):
        constraint, model = upright, find_model(upright.recording, settings)
    return constraint.noted_in(model)
