"""Replicas of a linear structure, which are sums of what its inputs, its random force and its start each cause.

With the frequency responses H to the inputs and G to a force on each mode, the transform of the readings is

    Y = H U + G W + noise.

Transformed back, that is a motion which repeats with the record's length. It differs from the wanted one by a free
vibration, which is chosen so that the run begins as the data did.
"""

from collections.abc import Iterator

import numpy as np

from stochlag.data.recording import Recording
from stochlag.estimation.spectral.response.lines import blows_alone
from stochlag.mechanics.derived.statics import at_rest
from stochlag.mechanics.derived.uncertain_parts import uncertain
from stochlag.mechanics.model import Model
from stochlag.numerics import TINY
from stochlag.prediction.curves.small_motions import SmallMotions
from stochlag.preparation.episodes.finding import free_decays
from stochlag.signal.fourier.segments import Segmentation
from stochlag.signal.fourier.spectra import fast_length
from stochlag.signatures.stretches import Stretch
from stochlag.simulation.integrators.particles import mixing_matrix
from stochlag.validation.replicas.beginnings import START, before_a_blow
from stochlag.validation.replicas.runs import (
    FREE,
    MEASURED,
    MOST_RECORDS,
    RANDOM,
    RANDOM_RUNS,
    RUNS,
    Replicas,
    beginning_of,
)

_MOST_VALUES = 2**16  # of one run, over all channels
_LONGEST = 2**20  # samples that are searched for free decays
_FEWEST_SAMPLES = 8192  # that are allowed, however many the channels
_PERIODS = 100  # of the slowest mode, which are allowed too
_FEWEST_PERIODS = 2  # of that mode, from which a start is fitted
_RISE = 8  # samples, within which a blow sets in
_RESOLVED = 1e-6  # of the largest singular value, in the fit of a start


def by_superposition(model: Model, recording: Recording) -> Replicas:
    """Return the readings on an even clock, with the model's run without noise and its random ones."""
    motions, random = SmallMotions.of(model), np.random.default_rng(0)
    beginning = beginning_of(recording, _LONGEST)
    step = Segmentation.of(beginning, beginning).step
    rates, _ = _free_vibrations(motions)
    slowest_period = 2 * np.pi / (np.abs(rates).min() * step)  # in samples
    slow_enough = min(_PERIODS * slowest_period, 4 * _MOST_VALUES)
    samples = int(max(_MOST_VALUES // len(model.channels), _FEWEST_SAMPLES, slow_enough))

    segmentation = Segmentation((*model.channels, *model.inputs), step, _LONGEST, 0.0)
    pieces = _pieces(model, segmentation, beginning, samples)
    records = [_runs_beside(piece, motions, step, slowest_period, random) for piece in pieces]
    return Replicas(Stretch.stacked(records), step, model.channels, model.inputs)


def _runs_beside(
    piece: np.ndarray, motions: SmallMotions, step: float, slowest_period: float, random: np.random.Generator
) -> tuple[np.ndarray, np.ndarray]:
    """Return the readings of all runs over (run, channel, time), and the inputs, for a piece over (sample, signal).

    Too few samples may come before a blow to tell the start. The piece is then taken to follow a time of rest.
    """
    channels, (rates, shapes) = len(motions.channels), _free_vibrations(motions)
    start = max(int(START * len(piece)), 4 * len(rates))
    quiet = before_a_blow(piece.T[channels:]) - _RISE
    resting = start if quiet < min(start, _FEWEST_PERIODS * slowest_period) else 0
    padded = np.vstack([np.tile(np.median(piece, axis=0), (resting, 1)), piece])
    measured, inputs = np.split(padded.T, [channels])

    blows = blows_alone(inputs) if len(inputs) == 1 else None  # the structure never felt the noise between them
    readings = _periodic_runs(motions, blows[0] if blows else inputs, step, random)
    readings[RANDOM] += _tones(motions.model, step * np.arange(len(padded)), random)
    fitted = resting or min(start, quiet)
    readings += _fitted_vibration(measured - readings, fitted, measured.std(axis=1), rates * step, shapes)
    readings[MEASURED] = measured
    return readings[..., resting:], inputs[:, resting:]


def _pieces(model: Model, segmentation: Segmentation, recording: Recording, samples: int) -> Iterator[np.ndarray]:
    """Yield evenly sampled pieces over (sample, signal), until they hold so many samples together.

    A model of ring-downs holds nothing of their blows. So then each free decay is a piece, with a start of its own.
    """
    segments = [segment for batch in recording.batches() for segment in segmentation.segments(batch)]
    if not model.inputs and (model.details.get("rings_down") or not any(model.variance.values())):
        segments = [segment[during] for segment in segments for during in free_decays(segment)] or segments
    for segment in segments[:MOST_RECORDS]:
        yield segment[:samples]
        samples -= len(segment)
        if samples < len(segment) / 2:
            return


def _periodic_runs(motions: SmallMotions, inputs: np.ndarray, step: float, random: np.random.Generator) -> np.ndarray:
    """Return the readings over (run, channel, time), but for the free vibration."""
    model, samples = motions.model, inputs.shape[1]
    length = fast_length(samples)
    hertz = np.fft.rfftfreq(length, step)[1:]
    lines = np.zeros((RUNS, len(model.channels), len(hertz) + 1), complex)
    if model.inputs:
        pushes = np.fft.rfft(inputs - inputs.mean(axis=1, keepdims=True), length)[:, 1:]
        lines[FREE:, :, 1:] = np.einsum("fci,if->cf", np.nan_to_num(motions.response(hertz)), pushes)

    # A white force σ Ẇ has lines of the variance σ² length / step.
    if (volatility := _volatility(model)).any():
        response = np.nan_to_num(motions.under_unit_forces().response(hertz)) @ volatility
        white = random.standard_normal((len(hertz), len(volatility), 2 * RANDOM_RUNS)).view(complex)
        lines[RANDOM, :, 1:] += np.sqrt(length / step / 2) * (response @ white).T

    readings = np.fft.irfft(lines, length)[..., :samples]
    noises = np.array([model.sensor_noise.get(name, 0.0) for name in model.channels])
    readings[RANDOM] += noises[:, None] * random.standard_normal(readings[RANDOM].shape)
    return readings


def _volatility(model: Model) -> np.ndarray:
    """Return the matrix that makes the random forces on the modes from independent ones of unit strength."""
    parts = uncertain(model)
    state = at_rest(parts, np.zeros(len(model.coordinates)))
    strengths = np.sqrt([max(variance.value(state), 0.0) for variance in parts.variance])
    return strengths[:, None] * mixing_matrix(np.array(model.noise_correlation or np.eye(len(strengths))))


def _tones(model: Model, time: np.ndarray, random: np.random.Generator) -> np.ndarray:
    """Return over (channel, time) the steady lines that the analysis has listed as no modes."""
    tones = np.zeros((len(model.channels), len(time)))
    for line in model.details.get("lines", ()):
        amplitudes = np.nan_to_num(np.array([line["amplitude"].get(name, 0.0) for name in model.channels], float))
        tones += np.outer(amplitudes, np.cos(2 * np.pi * ((line["frequency"] or 0.0) * time + random.random())))
    return tones


def _free_vibrations(motions: SmallMotions) -> tuple[np.ndarray, np.ndarray]:
    """Return the rates λ and the shapes over (channel, rate): the readings of a free vibration are shape · exp(λ t)."""
    system = motions.under_unit_forces().mechanics()
    rates, vectors = np.linalg.eig(system.a)
    is_taken = rates.imag >= 0  # one of each conjugate pair
    return rates[is_taken], system.c @ vectors[:, is_taken]


def _fitted_vibration(
    wanted: np.ndarray, start: int, spreads: np.ndarray, turns: np.ndarray, shapes: np.ndarray
) -> np.ndarray:
    """Return the free vibration that best fits the first `start` samples of `wanted`, over (run, channel, time).

    `turns` are λ times the step. Each channel counts in units of its spread, and may have any offset.
    """
    waves = np.exp(np.outer(turns, np.arange(wanted.shape[-1])))

    def beginning(signals: np.ndarray) -> np.ndarray:
        first = signals[..., :start] / spreads.clip(TINY)[:, None]
        return (first - first.mean(axis=-1, keepdims=True)).reshape(len(signals), -1).T

    # Re(c · vibration) = Re c · Re vibration − Im c · Im vibration
    vibrations = beginning(shapes.T[:, :, None] * waves[:, None, :start])
    sizes = np.linalg.norm(vibrations, axis=0).clip(TINY)
    design = np.hstack([vibrations.real / sizes, -vibrations.imag / sizes])
    if not np.isfinite(design).all():  # a mode grows without bound
        return np.full(wanted.shape, np.inf)
    real, imaginary = np.split(np.linalg.lstsq(design, beginning(wanted), rcond=_RESOLVED)[0], 2)
    coefficients = (real + 1j * imaginary).T / sizes
    return ((coefficients[:, None, :] * shapes) @ waves).real
