"""The report's charts of the first record beside simulations of the model: reading against reading."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from stochlag.data.recording import Recording
from stochlag.data.screening import TURN
from stochlag.data.spectra import periodogram
from stochlag.errors import StochlagError
from stochlag.mechanics.model import Model
from stochlag.prediction.moments import as_recorded
from stochlag.prediction.request import beyond_the_data
from stochlag.reporting.charts import Chart, Curve
from stochlag.reporting.modes import is_in_seconds
from stochlag.reporting.views import MOST_COORDINATES, label_of
from stochlag.simulation.normals import PREDICTION
from stochlag.simulation.readings import Recorder

_PERIODS = 12  # of the response that is shown
_SHORTEST, _LONGEST, _LONGEST_FILM = 10, 20_000, 5_000  # samples of a record
_RUNS, _RUNS_OF_A_FIELD, _RUNS_FOR_A_BAND = 8, 4, 64


def beside_simulations(model: Model, recording: Recording) -> tuple[list[Chart], str]:
    """The charts, and a warning where the simulations leave the data's range."""
    batch = recording.loaders[0]().part(slice(0, 1))
    experiment = as_recorded(model, batch)
    first = int(np.searchsorted(batch.time, model.details["data"]["start"]["time"][0]))
    batch = batch.part(during=slice(first, first + (_LONGEST_FILM if model.is_field else _LONGEST)))
    names = (model.channels or model.coordinates)[:MOST_COORDINATES]
    if min(np.isfinite(batch.signals[name]).sum() for name in names) < _SHORTEST:
        raise StochlagError("the first record is too short to compare with")
    time = batch.time - model.details["data"]["start"]["time"][0]

    experiment = replace(experiment, samples=min(round(time[-1] / experiment.step) + 1, 2 * _LONGEST))
    motion, runs = Recorder(experiment, 0, PREDICTION).record(range(_RUNS_OF_A_FIELD if model.is_field else _RUNS))
    shown = _samples_to_show(model, motion.signals)
    many = runs.part(during=slice(shown))
    if not model.is_field:
        many = Recorder(replace(experiment, samples=shown), 0, PREDICTION).record(range(_RUNS_FOR_A_BAND)).readings

    charts = []
    for name in names:
        label = label_of(name, model.details["data"]["units"])
        data, simulated, early = batch.signals[name][0], runs.signals[name], many.signals[name]
        if experiment.space is not None:  # a field is shown where it moves most
            sensor = int(np.nanargmax(np.nanvar(data, axis=0)))
            data, simulated, early = data[:, sensor], simulated[..., sensor], early[..., sensor]
            label += f" at x = {experiment.space[sensor]:.3g}"
        seen = Curve("data", time[np.isfinite(data)], data[np.isfinite(data)])
        if name in model.angles:
            turned = np.unwrap(seen.y)
            seen = replace(seen, y=turned - TURN * np.round((turned[0] - simulated[0, 0]) / TURN))
        charts += [
            Chart(
                f"Response of {name}",
                "t (s)" if is_in_seconds(model) else "t",
                label,
                _response(seen, many.time, early),
            ),
            _spectra(name, model, np.interp(runs.time, seen.x, seen.y), simulated, experiment.step),
            Chart(f"Distribution of {name}", label, "density", _histograms(seen.y, simulated, name in model.angles)),
        ]
    return charts, beyond_the_data(model, motion)


def _samples_to_show(model: Model, motion: Mapping[str, np.ndarray]) -> int:
    rows = [motion[name][0] for name in model.coordinates[:MOST_COORDINATES]]
    rows = [row[:, row.var(axis=0).argmax()] if model.is_field else row for row in rows]
    turns = max(int(np.count_nonzero(np.diff(np.sign(np.diff(row))))) for row in rows)
    return min(max(int(len(rows[0]) * 2 * _PERIODS / max(turns, 1)), 60), len(rows[0]))


def _response(seen: Curve, time: np.ndarray, runs: np.ndarray) -> list[Curve]:
    mean, spread, is_shown = runs.mean(axis=0), runs.std(axis=0, ddof=1), seen.x <= time[-1]
    return [
        Curve("model", time, mean - 2 * spread, mean + 2 * spread),
        Curve("data", seen.x[is_shown], seen.y[is_shown]),
        Curve("model mean", time, mean),
    ]


def _spectra(name: str, model: Model, data: np.ndarray, runs: np.ndarray, step: float) -> Chart:
    curves = [Curve("data", *_spectrum(data[None], step)), Curve("model", *_spectrum(runs, step))]
    label = "frequency (Hz)" if is_in_seconds(model) else "frequency"
    return Chart(f"Spectrum of {name}", label, "power density", curves, logarithmic="xy")


def _spectrum(rows: np.ndarray, step: float) -> tuple[np.ndarray, np.ndarray]:
    """A periodogram, averaged in bins that widen with the frequency."""
    frequency, power = np.fft.rfftfreq(rows.shape[1], step), 2 * step * periodogram(rows)
    edges = np.unique(np.geomspace(1, len(power), 160).astype(int))
    frequency, power = (np.add.reduceat(each, edges[:-1]) / np.diff(edges) for each in (frequency, power))
    return frequency, power


def _histograms(data: np.ndarray, runs: np.ndarray, is_angle: bool) -> list[Curve]:
    values = {"data": data, "model": runs.ravel()}
    if is_angle and np.ptp(data) > TURN:
        values = {kind: each % TURN for kind, each in values.items()}
    low, high = np.quantile(np.concatenate(list(values.values())), [0.0005, 0.9995])
    edges = np.linspace(low, high, min(40, len(np.unique(data)) // 2 + 2))
    densities = {kind: np.histogram(each, edges)[0] / len(each) / np.diff(edges) for kind, each in values.items()}
    return [Curve(kind, np.repeat(edges, 2)[1:-1], np.repeat(each, 2)) for kind, each in densities.items()]
