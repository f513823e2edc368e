"""A study's trials: the ordinary stages, on one ensemble after another, with the outcome alone kept."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from itertools import product
from pathlib import Path
from typing import Any

import numpy as np
import sympy as sp

from stochlag import discovery
from stochlag.data.readers.reading import read
from stochlag.data.recording import Batch, Recording
from stochlag.errors import StochlagError
from stochlag.mechanics.derived.uncertain_parts import uncertain
from stochlag.mechanics.formula import symbol
from stochlag.mechanics.model import Model, is_modal, normalized
from stochlag.mechanics.variation import state_names
from stochlag.pipeline.jobs.faults import about_rest, incomparable_parameters, kinds_of_blocks, with_fault
from stochlag.prediction.functions import drift_and_noise
from stochlag.prediction.moments import predict
from stochlag.reporting.formulas.typeset import text
from stochlag.reporting.studies.comparison import compare
from stochlag.reporting.text.equations import equations
from stochlag.settings import Settings
from stochlag.simulation.ensemble import write_ensemble
from stochlag.simulation.normals import named_seed
from stochlag.storage.system_file import System

_ASTRAY = 0.1  # of the largest mean displacement: where a prediction has failed
_HORIZON = 20  # training windows
_NUDGE = 1e-6  # of a parameter, for a derivative
_REFUSED = {"is_exact": False, "warnings": [], "estimates": {}, "true_blocks": [], "false_blocks": []}


def run_trials(system: System, task: Mapping[str, Any], store: Path) -> Iterator[dict[str, Any]]:
    """Yield the outcome of each method, for each seed and each point of the sweeps.

    Each ensemble is written to `store`, in place of the one before.
    """
    faults = task["faults"]
    sweeps = task["sweeps"] | {label: fault["sizes"] for label, fault in faults.items()}
    points = [(axis, value) for axis, values in sweeps.items() for value in values] or [("", 0.0)]
    for seed, (axis, value) in product(task["seeds"], points):
        realizations = int(value) if axis == "realizations" else task["realizations"]
        varied = _vary_system(system, realizations, value if axis == "volatility" else 1.0)
        if axis in faults:
            varied = with_fault(varied, faults[axis]["changes"], value)
        write_ensemble(varied, seed, store)
        recording = _as_filmed(read(store, Settings.of()), axis, value, named_seed(seed, system.stream))

        limits = _cramer_rao_limits(varied, recording) if axis == "realizations" else {}
        trial = {"system": task["name"], "axis": axis, "value": value, "seed": seed, "limits": limits}
        libraries: dict[str, Any] = {}
        for method, settings in task["methods"].items():
            outcome = trial | {"method": method, "is_fault": axis in faults}
            try:
                with discovery.refusing_degeneracy():
                    model = _discover(recording, Settings.of(settings), libraries)
            except StochlagError as error:
                yield outcome | _REFUSED | {"refusal": str(error)}
                continue
            series = {"series": _compare_series(varied, model, seed)} if task["series"] else {}
            yield outcome | _compare_with_truth(varied, model) | series


def _compare_with_truth(system: System, model: Model) -> dict[str, Any]:
    """Return how a discovered model compares with the truth, as plain data."""
    comparison = compare(system, model if is_modal(model) else about_rest(model, system))
    others = incomparable_parameters(model, system)
    true_kinds, found_kinds = kinds_of_blocks(system.model), kinds_of_blocks(model)
    return {
        "refusal": "",
        "is_exact": comparison.is_exact,
        "warnings": [caution.code for caution in model.warnings],
        "estimates": {
            name: [comparison.truth[name], *estimate]
            for name, estimate in comparison.estimates.items()
            if name not in others
        },
        "true_blocks": sorted(found_kinds & true_kinds),
        "false_blocks": sorted(found_kinds - true_kinds),
    }


def _as_filmed(recording: Recording, axis: str, value: float, seed: int) -> Recording:
    """Return the recording as a camera would give it, if the sweep is over its noise or its rate."""
    if axis not in ("sensor_noise", "every"):
        return recording
    spread = {name: float(recording.loaders[0]().signals[name].std()) for name in recording.coordinates}
    camera = _Camera(spread, value if axis == "sensor_noise" else 0.0, int(value) if axis == "every" else 1, seed)
    return recording.through(camera, channels=recording.coordinates, samples=recording.samples // camera.every)


def _discover(recording: Recording, settings: Settings, libraries: dict[str, Any]) -> Model:
    """Return a method's model. Methods with the same library share its sums in `libraries`, as in the workflow."""
    if discovery.needs_no_library(recording, settings):
        return discovery.discover(recording, settings)
    if (key := settings.library.model_dump_json()) not in libraries:
        first = discovery.pose(recording, Settings.of({"library": settings.library.model_dump()}))
        libraries[key] = first.statistics(recording, with_mean=True)
    problem = discovery.pose(recording, settings, libraries[key].survey)
    lagrangian = discovery.find_lagrangian(problem, libraries[key], recording)
    return discovery.derive(discovery.find_volatility(problem, lagrangian, recording))


def _vary_system(system: System, realizations: int | None, volatility: float) -> System:
    """Return the system with another number of realizations, and with each volatility times a factor."""
    values = system.model_dump(mode="json", exclude_defaults=True)
    values["sampling"]["realizations"] = realizations or values["sampling"]["realizations"]
    for name in system.values.keys() & system.volatility.values():
        values["parameters"][name] = system.values[name] * volatility
    values["volatility"] = {
        q: formula if formula in system.values else f"{volatility}*({formula})"
        for q, formula in system.volatility.items()
    }
    return System.of(values)


@dataclass(frozen=True)
class _Camera:
    """Keeps the positions alone, at every so many samples, with noise as a share of their spread."""

    spread: dict[str, float]
    noise: float
    every: int
    seed: int

    def __call__(self, batch: Batch) -> Batch:
        batch = batch.part(during=slice(None, None, self.every))
        random = np.random.default_rng([self.seed, batch.first])
        velocities = {f"{name}_t" for name in self.spread}
        signals = {name: values for name, values in batch.signals.items() if name not in velocities}
        for name, size in self.spread.items():
            signals[name] = signals[name] + self.noise * size * random.standard_normal(signals[name].shape)
        return replace(batch, signals=signals)


def _cramer_rao_limits(system: System, recording: Recording) -> dict[str, float]:
    """Return each parameter's relative Cramér–Rao limit, from the true model's Fisher information on these states.

    A step h of the velocities has the mean f h and the covariance D h. Its information on the parameters a and b is

        h ∂ₐfᵀ D⁻¹ ∂ᵦf + ½ tr(D⁻¹ ∂ₐD D⁻¹ ∂ᵦD)
    """
    if system.field or system.inputs or system.sampling is None:
        return {}
    names, size = list(compare(system, normalized(system.model)).estimates), len(system.coordinates)
    batch = recording.loaders[0]().part(slice(0, 20), slice(None, -1, 7))  # a few of the states will do
    states = np.stack([batch.signals[name].ravel() for name in state_names(system.coordinates)], axis=-1)

    def moments(values: dict[str, float]) -> tuple[np.ndarray, np.ndarray]:
        drift_at, noise_at = drift_and_noise(system.model_at(system.values | values), {})
        noise = noise_at(0, states)[:, size:]
        return drift_at(0, states)[:, size:], noise @ noise.swapaxes(1, 2)

    drift, diffusion = moments({})
    nudged = [moments({name: system.values[name] * (1 + _NUDGE)}) for name in names]
    drift_changes = np.array([other - drift for other, _ in nudged])
    diffusion_changes = np.array([np.linalg.solve(diffusion, other - diffusion) for _, other in nudged])
    from_drift = np.einsum("asi,sij,bsj->ab", drift_changes, np.linalg.inv(diffusion), drift_changes)
    from_diffusion = np.einsum("asij,bsji->ab", diffusion_changes, diffusion_changes) / 2
    information = system.sampling.step * from_drift + from_diffusion
    errors = _NUDGE * np.sqrt(np.diag(np.linalg.inv(information * recording.samples / len(states))))
    return dict(zip(names, errors.tolist(), strict=True))


def _compare_series(system: System, model: Model, seed: int) -> dict[str, Any]:
    """Return, for the first coordinate, the potentials' Taylor coefficients and curves, and how long the mean holds."""
    truth, name = normalized(system.model), model.coordinates[0]
    q, covered = symbol(name), model.details["data"]["range"][name]
    grid = np.linspace(-np.pi, np.pi, 121) * max(map(abs, covered)) / 1.2  # well beyond the data
    still = dict.fromkeys(map(symbol, state_names(model.coordinates)), 0.0)
    curves = []
    for potential in (uncertain(truth).potential, uncertain(model).potential):
        heights = potential.value(still | {q: grid}) - potential.value(still)
        curves.append(np.broadcast_to(heights, grid.shape).tolist())

    coefficients = []
    for term in model.terms:
        if term.part == "lagrangian" and term.expression.free_symbols == {q} and term.expression.is_polynomial(q):
            power = int(sp.degree(term.expression, q))
            taylor = float((truth.lagrangian.diff(q, power) / sp.factorial(power)).xreplace(still))
            coefficients.append([power, taylor, term.coefficient, term.std_error])

    time, miss = _prediction_error(system, model, seed)
    return {
        "hamiltonian": text(equations(model)["Hamiltonian"][0], model),
        "coefficients": sorted(coefficients),
        "grid": grid.tolist(),
        "range": covered,
        "potentials": curves,
        "time": time.tolist(),
        "miss": np.maximum.accumulate(miss).tolist(),
        "horizon": float(time[(miss > _ASTRAY).argmax()]) if (miss > _ASTRAY).any() else None,
    }


def _prediction_error(system: System, model: Model, seed: int) -> tuple[np.ndarray, np.ndarray]:
    """Return the time, and the error in the first coordinate's mean as a share of its largest; 1 if it diverges."""
    assert system.sampling
    name = model.coordinates[0]
    prediction = system.prediction.model_copy(update={"duration": _HORIZON * system.sampling.duration})
    longer = system.model_copy(update={"prediction": prediction})
    real = predict(normalized(system.model), longer, seed)
    try:
        found = predict(model, longer, seed)
    except StochlagError:
        return real.time, np.ones(len(real.time))
    return real.time, np.abs(found.mean[name] - real.mean[name]) / np.abs(real.mean[name]).max()
