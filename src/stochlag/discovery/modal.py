"""When a recording gets a modal analysis, and whether that finds more modes than its columns can hold."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from stochlag import trace, work
from stochlag.data.clocks import is_even
from stochlag.data.recording import Recording
from stochlag.errors import StochlagError
from stochlag.estimation.attempts import Attempt, HopelessError
from stochlag.estimation.spectral.analysis import ModalAnalysis
from stochlag.estimation.spectral.choice import (
    fill_in_counts,
    find_notable_peaks,
    reason_for_modes,
    reason_in_a_response,
)
from stochlag.estimation.spectral.criteria import MOST_CHANNELS, Response
from stochlag.estimation.spectral.fit.measured import MOST_STARTS, MeasuredSpectra, NoSpectrumError
from stochlag.estimation.spectral.model.from_response import model_from_response
from stochlag.estimation.spectral.response.analysis import ResponseAnalysis
from stochlag.estimation.spectral.response.lines import blows_alone
from stochlag.measurement.kinds import KINDS
from stochlag.mechanics.model import Model
from stochlag.settings import Settings
from stochlag.signatures.pure_tones import sweep_of

_TRIAL_VALUES = 2**22  # from which it is decided. A larger recording is then analysed again, whole
_SHARE_FOR_THE_RESPONSE = 0.7  # of the budget
_MOST_RUNS = 8  # that are looked at one by one
_RAGGED = 0.1  # of a frequency: in one run, peaks that are closer than this are one
_FEWEST_PERIODS = 30  # of a run, for all of its modes to show in it


class Modes(NamedTuple):
    """A modal analysis, with the reason for which the columns are not the coordinates."""

    analysis: ModalAnalysis
    reason: str

    def on_all_of(self, recording: Recording) -> "Modes":
        """Return the same for the whole of a recording, where only its first part was analysed."""
        if self.analysis.recording.samples == recording.samples:
            return self
        return Modes(ModalAnalysis.of(recording, self.analysis.settings), self.reason)


def is_asked_for(settings: Settings) -> bool:
    """Return whether the settings demand a modal analysis."""
    return settings.estimator == "spectral" or settings.band is not None


def modes_as_asked(recording: Recording, settings: Settings) -> Modes:
    """Return the analysis that the settings ask for."""
    reason = _reason_as_asked(recording, settings)
    return Modes(ModalAnalysis.of(_leading_part(recording), settings), reason)


def modes_in_the_response(recording: Recording, settings: Settings) -> Model | None:
    """Return the model from the frequency response, if one measured input explains the motion, in normal modes."""
    if len(recording.inputs) != 1 or (recording.has_velocities and not is_asked_for(settings)):
        return None
    as_asked = _reason_as_asked(recording, settings) if is_asked_for(settings) else ""
    fitted = _first_blows(recording) or recording
    spectra = MeasuredSpectra.of(_leading_part(fitted), settings.band) if as_asked else spectra_of(fitted, settings)
    if not (spectra and spectra.starts) or _leading_part(fitted).samples < fitted.samples:
        return None
    attempt = Attempt("coordinates", "find modes in the frequency response")
    with work.within(_SHARE_FOR_THE_RESPONSE), attempt.running(is_optional=False):
        with trace.tracing() as entries:  # its moves go into the trace only if it is taken
            analysis = ResponseAnalysis.of(fitted, settings, spectra)
        if not analysis.modes or analysis.coherence < Response.COHERENT:
            raise HopelessError("a linear response to the input leaves too much unexplained")
        with trace.tracing() as last_entries:
            analysis = analysis.finished()
        # A lone mode under a shaker is left to the fit to the spectra, which also looks for its nonlinear terms.
        is_lone_under_a_shaker = len(analysis.modes) <= 1 and not analysis.fit.lines.is_struck
        reason = as_asked if as_asked and not is_lone_under_a_shaker else reason_in_a_response(analysis)
        if not reason:
            raise HopelessError(f"the columns can hold all modes that it shows: {len(analysis.modes)}")
        model = model_from_response(analysis, reason)
        for entry in (*entries, *last_entries):
            trace.note(entry)
        attempt.decide(True, remark=fill_in_counts(reason, len(recording.channels), len(analysis.modes)))
        return model
    return None


def _first_blows(recording: Recording) -> Recording | None:
    """Return the first records of a hammer test that has too many. Under a taper they would lose their blows."""
    if recording.realizations <= MOST_STARTS:
        return None
    first = recording.leading(MOST_STARTS * (recording.samples // recording.realizations), 1)
    if not blows_alone(first.loaders[0]().signals[recording.inputs[0]]):
        return None
    return replace(first, notes=(*first.notes, f"only the first {first.realizations} blows are fitted"))


def _reason_as_asked(recording: Recording, settings: Settings) -> str:
    """Return the setting that asks for modes in words, or refuse those that do not go with it."""
    setting = "band" if settings.band else "estimator=spectral"
    recording.domain.require_particles(setting)
    if recording.conditions:
        raise StochlagError(f"{setting} finds one set of modes for all runs; leave out either it or conditions")
    if settings.blocks:
        raise StochlagError(f"{setting} fits floors and a colour in place of blocks; leave out either it or blocks")
    _check_channels(recording)
    return f"{setting} was asked for"


def swept_modes(recording: Recording, settings: Settings) -> Modes | None:
    """Return the modes within the range of a sweep that was not recorded, if the loudest channel shows one.

    Outside that range nothing drives the system, and the edges of the range would pass for further modes.
    """
    if recording.inputs or recording.has_velocities or not _may_have_modes(recording, settings):
        return None
    batch = recording.loaders[0]().part(slice(0, 1), slice(_TRIAL_VALUES // 4))
    rows = [batch.signals[name][0] for name in recording.channels]
    sweep = is_even(batch.time) and sweep_of(max(rows, key=np.nanstd), float(np.median(np.diff(batch.time))))
    if not sweep:
        return None
    Attempt("coordinates", "take the record for the response to a sweep").decide(True)
    analysis = modes_as_asked(recording, settings.model_copy(update={"band": sweep})).analysis
    return Modes(analysis, "a sweep that was not recorded drives the motion")


def _may_have_modes(recording: Recording, settings: Settings) -> bool:
    """Return whether the settings leave it open what the coordinates are."""
    names_terms = settings.library.adds_terms or settings.selection.threshold
    names_columns = names_terms or settings.blocks or settings.angles or recording.conditions
    return not (recording.domain.boundary or settings.estimator != "auto" or names_columns)


def spectra_of(recording: Recording, settings: Settings) -> MeasuredSpectra | None:
    """Return the spectra; or None where the settings take the columns as coordinates, or none are of use."""
    if not _may_have_modes(recording, settings):
        return None
    if not recording.has_velocities:
        _check_channels(recording)
    try:
        return MeasuredSpectra.of(_leading_part(recording))
    except NoSpectrumError:
        return None


def has_more_peaks_than_columns(spectra: MeasuredSpectra, recording: Recording) -> bool:
    return len(find_notable_peaks(spectra)) > len(recording.coordinates)


def hidden_modes(recording: Recording, settings: Settings, spectra: MeasuredSpectra) -> Modes | None:
    """Return the analysis, if it shows that the columns are not the coordinates. One that fails shows nothing."""
    with Attempt("coordinates", "find modes that the columns mix").running(is_optional=False) as attempt:
        analysis = ModalAnalysis.of(_leading_part(recording), settings, spectra)
        reason = reason_for_modes(analysis)
        if not reason:
            attempt.decide(False, remark=f"the columns can hold all modes that the spectra show: {len(analysis.modes)}")
        elif _runs_differ(recording):
            attempt.decide(False, remark="the runs differ, and only together show so many peaks")
        else:
            attempt.decide(True, remark=fill_in_counts(reason, len(recording.channels), len(analysis.modes)))
            return Modes(analysis, reason)
    return None


def exact_modes(
    recording: Recording, settings: Settings, spectra: MeasuredSpectra, may_be_more: bool = False
) -> Modes | None:
    """Return one linear mode for each column, if those explain the spectra exactly, where a search has failed.

    There `may_be_more` modes than columns, if that search has left a whole motion unexplained. By chance they may have
    stood at the sums of each other's frequencies, and so passed for the harmonics of a nonlinear system.
    """
    attempt = Attempt("coordinates", "explain by linear modes what the columns' search could not")
    with trace.tracing():  # the same analysis stands in the trace already
        analysis = ModalAnalysis.of(_leading_part(recording), settings, spectra)
    assessments = [analysis.assessments[mode] for mode in analysis.modes]
    are_sure = all(assessment.is_sure for assessment in assessments)
    are_linear = not any(assessment.is_nonlinear for assessment in assessments)
    surplus = len(analysis.modes) - len(recording.coordinates)
    can_be_listed = (surplus == 0 and are_linear) or (surplus > 0 and may_be_more)
    is_exact = analysis.fit.is_white and not analysis.tolerance
    reason = "no terms in the columns were found that explain the readings as well as these modes do"
    return Modes(analysis, reason) if attempt.decide(are_sure and can_be_listed and is_exact) else None


def for_isolated_modes(analysis: ModalAnalysis) -> Settings:
    """Return the settings for the search in single modes. The analysis has dealt with the force and the sensors."""
    left_in = ("offset", "anti_alias", "delay", "hold") if analysis.fit.measured.known_inputs else ()
    blocks = {kind: "off" for kind in KINDS if kind not in left_in}
    false_alarm = analysis.settings.selection.false_alarm
    return Settings.of({"blocks": blocks, "library.laws": False, "selection.false_alarm": false_alarm})


def _check_channels(recording: Recording) -> None:
    if len(recording.channels) > MOST_CHANNELS:
        raise StochlagError(
            f"{len(recording.channels)} channels are too many, since the limit is {MOST_CHANNELS}; choose some with "
            "coordinates=[…] or accelerations=[…]"
        )


def _runs_differ(recording: Recording) -> bool:
    """Return whether each run has no more peaks than columns, but not the same ones. Together they look like modes."""
    batches = _leading_part(recording).batches()
    runs = [batch.part(slice(row, row + 1)) for batch in batches for row in range(len(batch))]
    if len(runs) == 1:
        return False
    slowest = []
    for run in runs[:_MOST_RUNS]:
        alone = replace(recording, loaders=(run,), realizations=1, samples=len(run.time))
        try:
            bands = _bands(MeasuredSpectra.of(alone))
        except NoSpectrumError:
            return False
        if not 0 < len(bands) <= len(recording.coordinates):
            return False
        periods = bands[0][1] * np.ptp(run.time) / (2 * np.pi)
        if periods < _FEWEST_PERIODS:
            return False
        slowest.append(bands[0])
    return max(low for low, _ in slowest) > min(high for _, high in slowest)


def _bands(spectra: MeasuredSpectra) -> list[tuple[float, float]]:
    """Return the lowest and the highest angular frequency of each notable peak, with close ones joined."""
    bands: list[tuple[float, float]] = []
    for peak in find_notable_peaks(spectra):
        low, high = peak.frequency - peak.half_width, peak.frequency + peak.half_width
        if bands and low < (1 + _RAGGED) * bands[-1][1]:
            low = bands.pop()[0]
        bands.append((low, high))
    return bands


def _leading_part(recording: Recording) -> Recording:
    """Return as much of a recording as is needed to decide what its coordinates are."""
    return recording.leading(_TRIAL_VALUES // (len(recording.channels) + len(recording.inputs)), 1)
