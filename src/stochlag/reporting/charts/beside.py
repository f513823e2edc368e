"""A model beside the first record of some data: all the charts that need the readings."""

from dataclasses import dataclass, field, replace

import numpy as np

from stochlag.data.clocks import clock_of
from stochlag.data.recording import Batch, Recording
from stochlag.errors import StochlagError
from stochlag.mechanics.model import Model
from stochlag.mechanics.variation import state_names
from stochlag.prediction import forecasts, replicas, smoothing
from stochlag.prediction.observed import Observed, holds_the_states
from stochlag.preparation.constraints import in_the_coordinates_of
from stochlag.reporting.charts import field_charts, motion_charts, statistic_charts
from stochlag.reporting.charts.chart import MOST_SHOWN, Chart, Map
from stochlag.reporting.charts.motion_charts import Skill
from stochlag.reporting.known import check_account_of_the_data
from stochlag.simulation.experiment import Experiment

_LONGEST = 60_000  # samples of the record that are looked at
_LONGEST_FILM = 2_100_000  # frames times sensors
_MOST_STATES = 20  # of a structure's filter. Its time grows as their cube, and it is compiled anew for each number
_PERIODS_OF_MODES, _FEWEST_SAMPLES = 20, 1000  # along which that filter runs


@dataclass
class Beside:
    """What could not be drawn stays empty, and `failure` says why."""

    forecasts: list[Chart] = field(default_factory=list)
    skill: Skill | None = None  # of the forecasts
    maps: list[Chart | Map] = field(default_factory=list)
    statistics: list[Chart] = field(default_factory=list)
    states: list[Chart] = field(default_factory=list)
    failure: str = ""
    omission: str = ""  # what was left out to save time
    excursion: str = ""  # where the simulations leave the range in which the model is known


def beside(model: Model, recording: Recording) -> Beside:
    if "range" not in model.details.get("data", {}):
        raise StochlagError("this model was not discovered, so nothing is known of its range; draw its simulations")
    check_account_of_the_data(model)
    found, record = Beside(), _first_record(in_the_coordinates_of(model, recording))
    try:
        with np.errstate(all="ignore"):
            if model.is_field:
                _add_field(found, model, record)
            elif model.mixtures:
                _add_modes(found, model, record)
            else:
                _add_particles(found, model, record)
    except StochlagError as error:
        found.failure = str(error)
    return found


def _first_record(recording: Recording) -> Recording:
    longest = _LONGEST if recording.space is None else _LONGEST_FILM // len(recording.space)
    return _part_of(recording, slice(0, longest))


def _part_of(recording: Recording, during: slice) -> Recording:
    batch = recording.loaders[0]().part(slice(0, 1), during)
    return replace(recording, loaders=(batch,), realizations=1, samples=len(batch.time))


def _add_field(found: Beside, model: Model, record: Recording) -> None:
    film = field_charts.Film.of(model, record)
    found.maps.append(film.map_of_the_data())
    copies = replicas.of_a_field(model, record, film.sensor, film.frames)
    found.maps += film.beside(copies)
    found.statistics += statistic_charts.of_channel(model, film.name, film.readings, copies.at_the_sensor, film.place)


def _add_particles(found: Beside, model: Model, record: Recording) -> None:
    batch, clock = replicas.cleaned(model, record), clock_of(record)
    horizon = _horizon(model, batch)
    experiment = replicas.experiment_of(model, record)
    if holds_the_states(model, record):
        ahead = forecasts.by_simulation(experiment, batch, horizon)
        batch, time, state = _from_the_first_state(batch, next(smoothing.as_read(model, record)), 0)
    else:
        observed = Observed.as_fitted(model, record)
        kept = observed.without_glitches()
        batch = replicas.as_filtered(batch, clock, observed, kept)
        states = next(smoothing.smoothed(kept, record))
        found.states = list(motion_charts.states(model, batch, states, clock, horizon))
        settling = round(4 * observed.view.step / experiment.step)  # samples, after which the velocity is well known
        batch, time, state = _from_the_first_state(batch, states, settling)
        # A reading that the model did not expect must count against its forecasts, so these keep the glitches.
        ahead = forecasts.by_the_filter(observed, clock + time, clock + batch.time[-1], horizon)
    found.forecasts = list(motion_charts.forecasts(model, ahead))
    found.skill = Skill.of(model, ahead, horizon, is_gaussian=not holds_the_states(model, record))

    # Under feedback, the recorded input answers the record's own noise, and would not steer a run with other noise.
    if not any(block.kind == "feedback" for block in model.blocks):
        _add_statistics(found, record, batch, experiment.from_state(state, time), time)


def _add_modes(found: Beside, model: Model, record: Recording) -> None:
    """Such a model leaves out lines and backgrounds on purpose, so its forecasts are shown and not judged."""
    batch, clock = replicas.cleaned(model, record), clock_of(record)
    start = model.details["data"]["start"]
    time = start["time"][0] if start["time"][0] < batch.time[len(batch.time) // 2] else batch.time[0]
    state = np.array([start[name][0] for name in state_names(model.coordinates)])
    _add_statistics(found, record, batch, replicas.experiment_of(model, record).from_state(state, time), time)

    if 2 * len(model.coordinates) + len(model.mixtures) > _MOST_STATES:
        found.omission = (
            "Forecasts and smoothed states are left out, because with so many modes and sensors they take minutes. "
            "In Python, model.smooth(data) gives the states."
        )
        return
    horizon = _horizon(model, batch)
    first, last = np.searchsorted(batch.time, [time, time + _PERIODS_OF_MODES * horizon])
    stretch = _part_of(record, slice(first, max(last, first + _FEWEST_SAMPLES)))
    batch = stretch.loaders[0]()
    observed = Observed.as_fitted(model, stretch)
    states = next(smoothing.smoothed(observed, stretch))
    found.states = list(motion_charts.states(model, batch, states, clock, horizon))
    ahead = forecasts.by_the_filter(observed, clock + batch.time[0], clock + batch.time[-1], horizon)
    found.forecasts = list(motion_charts.forecasts(model, ahead))


def _horizon(model: Model, batch: Batch) -> float:
    """Of a forecast: one period, unless the record has fewer than three."""
    return min(forecasts.period_of(model), float(np.ptp(batch.time)) / 3)


def _add_statistics(found: Beside, record: Recording, batch: Batch, experiment: Experiment, begin: float) -> None:
    """The spectra and distributions of the readings in `batch`, beside those of simulations."""
    copies, found.excursion = replicas.of_particles(experiment, begin, batch.time[-1])
    for name in [name for name in copies.signals if name in record.channels][:MOST_SHOWN]:
        readings = Batch(0, batch.time, {name: batch.signals[name]})
        found.statistics += statistic_charts.of_channel(experiment.model, name, readings, copies)


def _from_the_first_state(batch: Batch, states: smoothing.States, settling: int) -> tuple[Batch, float, np.ndarray]:
    """The part of the record in which the states are known; and its first time and state."""
    path = np.array(list(states.mean.values()))
    known = np.flatnonzero(np.isfinite(path).all(axis=0))[settling:]
    if not len(known):
        raise StochlagError("the first record is too short to compare with")
    return batch.part(during=slice(known[0], known[-1] + 1)), float(batch.time[known[0]]), path[:, known[0]]
