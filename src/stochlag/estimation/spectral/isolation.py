"""Nonlinear modes as a recording of their own, with a column for each, in which the ordinary search can find terms."""

from dataclasses import replace
from itertools import permutations

import numpy as np

from stochlag.data.recording import Batch, Recording
from stochlag.data.spectra import fast_length
from stochlag.estimation.spectral.analysis import ModalAnalysis
from stochlag.estimation.spectral.responses import Responses
from stochlag.estimation.spectral.simplifying import usual_floors
from stochlag.estimation.spectral.structure import Spectrum, Structure
from stochlag.estimation.spectral.verdicts import Role, shifts_with_amplitude, strength
from stochlag.mechanics.instruments import Channel

_MOST_MODES = 3  # the strongest. The ordinary search grows as the fourth power of their number
_MOST_SAMPLES = 200_000
_SAMPLES_A_PERIOD = 12  # of the fastest mode: its fifth harmonic is kept
_LINES_AT_ONCE = 2000
_CLEARANCE = 100.0  # the least by which a mode's peak stays above the noise that is added


def nonlinear_modes(analysis: ModalAnalysis) -> list[int]:
    """Those that show it themselves, and those whose frequencies follow each other's amplitudes. Slowest first."""
    fit, modes = analysis.fit, analysis.modes
    found = {mode for mode in modes if analysis.verdicts[mode].is_nonlinear}
    if not fit.evidence.causes:
        found.update(*(pair for pair in permutations(modes, 2) if shifts_with_amplitude(fit, [pair[0]], [pair[1]])))
    if len(modes) == 1 and fit.evidence.causes:  # no envelope tells, and one column is quickly searched
        found = set(modes)
    strongest = sorted(found, key=lambda mode: -strength(fit)[mode])[:_MOST_MODES]
    return [mode for mode in modes if mode in strongest]


def isolated(analysis: ModalAnalysis, names: dict[int, str], scales: dict[int, complex]) -> Recording:
    """`names` and `scales` are those of the model's coordinates, by the numbers of their poles."""
    evidence = analysis.fit.evidence
    isolate = _without_known_responses if evidence.causes else _as_noisy_positions
    batches: list[Batch] = []
    for segment in range(len(evidence.segments)):
        batches.append(replace(isolate(analysis, names, scales, segment), first=segment))
        if (samples := sum(len(batch.time) for batch in batches)) >= _MOST_SAMPLES:
            break
    channels = tuple(name for name in batches[0].signals if name not in evidence.inputs)
    units = {key: unit for key, unit in analysis.recording.units.items() if key == "time"}
    return Recording(
        tuple(names.values()), tuple(batches), len(batches), samples, channels, evidence.inputs, units=units
    )


def _as_noisy_positions(
    analysis: ModalAnalysis, names: dict[int, str], scales: dict[int, complex], segment: int
) -> Batch:
    """Under random forces. The time axis is that of a transform cut, or padded, to suit the modes."""
    evidence, segmentation = analysis.fit.evidence, analysis.fit.evidence.segmentation
    fastest = analysis.fit.structure.frequency[list(names)].max()
    length = fast_length(int(_SAMPLES_A_PERIOD * fastest / evidence.resolution))
    step = segmentation.step * segmentation.length / length
    filled = len(evidence.segments[segment]) * segmentation.step
    faded = int(filled * segmentation.taper / 2 / step)
    steady = slice(faded, min(int(filled / step) - faded, faded + _MOST_SAMPLES))

    signals = {}
    for mode, name in names.items():
        transform, missing = _heard_alone(analysis, mode, segment, length // 2 + 1)
        # The same numbers every time, so that a discovery can be repeated.
        white = np.fft.rfft(np.random.default_rng([mode, segment]).standard_normal(length))
        heard = transform * np.sqrt(segmentation.energy(len(evidence.segments[segment])) * segmentation.step) / step
        positions = np.fft.irfft(scales[mode] * (heard + np.sqrt(missing / step) * white), length)
        signals[name] = positions[None, steady]
    return Batch(0, step * np.arange(length)[steady], signals)


def _heard_alone(analysis: ModalAnalysis, mode: int, segment: int, lines: int) -> tuple[np.ndarray, np.ndarray]:
    """The transform of a mode's position plus white noise, in two parts: what is heard, and a density to be drawn.

    With the mode's shape φ, and the spectra N of all else, the sum z = φᴴ N⁻¹ Y / φᴴ N⁻¹ φ is q plus a disturbance
    of the density n = 1 / φᴴ N⁻¹ φ (Capon, 1969). The search expects a white noise, of the level n₀ that n has about
    the peak. Where n is less, noise is added. Where it is more, as at another mode, a z plus noise is a draw of
    q plus the white noise, given z; a = (s + n₀) / (s + n), and s is the mode's own density.
    """
    fit, structure, evidence = analysis.fit, analysis.fit.structure, analysis.fit.evidence
    omega = evidence.resolution * np.arange(lines).clip(0.5)
    colour = np.interp(omega, fit.whittle.bins.frequency, fit.whittle.spectrum.colour)
    receptance = structure.of_modes(np.array([mode])).receptance(omega)[:, 0]
    own = colour * structure.force_covariance[mode, mode].real * np.abs(receptance) ** 2

    low, high = evidence.band
    is_heard = (omega >= low) & (omega <= high)
    for line in analysis.poles.lines:
        is_heard &= np.abs(omega - line.frequency) > line.reach
    heard = np.flatnonzero(is_heard)
    others = [pole for pole in analysis.poles_that_are(Role.MODE, Role.LINE, Role.BACKGROUND) if pole != mode]
    sums, disturbance = np.zeros(lines, dtype=complex), np.full(lines, np.inf)
    for part in np.array_split(heard, -(-len(heard) // _LINES_AT_ONCE)):
        rest = Spectrum(structure.of_modes(np.array(others, dtype=int)), evidence, omega[part])
        shape = rest.derivatives * structure.shapes[:, mode]
        weights = np.linalg.solve(rest.matrices, shape[:, :, None])[:, :, 0].conj()
        disturbance[part] = 1 / np.sum(weights * shape, axis=1).real
        readings = evidence.transforms[segment, part, : len(evidence.channels)]
        sums[part] = disturbance[part] * np.sum(weights * readings, axis=1)

    about_the_peak = is_heard & (np.abs(np.log(omega / structure.frequency[mode])) < np.log(1.5))
    level = min(np.quantile(disturbance[about_the_peak], 0.9), own.max() / _CLEARANCE)
    level = max(level, 10 * own[-1])  # so that it does not matter that the tail has no aliases
    kept = np.minimum((own + level) / (own + disturbance), 1)
    return kept * sums, own + level - kept * (own + np.minimum(disturbance, level))


def _without_known_responses(
    analysis: ModalAnalysis, names: dict[int, str], scales: dict[int, complex], segment: int
) -> Batch:
    """In a ring-down, or under a measured input: the other modes' responses are subtracted."""
    fit, structure, evidence = analysis.fit, analysis.fit.structure, analysis.fit.evidence
    channels = len(evidence.channels)
    recorded = evidence.segments[segment]
    weights = 1 / np.sqrt(usual_floors(fit))

    signals = {name: recorded[None, :, channels + k] for k, name in enumerate(evidence.inputs)}
    for mode, name in names.items():
        others = [pole for pole in analysis.poles_that_are(Role.MODE, Role.LINE) if pole != mode]
        left = recorded[:, :channels] - _response(analysis, structure.of_modes(np.array(others, dtype=int)), segment)
        # Least squares, over the channels of the kind that hears it best.
        order = evidence.orders[np.argmax(fit.powers[:, mode] * weights**2)]
        shape = (structure.shapes[:, mode] / scales[mode]).real * weights * (evidence.orders == order)
        signals[Channel(name, order).name] = (left @ (shape * weights) / (shape @ shape))[None]
    return Batch(0, evidence.segmentation.step * np.arange(len(recorded)), signals)


def _response(analysis: ModalAnalysis, structure: Structure, segment: int) -> np.ndarray:
    """What the known causes make these poles give the channels, over (sample, channel)."""
    evidence, segmentation = analysis.fit.evidence, analysis.fit.evidence.segmentation
    lines = np.arange(segmentation.lines)
    response = Responses(structure, evidence, lines * evidence.resolution).total()
    return evidence.signals_of(np.einsum("kcj,kj->kc", response, evidence.causes_in(segment, lines)), segment)
