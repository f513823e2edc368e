"""A model beside some data: its verdict on them, and all the charts that need the readings."""

from dataclasses import dataclass, field, replace

import numpy as np

from stochlag.data.clocks import start_time_of
from stochlag.data.recording import Batch, Recording
from stochlag.errors import StochlagError
from stochlag.mechanics.domain import PLANE
from stochlag.mechanics.model import Model, is_too_large_to_filter
from stochlag.mechanics.verdict import Verdict
from stochlag.prediction import forecasts, reenactment, smoothing
from stochlag.prediction.observed import Observed, holds_the_states
from stochlag.preparation.coordinates.constraints import in_the_coordinates_of
from stochlag.preparation.editing import as_fitted_by
from stochlag.reporting.charts import field_charts, motion_charts, sheet_charts
from stochlag.reporting.charts.motion_charts import Skill
from stochlag.reporting.charts.signature_charts import SignatureCharts, free_run
from stochlag.reporting.drawing.chart import Chart, Map
from stochlag.reporting.formulas.labels import Signals
from stochlag.reporting.known import check_account_of_the_data
from stochlag.signatures import signatures_of
from stochlag.validation import validate_if_possible
from stochlag.validation.comparison import Comparison

_LONGEST = 60_000  # samples of the first record that are looked at
_LONGEST_FILM = 2_100_000  # the same for a field, in frames times sensors
_PERIODS_OF_MODES, _FEWEST_SAMPLES = 20, 1000  # along which a structure's filter runs
_SETTLING_STEPS = 4  # of the filter, after which the velocity is well known


@dataclass
class Beside:
    """The verdict and the charts. What could not be drawn stays empty, and `failure` says why."""

    verdict: Verdict
    responses: list[Chart] = field(default_factory=list)
    backbones: list[Chart] = field(default_factory=list)
    forecasts: list[Chart] = field(default_factory=list)
    skill: Skill | None = None  # of the forecasts
    maps: list[Chart | Map] = field(default_factory=list)
    dispersions: list[Chart] = field(default_factory=list)
    statistics: list[Chart] = field(default_factory=list)
    states: list[Chart] = field(default_factory=list)
    failure: str = ""
    omission: str = ""  # what was left out to save time


def beside(model: Model, recording: Recording) -> Beside:
    """Return the model's verdict on a recording, and the charts that compare the two.

    The verdict is computed anew, since the charts need the simulations behind it, and the data may be new.
    """
    if "range" not in model.details.get("data", {}):
        raise StochlagError("this model was not discovered, so nothing is known of its range; draw its simulations")
    check_account_of_the_data(model)
    verdict, comparison, dispersion = validate_if_possible(model, recording)
    if model.domain == PLANE:
        curves = list(sheet_charts.dispersions(model, dispersion)) if dispersion else []
        return Beside(verdict, maps=list(sheet_charts.maps(model, recording)), dispersions=curves)
    found = Beside(verdict)
    as_fitted = in_the_coordinates_of(model, as_fitted_by(model, recording))
    record = _first_record(as_fitted)
    try:
        with np.errstate(all="ignore"):
            if comparison is not None:
                _add_signatures(found, model, comparison, record)
            if model.domain.is_field:
                _add_field(found, model, record)
            elif model.mixtures:
                _add_modes(found, model, record)
            else:
                _add_particles(found, model, record)
    except StochlagError as error:
        found.failure = str(error)
    return found


def _first_record(recording: Recording) -> Recording:
    """Return the first record, or as much of its beginning as is looked at."""
    longest = _LONGEST if recording.space is None else _LONGEST_FILM // len(recording.space)
    return _part_of(recording, slice(0, longest))


def _part_of(recording: Recording, during: slice) -> Recording:
    """Return some samples of the first record, as a recording in memory."""
    batch = recording.loaders[0]().part(slice(0, 1), during)
    return replace(recording, loaders=(batch,), realizations=1, samples=len(batch.time))


def _add_signatures(found: Beside, model: Model, comparison: Comparison, record: Recording) -> None:
    """Add the curves that the verdict has compared. Beyond the band of those, the record's own spectrum goes on."""
    replicas, whole_band = comparison.replicas, None
    signals = Signals.of_a_model(model, replicas.channels, replicas.place)
    if not model.domain.is_field:
        are_means = replicas.step > 1.5 * np.median(np.diff(record.loaders[0]().time))  # of several samples each
        if are_means or np.isfinite(replicas.band[1]):
            whole_band = signatures_of(replace(record, channels=signals.channels))
    charts = SignatureCharts(signals, comparison.measured, comparison, whole_band)
    found.responses = [*charts.responses(), *free_run(signals, comparison)]
    found.backbones = list(charts.backbones())
    found.statistics = [chart for pair in zip(charts.spectra(), charts.distributions(), strict=True) for chart in pair]


def _add_field(found: Beside, model: Model, record: Recording) -> None:
    """Add the map of a field along a line, and the charts of simulations from the same start."""
    film = field_charts.Film.of(model, record)
    found.maps.append(film.map_of_the_data())
    last = int(np.searchsorted(record.loaders[0]().time, film.frames[-1]))
    replicas = reenactment.replicate_a_field(model, _part_of(record, slice(last + 1)), film.sensor, film.frames)
    found.maps += film.charts_of_the_model(replicas)


def _add_particles(found: Beside, model: Model, record: Recording) -> None:
    """Add the forecasts and their skill; and the smoothed states, unless the readings are the states themselves."""
    batch, clock = reenactment.cleaned_readings(model, record), start_time_of(record)
    horizon = _horizon(model, batch)
    experiment = reenactment.experiment_of(model, record)
    if holds_the_states(model, record):
        ahead = forecasts.forecast_by_simulation(experiment, batch, horizon)
    else:
        observed = Observed.as_fitted(model, record)
        kept = observed.without_glitches()
        batch = reenactment.as_filtered(batch, clock, observed, kept)
        states = next(smoothing.smoothed(kept, record))
        found.states = list(motion_charts.states(model, batch, states, clock, horizon))
        settling = round(_SETTLING_STEPS * observed.view.step / experiment.step)  # in samples
        first, last = _span_of_known_states(states, settling)
        # A reading that the model did not expect must count against its forecasts, so these keep the glitches.
        ahead = forecasts.forecast_by_the_filter(observed, clock + first, clock + last, horizon)
    found.forecasts = list(motion_charts.forecasts(model, ahead))
    found.skill = Skill.of(model, ahead, horizon, is_gaussian=not holds_the_states(model, record))


def _add_modes(found: Beside, model: Model, record: Recording) -> None:
    """Add the smoothed states and the forecasts of a modal model, over a short stretch of the record.

    Such a model leaves out steady tones and backgrounds on purpose, so its forecasts are shown but get no skill.
    """
    if is_too_large_to_filter(model):
        found.omission = (
            "Forecasts and smoothed states are left out, because with so many modes and sensors they take minutes. "
            "In Python, model.smooth(data) gives the states."
        )
        return
    batch, clock = reenactment.cleaned_readings(model, record), start_time_of(record)
    horizon = _horizon(model, batch)
    start = model.details["data"]["start"]["time"][0]
    if start >= batch.time[len(batch.time) // 2]:  # too little of this record would follow the model's own start
        start = batch.time[0]
    first, last = np.searchsorted(batch.time, [start, start + _PERIODS_OF_MODES * horizon])
    stretch = _part_of(record, slice(first, max(last, first + _FEWEST_SAMPLES)))
    batch = stretch.loaders[0]()
    observed = Observed.as_fitted(model, stretch)
    states = next(smoothing.smoothed(observed, stretch))
    found.states = list(motion_charts.states(model, batch, states, clock, horizon))
    ahead = forecasts.forecast_by_the_filter(observed, clock + batch.time[0], clock + batch.time[-1], horizon)
    found.forecasts = list(motion_charts.forecasts(model, ahead))


def _horizon(model: Model, batch: Batch) -> float:
    """Return how far a forecast looks ahead: one period, or a third of the record if that is shorter."""
    return min(forecasts.period_of(model), float(np.ptp(batch.time)) / 3)


def _span_of_known_states(states: smoothing.States, settling: int) -> tuple[float, float]:
    """Return the first and the last time at which the states are known, without the first `settling` samples."""
    known = np.flatnonzero(np.isfinite(list(states.mean.values())).all(axis=0))[settling:]
    if not len(known):
        raise StochlagError("the first record is too short to compare with")
    return float(states.time[known[0]]), float(states.time[known[-1]])
