"""The mean and the spread of a model's motion and energy, past the training window."""

import math
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path

import numpy as np

from stochlag.data.recording import Batch, Recording
from stochlag.mechanics.derived.uncertain_parts import uncertain
from stochlag.mechanics.domain import PLANE
from stochlag.mechanics.formula import symbol
from stochlag.mechanics.model import Model, is_modal, normalized
from stochlag.mechanics.variation import state_names
from stochlag.prediction.request import Request
from stochlag.preparation.coordinates.constraints import in_the_coordinates_of
from stochlag.simulation.ensemble import attributes_of, units_of
from stochlag.simulation.experiment import Experiment, sampled_signal
from stochlag.simulation.integrators.fields import Field
from stochlag.simulation.integrators.sheets import Sheet
from stochlag.simulation.normals import PREDICTION, named_seed
from stochlag.simulation.simulator import Simulator
from stochlag.storage.system_file import System

ENERGY = "total energy"  # no coordinate can have this name
_RUNS_AT_ONCE, _SHEET_VALUES_AT_ONCE = 50, 2**24
_RUNS_OF_MEASURED_DATA = 20
_MOST_STEPS_TO_A_SAMPLE = 100
_TIMES_A_SPAN = 200  # that are kept of each stretch of a simulation


@dataclass(frozen=True)
class Prediction:
    """The mean and the spread over (time[, x]), by a state's name or `ENERGY`. A sheet has its middle line along x."""

    time: np.ndarray
    space: np.ndarray | None
    mean: dict[str, np.ndarray]
    std: dict[str, np.ndarray]
    training: float  # when the training window ends


def predict(
    model: Model, system: System, seed: int, recording: Recording | None = None, threads: int = 1
) -> Prediction:
    """Return the mean and the spread of many runs, over the training window and beyond it.

    The true and a discovered model get the same noise, so their difference is the models' own.
    """
    model = normalized(model)
    experiment, domain = _training_experiment(model, system, recording), model.domain
    training = experiment.step * (experiment.samples - 1)
    duration = system.prediction.duration or 2 * training
    if recording is not None and model.inputs:  # nothing is known of them past the record
        duration = min(duration, training)
    recorded_runs = system.sampling.realizations if system.sampling else _RUNS_OF_MEASURED_DATA
    runs = range(system.prediction.realizations or domain.predicted_runs or recorded_runs)

    # One sample may stand for many steps; the simulator then makes its own substeps.
    steps = max(round(duration / experiment.step), 1)
    every = min(math.ceil(steps / domain.predicted_times), _MOST_STEPS_TO_A_SAMPLE)
    experiment = replace(experiment, step=experiment.step * every, samples=steps // every + 1)
    thinning = math.ceil((steps // every) / domain.predicted_times)
    simulator = Simulator(experiment, named_seed(seed, system.stream), PREDICTION)

    at_once = _runs_at_once(experiment)
    groups = [runs[first : first + at_once] for first in runs[::at_once]]
    with ThreadPoolExecutor(threads) as pool:
        moments = list(pool.map(partial(_simulate_moments, simulator, thinning), groups))
    mean, std = {}, {}
    for name in moments[0]:
        mean[name], std[name] = _pooled([of_a_group[name] for of_a_group in moments], list(map(len, groups)))
    time = np.arange(len(mean[ENERGY])) * experiment.step * thinning
    return Prediction(time, experiment.space, mean, std, training)


def _training_experiment(model: Model, system: System, recording: Recording | None) -> Experiment:
    """Return the experiment that gave the model's data: the recording's if there is one, or else the system's."""
    if recording is not None:
        return _recorded_experiment(model, in_the_coordinates_of(model, recording).loaders[0]())
    if is_modal(model):  # the system's own start is in other coordinates
        return replace(Experiment.of(system), model=model, start=_start_of(model), spread=None)
    return replace(Experiment.of(system), model=model)


def _runs_at_once(experiment: Experiment) -> int:
    if experiment.model.domain != PLANE:
        return _RUNS_AT_ONCE
    return max(_SHEET_VALUES_AT_ONCE // (PLANE.predicted_times * experiment.start[:, 0].size), 1)


def _simulate_moments(simulator: Simulator, thinning: int, runs: range) -> dict[str, tuple[np.ndarray, np.ndarray]]:
    """Return the mean and the variance over some runs, of each state and of the energy, at every `thinning`-th time."""
    model = simulator.experiment.model
    spans = [span.part(during=slice(None, None, thinning)) for span in simulator.spans(runs, _TIMES_A_SPAN * thinning)]
    time = np.concatenate([span.time for span in spans])
    signals = {name: np.concatenate([span.signals[name] for span in spans], axis=1) for name in spans[0].signals}
    shown = {name: _along_x(signals[name]) for name in state_names(model.coordinates)}
    shown[ENERGY] = _energy(simulator, time, signals)
    return {name: (values.mean(axis=0), values.var(axis=0)) for name, values in shown.items()}


def _along_x(values: np.ndarray) -> np.ndarray:
    """Return a sheet's middle line, and any other motion as it is. `values` are over (run, time[, x[, y]])."""
    return values[..., values.shape[3] // 2] if values.ndim == 4 else values


def _energy(simulator: Simulator, time: np.ndarray, signals: dict[str, np.ndarray]) -> np.ndarray:
    """Return the total energy over (run, time). A field's is summed over the modes in which it was simulated."""
    model = simulator.experiment.model
    if isinstance(simulator.scheme, Field | Sheet):
        return simulator.scheme.energy(*(signals[name] for name in state_names(model.coordinates)))
    state = {symbol(name): values for name, values in signals.items()}
    state[model.time] = simulator.experiment.epoch + time
    return uncertain(model).energy.value(state)


def _pooled(moments: list[tuple[np.ndarray, np.ndarray]], counts: list[int]) -> tuple[np.ndarray, np.ndarray]:
    """Return the mean and the standard deviation of all runs, from the mean and the variance of each group."""
    means, variances = np.swapaxes(moments, 0, 1)
    mean = np.average(means, axis=0, weights=counts)
    # The whole variance is that within the groups, plus that between their means.
    return mean, np.sqrt(np.average(variances + (means - mean) ** 2, axis=0, weights=counts))


def _start_of(model: Model) -> np.ndarray:
    """Return the first state of the data that the model was found from."""
    return Request(inputs=dict.fromkeys(model.given, "0")).experiment(model).start[:, :1]


def _recorded_experiment(model: Model, batch: Batch) -> Experiment:
    """Return the experiment of a batch's first record: its start, its length and its inputs."""
    starts = model.details["data"]["start"]
    time = batch.time - starts["time"][0]
    inputs = {name: sampled_signal(time, batch.level(name)) for name in model.given}
    experiment = Request(duration=float(time[-1]), inputs=inputs).experiment(model)
    return replace(experiment, start=experiment.start[:, :1])


def save(prediction: Prediction, model: Model, units: dict[str, str], path: Path) -> None:
    """Write a prediction as a store that xarray opens."""
    from stochlag.data.store import new_store, put

    units = units_of(model, units)
    with new_store(path, attributes_of(model) | {"training": prediction.training}) as store:
        put(store, "time", ["time"], prediction.time, units.get("time"))
        if prediction.space is not None:
            put(store, "x", ["x"], prediction.space, units.get("x"))
        for kind, arrays in (("mean", prediction.mean), ("std", prediction.std)):
            for name, values in arrays.items():
                put(store, f"{name} {kind}", ["time", "x"][: values.ndim], values, units.get(name))


def load(path: Path) -> Prediction:
    """Read what `save` wrote."""
    from stochlag.data.store import open_whole

    store = open_whole(path)
    arrays = {folder.name: store[folder.name][...] for folder in path.iterdir() if folder.is_dir()}
    mean, std = (
        {name.removesuffix(kind): array for name, array in arrays.items() if name.endswith(kind)}
        for kind in (" mean", " std")
    )
    return Prediction(arrays["time"], arrays.get("x"), mean, std, float(store.attrs["training"]))  # type: ignore[arg-type]
