"""Where the likelihood's fit begins."""

from collections.abc import Iterator

import numpy as np

from stochlag.estimation.likelihood.kalman import sensor_of
from stochlag.estimation.likelihood.track import Track
from stochlag.estimation.problem import Problem
from stochlag.estimation.regression.algorithm1_lagrangian import Found
from stochlag.estimation.regression.pooled import Pooled
from stochlag.library.candidates import Candidate, additive_noise, kinetic, origin_of
from stochlag.library.library import Library
from stochlag.library.operator import Values
from stochlag.mechanics.formula import symbol
from stochlag.mechanics.variation import velocity


def starts(problem: Problem, library: Library, track: Track, rough: Found | None) -> Iterator[Values]:
    """The rough fit, whose damping means nothing; then, for strong sensor noise, each strongest mode."""
    survey = problem.operator.survey

    def completed(motion: Values, noises: list[float], sensors: list[float], dampings: list[float]) -> Values:
        values = dict(motion)
        for name, noise, sensor, damping in zip(survey.coordinates, noises, sensors, dampings, strict=True):
            if (viscous := Candidate("dissipation", velocity(name) ** 2)) in library.candidates:
                values[viscous] = damping * motion[kinetic(name)]
            terms = [each for each in library.variance(name) if each in library.kept]
            terms += [each for each in library.variance(name) if each == additive_noise(name)] or library.variance(
                name
            )[:1]
            for each in terms:
                level = problem.operator.probes.of(problem.operator.algebra.polynomial(each.expression, {}))
                values[each] = noise / len(terms) / level.mean() if level.min() >= 0 else 0.0
            values[sensor_of(name)] = sensor
        return values

    if rough and isinstance(pooled := rough.search.objective, Pooled):
        motion = {
            each: value for each, value in rough.fit.values.items() if each.part in ("lagrangian", "forcing", "origin")
        }
        motion = {
            each: value for each, value in motion.items() if each in library.candidates or each.part != "lagrangian"
        }
        masses = np.array([2 * motion[kinetic(name)] for name in survey.coordinates])
        noises = (np.array(pooled.variances(rough.fit.values)) / masses**2).tolist()
        sensors = [survey.sensor[name] / 2 for name in survey.coordinates]
        yield completed(motion, noises, sensors, [0.02 * survey.highest_frequency] * len(masses))
    span = max(track.spans(), key=lambda each: each.stop - each.start)
    motion, noises, sensors, dampings = {}, [], [], []
    for i, name in enumerate(survey.coordinates):
        frequency, damping, power, rest = _strongest_mode(track.guesses[span, i], survey.step)
        motion[kinetic(name)] = 0.5
        if (spring := Candidate("lagrangian", symbol(name) ** 2)) in library.candidates:
            motion |= {spring: -(frequency**2) / 2} | ({origin_of(name): survey.mean[name]} if library.is_free else {})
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
