"""Which coordinates a model is given in. They are the data's columns, unless the data say otherwise."""

import re
from dataclasses import replace
from functools import partial

from stochlag.data.recording import Recording
from stochlag.discovery.loop import improve, with_a_law
from stochlag.discovery.starting import pose, start
from stochlag.estimation.account import result_of
from stochlag.estimation.estimate import Estimate
from stochlag.estimation.spectral import decision as modal
from stochlag.estimation.spectral.model.isolation import may_be_a_term
from stochlag.estimation.spectral.model.result import model_of
from stochlag.library.candidates import FEW
from stochlag.mechanics.model import Model
from stochlag.mechanics.variation import state_names
from stochlag.preparation.constraints import Constraint, constraint_of
from stochlag.preparation.survey import Survey
from stochlag.progress import stage
from stochlag.settings import Settings


def find_model(recording: Recording, settings: Settings) -> Model:
    """In the angle of a tracked point, in normal coordinates, or else in the columns themselves."""
    stage("surveying the data")
    if constraint := constraint_in(recording, settings):
        return _in_one_coordinate(constraint, recording, settings)
    if decision := modal.beforehand(recording, settings):
        return _by_a_law(decision, recording, settings) or in_normal_coordinates(decision.on_all_of(recording))
    problem = pose(recording, settings)
    estimate = start(problem, recording)
    estimate = improve(estimate)
    return concluded(estimate)


def constraint_in(recording: Recording, settings: Settings) -> Constraint | None:
    """None where the settings speak of the columns as coordinates."""
    library = settings.library
    texts = [*library.extra, *library.drop, *library.keep, *library.fixed, *library.only, *settings.blocks]
    names_a_column = not set(re.findall(r"\w+", " ".join(texts))).isdisjoint(state_names(recording.coordinates))
    if not settings.constraints or names_a_column or modal.is_asked_for(settings):
        return None
    return constraint_of(recording)


def concluded(estimate: Estimate) -> Model:
    """The estimate's model, unless what is wrong with it is that its columns are not the coordinates."""
    recording, settings = estimate.recording, estimate.problem.settings
    if not estimate.diagnosis.is_white and (decision := modal.afterwards(recording, settings)):
        return in_normal_coordinates(decision.on_all_of(recording))
    return result_of(estimate)


def in_normal_coordinates(decision: modal.Decision) -> Model:
    stage("fitting the modes")
    settings = modal.for_isolated_modes(decision.analysis)
    return model_of(decision.analysis.finished(), decision.reason, partial(_terms_of_modes, settings))


def _in_one_coordinate(constraint: Constraint, recording: Recording, settings: Settings) -> Model:
    model = find_model(constraint.recording, settings)
    if upright := constraint.upright(model, recording):
        constraint, model = upright, find_model(upright.recording, settings)
    return constraint.noted_in(model)


def _by_a_law(decision: modal.Decision, recording: Recording, settings: Settings) -> Model | None:
    """The harmonics of a slender orbit or a hard stop can pass for modes. Then a law leaves white residuals."""
    if modal.is_asked_for(settings) or len(recording.coordinates) > FEW:
        return None
    if not set(recording.coordinates) <= set(recording.channels):
        return None
    estimate = with_a_law(partial(Survey.of, recording), recording, settings)
    return result_of(estimate) if estimate and estimate.diagnosis.is_white else None


def _terms_of_modes(settings: Settings, isolated: Recording) -> Model:
    problem = pose(isolated, settings)
    problem = replace(problem, library=problem.library.where(may_be_a_term))
    return result_of(improve(start(problem, isolated)))
