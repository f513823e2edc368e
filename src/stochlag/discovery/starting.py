"""The problem that a recording and the settings pose."""

from stochlag.data.recording import Recording
from stochlag.errors import StochlagError
from stochlag.estimation.problem import Problem
from stochlag.preparation.initial.motion import Source
from stochlag.preparation.survey import Survey
from stochlag.preparation.views.block_settings import BlockSettings
from stochlag.settings import Settings


def pose(recording: Recording, settings: Settings, survey: Survey | None = None) -> Problem:
    """Return the recording's survey and candidates, or refuse settings that do not suit it. A survey may be given."""
    if setting := _setting_for_the_likelihood(recording, settings):
        recording.domain.require_particles(setting)
        if survey is None or survey.source is Source.STATES:
            survey = Survey.of(recording, f"{setting} was asked for")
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


def may_change_estimator(settings: Settings) -> bool:
    """Return whether the settings let the likelihood take over from the regression."""
    return settings.estimator == "auto" and not _takes_the_papers_steps(settings)


def _setting_for_the_likelihood(recording: Recording, settings: Settings) -> str:
    """Return the name of a setting that only the likelihood can follow; or "" if none was given."""
    if demanded := sorted(BlockSettings.of(settings, recording).demanded_kinds):
        return f"blocks.{demanded[0]}"
    if settings.library.law_setting:
        return settings.library.law_setting
    if settings.tolerance:
        return "tolerance"
    return "estimator=likelihood" if settings.estimator == "likelihood" else ""


def _takes_the_papers_steps(settings: Settings) -> bool:
    return bool(settings.selection.threshold) or settings.library.derivatives == "three_point"
