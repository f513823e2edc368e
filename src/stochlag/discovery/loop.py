"""The loop of discovery, and the proposals that start it anew. Each estimator keeps its other proposals."""

from collections import Counter
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import TYPE_CHECKING

from stochlag.data.recording import Recording
from stochlag.discovery.starting import may_change_estimator, pose, start
from stochlag.errors import StochlagError
from stochlag.estimation.estimate import Estimate, Proposal, Proposals
from stochlag.estimation.fitting import Fit
from stochlag.estimation.laws.screen import evident_laws, promising_laws
from stochlag.estimation.problem import Problem
from stochlag.estimation.regression import estimate as regression
from stochlag.mechanics.formula import symbol
from stochlag.mechanics.instruments import rate_name
from stochlag.mechanics.model import Model
from stochlag.preparation.survey import Survey
from stochlag.progress import stage
from stochlag.settings import Settings

if TYPE_CHECKING:
    from stochlag.estimation.likelihood.estimate import LikelihoodEstimate

_MOST_TIMES = 2  # that one proposal is accepted, so that two cannot undo each other for ever
_SURE = 4  # standard errors
_TRIAL_SAMPLES = 200_000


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


def _proposals_for(estimate: Estimate) -> Proposals:
    if isinstance(estimate, regression.RegressionEstimate):
        return positions_alone, textbook_laws, *regression.PROPOSALS, blocks_for_the_residuals
    from stochlag.estimation.laws.race import the_waiting_law
    from stochlag.estimation.likelihood import proposals

    return *proposals.PROPOSALS, the_waiting_law, as_a_polynomial, without_a_filter, a_soft_stop


def positions_alone(estimate: regression.RegressionEstimate) -> Estimate | None:
    """Start again without the velocities, where the residuals show that the signals are noisy or smoothed."""
    settings, fault = estimate.problem.settings, estimate.sensor_fault()
    if not fault or not may_change_estimator(settings):
        return None
    return start(pose(estimate.recording, settings, Survey.of(estimate.recording, fault)), estimate.recording)


def textbook_laws(estimate: regression.RegressionEstimate) -> Estimate | None:
    """Only the likelihood fits parameters inside a term. It takes over if such a term wins there."""
    settings, recording = estimate.problem.settings, estimate.recording
    if not may_change_estimator(settings) or not any(promising_laws(estimate.problem, recording)):
        return None
    return _by_the_likelihood(estimate, "a term holds parameters", _has_a_law)


def blocks_for_the_residuals(estimate: regression.RegressionEstimate) -> Estimate | None:
    """Only the likelihood knows of drives, coloured forces and late inputs. It takes over if these are at fault."""
    settings, recording = estimate.problem.settings, estimate.recording
    if recording.is_field or not may_change_estimator(settings) or not (reason := estimate.fault_of_the_force()):
        return None
    return _by_the_likelihood(estimate, reason, _needs_the_filter)


def as_a_polynomial(estimate: "LikelihoodEstimate") -> Estimate | None:
    """Start again without laws, where the power of a distance has come out even: (x² + y²)² is a polynomial."""
    fit, recording = estimate.fit, estimate.recording
    for exponent in (parameter for parameter in estimate.library.laws.parameters if parameter.is_exponent):
        value = float(exponent.value_in(fit.values))
        even = max(2 * round(value / 2), 2)
        if exponent.candidate in fit.values and abs(value - even) < _SURE * fit.error(exponent.candidate):
            problem = Problem.of(estimate.problem.survey, estimate.problem.settings)
            return estimate.started(problem, problem.statistics(recording), recording)
    return None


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
    trial = with_a_law(surveyed, recording, estimate.problem.settings)
    return trial if trial and not trial.diagnosis.cautions() else None


def with_a_law(surveyed: Callable[[], Survey], recording: Recording, settings: Settings) -> Estimate | None:
    """A whole discovery, where a law stands far above the plain candidates from the start, and stays."""
    from stochlag.estimation.laws.race import best_start

    try:
        problem = pose(recording, settings, surveyed())
        contenders = evident_laws(problem, recording)
        if not contenders:
            return None
        estimate = improve(best_start(contenders, problem, problem.statistics(recording), recording))
    except StochlagError:
        return None
    return estimate if _has_a_law(estimate) else None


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


def _has_a_law(estimate: Estimate) -> bool:
    fit = estimate.fit
    return isinstance(fit, Fit) and any(law in fit.values for law in estimate.problem.library.laws.terms)


def _needs_the_filter(trial: Estimate) -> bool:
    if not trial.diagnosis.is_white:
        return False
    model = trial.model()
    rates = [symbol(rate_name(name)) for name in model.inputs]
    has_blocks = any(block.kind not in ("offset", "gain") for block in model.blocks)
    return has_blocks or any(term.expression in rates for term in model.terms)


def _has_oddities(model: Model) -> bool:
    """Whether anything beside the filter shapes the top of the spectrum."""
    return any(block.kind in ("lag", "exposure", "coloured_force", "band_force") for block in model.blocks)


def _length(model: Model) -> int:
    return len(model.terms) + len(model.blocks)
