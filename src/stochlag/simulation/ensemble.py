"""The ensemble of runs that a system file describes. It is written to disk a chunk at a time, or kept in memory."""

import math
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from stochlag.compute.threads import one_blas_thread
from stochlag.data.recording import FORMAT, Batch, Recording
from stochlag.errors import StochlagError
from stochlag.mechanics.instruments import Channel
from stochlag.mechanics.model import Model
from stochlag.mechanics.variation import state_names
from stochlag.simulation.experiment import Experiment
from stochlag.simulation.instruments.recorder import Recorder
from stochlag.simulation.normals import named_seed
from stochlag.simulation.simulator import Simulator
from stochlag.storage.system_file import System
from stochlag.version import __version__

_CHUNK = 2**19  # values of one variable
_CHUNKS_AT_ONCE = 8  # with more variables than this the chunks shrink, so that memory does not grow


def write_ensemble(
    system: System, seed: int, path: str | Path, realizations: range | None = None, threads: int = 1
) -> None:
    """Simulate the ensemble, or the shard of it in `realizations`, into a zarr store."""
    from stochlag.data.store import new_array, new_store, put

    experiment = Experiment.of(system)
    numbers = _all_realizations(system) if realizations is None else realizations
    if not numbers or numbers.step != 1 or numbers.start < 0:
        raise StochlagError(f"realizations={numbers}: a shard is a run of one or more numbers from 0 up")
    units = units_of(system.model, system.units)
    along = {axis: len(nodes) for axis, nodes in experiment.places.items()}
    rows, span = _chunk_shape(system, experiment, len(numbers))

    with one_blas_thread():
        simulator, spans = _simulator_and_spans(system, experiment, seed, span)
        settings = system.model_dump(mode="json", exclude={"title", "prediction", "paper", "data", "discovery"})
        made_by = {"system": settings, "seed": seed, "substeps": simulator.substeps}
        with new_store(path, attributes_of(system.model) | made_by) as store:
            put(store, "realization", ["realization"], np.array(numbers))
            for axis, nodes in experiment.places.items():
                put(store, axis, [axis], nodes, units.get(axis))
            sizes = {"realization": len(numbers), "time": experiment.samples}
            time = new_array(store, "time", {"time": experiment.samples}, [span], units.get("time"))
            arrays = {
                name: new_array(store, name, sizes | extra, [rows, span, *extra.values()], units.get(name))
                for names, extra in ((_channels(system), along), (system.inputs, {}))
                for name in names
            }

            def write(row: int) -> None:
                for index, batch in enumerate(spans(numbers[row : row + rows])):
                    during = slice(index * span, (index + 1) * span)
                    for name, array in arrays.items():
                        array[row : row + rows, during] = batch.signals[name]
                    if row == 0:
                        time[during] = batch.time

            with ThreadPoolExecutor(threads) as pool:
                list(pool.map(write, range(0, len(numbers), rows)))


def recording_of(system: System, seed: int) -> Recording:
    """Simulate the ensemble that `write_ensemble` would write, and return it in memory."""
    experiment, numbers = Experiment.of(system), _all_realizations(system)
    _, spans = _simulator_and_spans(system, experiment, seed, experiment.samples)
    rows = max(1, _CHUNK // (experiment.samples * experiment.start[0, 0].size))
    coordinates_read = dict.fromkeys(Channel.of_name(name).coordinate for name in _channels(system))
    return Recording(
        tuple(coordinates_read) if system.sensor_equations else system.coordinates,
        tuple(next(spans(numbers[row : row + rows])) for row in range(0, len(numbers), rows)),
        len(numbers),
        len(numbers) * experiment.samples,
        channels=_channels(system),
        inputs=tuple(system.inputs),
        angles=system.angles,
        space=experiment.space,
        across=experiment.across,
        units=units_of(system.model, system.units),
    )


def attributes_of(model: Model) -> dict[str, Any]:
    """Return what a reader needs to know of a simulated dataset, besides its arrays."""
    return {
        "stochlag_format": FORMAT,
        "stochlag_version": __version__,
        "coordinates_order": list(model.coordinates),
        "inputs": list(model.inputs),
        "angles": list(model.angles),
    }


def units_of(model: Model, given: dict[str, str]) -> dict[str, str]:
    """Return the given units, and those of the velocities where they follow from them."""
    known = [name for name in model.coordinates if name in given and "time" in given]
    return {f"{name}_t": f"{given[name]}/{given['time']}" for name in known} | given


def _is_recorded(system: System) -> bool:
    """Return whether a system's ensemble holds what instruments read, and not the true motion."""
    return bool(system.sensors) or system.model.has_instruments


def _channels(system: System) -> tuple[str, ...]:
    return tuple((system.sensors or system.coordinates) if _is_recorded(system) else state_names(system.coordinates))


def _simulator_and_spans(
    system: System, experiment: Experiment, seed: int, span: int
) -> tuple[Simulator, Callable[[range], Iterator[Batch]]]:
    """Return the simulator, and a function that yields the realizations of given numbers in spans of time."""
    seed = named_seed(seed, system.stream)
    if _is_recorded(system):
        recorder = Recorder(experiment, seed)
        return recorder.simulator, lambda numbers: iter([recorder.record(numbers).readings])
    simulator, wanted = Simulator(experiment, seed), (*_channels(system), *system.inputs)

    def spans(numbers: range) -> Iterator[Batch]:
        for batch in simulator.spans(numbers, span):
            yield replace(batch, signals={name: batch.signals[name] for name in wanted})

    return simulator, spans


def _all_realizations(system: System) -> range:
    return range(system.sampling.realizations if system.sampling else 0)


def _chunk_shape(system: System, experiment: Experiment, realizations: int) -> tuple[int, int]:
    """Return the numbers of realizations and of samples in one chunk of the store."""
    stamps = _CHUNK * _CHUNKS_AT_ONCE // max(_CHUNKS_AT_ONCE, len(experiment.states)) // system.nodes
    needs_whole_records = _is_recorded(system)  # for a digitizer's filter
    span = experiment.samples if needs_whole_records else _chunk_length(experiment.samples, stamps)
    return _chunk_length(realizations, stamps // span), span


def _chunk_length(total: int, most: int) -> int:
    """Return a length of at most `most` that cuts `total` into nearly equal chunks, since zarr pads the last one."""
    chunks = math.ceil(total / max(most, 1))
    return math.ceil(total / chunks)
