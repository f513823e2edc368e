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
from stochlag.discovery.estimators import after_the_regression, in_the_columns
from stochlag.discovery.limits import EFFORT
from stochlag.discovery.starting import pose
from stochlag.errors import StochlagError
from stochlag.estimation.account import budget_spent, described
from stochlag.estimation.columns.statistics import Statistics
from stochlag.estimation.estimate import Estimate
from stochlag.estimation.problem import Problem
from stochlag.estimation.regression.algorithm1_lagrangian import lagrangian_of
from stochlag.estimation.regression.estimate import RegressionEstimate
from stochlag.mechanics import calculus
from stochlag.mechanics.domain import PLANE
from stochlag.mechanics.mass import assumed_masses, given_mass, with_mass
from stochlag.mechanics.model import Caution, Model
from stochlag.mechanics.noether import conserved
from stochlag.mechanics.stability import unbounded
from stochlag.preparation.editing import Edited
from stochlag.preparation.initial.motion import Source
from stochlag.progress import stage
from stochlag.settings import Settings
from stochlag.signatures import signatures_of
from stochlag.signatures.dwelling import ride_in
from stochlag.signatures.pure_tones import is_a_square_wave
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

_LOOKED_AT = 50_000  # samples, for a square wave, a peak or a belt
_LONG = 4000  # samples. In fewer, the peak of a short decay may not stand out from chance


def discover(recording: Recording, settings: Settings) -> Model:
    with one_blas_thread(), refusing_degeneracy():
        return derive(find_model(recording, settings))


def find_model(recording: Recording, settings: Settings) -> Model:
    """Return the terms and blocks that explain a recording, with the record of the search for them."""
    if recording.domain == PLANE:
        return _judged(sheets.find_model(recording, settings), recording)
    return _with_its_record(partial(coordinates.find_model, settings=settings), recording, settings)


def derive(model: Model) -> Model:
    """What follows from the terms. The equations of motion and the Hamiltonian are the model's own properties."""
    if mass := given_mass(model):
        model = with_mass(replace(model, warnings=(*model.warnings, *assumed_masses(model))), mass)
    details = {key: value for key, value in model.details.items() if key != "survey"}
    details["conserved"] = conserved(model)
    details["wiener_potential"] = calculus.wiener_potential(model)
    details["stratonovich"] = calculus.stratonovich(model)
    return replace(model, warnings=(*model.warnings, *unbounded(model)), details=details)


# The workflow runs the same discovery as two jobs, so that each of the paper's algorithms has its own rule.


def needs_no_library(recording: Recording, settings: Settings) -> bool:
    """Whether it must be edited, is a sheet, or its columns are not the coordinates. Then `find_model` does all."""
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
    """Algorithm 1, with a provisional noise. The likelihood fits the motion and the noise together, so it does all."""
    if problem.survey.source is Source.POSITIONS:
        return _concluded(lambda: in_the_columns(problem, recording, statistics), problem, recording)
    return described(lagrangian_of(problem, [statistics]), problem, recording)


def find_volatility(problem: Problem, lagrangian: Model, recording: Recording) -> Model:
    """Algorithm 2, and what its residuals then call for."""
    if problem.survey.source is Source.POSITIONS:
        return lagrangian
    first = RegressionEstimate.of(problem, recording, lagrangian)
    return _concluded(lambda: after_the_regression(first), problem, recording)


def _concluded(find: Callable[[], Estimate], problem: Problem, recording: Recording) -> Model:
    return _with_its_record(lambda _: coordinates.concluded(find()), recording, problem.settings)


def _with_its_record(find: Callable[[Recording], Model], recording: Recording, settings: Settings) -> Model:
    """Run a search within the budget. Return its model with the work and the trace in its details, and its verdict."""
    budget, edited = _budget(recording, settings), Edited.of(recording, settings.model_dump())
    with work.counting(budget), trace.tracing() as entries:
        model = edited.noted_in(find(edited.recording))
        record = {
            "budget": round(budget),
            "work": round(work.meter().steps),
            "moves": [entry.record() for entry in entries],
        }
    untried = [entry.move for entry in entries if entry.level == "modes" and entry.outcome is trace.Outcome.NOT_TRIED]
    if model.mixtures and untried:
        model = replace(model, warnings=(*model.warnings, budget_spent(untried, settings.effort)))
    model = replace(model, warnings=(*_rides(recording), *model.warnings))
    return _judged(replace(model, details={"tolerance": 0.0, **model.details, "search": record}), recording)


def _rides(recording: Recording) -> Iterator[Caution]:
    """Yield a warning if a coordinate sticks to something that moves, which no model here can describe."""
    if recording.is_field:
        return
    first = recording.loaders[0]().part(slice(0, 1), slice(_LOOKED_AT))
    for name in recording.coordinates:
        if name in first.signals and (ride := ride_in(first.time, first.signals[name][0])):
            yield Caution(
                "sticking",
                f"For {100 * ride.share:.0f} % of the time {name} moves at one steady speed, {ride.speed:.3g}, as a "
                "body does that sticks to a moving belt. No term describes that, so the formulas only mimic it. Stop "
                "the belt and shake the body, or record its free decay.",
            )
            return


def _judged(model: Model, recording: Recording) -> Model:
    stage("setting the model beside the data")
    check_finite(model)  # before it is simulated
    return replace(model, verdict=validate_if_possible(model, recording).verdict)


def _budget(recording: Recording, settings: Settings) -> float:
    """Return the work that the search may do. Readings that are unlike any oscillator's get little."""
    if settings.effort == "normal" and _is_unlike_an_oscillator(recording):
        settings = settings.model_copy(update={"effort": "quick"})
    return EFFORT.budget(recording, settings)


def _is_unlike_an_oscillator(recording: Recording) -> bool:
    """Return whether readings with no known cause are a square wave, or a long record whose spectrum has no peak."""
    if recording.inputs or recording.is_field or recording.has_velocities:
        return False
    first = recording.loaders[0]().part(slice(0, 1), slice(_LOOKED_AT))
    if is_a_square_wave(first.signals[recording.channels[0]][0]):
        return True
    if len(first.time) < _LONG or len(recording.channels) > 1:
        return False
    try:
        return not any(signatures_of(recording.sample(_LOOKED_AT, 1)).peaks)
    except StochlagError:  # its gaps leave no stretch for a spectrum
        return False


@contextmanager
def refusing_degeneracy() -> Iterator[None]:
    """Data with no dynamics in them, such as a straight line, leave a matrix singular at one place or another."""
    try:
        with np.errstate(all="ignore"):
            yield
    except np.linalg.LinAlgError:
        raise StochlagError(
            "the data are too regular or too degenerate to fit; check the columns, and give a longer record of "
            "the motion"
        ) from None
