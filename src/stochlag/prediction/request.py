"""A user's simulation of a model: what is asked for, with the data's own start and sampling as the defaults."""

import warnings
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Annotated, Any, Self

import numpy as np
import sympy as sp
from pydantic import Field

from stochlag.data.recording import Batch, places_by_axis
from stochlag.errors import StochlagError, suggestion
from stochlag.files import replacing
from stochlag.mechanics.derived.uncertain_parts import uncertain
from stochlag.mechanics.domain import PLANE
from stochlag.mechanics.formula import parse, symbol
from stochlag.mechanics.model import Model, usual_conditions, with_values
from stochlag.mechanics.variation import state_names
from stochlag.settings import Positive, Section, validated
from stochlag.simulation.ensemble import attributes_of, units_of
from stochlag.simulation.experiment import Experiment, Signal, at_the_nodes, function_of, sampled_signal
from stochlag.simulation.instruments.recorder import Recorder
from stochlag.simulation.normals import COEFFICIENTS, PREDICTION, generator
from stochlag.simulation.simulator import Simulator
from stochlag.storage.system_file import TIME
from stochlag.storage.system_keys import Count, Ends

_MOST_VALUES = 5e8  # that a simulation may hold in memory
_MOST_DEFAULT_RUNS = 200
_MARGIN = 0.25  # of the data's range, by which a simulation may leave it unremarked


class Request(Section):
    """The arguments of a simulation. Those that are None are taken from the data that the model was found from."""

    duration: Positive | None = None
    step: Positive | None = None
    realizations: Count | None = None
    seed: Annotated[int, Field(ge=0, lt=2**63)] = 0
    start: dict[str, Any] | None = None
    inputs: dict[str, Any] | None = None
    conditions: dict[str, float] | None = None
    uncertainty: bool = False
    ends: Ends | None = None

    @classmethod
    def of(cls, values: Mapping[str, Any]) -> Self:
        return validated(cls, values)

    def experiment(self, model: Model) -> Experiment:
        """Check the request against a model, and return the experiment that it asks for."""
        data = model.details.get("data", {})
        step, duration = self.step or data.get("step"), self.duration or data.get("duration")
        if not (step and duration and duration >= step):
            raise StochlagError("give a duration and a step, the duration the longer")
        places = places_by_axis(data.get("space") or None, data.get("across") or None)
        if tuple(places) != model.domain.axes:
            raise StochlagError("this field's model has no sensors; simulate its system file with the workflow")
        samples = round(min(duration / step, _MOST_VALUES + 1)) + 1
        self._refuse_unknown_names(model)
        inputs = {name: self._signal(name, step, samples) for name in model.inputs}
        inputs |= {name: function_of(sp.Float(self._condition(model, name)), TIME) for name in model.conditions}
        return Experiment(
            model,
            step,
            samples,
            self._start(model, places),
            inputs=inputs,
            space=places.get("x"),
            ends=self.ends or data.get("ends") or Experiment.ends,
            epoch=data.get("epoch", 0.0) + data.get("start", {}).get("time", [0.0])[0],
            across=places.get("y"),
            outside=np.array(data["outside"]) if data.get("outside") else None,
        )

    def run(self, model: Model) -> Any:
        """Simulate the model, and return an xarray Dataset in the layout of an ensemble's store."""
        import xarray as xr

        experiment, data = self.experiment(model), model.details.get("data", {})
        count = self.realizations or min(data.get("realizations", 1), _MOST_DEFAULT_RUNS)
        if count * experiment.samples * experiment.start[:, 0].size > _MOST_VALUES:
            raise StochlagError(
                f"the simulation would hold more than {_MOST_VALUES:.0e} values; shorten it, or use the workflow"
            )
        if self.uncertainty:
            batch = self._simulate_drawn_models(experiment, count)
        else:
            batch = self._simulate(experiment, range(count))
        batch = _with_the_circles_columns(model, batch)
        if message := _warning_beyond_the_data(model, batch):
            warnings.warn(message, stacklevel=3)
        if model.domain == PLANE and not (self.ends or data.get("ends")):
            warnings.warn("the data's edges move, but the simulation holds them, so its modes differ", stacklevel=3)
        if experiment.outside is not None:
            for values in batch.signals.values():
                values[..., *experiment.outside.T] = np.nan
        units = units_of(model, data.get("units", {}))
        labelled = {
            name: (model.domain.array_dimensions[: values.ndim], values) for name, values in batch.signals.items()
        }
        axes = {"realization": np.arange(count), "time": batch.time} | experiment.places
        dataset = xr.Dataset(labelled, axes, attributes_of(model) | {"seed": self.seed})
        for name in set(units) & set(dataset.variables):
            dataset[name].attrs["units"] = units[name]
        return dataset

    def _refuse_unknown_names(self, model: Model) -> None:
        for key, given, known in (
            ("start", self.start, state_names(model.coordinates)),
            ("inputs", self.inputs, model.given),
            ("conditions", self.conditions, model.conditions),
        ):
            for name in set(given or ()) - set(known):
                raise StochlagError(
                    f"{key}: the model has no {name!r:.40}; " + (suggestion(name, known) if known else "leave it out")
                )

    def _simulate(self, experiment: Experiment, numbers: range) -> Batch:
        """Return the true motion; and beside it the instruments' readings, if they do more than add white noise."""
        model = experiment.model
        if not model.has_instruments:
            batch = Simulator(experiment, self.seed, PREDICTION).batch(numbers)
            wanted = (*state_names(model.coordinates), *model.states, *model.given)
            return replace(batch, signals={name: batch.signals[name] for name in wanted})
        experiment = replace(experiment, model=_before_rounding(model))
        motion, readings = Recorder(experiment, self.seed, PREDICTION).record(numbers)
        channels = {f"{name}_reading": readings.signals[name] for name in model.channels or model.coordinates}
        return replace(motion, signals={**motion.signals, **channels})

    def _simulate_drawn_models(self, experiment: Experiment, count: int) -> Batch:
        """Return runs that each have coefficients of their own, drawn from the model's covariance."""
        models = (self._draw_model(experiment.model, number) for number in range(count))
        runs = [self._simulate(replace(experiment, model=model), range(k, k + 1)) for k, model in enumerate(models)]
        signals = {name: np.concatenate([run.signals[name] for run in runs]) for name in runs[0].signals}
        return Batch(0, runs[0].time, signals)

    def _start(self, model: Model, places: Mapping[str, np.ndarray]) -> np.ndarray:
        """Return the first states, over (state, choice[, x]). With a new start, what it does not name is at rest."""
        data, shape = model.details.get("data", {}), [len(nodes) for nodes in places.values()]
        states = []
        for name in state_names(model.coordinates):
            rest = data.get("mean", {}).get(name, 0.0) if name in model.coordinates and not places else 0.0
            value = self.start.get(name, rest) if self.start else data.get("start", {}).get(name, rest)
            if isinstance(value, str):
                value = at_the_nodes(parse(value, list(places)), places)
            try:
                states.append((np.asarray(value, dtype=float) + np.zeros(shape)).reshape(-1, *shape))
                start = np.array(np.broadcast_arrays(*states))
            except (TypeError, ValueError):
                start = np.array(np.nan)
            if not (start.size and np.isfinite(start).all()):
                raise StochlagError(
                    f"start.{name}: give a number, or one for each realization; for a field, a formula of the place"
                )
        return start

    def _condition(self, model: Model, name: str) -> float:
        value = {**(self.inputs or {}), **(self.conditions or {})}.get(name)
        if callable(value):  # a record's own signal
            value = np.ravel(value(np.zeros(1)))[0]
        try:
            return float(value)  # type: ignore[arg-type]
        except (TypeError, ValueError):
            example = f"conditions={{{name}:{usual_conditions(model)[symbol(name)]:.3g}}}"
            raise StochlagError(f"the model depends on {name}; give its value, as in {example}") from None

    def _signal(self, name: str, step: float, samples: int) -> Signal:
        """Return an input as a function of time. It may be given as one, as a formula, or as a value for each step."""
        given = (self.inputs or {}).get(name)
        if callable(given):
            return given
        if isinstance(given, str | int | float):
            return function_of(parse(given, [str(TIME)]), TIME)
        if given is None or np.shape(given) != (samples,):
            raise StochlagError(
                f"inputs.{name}: the model needs this input; give a formula of t, or {samples} values, one a step"
            )
        return sampled_signal(np.arange(samples) * step, np.asarray(given, dtype=float))

    def _draw_model(self, model: Model, number: int) -> Model:
        coefficients = uncertain(model).coefficients
        normals = generator(self.seed, COEFFICIENTS, number).standard_normal(coefficients.shape[1] - 1)
        return with_values(model, coefficients @ np.r_[1, normals])


def _with_the_circles_columns(model: Model, batch: Batch) -> Batch:
    """Add the two columns of a tracked point, where the coordinate is its angle on a circle."""
    if not model.circle:
        return batch
    angle, positions = model.circle.angle, model.circle.positions
    columns = {name: function_of(at, symbol(angle))(batch.signals[angle]) for name, at in positions.items()}
    return replace(batch, signals={**batch.signals, **columns})


def _before_rounding(model: Model) -> Model:
    """Return the model without its encoders' rounding in the sensors' noise. A simulated encoder rounds again."""
    noises = dict(model.sensor_noise)
    for block in model.blocks:
        if block.kind == "steps" and block.signal in noises:
            # Rounding to steps of the size d adds the variance d²/12.
            noises[block.signal] = np.sqrt(max(noises[block.signal] ** 2 - block.values["size"] ** 2 / 12, 0.0))
    return replace(model, sensor_noise=noises)


def _warning_beyond_the_data(model: Model, batch: Batch) -> str:
    """Return a warning if a simulation leaves the range in which the model was seen to hold; or nothing."""
    ranges = model.details.get("data", {}).get("range", {})
    for name in (*model.conditions, *state_names(model.coordinates)):
        if name in ranges and not (name in model.angles and np.ptp(ranges[name]) > 2 * np.pi):
            low, high = ranges[name]
            outside = np.abs(batch.signals[name] - (low + high) / 2) > (0.5 + _MARGIN) * (high - low)
            if outside.any():
                when = batch.time[outside.swapaxes(0, 1).reshape(len(batch.time), -1).any(axis=1).argmax()]
                return (
                    f"at t = {when:.4g} the simulation leaves the data's range, {low:.4g} ≤ {name} ≤ {high:.4g}; "
                    "beyond it the model is a guess"
                )
    return ""


def write_dataset(dataset: Any, path: Path) -> None:
    """Write a simulation as CSV, NetCDF or zarr, as the ending of `path` says."""
    if path.suffix == ".csv" and "x" in dataset.dims:
        raise StochlagError(f"--out {path}: a field is no table; end the name in .nc or .zarr")
    if path.is_dir() and not (path / "zarr.json").is_file():
        raise StochlagError(f"--out {path}: a folder of that name exists, and is no store; choose another name")
    with replacing(path) as scratch:
        if path.suffix == ".csv":
            dataset.to_dataframe().to_csv(scratch)
        elif path.suffix == ".nc":
            dataset.to_netcdf(scratch, engine="netcdf4")
        else:
            dataset.to_zarr(scratch, consolidated=False, write_empty_chunks=True)
