"""When a recording gets a modal analysis in place of the search in its own columns."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from stochlag.data.recording import Recording
from stochlag.errors import StochlagError
from stochlag.estimation.spectral.analysis import ModalAnalysis
from stochlag.estimation.spectral.choice import notable_peaks, reason_for_modes
from stochlag.estimation.spectral.fit.measured import MeasuredSpectra, NoSpectrumError
from stochlag.measurement.kinds import KINDS
from stochlag.settings import Settings

_TRIAL_VALUES = 2**22  # from which it is decided. A larger recording is then analysed again, whole
_MOST_RUNS = 8  # that are looked at one by one
_RAGGED = 0.1  # of a frequency
_FEWEST_PERIODS = 30  # of a run, for all of its modes to show in it


class Decision(NamedTuple):
    analysis: ModalAnalysis
    reason: str

    def on_all_of(self, recording: Recording) -> "Decision":
        if self.analysis.recording.samples == recording.samples:
            return self
        return Decision(ModalAnalysis.of(recording, self.analysis.settings), self.reason)


def is_asked_for(settings: Settings) -> bool:
    return settings.estimator == "spectral" or settings.band is not None


def for_isolated_modes(analysis: ModalAnalysis) -> Settings:
    """The analysis has dealt with the force and with most of the sensors. What names the columns no longer applies."""
    left_in = ("offset", "anti_alias", "delay", "hold") if analysis.fit.measured.known_inputs else ()
    blocks = {kind: "off" for kind in KINDS if kind not in left_in}
    false_alarm = analysis.settings.selection.false_alarm
    return Settings.of({"blocks": blocks, "library.laws": False, "selection.false_alarm": false_alarm})


def beforehand(recording: Recording, settings: Settings) -> Decision | None:
    """Before any other fit, which would take long and go wrong."""
    if is_asked_for(settings):
        setting = "band" if settings.band else "estimator=spectral"
        if recording.is_field:
            raise StochlagError(f"{setting} is for separate sensors; leave it out for a field")
        if recording.conditions:
            raise StochlagError(f"{setting} finds one set of modes for all runs; leave out either it or conditions")
        if settings.blocks:
            raise StochlagError(f"{setting} fits floors and a colour in place of blocks; leave out either it or blocks")
        return Decision(ModalAnalysis.of(_trial(recording), settings), f"{setting} was asked for")
    if (
        recording.has_velocities
        or not (evidence := _evidence(recording, settings))
        or _is_one_oscillator(recording, evidence)
    ):
        return None
    return _decided(recording, settings, evidence)


def afterwards(recording: Recording, settings: Settings) -> Decision | None:
    """After a fit whose residuals are not white, for the data with velocities that `beforehand` has passed over."""
    evidence = _evidence(recording, settings) if recording.has_velocities else None
    if not evidence or len(notable_peaks(evidence)) <= len(recording.coordinates):
        return None
    decision = _decided(recording, settings, evidence)
    return decision if decision and decision.analysis.fit.is_white else None


def _is_one_oscillator(recording: Recording, evidence: MeasuredSpectra) -> bool:
    """With known causes the analysis is slow, and a second mode would show at a glance, or in the residuals."""
    return bool(evidence.known_inputs) and len(recording.coordinates) == 1 and len(notable_peaks(evidence)) <= 1


def _decided(recording: Recording, settings: Settings, evidence: MeasuredSpectra) -> Decision | None:
    """Where the spectra cannot be analysed, they say nothing against the columns."""
    try:
        analysis = ModalAnalysis.of(_trial(recording), settings, evidence)
        reason = reason_for_modes(analysis)
    except (NoSpectrumError, np.linalg.LinAlgError):
        return None
    return Decision(analysis, reason) if reason and not _runs_differ(recording) else None


def _runs_differ(recording: Recording) -> bool:
    """Whether each run has no more peaks than columns, but not the same ones. Together they would pass for modes."""
    runs = [batch.part(slice(row, row + 1)) for batch in _trial(recording).batches() for row in range(len(batch))]
    if len(runs) == 1:
        return False
    slowest = []
    for run in runs[:_MOST_RUNS]:
        try:
            bands = _bands(
                MeasuredSpectra.of(replace(recording, loaders=(run,), realizations=1, samples=len(run.time)))
            )
        except NoSpectrumError:
            return False
        if not 0 < len(bands) <= len(recording.coordinates):
            return False
        if bands[0][1] * np.ptp(run.time) < 2 * np.pi * _FEWEST_PERIODS:
            return False
        slowest.append(bands[0])
    return max(low for low, _ in slowest) > min(high for _, high in slowest)


def _bands(evidence: MeasuredSpectra) -> list[tuple[float, float]]:
    """The lowest and highest frequency of each notable peak. In one run a peak is ragged, so close ones are joined."""
    bands: list[tuple[float, float]] = []
    for peak in notable_peaks(evidence):
        low, high = peak.frequency - peak.half_width, peak.frequency + peak.half_width
        if bands and low < (1 + _RAGGED) * bands[-1][1]:
            low = bands.pop()[0]
        bands.append((low, high))
    return bands


def _evidence(recording: Recording, settings: Settings) -> MeasuredSpectra | None:
    """None where the settings speak of the columns as coordinates, or the data have no useful spectrum."""
    library = settings.library
    names_terms = library.extra or library.keep or library.fixed or library.only or settings.selection.threshold
    names_columns = names_terms or settings.blocks or settings.angles or recording.conditions
    if recording.is_field or settings.estimator != "auto" or names_columns:
        return None
    try:
        return MeasuredSpectra.of(_trial(recording))
    except NoSpectrumError:
        return None


def _trial(recording: Recording) -> Recording:
    return recording.leading(_TRIAL_VALUES // (len(recording.channels) + len(recording.inputs)), 1)
