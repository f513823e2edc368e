"""Whether a recording's columns are its coordinates.

They are not if it has more modes than columns, or fewer, or if the shapes show that each column mixes several masses.
"""

from itertools import combinations_with_replacement
from typing import NamedTuple

import numpy as np

from stochlag.data.recording import Recording
from stochlag.estimation.spectral.analysis import ModalAnalysis
from stochlag.estimation.spectral.criteria import MATTERS, Columns, Response, Search
from stochlag.estimation.spectral.fit.fitting import ModalFit
from stochlag.estimation.spectral.fit.measured import MeasuredSpectra
from stochlag.estimation.spectral.fit.scaled_modes import ScaledModes
from stochlag.estimation.spectral.fit.structure import Structure
from stochlag.estimation.spectral.poles.clusters import clusters
from stochlag.estimation.spectral.poles.nonlinearity import HARMONICS
from stochlag.estimation.spectral.poles.peaks import peaks_above
from stochlag.estimation.spectral.response.analysis import ResponseAnalysis
from stochlag.estimation.spectral.response.scaling import scaled_modes
from stochlag.estimation.spectral.response.search import is_a_peak_in_the_band
from stochlag.estimation.spectral.response.sizes import residual_share
from stochlag.mechanics.instruments import Channel
from stochlag.wording import counted

_LOG_MASS_BOUNDS = (-10, 10)  # within which the logarithms of the masses at the channels are sought
_ROUGH = 0.025  # a tolerance from which a frequency response is explained only roughly
_BENT = 2.0  # a stop can raise a frequency by this factor at most
_MORE_MODES = "the data have {heard}, so each channel hears several"
_FEWER_MODES = "the data have {heard}, and some channels hear only noise, or what others hear"
_NOT_ON_MASSES = "the data have {heard}, but the shapes are not those of one mass at each channel"


class _Peak(NamedTuple):
    frequency: float
    half_width: float


def find_notable_peaks(measured: MeasuredSpectra) -> list[_Peak]:
    """Return the highest peak and the sharp ones, without harmonics, the slowest first. This needs no fit."""
    peaks = peaks_above(ModalFit(Structure.without_modes(measured), measured), Search.LEAST_GAIN)
    highest = max((peak.gain for peak in peaks), default=0)
    notable = [_Peak(peak.frequency, peak.half_width) for peak in peaks if peak.is_sharp or peak.gain == highest]
    return _without_harmonics(sorted(notable))


def reason_for_modes(analysis: ModalAnalysis) -> str:
    """Return why the columns are not the coordinates, or "" if they may be. Its counts are filled in later."""
    columns = len(analysis.recording.coordinates)
    modes = len(analysis.modes)
    if _distinct_modes(analysis) > columns:
        return _MORE_MODES
    if analysis.fit.unsteadiness > 1 and len(find_notable_peaks(analysis.fit.measured)) > columns:
        return "the data have {heard}, and further peaks that a few bursts of shaking leave in doubt"
    if _are_dependent(analysis):
        return _FEWER_MODES
    if columns == modes and _are_not_on_masses(analysis):
        return _NOT_ON_MASSES
    return ""


def reason_in_a_response(analysis: ResponseAnalysis) -> str:
    """Return why a frequency response shows that the columns are not the coordinates, or "" if they may be.

    A single mode may be nonlinear, so it is left to its own search.
    """
    fit, columns = analysis.fit, len(analysis.recording.coordinates)
    sure = [mode for mode in analysis.modes if not analysis.doubt(mode)]
    strong = [mode for mode in sure if analysis.strengths[mode] > MATTERS or not analysis.tolerance]
    direct = fit.coefficients[:, fit.layout.residual_terms[0]]  # r₀: the share of the input that a channel reads
    if sure and (analysis.spectra.orders == 2).all() and (np.abs(direct - 1) < Response.ON_THE_BASE).all():
        return "the data have {heard}, and the channels move with a base whose acceleration is the input"
    if len(strong) < 2 or (columns == 1 and _may_be_one_bent_peak(analysis, strong)):
        return ""
    if len(strong) > columns:
        return _MORE_MODES
    if (analysis.spectra.orders > 0).all() and (fit.lines.is_struck or len(strong) < columns):
        return "the data have {heard}, and are a modal test whose sensors read no positions"
    is_beyond = ~is_a_peak_in_the_band(fit) & (fit.poles.damping < Response.BACKGROUND)
    if len(strong) == columns and (residual_share(fit) > MATTERS or is_beyond[analysis.modes].any()):
        return "the data have {heard}, and further modes lie outside the input's band"
    is_exact = not analysis.tolerance and len(analysis.modes) == len(strong)
    if (
        is_exact
        and len(strong) == columns
        and _are_not_orthogonal(scaled_modes(analysis), _main_channels(analysis.recording))
    ):
        return _NOT_ON_MASSES
    return ""


def _may_be_one_bent_peak(analysis: ResponseAnalysis, modes: list[int]) -> bool:
    """Return whether a few close modes explain a shaken response only roughly. A nonlinear resonance looks so.

    What they miss of it lies near their peaks, where it may pass for the response to a random force.
    """
    frequencies = analysis.fit.poles.frequency[[mode for mode in modes if analysis.strengths[mode] > MATTERS]]
    if len(frequencies) < 2 or analysis.fit.lines.is_struck:
        return False
    variances, _ = analysis.random_forces
    is_rough = analysis.tolerance > _ROUGH or variances.any()
    return bool(is_rough and frequencies.max() < _BENT * frequencies.min())


def fill_in_counts(reason: str, channels: int, modes: int) -> str:
    """Return a reason with its numbers. They are put in last, since the later fits may add or drop a mode."""
    return reason.format(heard=f"{counted(channels, 'channel')} and {counted(modes, 'mode')}")


def _distinct_modes(analysis: ModalAnalysis) -> int:
    """Count the sure modes. A nonlinear system in its own coordinates has further peaks, which must not count."""
    fit, assessments, columns = analysis.fit, analysis.assessments, len(analysis.recording.coordinates)
    sure = [mode for mode in analysis.modes if assessments[mode].is_sure]
    if fit.measured.inputs:  # a faint pole may only make up for the way in which an input acts
        sure = [mode for mode in sure if fit.strengths[mode] > MATTERS]
    is_linear = fit.is_white and not any(assessment.is_nonlinear for assessment in assessments)
    if is_linear or not columns < len(sure) <= Columns.MOST_PEAKS * (columns + 1):
        return len(sure)
    groups = sorted(clusters(fit, sure), key=lambda group: -fit.strengths[group].sum())
    strong = [_peak_of(fit, group) for group in groups if fit.strengths[group].sum() > MATTERS]
    # A strong harmonic is known by its phase, unless it shakes another coordinate near that one's resonance.
    return len(strong if columns == 1 else _without_harmonics(strong))


def _peak_of(fit: ModalFit, group: list[int]) -> _Peak:
    """Return one peak that spans a cluster of poles."""
    frequency, half_width = fit.structure.frequency[group], fit.structure.half_width[group]
    return _Peak(frequency.mean(), np.ptp(frequency) / 2 + half_width.max())


def _without_harmonics(peaks: list[_Peak]) -> list[_Peak]:
    """Return the peaks that lie at no multiple, sum or difference of earlier ones."""
    kept: list[_Peak] = []
    for peak in peaks:
        related = [(order * own, order * width) for own, width in kept for order in HARMONICS]
        for first, second in combinations_with_replacement(kept, 2):
            width = first.half_width + second.half_width
            related += [(abs(first.frequency + sign * second.frequency), width) for sign in (1, -1)]
        if all(abs(peak.frequency - other) > peak.half_width + width for other, width in related):
            kept.append(peak)
    return kept


def _main_channels(recording: Recording) -> list[int]:
    """Return for each column the number of the first channel that reads it."""
    read = [Channel.named(name, recording.coordinates).coordinate for name in recording.channels]
    return [read.index(name) for name in recording.coordinates]


def _are_not_on_masses(analysis: ModalAnalysis) -> bool:
    """Return whether the modes are sure, linear and exact, and no masses at the channels give their shapes."""
    fit = analysis.fit
    assessments = [analysis.assessments[mode] for mode in analysis.modes]
    are_plain = all(assessment.is_sure and not assessment.is_nonlinear for assessment in assessments)
    if len(assessments) == 1 or not fit.is_white or not are_plain:
        return False
    return _are_not_orthogonal(ScaledModes.of(fit, analysis.modes), _main_channels(analysis.recording))


def _are_not_orthogonal(scaled: ScaledModes, mains: list[int]) -> bool:
    """Return whether no masses at the main channels make the shapes orthogonal, within their errors.

    With a mass m_c at each channel, the shapes of a linear structure obey Σ_c m_c Φ_ca Φ_cb = 0. Shapes that are far
    out of phase are no standing waves, and are not judged.
    """
    from scipy.optimize import least_squares

    sizes = np.linalg.norm(scaled.values.in_phase[mains], axis=1, keepdims=True)
    shapes = scaled.values.in_phase[mains] / sizes
    errors = scaled.errors.in_phase[mains] / sizes
    quadrature = scaled.values.quadrature[mains] / sizes
    if (np.linalg.norm(quadrature, axis=0) > Columns.WHIRLING * np.linalg.norm(shapes, axis=0)).any():
        return False

    def cosines(log_masses: np.ndarray) -> np.ndarray:
        """Return the cosine between each two shapes under these masses, in units of its error."""
        roots = np.exp(log_masses / 2)[:, None]
        norms = np.linalg.norm(roots * shapes, axis=0)
        units, spreads = roots * shapes / norms, roots * errors / norms
        variances = (units**2).T @ spreads**2
        return (units.T @ units / (Columns.ASKEW + np.sqrt(variances + variances.T)))[np.triu_indices(len(mains), 1)]

    best = least_squares(cosines, np.zeros(len(mains)), bounds=_LOG_MASS_BOUNDS)
    return bool(np.abs(best.fun).max() > Columns.ASKEW_ERRORS)


def _are_dependent(analysis: ModalAnalysis) -> bool:
    """Return whether all the motion lies in fewer directions than there are columns."""
    fit, assessments, mains = analysis.fit, analysis.assessments, _main_channels(analysis.recording)
    sure = [mode for mode in analysis.modes if assessments[mode].is_sure or len(assessments) == 1]
    if len(mains) == 1 or not sure or fit.measured.is_loud_above or not _floors_are_noise(fit, analysis.modes):
        return False
    moving = [pole for pole in range(len(assessments)) if pole in analysis.modes or fit.strengths[pole] > MATTERS]
    strong = [pole for pole in moving if pole in sure or fit.strengths[pole] > MATTERS]
    is_deaf = fit.shares[np.ix_(mains, strong)].sum(axis=1) < Columns.HARDLY
    if is_deaf.any() and not is_deaf.all():  # as a phone's axes across the motion are
        return True
    # Each channel is taken in units of its own motion.
    shapes = fit.structure.shapes[np.ix_(mains, moving)]
    sizes = np.sqrt(fit.powers[np.ix_(mains, moving)].sum(axis=0) / np.sum(np.abs(shapes) ** 2, axis=0))
    shapes = shapes / np.linalg.norm(shapes * sizes, axis=1, keepdims=True)
    shapes /= np.linalg.norm(shapes, axis=0)
    return bool(np.sum(np.linalg.svd(shapes, compute_uv=False) > Columns.INDEPENDENT) < len(mains))


def _floors_are_noise(fit: ModalFit, modes: list[int]) -> bool:
    """Return whether no floor hides a motion. A coordinate that creeps or drifts has no peak, and would lie there."""
    floors, count = fit.whittle.spectrum.floors, fit.whittle.bins.count
    usual = np.exp(np.average(np.log(floors), axis=0, weights=count))
    is_level = np.average(floors, axis=0, weights=count) < np.sqrt(Columns.LEVEL) * usual
    is_explained = fit.shares[:, modes].sum(axis=1) > Columns.MOSTLY
    return bool(np.all(is_level | is_explained | (fit.measured.orders == 2)))
