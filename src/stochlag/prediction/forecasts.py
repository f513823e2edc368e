"""Predictions one period ahead: the model is told the readings up to some time, and none after it."""

from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from stochlag.data.recording import Batch
from stochlag.mechanics.model import Model
from stochlag.mechanics.variation import state_names
from stochlag.prediction.observed import Observed
from stochlag.simulation.experiment import Experiment
from stochlag.simulation.normals import PREDICTION
from stochlag.simulation.simulator import Simulator
from stochlag.statespace.filter import new_trace, run_filter

IN_A_ROW = 5  # forecasts that follow each other, for a chart. The others are spread over the record
_MOST = 50
_LEAD = 10  # periods of readings that the filter takes in before a forecast
_RUNS = 64  # whose mean and spread make a forecast from a known state
_FEWEST_STEPS = 4  # of a forecast


class Forecast(NamedTuple):
    """A forecast of one channel, at the times of its readings."""

    time: np.ndarray
    readings: np.ndarray
    mean: np.ndarray
    std: np.ndarray


Forecasts = dict[str, list[Forecast]]  # by channel


def period_of(model: Model) -> float:
    """Return the period of the slowest coordinate.

    A sinusoid has ω = spread of q_t / spread of q, and that ratio is taken for any motion.
    """
    data, periods = model.details["data"], []
    for name in model.coordinates:
        spread = min(data["spread"][name], 1.0) if name in model.angles else data["spread"][name]  # it may rotate
        periods.append(2 * np.pi * spread / data["spread"][f"{name}_t"])
    return max(*periods, _FEWEST_STEPS * data["step"])


@np.errstate(all="ignore")
def forecast_by_the_filter(observed: Observed, begin: float, end: float, horizon: float) -> Forecasts:
    """Return forecasts over the time `horizon`, from several origins between `begin` and `end`.

    The readings after an origin are hidden, so that the filter only predicts. A reading then has the variance H P Hᵀ +
    R.
    """
    grid, time = observed.grid, observed.grid.time
    sensor_variances = [
        observed.model.sensor_noise.get(channel.name, 0.0) ** 2 / (window.samples if window else 1)
        for channel, window in observed.view.windows.items()
    ]
    found: Forecasts = {name: [] for name in observed.channels}
    for origin in _origins(begin + horizon, end, horizon):
        first, blind, last = np.searchsorted(time, [max(origin - _LEAD * horizon, begin), origin, origin + horizon])
        stamps = grid.stamps[first:last].copy()
        recent = slice(*np.searchsorted(time, [origin - horizon / 2, origin + horizon]))
        if blind in (first, last) or grid.stamps["is_start"][recent].any():
            continue  # a gap lies too near
        ahead = slice(blind - first, None)
        stamps["readings"][ahead] = np.nan
        trace = new_trace(observed.tables, len(stamps))
        mean = run_filter(observed.tables, stamps, trace).predictions[ahead]
        if not np.isfinite(mean).all():
            # Forces averaged over too wide a Gaussian can run away. A filter that never settles does not average.
            mean = run_filter(replace(observed.tables, settling=len(stamps) + 1), stamps, trace).predictions[ahead]
        gradients, covariance = trace["gradients"][ahead], trace["covariance"][ahead]
        std = np.sqrt(np.einsum("tci,tij,tcj->tc", gradients, covariance, gradients) + sensor_variances)
        for c, name in enumerate(observed.channels):
            readings = grid.stamps["readings"][blind:last, c]
            found[name] += _where_read(Forecast(time[blind:last], readings, mean[:, c], std[:, c]))
    return found


def forecast_by_simulation(experiment: Experiment, record: Batch, horizon: float) -> Forecasts:
    """Return forecasts as the mean and the spread of runs that start from the readings, which must be the states.

    The `experiment` has the same clock as the `record`.
    """
    model, time = experiment.model, record.time
    states = np.array([record.signals[name][0] for name in state_names(model.coordinates)])
    samples = int(np.ceil(horizon / experiment.step)) + 2
    experiment = replace(experiment, samples=samples, assembled=experiment.state_space)
    found: Forecasts = {name: [] for name in model.coordinates}
    origins = _origins(time[0], time[-1], horizon)
    firsts, lasts = np.searchsorted(time, [origins, origins + horizon])
    spans = [(first, last) for first, last in zip(firsts, lasts, strict=True) if np.isfinite(states[:, first]).all()]
    if not spans:
        return found
    substeps = _substeps_from(experiment, states[:, [first for first, _ in spans]])
    for first, last in spans:
        from_here = experiment.from_state(states[:, first], time[first])
        runs = Simulator(from_here, 0, PREDICTION, substeps).batch(range(_RUNS))
        ahead = slice(first + 1, last)
        for name in model.coordinates:
            paths = runs.signals[name]
            mean = np.interp(time[ahead], time[first] + runs.time, paths.mean(axis=0))
            std = np.interp(time[ahead], time[first] + runs.time, paths.std(axis=0, ddof=1))
            found[name] += _where_read(
                Forecast(experiment.epoch + time[ahead], record.signals[name][0, ahead], mean, std)
            )
    return found


def _substeps_from(experiment: Experiment, starts: np.ndarray) -> int:
    """Return the substeps that serve all forecasts, from one pilot run.

    That run takes the outermost starts first, since those need the most substeps.
    """
    offsets = starts - starts.mean(axis=1, keepdims=True)
    spreads = offsets.std(axis=1, keepdims=True)
    distances = np.linalg.norm(offsets / np.where(spreads > 0, spreads, 1), axis=0)
    return Simulator(replace(experiment, start=starts[:, np.argsort(-distances)], spread=None), 0).substeps


def _origins(begin: float, end: float, horizon: float) -> np.ndarray:
    """Return the times at which forecasts begin. In a long record only the first few follow each other."""
    count = int((end - begin) / horizon)
    if count <= _MOST:
        return begin + horizon * np.arange(count)
    return begin + horizon * np.r_[:IN_A_ROW, np.linspace(IN_A_ROW, count - 1, _MOST - IN_A_ROW)]


def _where_read(forecast: Forecast) -> Iterator[Forecast]:
    """Yield the forecast at the times that have a reading; or nothing, if fewer than two have."""
    is_read = np.isfinite(forecast.readings)
    if is_read.sum() > 1:
        yield Forecast(*(values[is_read] for values in forecast))
