"""Which estimator fits a model in the data's own columns.

With good velocities the paper's regression comes first, since it is exact and far quicker. It stands unless its
residuals blame the sensors, or the likelihood finds a law or a block that the regression cannot have.
"""

from stochlag.data.recording import Recording
from stochlag.discovery.limits import TOLERANCES
from stochlag.discovery.starting import may_change_estimator, pose
from stochlag.estimation.attempts import Attempt
from stochlag.estimation.columns.statistics import Statistics
from stochlag.estimation.estimate import Estimate
from stochlag.estimation.laws.screen import promising_laws
from stochlag.estimation.problem import Problem
from stochlag.estimation.regression.algorithm1_lagrangian import fit_lagrangian
from stochlag.estimation.regression.estimate import RegressionEstimate, refit_given_the_noise
from stochlag.measurement.kinds import KINDS
from stochlag.measurement.kinds.sticking import sticking_blocks
from stochlag.mechanics.formula import symbol
from stochlag.mechanics.instruments import rate_name
from stochlag.preparation.initial.motion import Source
from stochlag.preparation.survey import Survey
from stochlag.progress import stage
from stochlag.settings import Settings

_TRIAL_SAMPLES = 200_000  # on which the likelihood is tried, before it is given all


def fit_the_columns(problem: Problem, recording: Recording, statistics: Statistics | None = None) -> Estimate:
    """Return the best estimate in the data's columns, with no tolerance. `statistics` are the library's, if at hand."""
    if problem.survey.source is Source.POSITIONS:
        # The filter's modules take a while to load, and the regression needs none of them.
        from stochlag.discovery.views import search_the_views
        from stochlag.estimation.likelihood.first_hypothesis import fit_first_hypothesis

        return search_the_views(fit_first_hypothesis(problem, recording, statistics))
    stage("forming the library")
    statistics = statistics or problem.statistics(recording)
    stage("first fit")
    lagrangian = fit_lagrangian(problem, [statistics])  # Algorithms 1 and 3
    return review_the_regression(RegressionEstimate.of(problem, recording, lagrangian))  # Algorithm 2


def allow_a_tolerance(estimate: Estimate, largest: float = TOLERANCES.largest) -> Estimate:
    """Return a likelihood's estimate within a tolerance, if it needs one. Exact states have no sensor to forgive."""
    if isinstance(estimate, RegressionEstimate):
        return estimate
    from stochlag.discovery.tolerance import within_a_tolerance

    return within_a_tolerance(estimate, largest)  # type: ignore[arg-type]


def review_the_regression(estimate: RegressionEstimate) -> Estimate:
    """Return the regression's estimate with its final terms, or the likelihood's where that must take over."""
    settings, recording = estimate.problem.settings, estimate.recording
    if not may_change_estimator(settings):
        return refit_given_the_noise(estimate) or estimate
    if not estimate.sensor_fault():
        estimate = refit_given_the_noise(estimate) or estimate
    if fault := estimate.sensor_fault():
        Attempt("view", "leave the velocities aside").decide(True, remark=fault)
        return _fit_by_the_likelihood(recording, settings, fault)
    if not recording.domain.has_a_filter:
        return estimate

    has_a_law = any(promising_laws(estimate.problem, recording))
    reason = "a term holds parameters" if has_a_law else estimate.fault_of_the_force()
    if not reason:
        return estimate
    leading = recording.sample(_TRIAL_SAMPLES, 1)
    is_needed = False
    with Attempt("view", "follow the readings by a filter").running(is_optional=False) as attempt:
        trial = _fit_by_the_likelihood(leading, settings, reason)
        is_needed = attempt.decide(_needs_the_filter(trial), remark=reason)
    if not is_needed:
        return estimate
    return trial if leading.samples == recording.samples else _fit_by_the_likelihood(recording, settings, reason)


def _fit_by_the_likelihood(recording: Recording, settings: Settings, reason: str) -> Estimate:
    """Return the estimate from positions. The `reason` tells the user why the velocities were not taken as exact."""
    survey = Survey.of(recording, reason)
    return fit_the_columns(pose(recording, settings, survey), recording)


def _needs_the_filter(trial: Estimate) -> bool:
    """Return whether its model has a law; or white residuals, thanks to a block or to an input's rate."""
    model = trial.model()  # it refuses a motion that the readings do not show
    if trial.has_a_law:
        return True
    rates = [symbol(rate_name(name)) for name in model.inputs]
    has_blocks = bool(sticking_blocks(model.blocks)) or any(not KINDS[block.kind].is_expected for block in model.blocks)
    return trial.diagnosis.is_white and (has_blocks or any(term.expression in rates for term in model.terms))
