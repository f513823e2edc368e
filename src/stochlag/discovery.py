"""From a recording to a model. The command, the API and the workflow's rules all call these stages."""

import re
from collections import Counter
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from functools import partial
from typing import TYPE_CHECKING

import numpy as np

from stochlag.compute.kernels import one_blas_thread
from stochlag.data.constraints import Constraint, constraint_of
from stochlag.data.recording import Recording
from stochlag.errors import StochlagError
from stochlag.estimation.account import described, result_of
from stochlag.estimation.estimate import Estimate, Proposal, Proposals
from stochlag.estimation.laws.screen import promising_laws
from stochlag.estimation.likelihood.wishes import Wishes
from stochlag.estimation.problem import Problem
from stochlag.estimation.regression import estimate as regression
from stochlag.estimation.regression.algorithm1_lagrangian import lagrangian_of
from stochlag.estimation.spectral import decision as modal
from stochlag.estimation.spectral.isolation import may_be_a_term
from stochlag.estimation.spectral.result import model_of
from stochlag.library.candidates import FEW
from stochlag.library.statistics import Statistics
from stochlag.library.survey import Source, Survey
from stochlag.mechanics import calculus
from stochlag.mechanics.formula import symbol
from stochlag.mechanics.instruments import rate_name
from stochlag.mechanics.mass import assumed_masses, given_mass, with_mass
from stochlag.mechanics.model import Model
from stochlag.mechanics.noether import conserved
from stochlag.mechanics.stability import unbounded
from stochlag.mechanics.variation import state_names
from stochlag.progress import stage
from stochlag.settings import Settings

if TYPE_CHECKING:
    from stochlag.estimation.likelihood.estimate import LikelihoodEstimate

_MOST_TIMES = 2  # that one proposal is accepted, so that two cannot undo each other for ever
_SURE = 4  # standard errors
_TRIAL_SAMPLES = 200_000


def discover(recording: Recording, settings: Settings) -> Model:
    with one_blas_thread(), refusing_degeneracy():
        return derive(find_model(recording, settings))


def find_model(recording: Recording, settings: Settings) -> Model:
    stage("surveying the data")
    if constraint := _constraint(recording, settings):
        return _in_one_coordinate(constraint, recording, settings)
    if decision := modal.beforehand(recording, settings):
        return _by_a_law(decision, recording, settings) or in_normal_coordinates(decision.on_all_of(recording))
    problem = pose(recording, settings)
    estimate = start(problem, recording)
    estimate = improve(estimate)
    return concluded(estimate)


def _constraint(recording: Recording, settings: Settings) -> Constraint | None:
    """None where the settings speak of the columns as coordinates."""
    library = settings.library
    texts = [*library.extra, *library.drop, *library.keep, *library.fixed, *library.only, *settings.blocks]
    names_a_column = not set(re.findall(r"\w+", " ".join(texts))).isdisjoint(state_names(recording.coordinates))
    if not settings.constraints or names_a_column or modal.is_asked_for(settings):
        return None
    return constraint_of(recording)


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
    estimate = _with_a_law(partial(Survey.of, recording), recording, settings)
    return result_of(estimate) if estimate and estimate.diagnosis.is_white else None


def _with_a_law(surveyed: Callable[[], Survey], recording: Recording, settings: Settings) -> Estimate | None:
    """A whole discovery, where a law stands far above the plain candidates from the start, and stays."""
    from stochlag.estimation.laws.race import best_start

    try:
        problem = pose(recording, settings, surveyed())
        contenders = promising_laws(problem, recording)
        if not all(contenders):
            return None
        estimate = improve(best_start(contenders, problem, problem.statistics(recording), recording))
    except StochlagError:
        return None
    return estimate if _has_a_law(estimate) else None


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


def _terms_of_modes(settings: Settings, isolated: Recording) -> Model:
    problem = pose(isolated, settings)
    problem = replace(problem, library=problem.library.where(may_be_a_term))
    return result_of(improve(start(problem, isolated)))


def start(problem: Problem, recording: Recording, statistics: Statistics | None = None) -> Estimate:
    """The first fit, by the estimator that suits the data. `statistics` are the library's, if they are at hand."""
    if statistics is None or statistics.survey != problem.survey:
        stage("forming the library")
        statistics = problem.statistics(recording)
    stage("first fit")
    if problem.survey.source is Source.POSITIONS:
        return _start_from_positions(problem, recording, statistics)
    lagrangian = lagrangian_of(problem, [statistics])  # Algorithm 1
    return regression.RegressionEstimate.of(problem, recording, lagrangian)  # Algorithm 2


def improve(estimate: Estimate) -> Estimate:
    """The loop of discovery: diagnose the fit, propose a change, and refit, until no proposal is accepted."""
    accepted: Counter[Proposal] = Counter()
    untried = list(_proposals_for(estimate))
    while untried:
        propose = untried.pop(0)
        stage(f"trying {propose.__name__.replace('_', ' ')}")
        before = estimate
        estimate = propose(estimate) or estimate  # it reads `estimate.diagnosis`, and refits with its change
        if estimate.fit is not before.fit:
            accepted[propose] += 1
            # After any change, the others get another turn.
            others = (other for other in _proposals_for(estimate) if other is not propose)
            untried = [other for other in others if accepted[other] < _MOST_TIMES]
    return estimate


def positions_alone(estimate: regression.RegressionEstimate) -> Estimate | None:
    """Start again without the velocities, where the residuals show that the signals are noisy or smoothed."""
    settings, fault = estimate.problem.settings, estimate.sensor_fault()
    if not fault or not _may_change_estimator(settings):
        return None
    return start(pose(estimate.recording, settings, Survey.of(estimate.recording, fault)), estimate.recording)


def textbook_laws(estimate: regression.RegressionEstimate) -> Estimate | None:
    """Only the likelihood fits parameters inside a term. It takes over if such a term wins there."""
    settings, recording = estimate.problem.settings, estimate.recording
    if not _may_change_estimator(settings) or not any(promising_laws(estimate.problem, recording)):
        return None
    return _by_the_likelihood(estimate, "a term holds parameters", _has_a_law)


def _has_a_law(estimate: Estimate) -> bool:
    return any(law in getattr(estimate.fit, "values", ()) for law in estimate.problem.library.laws.terms)


def blocks_for_the_residuals(estimate: regression.RegressionEstimate) -> Estimate | None:
    """Only the likelihood knows of drives, coloured forces and late inputs. It takes over if these are at fault."""
    settings, recording = estimate.problem.settings, estimate.recording
    if recording.is_field or not _may_change_estimator(settings) or not (reason := estimate.fault_of_the_force()):
        return None
    return _by_the_likelihood(
        estimate, reason, lambda trial: trial.diagnosis.is_white and _needs_the_filter(trial.model())
    )


def _by_the_likelihood(estimate: Estimate, reason: str, is_better: Callable[[Estimate], bool]) -> Estimate | None:
    """A new start on all of the data, if a whole discovery on some of them turns out better."""
    settings, recording = estimate.problem.settings, estimate.recording
    leading = recording.sample(_TRIAL_SAMPLES, 1)
    try:
        trial = improve(start(pose(leading, settings, Survey.of(leading, reason)), leading))
        if not is_better(trial):
            return None
    except StochlagError:
        return None
    if leading.samples == recording.samples:
        return trial
    return start(pose(recording, settings, Survey.of(recording, reason)), recording)


def _needs_the_filter(model: Model) -> bool:
    rates = [symbol(rate_name(name)) for name in model.inputs]
    has_blocks = any(block.kind not in ("offset", "gain") for block in model.blocks)
    return has_blocks or any(term.expression in rates for term in model.terms)


def without_a_filter(estimate: Estimate) -> Estimate | None:
    """The fall of the spectrum beyond a harmonic can pass for an anti-alias filter.

    Then the residuals object, or false terms and blocks make up for it. Without the filter the model is shorter.
    """
    survey, recording = estimate.problem.survey, estimate.recording
    others = tuple(block for block in survey.blocks if block.kind != "anti_alias")
    if others == survey.blocks or (estimate.diagnosis.is_white and not _has_oddities(estimate.model())):
        return None
    try:
        trial = improve(start(Problem.of(replace(survey, blocks=others), estimate.problem.settings), recording))
    except StochlagError:
        return None
    if not trial.diagnosis.is_white:
        return None
    return trial if not estimate.diagnosis.is_white or _length(trial.model()) < _length(estimate.model()) else None


def a_soft_stop(estimate: Estimate) -> Estimate | None:
    """What looked like impacts, and was left out, may be a stiff spring that the samples follow."""
    survey, recording = estimate.problem.survey, estimate.recording
    if not any(block.kind == "stop" for block in survey.blocks):
        return None
    surveyed = partial(Survey.of, recording, survey.reason, may_average=False, has_soft_stops=True)
    trial = _with_a_law(surveyed, recording, estimate.problem.settings)
    return trial if trial and not trial.diagnosis.cautions() else None


def as_a_polynomial(estimate: "LikelihoodEstimate") -> Estimate | None:
    """Start again without laws, where the power of a distance has come out even: (x² + y²)² is a polynomial."""
    from stochlag.estimation.laws.race import best_start

    fit, recording = estimate.fit, estimate.recording
    for exponent in (parameter for parameter in estimate.library.laws.parameters if parameter.is_exponent):
        value = float(exponent.value_in(fit.values))
        even = max(2 * round(value / 2), 2)
        if exponent.candidate in fit.values and abs(value - even) < _SURE * fit.error(exponent.candidate):
            problem = Problem.of(estimate.problem.survey, estimate.problem.settings)
            return best_start([problem.library.laws], problem, problem.statistics(recording), recording)
    return None


def _has_oddities(model: Model) -> bool:
    """Whether anything beside the filter shapes the top of the spectrum."""
    return any(block.kind in ("lag", "exposure", "coloured_force", "band_force") for block in model.blocks)


def _length(model: Model) -> int:
    return len(model.terms) + len(model.blocks)


def _start_from_positions(problem: Problem, recording: Recording, statistics: Statistics) -> Estimate:
    from stochlag.estimation.laws.race import best_start
    from stochlag.estimation.likelihood.limits import NoInertiaError

    try:
        return best_start(promising_laws(problem, recording), problem, statistics, recording)
    except NoInertiaError:
        if problem.survey.averaged == 1:
            raise
    # Strong friction may hide the inertia from means, and still show it to single samples.
    survey = Survey.of(recording, problem.survey.reason, may_average=False)
    return start(Problem.of(survey, problem.settings), recording)


def _proposals_for(estimate: Estimate) -> Proposals:
    if isinstance(estimate, regression.RegressionEstimate):
        return positions_alone, textbook_laws, *regression.PROPOSALS, blocks_for_the_residuals
    from stochlag.estimation.likelihood import proposals

    return *proposals.PROPOSALS, as_a_polynomial, without_a_filter, a_soft_stop


def pose(recording: Recording, settings: Settings, survey: Survey | None = None) -> Problem:
    """Survey the recording, unless that has been done, and make the candidates for it."""
    if wish := _wish_for_the_likelihood(recording, settings):
        if recording.is_field:
            raise StochlagError(f"{wish} is for particles; leave it out for a field")
        if survey is None or survey.source is Source.STATES:
            survey = Survey.of(recording, f"{wish} was asked for")
    survey = survey or Survey.of(recording)
    if survey.source is Source.POSITIONS:
        if settings.estimator in ("pooled", "ensemble_mean"):
            raise StochlagError(
                f"estimator={settings.estimator} needs good velocities, but {survey.reason}; use estimator=auto"
            )
        if _takes_the_papers_steps(settings):
            raise StochlagError(
                f"the paper's threshold and three-point steps need good velocities, but {survey.reason}; leave them out"
            )
    return Problem.of(survey, settings)


def _wish_for_the_likelihood(recording: Recording, settings: Settings) -> str:
    """The setting that only that estimator can follow, if there is one."""
    if demanded := sorted(Wishes.of(settings, recording).demanded_kinds):
        return f"blocks.{demanded[0]}"
    if settings.library.parameters:
        return "library.parameters"
    return "estimator=likelihood" if settings.estimator == "likelihood" else ""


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
    """Whether its columns are not the coordinates. Then `find_model` does all."""
    with one_blas_thread(), refusing_degeneracy():
        if modal.is_asked_for(settings) or _constraint(recording, settings):
            return True
        return modal.beforehand(recording, settings) is not None


def find_lagrangian(problem: Problem, statistics: Statistics, recording: Recording) -> Model:
    """Algorithm 1, with a provisional noise. The likelihood fits the motion and the noise together, so it does all."""
    if problem.survey.source is Source.POSITIONS:
        return concluded(improve(start(problem, recording, statistics)))
    return described(lagrangian_of(problem, [statistics]), problem, recording)


def find_volatility(problem: Problem, lagrangian: Model, recording: Recording) -> Model:
    """Algorithm 2, and what its residuals then call for."""
    if problem.survey.source is Source.POSITIONS:
        return lagrangian
    return concluded(improve(regression.RegressionEstimate.of(problem, recording, lagrangian)))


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


def _may_change_estimator(settings: Settings) -> bool:
    return settings.estimator == "auto" and not _takes_the_papers_steps(settings)


def _takes_the_papers_steps(settings: Settings) -> bool:
    return bool(settings.selection.threshold) or settings.library.derivatives == "three_point"
