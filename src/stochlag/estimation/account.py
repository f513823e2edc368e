"""What a result says of how it was found: the `details` of a model, and the warnings that every estimator shares."""

from collections.abc import Sequence
from dataclasses import replace
from importlib.metadata import version
from typing import Any

import numpy as np

from stochlag.data.clocks import start_time_of
from stochlag.data.recording import Recording
from stochlag.estimation.estimate import Estimate
from stochlag.estimation.problem import Problem
from stochlag.mechanics.model import Caution, Model
from stochlag.preparation.initial.motion import Source
from stochlag.settings import Settings
from stochlag.version import __version__

_FEWEST_PERIODS = 3
_MOST_NAMED = 3  # of the moves that were not tried
_LOSSES = {"glitches": "as glitches", "held": "at the ends, held still", "handled": "at the ends, being handled"}


def model_of_estimate(estimate: Estimate) -> Model:
    """Return an estimate's model, with how it was found and what its residuals show."""
    model = with_details(estimate.model(), estimate.problem, estimate.recording)
    survey = estimate.problem.survey
    cautions = [*model.warnings, *estimate.diagnosis.cautions()]
    if estimate.untried:
        cautions.append(budget_spent(estimate.untried, estimate.problem.settings.effort))
    periods = estimate.recording.samples * survey.sampling_step * survey.highest_frequency / (2 * np.pi)
    if periods < _FEWEST_PERIODS:
        message = f"The data hold only {periods:.1f} periods of motion, so terms may be missing. Record for longer."
        cautions.insert(0, Caution("short_record", message))
    residuals = {name: statistics.record() for name, statistics in estimate.diagnosis.residuals.items()}
    return replace(model, warnings=tuple(cautions), details={**model.details, "residuals": residuals})


def budget_spent(untried: Sequence[str], effort: str) -> Caution:
    """Return the warning that names what a search had no work left for."""
    names = list(dict.fromkeys(untried))
    more = f"; and {len(names) - _MOST_NAMED} more" if len(names) > _MOST_NAMED else ""
    remedy = {"quick": "Set effort=normal", "normal": "Set effort=thorough"}.get(effort, "Fit a shorter window")
    return Caution(
        "budget_spent",
        f"The search ran out of work, so this is only the best model so far. It did not try to: "
        f"{'; '.join(names[:_MOST_NAMED])}{more}. {remedy}.",
    )


def with_details(model: Model, problem: Problem, recording: Recording) -> Model:
    """Return a model with the estimator, the data and the settings in its details.

    A covariance that is not finite raises `LinAlgError`.
    """
    if not np.isfinite(np.array(model.covariance)).all():
        raise np.linalg.LinAlgError
    survey = problem.survey
    data = data_account(recording, survey.sampling_step, _notes(model, problem, recording))
    data |= {key: getattr(survey, key) for key in ("range", "mean", "spread", "start", "space", "ends")}
    found = dict(model.details)
    for key, by_name in found.pop("states", {}).items():  # a fit may know them better than the survey did
        data[key] = {**data[key], **by_name}
    details = {
        "estimator": _estimator(problem),
        "data": data,
        **provenance(problem.settings),
        "survey": survey.record(),  # for the next rule of the workflow
    }
    return replace(model, details={**details, **found})


def data_account(recording: Recording, step: float, notes: list[str]) -> dict[str, Any]:
    """Return what a model's details say of the recording: its size, its clock, its units and some `notes`."""
    return {
        "notes": notes,
        "realizations": recording.realizations,
        "samples": recording.samples,
        "step": step,
        "duration": step * (recording.samples / recording.realizations - 1),
        "epoch": start_time_of(recording),
        "units": dict(recording.units),
    }


def provenance(settings: Settings) -> dict[str, Any]:
    """Return the settings and the versions from which a result can be repeated."""
    return {
        "settings": settings.model_dump(mode="json"),
        "versions": {"stochlag": __version__} | {name: version(name) for name in ("numpy", "sympy", "numba")},
    }


def _estimator(problem: Problem) -> dict[str, Any]:
    """Return the name of the estimator, and the reason why it was chosen."""
    survey = problem.survey
    name = "ensemble_mean" if problem.settings.estimator == "ensemble_mean" else "pooled"
    if survey.source is Source.POSITIONS:
        name, reason = "likelihood", f"{survey.reason}, so a Kalman filter follows the readings"
    elif survey.source is Source.FILM:
        reason = f"{survey.reason}, so the field is averaged over short windows in time as well as in space"
    elif name == "ensemble_mean":
        reason = "the library is averaged over the realizations, as in the paper"
    else:
        reason = "positions and velocities are given, so every realization's own increments are used"
    return {"name": name, "reason": reason}


def _notes(model: Model, problem: Problem, recording: Recording) -> list[str]:
    """Return what was done to the data before the fit, as phrases for the printout."""
    survey = problem.survey
    notes = [*recording.notes, *(f"{name} wraps, so it is an angle" for name in survey.middles)]
    if unused := [name for name in recording.channels if model.channels and name not in model.channels]:
        notes.append(f"set aside: {', '.join(unused)}, which the model could not reconcile with the other readings")
    averaged = model.details.get("samples_to_a_mean", 1)
    if averaged > 1:
        notes.append(f"fitted to means of {averaged} samples, a rate that suits the motion")
    for reason, count in model.details.get("left_out", {}).items():
        if count:
            notes.append(f"left out: {count} {'sample' if count == 1 else 'samples'} {_LOSSES[reason]}")
    if survey.lost_frames:
        notes.append(f"left out: about {100 * survey.lost_frames:.2g} % of the frames, for a glitch or an empty cell")
    return notes
