"""Discovery from positions alone: a rough start, the samples to leave out, and the likelihood's own selection."""

from collections.abc import Iterator
from dataclasses import replace
from itertools import combinations

import numpy as np

from stochlag.data.recording import Recording
from stochlag.errors import StochlagError
from stochlag.library.candidates import FEW, REDUNDANT, Candidate, additive_noise, kinetic, origin_of
from stochlag.library.choices import Choices
from stochlag.library.equations import Values
from stochlag.library.statistics import Statistics
from stochlag.mechanics.formula import symbol
from stochlag.mechanics.model import Caution, Model
from stochlag.mechanics.variation import velocity
from stochlag.regression.diagnostics import Tally
from stochlag.regression.fitting import Fit, fitted
from stochlag.regression.kalman import Dynamics, sensor_of
from stochlag.regression.lagrangian import Found, Problem, select, settled
from stochlag.regression.likelihood import Likelihood
from stochlag.regression.outcome import model_of
from stochlag.regression.pooled import Pooled
from stochlag.regression.selection import Search
from stochlag.regression.track import Track

GATE = 5.5  # standard deviations of an innovation
_FIRST_STAMPS = 4000
_NOISY = 0.4  # of the motion's spread
_FAINT = 0.06  # an autocorrelation that so few stamps would not show
_COARSE, _TOO_COARSE = 4.5, 2.8  # samples a period


def fit_positions(problem: Problem, statistics: Statistics, recording: Recording) -> tuple[Model, list[Tally]]:
    survey = problem.operator.survey
    screened, left_out = Track.of(recording, survey)
    try:
        rough: Found | None = select(problem, [statistics], is_rough=True)
    except StochlagError:
        rough = None
    choices = _workable(problem, rough)
    dynamics = Dynamics(problem.operator, choices)

    def search_on(track: Track) -> Search:
        return Search(Likelihood(dynamics, track, is_exact=dynamics.size == 1), choices, problem.penalty)

    first = search_on(screened.middle(max(_FIRST_STAMPS, int(200 / (survey.pace * survey.step)))))
    fit = Fit({}, np.inf)
    is_clear = all(survey.sensor[name] < 0.05 * survey.spread[name] ** 2 for name in survey.coordinates)
    for start in _starts(problem, choices, screened, rough):
        # The noise settles first: while it is far off, the likelihood says little of the motion.
        motion = {each: value for each, value in start.items() if each.part in ("lagrangian", "forcing")}
        fit = min(first.fit(fitted(first.estimator, start, motion).values), fit, key=first.cost)
        if is_clear and np.isfinite(fit.misfit):
            break
    if not np.isfinite(fit.misfit):
        raise _no_inertia(survey.coordinates)
    fit = _mended(first, fit) if _is_imperfect(first, fit) else fit
    counts = None
    for _ in range(2):  # a better model tells glitches and handling better
        rates = np.abs(dynamics.rates(fit.values)).max(axis=1)
        dynamics.rate = float(np.clip(np.quantile(rates, 0.8), survey.pace / 2, 4 / survey.step))
        track, *now = _gated(dynamics, fit.values, screened)
        if counts is not None and abs(sum(counts) - sum(now)) <= 0.1 * sum(counts):
            break
        counts, search = now, search_on(track)
        fit = search.fit(fit.values)
        if not np.isfinite(fit.misfit):
            raise _no_inertia(survey.coordinates)
        if _is_imperfect(search, fit):
            fit = search.doubting(fit, imperfect=True, is_early=True).refined(fit)
        if not _is_imperfect(search, fit):
            fit = search.refined(fit)
        elif max(np.abs(each.autocorrelation).max() for each in _tallies(search, fit)) < _FAINT:
            fit = _mended(search, fit)
    assert counts is not None
    equations = rough.equations if rough else [{kinetic(name): 0.5} for name in survey.coordinates]
    found = settled(Found(search, fit, equations, rough.origin if rough else {}), _is_imperfect(search, fit))
    if 1 < dynamics.size < FEW:  # cheap slopes did for the search, and exact ones finish it
        search = replace(found.search, estimator=Likelihood(dynamics, search.estimator.track, is_exact=True))  # type: ignore[attr-defined]
        found = replace(found, search=search, fit=search.fit(found.fit.values))

    left_out |= {"glitches": left_out["glitches"] + counts[0], "handled": counts[1]}
    model = model_of(found.search, found.fit)
    cautions = [*_sampling(found.search, found.fit), *_losses(left_out, screened)]
    model = replace(model, warnings=(*cautions, *model.warnings), details={**model.details, "left_out": left_out})
    return model, _tallies(found.search, found.fit)


def _mended(search: Search, fit: Fit) -> Fit:
    """A small term, or one of the noise, may be all that is missing. It stays only if it makes the residuals white."""
    better = search.refined(fit, rounds=3)
    return fit if _is_imperfect(search, better) else better


def _workable(problem: Problem, rough: Found | None) -> Choices:
    """Masses may not depend on velocities here; and among many coordinates, distant ones couple only linearly."""
    operator, choices = problem.operator, problem.choices
    links = {operator.touched(term) for found in (rough.equations if rough else []) for term in found}
    springs = {each for a, b in combinations(operator.positions, 2) for each in ((a - b) ** 2, a * b)}

    def is_workable(term: Candidate) -> bool:
        shares = operator.shares(term, {}).values() if term.moves else ()
        held = {
            each
            for share in shares
            for entry in operator.masses(share).values()
            for monomial in entry
            for each in operator.algebra.symbols(monomial)
        }
        if held & set(operator.velocities):
            if term in choices.kept:
                raise StochlagError(
                    f"from positions alone a mass cannot depend on a velocity, as in {term.expression}; leave it out"
                )
            return False
        near = len(operator.positions) <= FEW or len(operator.touched(term)) == 1 or operator.touched(term) in links
        return near or (term.expression in springs and term.surcharge < REDUNDANT) or term in choices.kept

    return choices.among(list(filter(is_workable, choices.candidates)))


def _starts(problem: Problem, choices: Choices, track: Track, rough: Found | None) -> Iterator[Values]:
    """The rough fit, whose damping means nothing; then, for strong sensor noise, each strongest mode."""
    survey = problem.operator.survey

    def completed(motion: Values, noises: list[float], sensors: list[float], dampings: list[float]) -> Values:
        values = dict(motion)
        for name, noise, sensor, damping in zip(survey.coordinates, noises, sensors, dampings, strict=True):
            if (viscous := Candidate("dissipation", velocity(name) ** 2)) in choices.candidates:
                values[viscous] = damping * motion[kinetic(name)]
            terms = [each for each in choices.variance(name) if each in choices.kept]
            terms += [each for each in choices.variance(name) if each == additive_noise(name)] or choices.variance(
                name
            )[:1]
            for each in terms:
                level = problem.operator.probes.of(problem.operator.algebra.polynomial(each.expression, {}))
                values[each] = noise / len(terms) / level.mean() if level.min() >= 0 else 0.0
            values[sensor_of(name)] = sensor
        return values

    if rough and isinstance(pooled := rough.search.estimator, Pooled):
        motion = {
            each: value for each, value in rough.fit.values.items() if each.part in ("lagrangian", "forcing", "origin")
        }
        motion = {
            each: value for each, value in motion.items() if each in choices.candidates or each.part != "lagrangian"
        }
        masses = np.array([2 * motion[kinetic(name)] for name in survey.coordinates])
        noises = (np.array(pooled.variances(rough.fit.values)) / masses**2).tolist()
        sensors = [survey.sensor[name] / 2 for name in survey.coordinates]
        yield completed(motion, noises, sensors, [0.02 * survey.pace] * len(masses))
    span = max(track.spans(), key=lambda each: each.stop - each.start)
    motion, noises, sensors, dampings = {}, [], [], []
    for i, name in enumerate(survey.coordinates):
        frequency, damping, power, rest = _strongest_mode(track.guesses[span, i], survey.step)
        motion[kinetic(name)] = 0.5
        if (spring := Candidate("lagrangian", symbol(name) ** 2)) in choices.candidates:
            motion |= {spring: -(frequency**2) / 2} | ({origin_of(name): survey.mean[name]} if choices.is_free else {})
        noises.append(2 * damping * frequency**2 * power)
        sensors.append(rest)
        dampings.append(damping)
    yield completed(motion, noises, sensors, dampings)


def _strongest_mode(values: np.ndarray, step: float) -> tuple[float, float, float, float]:
    """Its frequency, damping and variance, and the variance of the rest, from an averaged periodogram."""
    length = max(min(len(values) // 8, 4096), min(len(values), 32))
    pieces = values[: len(values) // length * length].reshape(-1, length)
    power = np.mean(
        np.abs(np.fft.rfft((pieces - pieces.mean(axis=1, keepdims=True)) * np.hanning(length))) ** 2, axis=0
    )
    power *= values.var() / power.sum()
    peak = 2 + int(power[2:].argmax())
    low = np.flatnonzero(power < power[peak] / 2)
    band = slice(low[low < peak].max(initial=0) + 1, low[low > peak].min(initial=len(power)))
    unit, within = 2 * np.pi / (length * step), min(2 * power[band].sum(), 0.9 * values.var())
    return peak * unit, (band.stop - band.start) * unit, within, values.var() - within


@np.errstate(all="ignore")
def _gated(dynamics: Dynamics, values: Values, screened: Track) -> tuple[Track, int, int]:
    """The track without its glitches, and without the ends at which the model abruptly stops holding."""
    track = replace(screened, seen=screened.seen.copy(), starts=screened.starts.copy())
    stretch = next(dynamics.run(values, track, len(track), gate=GATE))
    surprise = np.nan_to_num(stretch.standard**2, nan=GATE**2).clip(max=GATE**2).max(axis=1)
    counted, kept = (stretch.variances != 0).any(axis=1), np.ones(len(track), dtype=bool)
    for span in track.spans():
        for way in (1, -1):
            stamps = (span.start + np.flatnonzero(counted[span]))[::way]
            level = max(np.median(surprise[stamps]) / 0.455, 1) if len(stamps) else 1
            excess = np.cumsum(surprise[stamps[: int(0.45 * len(stamps))]] / level - 4)
            if len(excess) and excess.max() > 100:
                end = int(excess.argmax()) + 1
                reach = min(end, 100)
                if surprise[stamps[end - reach : end]].mean() > 4 * surprise[stamps[end : end + reach]].mean():
                    kept[slice(span.start, stamps[end]) if way == 1 else slice(stamps[end] + 1, span.stop)] = False
    glitches = np.isnan(track.seen) & np.isfinite(screened.seen)
    return track.where(kept), int(glitches[kept].sum()), int((~kept).sum())


def _tallies(search: Search, fit: Fit) -> list[Tally]:
    assert isinstance(search.estimator, Likelihood)
    return search.estimator.tallies(fit.values)


def _is_imperfect(search: Search, fit: Fit) -> bool:
    return not all(each.is_white() for each in _tallies(search, fit))


def _sampling(search: Search, fit: Fit) -> Iterator[Caution]:
    """Refuses data that show no inertia, or too little of their oscillation."""
    likelihood = search.estimator
    assert isinstance(likelihood, Likelihood)
    survey, stretch = likelihood.operator.survey, likelihood.whole(fit.values)
    rates = likelihood.dynamics.rates(fit.values) * survey.step
    fastest = rates[np.arange(len(rates)), np.abs(rates).argmax(axis=1)]
    turn, fade = np.median(np.abs(fastest.imag)), np.median(-fastest.real)
    frictions = [each for each in fit.free if each.part == "dissipation"]
    is_creep = turn < fade and (
        fade > 1.5 or (frictions and all(fit.error(each) > abs(fit.values[each]) / 4 for each in frictions))
    )
    seen = np.where(stretch.variances > 0, likelihood.track.seen, np.nan)
    as_noise = np.sum(np.isfinite(seen).sum(axis=0) * (1 + np.log(np.nanvar(seen, axis=0))))
    if is_creep or as_noise - stretch.misfit < 3 * search.penalty:
        raise _no_inertia(survey.coordinates)
    samples = 2 * np.pi / max(turn, 1e-9)
    if samples < _TOO_COARSE:
        raise StochlagError(
            f"the data are too coarse for their oscillation, at {samples:.1f} samples a period; record six or more"
        )
    for i, name in enumerate(survey.coordinates):
        total, sensor = np.nanvar(seen[:, i]), fit.values.get(sensor_of(name), 0.0)
        if sensor > _NOISY**2 * (total - sensor):
            yield Caution(
                "noisy_sensor",
                f"The sensor's noise is {np.sqrt(sensor / total):.0%} of the spread of {name}, so nonlinear terms "
                "may be "
                "missed or biased, beyond their error bars. Record larger motions, or use a better sensor.",
            )
            break
    if samples < _COARSE:
        yield Caution(
            "coarse_sampling",
            f"The data are coarse for their oscillation, at {samples:.1f} samples a period, so nonlinear terms may be "
            "wrong or missed, and the frequency may be an alias. Record six samples a period or more.",
        )


def _losses(left_out: dict[str, int], track: Track) -> Iterator[Caution]:
    if left_out["glitches"] > 0.03 * track.seen.size:
        yield Caution(
            "many_glitches",
            f"{left_out['glitches'] / track.seen.size:.0%} of the samples were left out as glitches. If they are real "
            "motion, such as impacts, the model does not describe it. Look at the record.",
        )


def _no_inertia(names: tuple[str, ...]) -> StochlagError:
    return StochlagError(
        f"the motion of {', '.join(names)} shows no sign of inertia: it is overdamped, too coarsely sampled, or "
        "noise alone; "
        "record faster, or fit a first-order model with another tool"
    )
