"""From a recording to a model. The command, the API and the workflow's rules all call these stages."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from functools import partial

import numpy as np

from stochlag import trace, work
from stochlag.compute.threads import one_blas_thread
from stochlag.data.recording import Recording
from stochlag.discovery import coordinates, modal, sheets
from stochlag.discovery.estimators import fit_the_columns, review_the_regression
from stochlag.discovery.first_look import belt_cautions, budget_for
from stochlag.discovery.starting import pose
from stochlag.errors import StochlagError
from stochlag.estimation.account import budget_spent, with_details
from stochlag.estimation.columns.statistics import Statistics
from stochlag.estimation.estimate import Estimate
from stochlag.estimation.problem import Problem
from stochlag.estimation.regression.algorithm1_lagrangian import fit_lagrangian
from stochlag.estimation.regression.estimate import RegressionEstimate
from stochlag.mechanics.derived import calculus
from stochlag.mechanics.derived.boundedness import unbounded_potential_warnings
from stochlag.mechanics.derived.noether import conserved
from stochlag.mechanics.domain import PLANE
from stochlag.mechanics.mass import assumed_mass_warnings, given_mass, with_mass
from stochlag.mechanics.model import Model
from stochlag.preparation.editing import Edited
from stochlag.preparation.initial.motion import Source
from stochlag.progress import stage
from stochlag.settings import Settings
from stochlag.storage.model_file import check_finite
from stochlag.validation import validate_if_possible

__all__ = [
    "derive",
    "discover",
    "find_lagrangian",
    "find_model",
    "find_volatility",
    "needs_no_library",
    "pose",
    "refusing_degeneracy",
]


def discover(recording: Recording, settings: Settings) -> Model:
    """Return the finished model of a recording: its terms, its verdict, and what follows from them."""
    with one_blas_thread(), refusing_degeneracy():
        return derive(find_model(recording, settings))


def find_model(recording: Recording, settings: Settings) -> Model:
    """Return the terms and blocks that explain a recording, with the trace of the search and the verdict."""
    if recording.domain == PLANE:
        return _with_a_verdict(sheets.find_model(recording, settings), recording)
    return _run_search(partial(coordinates.find_model, settings=settings), recording, settings)


def derive(model: Model) -> Model:
    """Return the model at the user's mass, with what it conserves and with its noise in other conventions.

    The equations of motion and the Hamiltonian need no step here, since they are the model's own properties.
    """
    if mass := given_mass(model):
        model = with_mass(replace(model, warnings=(*model.warnings, *assumed_mass_warnings(model))), mass)
    details = {key: value for key, value in model.details.items() if key != "survey"}
    details["conserved"] = conserved(model)
    details["wiener_potential"] = calculus.wiener_potential(model)
    details["stratonovich"] = calculus.stratonovich(model)
    return replace(model, warnings=(*model.warnings, *unbounded_potential_warnings(model)), details=details)


# The workflow runs the same discovery as two jobs, so that each of the paper's algorithms has its own rule.


def needs_no_library(recording: Recording, settings: Settings) -> bool:
    """Return whether a recording must go to `find_model` as a whole, and not through the two jobs.

    That is so for a sheet, for a record that must be edited, and where the columns are not the coordinates.
    """
    if recording.domain == PLANE:
        return True
    with one_blas_thread(), refusing_degeneracy():
        if Edited.of(recording, settings.model_dump()).recording is not recording:
            return True
        if modal.is_asked_for(settings) or coordinates.constraint_in(recording, settings):
            return True
        if modal.modes_in_the_response(recording, settings) or modal.swept_modes(recording, settings):
            return True
        return coordinates.modes_at_a_glance(recording, settings) is not None


def find_lagrangian(problem: Problem, statistics: Statistics, recording: Recording) -> Model:
    """Return the model of Algorithm 1, whose noise is provisional.

    From positions alone it is the finished model, since the likelihood fits the motion and the noise together.
    """
    if problem.survey.source is Source.POSITIONS:
        return _finish_in_the_columns(lambda: fit_the_columns(problem, recording, statistics), problem, recording)
    return with_details(fit_lagrangian(problem, [statistics]), problem, recording)


def find_volatility(problem: Problem, lagrangian: Model, recording: Recording) -> Model:
    """Return the finished model: Algorithm 2 finds the noise, and its residuals may call for a further search."""
    if problem.survey.source is Source.POSITIONS:
        return lagrangian
    first = RegressionEstimate.of(problem, recording, lagrangian)
    return _finish_in_the_columns(lambda: review_the_regression(first), problem, recording)


def _finish_in_the_columns(fit: Callable[[], Estimate], problem: Problem, recording: Recording) -> Model:
    """Run a job's fit as a whole search. `needs_no_library` has made sure that the recording needs no editing."""
    return _run_search(lambda _: coordinates.conclude(fit()), recording, problem.settings)


def _run_search(find: Callable[[Recording], Model], recording: Recording, settings: Settings) -> Model:
    """Edit a recording and search it within the budget. Return the model with its trace and its verdict."""
    budget = budget_for(recording, settings)
    edited = Edited.of(recording, settings.model_dump())
    with work.counting(budget), trace.tracing() as entries:
        model = edited.noted_in(find(edited.recording))
        spent = work.meter().steps

    cautions = [*belt_cautions(recording), *model.warnings]
    untried = [entry.move for entry in entries if entry.level == "modes" and entry.outcome is trace.Outcome.NOT_TRIED]
    if model.mixtures and untried:
        cautions.append(budget_spent(untried, settings.effort))
    search = {"budget": round(budget), "work": round(spent), "moves": [entry.record() for entry in entries]}
    model = replace(model, warnings=tuple(cautions), details={"tolerance": 0.0, **model.details, "search": search})
    return _with_a_verdict(model, edited.recording)


def _with_a_verdict(model: Model, edited: Recording) -> Model:
    stage("setting the model beside the data")
    check_finite(model)  # before it is simulated
    return replace(model, verdict=validate_if_possible(model, edited, is_edited=True).verdict)


@contextmanager
def refusing_degeneracy() -> Iterator[None]:
    """Turn a singular matrix into a refusal. Data with no dynamics, such as a straight line, cause one somewhere."""
    try:
        with np.errstate(all="ignore"):
            yield
    except np.linalg.LinAlgError:
        raise StochlagError(
            "the data are too regular or too degenerate to fit; check the columns, and give a longer record of "
            "the motion"
        ) from None
