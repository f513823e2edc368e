"""The mean and the spread of a model's motion and energy, past the training window."""

from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from stochlag.data.recording import Batch, Recording
from stochlag.mechanics.domain import PLANE
from stochlag.mechanics.formula import symbol
from stochlag.mechanics.model import Model, is_modal, normalized
from stochlag.mechanics.uncertain import uncertain
from stochlag.mechanics.variation import state_names
from stochlag.prediction.request import Request
from stochlag.preparation.constraints import in_the_coordinates_of
from stochlag.simulation.ensemble import attributes_of, units_of
from stochlag.simulation.experiment import Experiment, sampled_signal
from stochlag.simulation.fields import Field
from stochlag.simulation.normals import PREDICTION, named_seed
from stochlag.simulation.sheets import Sheet
from stochlag.simulation.simulator import Simulator
from stochlag.storage.system_file import System

ENERGY = "total energy"  # no coordinate can have this name
TIMES = 1200  # that are kept, at most
_SHEET_TIMES, _SHEET_VALUES = 200, 2**24  # of a sheet: the times that are kept, and the values of the runs at once
_PARTICLES = 200
_AT_ONCE = 50  # realizations


@dataclass(frozen=True)
class Prediction:
    """Each array is over (time[, x]), by the name of a state or `energy`. A sheet's is its middle line along x."""

    time: np.ndarray
    space: np.ndarray | None
    mean: dict[str, np.ndarray]
    std: dict[str, np.ndarray]
    training: float  # when the training window ends


def predict(
    model: Model, system: System, seed: int, recording: Recording | None = None, threads: int = 1
) -> Prediction:
    """The true and a discovered model get the same noise, so their difference is the models' own."""
    model, seed = normalized(model), named_seed(seed, system.stream)
    if recording is not None:
        experiment = as_recorded(model, in_the_coordinates_of(model, recording).loaders[0]())
    elif is_modal(model):  # the system's own start is in other coordinates
        experiment = replace(Experiment.of(system), model=model, start=_start_of(model), spread=None)
    else:
        experiment = replace(Experiment.of(system), model=model)
    training = experiment.step * (experiment.samples - 1)
    duration = system.prediction.duration or 2 * training
    if recording is not None and model.inputs:  # nothing is known of them past the record
        duration = min(duration, training)
    usual = system.sampling.realizations if system.sampling else 20
    count = system.prediction.realizations or (usual if model.is_field else _PARTICLES)
    steps = max(round(duration / experiment.step), 1)
    # One kept time may stand for many steps; the simulator then makes its own substeps.
    times, at_once = TIMES, _AT_ONCE
    if model.domain == PLANE:
        times, at_once = _SHEET_TIMES, max(_SHEET_VALUES // (_SHEET_TIMES * experiment.start[:, 0].size), 1)
    every = min(-(-steps // times), 100)
    simulator = Simulator(
        replace(experiment, step=experiment.step * every, samples=steps // every + 1), seed, PREDICTION
    )
    thinning = -(-(steps // every) // times)

    def sums(first: int) -> dict[str, np.ndarray]:
        spans = [
            span.part(during=slice(None, None, thinning))
            for span in simulator.spans(range(first, min(first + at_once, count)), 200 * thinning)
        ]
        states = state_names(model.coordinates)
        signals = {name: np.concatenate([span.signals[name] for span in spans], axis=1) for name in states}
        if isinstance(simulator.scheme, Field | Sheet):
            signals[ENERGY] = simulator.scheme.energy(*signals.values())
        else:
            state = {
                symbol(name): np.concatenate([span.signals[name] for span in spans], axis=1)
                for name in (*model.given, *model.states)
            }
            state[model.time] = experiment.epoch + np.concatenate([span.time for span in spans])
            state |= {symbol(name): values for name, values in signals.items()}
            signals[ENERGY] = uncertain(model).energy.value(state)
        return {
            name: np.array([values.mean(axis=0), values.var(axis=0), np.full(values.shape[1:], len(values))])
            for name, values in signals.items()
        }

    with ThreadPoolExecutor(threads) as pool:
        pieces = list(pool.map(sums, range(0, count, at_once)))
    mean, std = {}, {}
    for name in pieces[0]:
        means, variances, counts = np.array([piece[name] for piece in pieces]).swapaxes(0, 1)
        mean[name] = np.average(means, axis=0, weights=counts)
        std[name] = np.sqrt(np.average(variances + (means - mean[name]) ** 2, axis=0, weights=counts))
    if model.domain == PLANE:
        middle = len(experiment.places["y"]) // 2
        for moment in (mean, std):
            moment |= {name: moment[name][..., middle] for name in state_names(model.coordinates)}
    return Prediction(
        np.arange(len(mean[ENERGY])) * experiment.step * every * thinning, experiment.space, mean, std, training
    )


def _start_of(model: Model) -> np.ndarray:
    return Request(inputs=dict.fromkeys(model.given, "0")).experiment(model).start[:, :1]


def as_recorded(model: Model, batch: Batch) -> Experiment:
    """The experiment of a batch's first record: its start, its length and its inputs."""
    starts = model.details["data"]["start"]
    time = batch.time - starts["time"][0]
    inputs = {
        name: sampled_signal(time, batch.signals[name][0].reshape(len(time), -1).mean(axis=1)) for name in model.given
    }
    experiment = Request(duration=float(time[-1]), inputs=inputs).experiment(model)
    return replace(experiment, start=experiment.start[:, :1])


def save(prediction: Prediction, model: Model, units: dict[str, str], path: Path) -> None:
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
    from stochlag.data.store import open_whole

    store = open_whole(path)
    arrays = {folder.name: store[folder.name][...] for folder in path.iterdir() if folder.is_dir()}
    mean, std = (
        {name.removesuffix(kind): array for name, array in arrays.items() if name.endswith(kind)}
        for kind in (" mean", " std")
    )
    return Prediction(arrays["time"], arrays.get("x"), mean, std, float(store.attrs["training"]))  # type: ignore[arg-type]
