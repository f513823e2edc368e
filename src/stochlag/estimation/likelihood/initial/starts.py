"""The view and the values from which the likelihood's fit can begin."""

from collections.abc import Iterable
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from stochlag.estimation.problem import Problem
from stochlag.estimation.regression.algorithm1_lagrangian import LagrangianFit
from stochlag.library.candidates import (
    Candidate,
    additive_noise,
    block_value,
    kinetic,
    origin_of,
    sensor_of,
    spring,
    viscous_friction,
)
from stochlag.library.library import Library
from stochlag.library.operator import Values
from stochlag.measurement.kinds import KINDS
from stochlag.mechanics.formula import symbol
from stochlag.mechanics.instruments import BlockRecord, Channel, find_block
from stochlag.mechanics.model import Part
from stochlag.preparation.survey import Survey
from stochlag.preparation.views.block_settings import BlockSettings
from stochlag.preparation.views.prepared import PreparedData
from stochlag.preparation.views.view import View
from stochlag.signal.fourier.spectra import periodogram
from stochlag.signal.screening import sensor_variance
from stochlag.statespace.observations import Observations

_FIRST_DAMPING = 0.02  # of the highest frequency. Smoothing hides the true damping


class _Peak(NamedTuple):
    """The highest peak of a spectrum."""

    frequency: float  # in radians per unit of time
    width: float  # at half its height, which is the damping c
    variance: float
    rest: float  # the variance outside it


def from_smoothed_states(problem: Problem, library: Library, rough: LagrangianFit) -> Values:
    """Return the terms and the noise that the regression found on smoothed states, with a weak friction."""
    survey = problem.survey
    values = {
        term: value
        for term, value in rough.fit.values.items()
        if term.part == Part.FORCING
        or (term.part == Part.ORIGIN and term.coordinate not in library.anchored)
        or (term.part == Part.LAGRANGIAN and term in library.candidates)
    }
    for name, variance in zip(survey.coordinates, rough.variances, strict=True):
        mass = 2 * values[kinetic(name)]
        values |= _noise(problem, library, name, variance / mass**2, survey.sensor[name] / 2)
    return values | weak_friction(problem, library, values)


def plain_oscillators(problem: Problem, library: Library, samples: Observations) -> Values:
    """Return a damped oscillator for each coordinate, at the highest peak of its spectrum.

    That is q_tt = −ω² q − c q_t + σ Ẇ, with σ² = 2 c ω² ⟨q²⟩.
    """
    survey, values = problem.survey, {}
    longest = max(samples.records(), key=lambda record: record.stop - record.start)
    for i, name in enumerate(survey.coordinates):
        peak = _highest_peak(samples.stamps["guess"][longest, i], samples.sampling_step)
        values[kinetic(name)] = 0.5
        if spring(name) in library.candidates:
            values[spring(name)] = -(peak.frequency**2) / 2
            if library.is_free and name not in library.anchored:
                values[origin_of(name)] = survey.mean[name]
        values |= _friction(library, name, peak.width)
        values |= _noise(problem, library, name, 2 * peak.width * peak.frequency**2 * peak.variance, peak.rest)
    return values


def without_a_tone(samples: Observations, frequency: float) -> Observations:
    """Return the observations with a sinusoid of this frequency taken out of their initial states."""
    stamps = samples.stamps.copy()
    for record in samples.records():
        angle = 2 * np.pi * frequency * samples.time[record]
        design = np.column_stack([np.sin(angle), np.cos(angle)])
        guess = stamps["guess"][record]
        guess -= design @ np.linalg.lstsq(design, guess - guess.mean(axis=0))[0]
    return replace(samples, stamps=stamps)


def weak_friction(problem: Problem, library: Library, masses: Values) -> Values:
    """Return a little viscous friction for each coordinate, in proportion to its mass."""
    values: Values = {}
    for name in problem.survey.coordinates:
        damping = _FIRST_DAMPING * problem.survey.highest_frequency * 2 * masses[kinetic(name)]
        values |= _friction(library, name, damping)
    return values


def _friction(library: Library, name: str, damping: float) -> Values:
    return {viscous_friction(name): damping / 2} if viscous_friction(name) in library.candidates else {}


def _noise(problem: Problem, library: Library, name: str, variance: float, reading_variance: float) -> Values:
    """Return a coordinate's random force with this mean variance, and the variance of its sensor.

    The force is shared among a constant and the terms that the user wants.
    """
    candidates, operator = library.variance(name), problem.operator
    plainest = additive_noise(name) if additive_noise(name) in candidates else candidates[0]
    terms = list(dict.fromkeys([*(term for term in candidates if term in library.kept), plainest]))
    values = {}
    for term in terms:
        shape = operator.probes.of(operator.polynomial(term, {}))
        values[term] = variance / len(terms) / shape.mean() if shape.min() >= 0 else 0.0
    if Channel(name) in problem.survey.rough_positions.channels:
        values[sensor_of(name)] = reading_variance * problem.survey.averaged
    return values


def laws(library: Library) -> Values:
    """Return the parameters at their first guesses, and the terms that hold them at no size yet."""
    return dict.fromkeys(library.laws.terms, 0.0) | library.laws.first_values()


def drives(problem: Problem, library: Library, rough: LagrangianFit | None) -> Values:
    """Return each input as a force of no size yet, if the regression found none. An input is named because it acts."""
    if rough and any(term.part == Part.FORCING for term in rough.fit.values):
        return {}
    inputs = set(map(symbol, problem.survey.inputs))
    return {term: 0.0 for term in library.motion if term.part == Part.FORCING and term.expression in inputs}


def instruments(prepared: PreparedData, view: View) -> Values:
    """Return the noise of the channels that read a rate, and the mean of each channel that has an offset to fit."""
    values = sensors(prepared, [channel for channel in view.channels if channel.order])
    for block in view.blocks:
        if block.kind == "offset" and isinstance(offset := block.values["value"], Candidate):
            values[offset] = float(np.nanmean(prepared.pieces[0].batch.signals[block.signal]))
    return values


def sensors(prepared: PreparedData, channels: Iterable[Channel]) -> Values:
    """Return half the variance of the white noise that each channel shows. The motion's roughness may be the rest."""
    batch = max((piece.batch for piece in prepared.pieces), key=lambda batch: len(batch.time))
    batch = batch.part(slice(0, 4), slice(0, 20_000))
    return {
        sensor_of(channel.name): sensor_variance(batch.time, batch.signals[channel.name]) / 2 for channel in channels
    }


def _highest_peak(values: np.ndarray, step: float) -> _Peak:
    """Return the highest peak of a periodogram that is averaged over eight pieces or more."""
    length = max(min(len(values) // 8, 4096), min(len(values), 32))
    pieces = values[: len(values) // length * length].reshape(-1, length)
    power = periodogram(pieces)
    power *= values.var() / power.sum()
    top = 2 + int(power[2:].argmax())  # the taper spreads a trend over the first two lines
    low = np.flatnonzero(power < power[top] / 2)
    band = slice(low[low < top].max(initial=0) + 1, low[low > top].min(initial=len(power)))
    line = 2 * np.pi / (length * step)
    variance = min(2 * power[band].sum(), 0.9 * values.var())  # half of a resonance's lies within its width
    return _Peak(top * line, (band.stop - band.start) * line, variance, values.var() - variance)


def first_view(survey: Survey, block_settings: BlockSettings, tolerance: float) -> View:
    """Return the view of the main channels, with the blocks that show without a model or that the user gave.

    A channel that reads a rate gets an offset to fit.
    """
    channels = survey.rough_positions.channels
    blocks = [*survey.blocks, *(fitted_block("offset", channel.name, "value") for channel in channels if channel.order)]
    for kind in ("anti_alias", "steps", "offset", "gain"):
        for channel in channels:
            if block_settings.value(kind, channel.name) is not None and not find_block(blocks, kind, channel.name):
                blocks.append(BlockRecord(kind, channel.name))
    allowed = tuple(block_settings.with_known_value(block) for block in blocks if not block_settings.forbids(block))
    return View(survey, channels, survey.averaged, allowed, tolerance=tolerance)


def fitted_block(kind: str, signal: str, *names: str) -> BlockRecord:
    """Return a block with these values to be fitted. They are positive, unless its kind has signed ones."""
    is_positive = not KINDS[kind].is_signed
    values = {name: block_value(f"{kind} {signal} {name}", is_positive) for name in names}
    return BlockRecord(kind, signal, values)
