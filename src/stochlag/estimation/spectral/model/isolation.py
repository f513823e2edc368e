"""Nonlinear modes as a recording of their own, with a column for each, in which the ordinary search can find terms."""

import math
from dataclasses import replace
from itertools import permutations

import numpy as np

from stochlag.data.recording import Batch, Recording
from stochlag.estimation.spectral.analysis import ModalAnalysis
from stochlag.estimation.spectral.criteria import MATTERS
from stochlag.estimation.spectral.fit.envelopes import comes_in_bursts
from stochlag.estimation.spectral.fit.known_inputs import Responses
from stochlag.estimation.spectral.fit.structure import Spectrum
from stochlag.estimation.spectral.model.motion import random_motion
from stochlag.estimation.spectral.poles.assessments import Role
from stochlag.estimation.spectral.poles.nonlinearity import shifts_with_amplitude
from stochlag.library.candidates import Candidate
from stochlag.mechanics.algebra.polynomials import is_quadratic
from stochlag.mechanics.instruments import Channel
from stochlag.mechanics.model import Part
from stochlag.signal.fourier.spectra import fast_length

_MOST_FAMILIES, _LARGEST_FAMILY = 4, 3  # the ordinary search grows as the fourth power of a family's size
_MOST_SAMPLES = 200_000
_SAMPLES_A_PERIOD = 12  # of the fastest mode: its fifth harmonic is kept
_LINES_AT_ONCE = 2000
_CLEARANCE = 100.0  # the least by which a mode's peak stays above the noise that is added
_PEAK_AND_HARMONICS = (0.7, 3.3)  # times a mode's frequency: from below its peak to beyond its third harmonic
_LEVEL_QUANTILE = 0.9  # of the disturbance there, which is taken for the white noise's level
_ABOVE_THE_TAIL = 10  # times the mode's density at the last line, so that it does not matter that it has no aliases


def nonlinear_families(analysis: ModalAnalysis) -> list[list[int]]:
    """Return the modes that look nonlinear, in families that are to be searched together.

    Modes are of one family if their frequencies follow each other's amplitudes.
    """
    fit, assessments = analysis.fit, analysis.assessments
    if len(analysis.modes) == 1 and fit.measured.known_inputs:  # no envelope tells, and one column is quickly searched
        return [analysis.modes]
    strong = sorted(analysis.modes, key=lambda mode: -fit.strengths[mode])
    strong = [mode for mode in strong if fit.strengths[mode] > MATTERS]
    # The search would explain bursts by the state, as a friction that fails at large amplitudes.
    strong = [mode for mode in strong if not comes_in_bursts(fit.measured, fit.band_of(mode))]
    families = {mode: [mode] for mode in strong}
    if not fit.measured.known_inputs:
        for first, second in permutations(strong, 2):
            joined = sorted({*families[first], *families[second]}, key=analysis.modes.index)
            if len(joined) <= _LARGEST_FAMILY and shifts_with_amplitude(fit, [first], [second]):
                families |= dict.fromkeys(joined, joined)
    found = [families[mode] for mode in strong if mode == families[mode][0]]
    return [family for family in found if len(family) > 1 or assessments[family[0]].is_nonlinear][:_MOST_FAMILIES]


def may_be_a_term(candidate: Candidate) -> bool:
    """Return whether a candidate may be a term of a model in normal coordinates.

    There only a nonlinear potential couples two modes, and the random force is steady.
    """
    states = [Channel.of_name(str(state)) for state in candidate.expression.free_symbols]
    if candidate.part == Part.VARIANCE:
        return not states
    if len({state.coordinate for state in states}) == 1 or candidate.part == Part.FORCING:
        return True
    is_potential = all(state.order == 0 for state in states)
    return is_potential and not is_quadratic(candidate.expression)


def isolate_modes(analysis: ModalAnalysis, names: dict[int, str], scales: dict[int, complex]) -> Recording:
    """Return a recording of some modes alone. `names` and `scales` are their coordinates', by the poles' numbers."""
    measured = analysis.fit.measured
    isolate = _without_known_responses if measured.known_inputs else _as_noisy_positions
    batches: list[Batch] = []
    for segment in range(len(measured.segments)):
        batches.append(replace(isolate(analysis, names, scales, segment), first=segment))
        samples = sum(len(batch.time) for batch in batches)
        if samples >= _MOST_SAMPLES:
            break
    channels = tuple(name for name in batches[0].signals if name not in measured.inputs)
    units = {key: unit for key, unit in analysis.recording.units.items() if key == "time"}
    return Recording(
        tuple(names.values()), tuple(batches), len(batches), samples, channels, measured.inputs, units=units
    )


def _as_noisy_positions(
    analysis: ModalAnalysis, names: dict[int, str], scales: dict[int, complex], segment: int
) -> Batch:
    """Return a segment of the modes' positions under random forces, each with a white noise.

    The time axis is that of a transform which is cut, or padded, to suit the modes.
    """
    measured, segmentation = analysis.fit.measured, analysis.fit.measured.segmentation
    fastest = analysis.fit.structure.frequency[list(names)].max()
    length = fast_length(int(_SAMPLES_A_PERIOD * fastest / measured.resolution))
    step = segmentation.step * segmentation.length / length
    filled = len(measured.segments[segment]) * segmentation.step
    faded = int(filled * segmentation.taper / 2 / step)
    steady = slice(faded, min(int(filled / step) - faded, faded + _MOST_SAMPLES))

    signals = {}
    for mode, name in names.items():
        transform, missing = _heard_alone(analysis, mode, list(names), segment, length // 2 + 1)
        # The same numbers every time, so that a discovery can be repeated.
        white = np.fft.rfft(np.random.default_rng([mode, segment]).standard_normal(length))
        heard = transform * np.sqrt(segmentation.energy(len(measured.segments[segment])) * segmentation.step) / step
        positions = np.fft.irfft(scales[mode] * (heard + np.sqrt(missing / step) * white), length)
        signals[name] = positions[None, steady]
    return Batch(0, step * np.arange(length)[steady], signals)


def _heard_alone(
    analysis: ModalAnalysis, mode: int, family: list[int], segment: int, lines: int
) -> tuple[np.ndarray, np.ndarray]:
    """Return the transform of a mode's position plus white noise, in two parts: what is heard, and a density to draw.

    With the mode's shape φ, and the spectra N of all else, the sum z = φᴴ N⁻¹ Y / φᴴ N⁻¹ φ is q plus a disturbance
    of the density n = 1 / φᴴ N⁻¹ φ (Capon, 1969). The search expects a white noise, of the level n₀ that n has from
    the peak to its third harmonic. Where n is less, noise is added. Where it is more, as at another mode,
    a z plus noise is a draw of q plus the white noise, given z; a = (s + n₀) / (s + n), and s is q's density.
    """
    structure, measured = analysis.fit.structure, analysis.fit.measured
    omega = measured.resolution * np.arange(lines).clip(0.5)
    own = _own_density(analysis, mode, omega)

    low, high = measured.band
    is_heard = (omega >= low) & (omega <= high)
    for tone in analysis.search.tones:
        is_heard &= np.abs(omega - tone.frequency) > tone.reach
    heard = np.flatnonzero(is_heard)
    others = [pole for pole in analysis.poles_that_are(Role.MODE, Role.TONE, Role.BACKGROUND) if pole != mode]
    # Where a line is mostly another searched mode's, it is left to that one. Else the two columns would seem coupled.
    densities = {sibling: _own_density(analysis, sibling, omega) for sibling in family if sibling != mode}
    is_taken = np.zeros(lines, dtype=bool)
    sums = np.zeros(lines, dtype=complex)  # z
    disturbance = np.full(lines, np.inf)  # n
    for part in np.array_split(heard, math.ceil(len(heard) / _LINES_AT_ONCE)):
        rest = Spectrum(structure.of_modes(np.array(others, dtype=int)), measured, omega[part])
        shape = rest.derivatives * structure.shapes[:, mode]
        weights = np.linalg.solve(rest.matrices, shape[:, :, None])[:, :, 0].conj()
        disturbance[part] = 1 / np.sum(weights * shape, axis=1).real
        readings = measured.transforms[segment, part, : len(measured.channels)]
        sums[part] = disturbance[part] * np.sum(weights * readings, axis=1)
        for sibling, density in densities.items():
            gain = disturbance[part] * np.abs(np.sum(weights * rest.derivatives * structure.shapes[:, sibling], axis=1))
            is_taken[part] |= gain**2 * density[part] > own[part]

    slowest, fastest = structure.frequency[mode] * np.array(_PEAK_AND_HARMONICS)
    about_the_harmonics = is_heard & (omega > slowest) & (omega < fastest)
    level = min(np.quantile(disturbance[about_the_harmonics], _LEVEL_QUANTILE), own.max() / _CLEARANCE)  # n₀
    level = max(level, _ABOVE_THE_TAIL * own[-1])
    kept = np.where(is_taken, 0, np.minimum((own + level) / (own + disturbance), 1))
    return kept * sums, own + level - kept * (own + np.minimum(disturbance, level))


def _own_density(analysis: ModalAnalysis, mode: int, omega: np.ndarray) -> np.ndarray:
    """Return the density s of a mode's position, with the poles that make the shoulders of its peak."""
    peak = analysis.fit.structure.of_modes(np.array([mode, *analysis.assessments[mode].shoulders]))
    shares = np.linalg.lstsq(peak.shapes[:, :1], peak.shapes)[0]
    colour = analysis.fit.whittle.colour_between_bins(omega)
    return colour * np.sum(np.abs((shares * peak.poles.receptance(omega)) @ peak.forces) ** 2, axis=1)


def _without_known_responses(
    analysis: ModalAnalysis, names: dict[int, str], scales: dict[int, complex], segment: int
) -> Batch:
    """Return a segment of a ring-down or a driven record, with the other modes subtracted from each mode's column."""
    fit, structure, measured = analysis.fit, analysis.fit.structure, analysis.fit.measured
    channels = len(measured.channels)
    recorded = measured.segments[segment]
    weights = 1 / np.sqrt(fit.usual_floors)

    signals = {name: recorded[None, :, channels + k] for k, name in enumerate(measured.inputs)}
    for mode, name in names.items():
        others = [pole for pole in analysis.poles_that_are(Role.MODE, Role.TONE) if pole != mode]
        left = recorded[:, :channels] - _response(analysis, others, segment)
        # Least squares, over the channels of the kind that hears it best.
        order = measured.orders[np.argmax(fit.powers[:, mode] * weights**2)]
        shape = (structure.shapes[:, mode] / scales[mode]).real * weights * (measured.orders == order)
        signals[Channel(name, order).name] = (left @ (shape * weights) / (shape @ shape))[None]
    return Batch(0, measured.segmentation.step * np.arange(len(recorded)), signals)


def _response(analysis: ModalAnalysis, poles: list[int], segment: int) -> np.ndarray:
    """Return what these poles give the channels under the known and the random inputs, over (sample, channel)."""
    fit, measured = analysis.fit, analysis.fit.measured
    lines = np.arange(measured.segmentation.lines)
    omega = lines * measured.resolution
    structure = fit.structure.of_modes(np.array(poles, dtype=int))
    caused = np.einsum(
        "kcj,kj->kc", Responses(structure, measured, omega).total(), measured.known_inputs_in(segment, lines)
    )
    random = (1j * omega[:, None]) ** measured.orders * (random_motion(fit, segment)[:, poles] @ structure.shapes.T)
    return measured.signals_of(caused + random, segment)
