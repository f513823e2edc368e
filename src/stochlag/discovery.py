"""The stages from a recording to a model. The rules, the command and the API all call these."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from importlib.metadata import version

import numpy as np

from stochlag.compute.kernels import one_blas_thread
from stochlag.data.recording import Recording
from stochlag.errors import StochlagError
from stochlag.estimation.diagnostics import ResidualStatistics
from stochlag.estimation.problem import Problem
from stochlag.estimation.regression.algorithm1_lagrangian import provisional_model, select
from stochlag.estimation.regression.algorithm2_volatility import Noise, depends_on_state, variances_of
from stochlag.library.sampling import sampler_of
from stochlag.library.statistics import Statistics, reduce
from stochlag.library.survey import Survey
from stochlag.mechanics import calculus
from stochlag.mechanics.model import Caution, Model
from stochlag.mechanics.noether import conserved
from stochlag.mechanics.polynomials import Polynomial
from stochlag.mechanics.stability import unbounded
from stochlag.settings import Settings
from stochlag.version import __version__

_REASONS = {
    "pooled": "positions and velocities are given, so every realization's own increments are used",
    "ensemble_mean": "the library is averaged over the realizations, as in the paper",
}
_FEWEST_PERIODS = 3
_LOSSES = {"glitches": "as glitches", "held": "at the ends, held still", "handled": "at the ends, being handled"}


def discover(recording: Recording, settings: Settings) -> Model:
    with one_blas_thread(), refusing_degeneracy():
        return derive(_stages(pose(recording, settings), recording))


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


def pose(recording: Recording, settings: Settings, survey: Survey | None = None) -> Problem:
    """Survey the recording, unless that has been done, and make the candidates for it."""
    asked = "estimator=likelihood was asked for" if settings.estimator == "likelihood" else ""
    if asked and recording.is_field:
        raise StochlagError("estimator=likelihood is for particles; use estimator=auto for a field")
    if survey is None or (asked and not survey.doubt):
        survey = Survey.of(recording, asked)
    if survey.doubt and not survey.is_field:
        if settings.estimator in _REASONS:
            raise StochlagError(
                f"estimator={settings.estimator} needs good velocities, but {survey.doubt}; use estimator=auto"
            )
        if _takes_the_papers_steps(settings):
            raise StochlagError(
                f"the paper's threshold and three-point steps need good velocities, but {survey.doubt}; leave them out"
            )
    return Problem.of(survey, settings)


def reduce_library(
    problem: Problem, recording: Recording, with_mean: bool = False, weights: Polynomial | None = None
) -> Statistics:
    survey = problem.operator.survey
    sampler = sampler_of(problem.features, survey.stride, problem.settings.library.derivatives == "three_point")
    return reduce(
        survey.prepared(recording), sampler, with_mean or problem.settings.estimator == "ensemble_mean", weights
    )


def find_lagrangian(problem: Problem, statistics: Statistics, recording: Recording) -> Model:
    """Algorithm 1. The likelihood gives the noise with it; otherwise the noise is provisional."""
    survey = problem.operator.survey
    if survey.doubt and not survey.is_field:
        from stochlag.estimation.likelihood.positions import fit_positions

        if statistics.survey != survey:  # they were made for another estimator
            statistics = reduce_library(problem, recording)
        model, tallies = fit_positions(problem, statistics, survey.unwrapped(recording))
        return _judged(_described(model, problem, recording), tallies)
    return _pooled(problem, [statistics], recording)


def find_volatility(problem: Problem, model: Model, recording: Recording) -> Model:
    """Algorithm 2. What the residuals show may send the Lagrangian back, for weights or for another estimator."""
    if "residuals" in model.details:
        return model
    survey, settings = problem.operator.survey, problem.settings
    noise = Noise(problem, model, survey.prepared(recording))
    for _ in range(2 * depends_on_state(noise.model)):  # the first pass had the wrong weights
        noise = replace(noise, before=noise.model)
    faults = (
        f"{q} or {q}_t {fault}"
        for q, each in zip(model.coordinates, noise.tallies, strict=True)
        if (fault := each.sensor_fault())
    )
    doubt = "" if survey.doubt else next(faults, "")
    if doubt and settings.estimator == "auto" and not _takes_the_papers_steps(settings):
        return _stages(pose(recording, settings, Survey.of(recording, doubt)), recording)

    first_lag = 3 if survey.is_filmed else 1  # windows in time overlap
    imperfect = not all(each.is_white(first_lag) for each in noise.tallies)
    if imperfect or depends_on_state(noise.model):
        noise = replace(noise, before=_selected_again(problem, noise.model, recording, imperfect))
    model = noise.model
    if doubt:
        message = f"The residuals show that {doubt}, which biases this estimator. Use estimator=auto with its defaults."
        model = replace(model, warnings=(Caution("doubtful_velocities", message), *model.warnings))
    return _judged(model, noise.tallies, first_lag)


def derive(model: Model) -> Model:
    """What follows from the terms. The equations of motion and the Hamiltonian are the model's own properties."""
    details = {key: value for key, value in model.details.items() if key != "survey"} | {
        "conserved": conserved(model),
        "wiener_potential": calculus.wiener_potential(model),
        "stratonovich": calculus.stratonovich(model),
    }
    return replace(model, warnings=(*model.warnings, *unbounded(model)), details=details)


def _stages(problem: Problem, recording: Recording) -> Model:
    return find_volatility(problem, find_lagrangian(problem, reduce_library(problem, recording), recording), recording)


def _takes_the_papers_steps(settings: Settings) -> bool:
    return bool(settings.selection.threshold) or settings.library.derivatives == "three_point"


def _selected_again(problem: Problem, model: Model, recording: Recording, imperfect: bool) -> Model:
    """The terms of the motion, now that the noise is known."""
    weights: Sequence[Polynomial | None] = variances_of(model, problem.operator) if depends_on_state(model) else [None]
    again = _pooled(
        problem, [reduce_library(problem, recording, weights=each) for each in weights], recording, imperfect
    )
    motion = [term for term in again.terms if term.part != "variance"]
    return replace(again, terms=(*motion, *(term for term in model.terms if term.part == "variance")))


def _pooled(problem: Problem, statistics: Sequence[Statistics], recording: Recording, imperfect: bool = False) -> Model:
    if problem.settings.estimator == "ensemble_mean":
        statistics = [each.of_mean() for each in statistics]
    return _described(provisional_model(select(problem, statistics, imperfect=imperfect)), problem, recording)


def _described(model: Model, problem: Problem, recording: Recording) -> Model:
    survey, settings = problem.operator.survey, problem.settings
    name = "ensemble_mean" if settings.estimator == "ensemble_mean" else "pooled"
    reason = _REASONS[name]
    if survey.is_filmed:
        reason = f"{survey.doubt}, so the field is averaged over short windows in time as well as in space"
    elif survey.doubt:
        name, reason = "likelihood", f"{survey.doubt}, so a Kalman filter follows the positions"
    lost = model.details.get("left_out", {}).items()
    notes = [*recording.notes, *(f"{each} wraps, so it is an angle" for each in survey.middles)]
    notes += [f"left out: {count} sample{'s' * (count > 1)} {_LOSSES[why]}" for why, count in lost if count]
    if survey.lost_frames:
        notes.append(f"left out: about {100 * survey.lost_frames:.2g} % of the frames, for a glitch or an empty cell")
    data = {
        "notes": notes,
        "realizations": recording.realizations,
        "samples": recording.samples,
        "step": survey.step,
        "duration": survey.step * (recording.samples / recording.realizations - 1),
        "units": dict(recording.units),
    } | {key: getattr(survey, key) for key in ("range", "mean", "spread", "start", "space", "ends")}
    details = {
        "estimator": {"name": name, "reason": reason},
        "data": data,
        "settings": settings.model_dump(mode="json"),
        "versions": {"stochlag": __version__} | {each: version(each) for each in ("numpy", "sympy", "numba")},
        "survey": survey.record(),
    }
    if not np.isfinite(model.covariance).all():  # type: ignore[arg-type]
        raise np.linalg.LinAlgError
    cautions = list(model.warnings)
    if (periods := recording.samples * survey.step * survey.highest_frequency / (2 * np.pi)) < _FEWEST_PERIODS:
        message = f"The data hold only {periods:.1f} periods of motion, so terms may be missing. Record for longer."
        cautions.insert(0, Caution("short_record", message))
    return replace(model, warnings=tuple(cautions), details={**details, **model.details})


def _judged(model: Model, tallies: Sequence[ResidualStatistics], first_lag: int = 1) -> Model:
    pairs = list(zip(model.coordinates, tallies, strict=True))
    cautions = {each.code: each for name, tally in reversed(pairs) for each in tally.cautions(name, first_lag)}
    residuals = {name: tally.record() for name, tally in pairs}
    return replace(
        model, warnings=(*model.warnings, *cautions.values()), details={**model.details, "residuals": residuals}
    )
