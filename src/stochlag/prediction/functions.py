"""A model as plain NumPy functions, for other solvers."""

from collections.abc import Callable, Mapping
from functools import partial
from numbers import Real
from typing import Any

import numpy as np

from stochlag.errors import StochlagError
from stochlag.measurement.kind import ForceKind
from stochlag.measurement.kinds import KINDS
from stochlag.measurement.kinds.sticking import sticking_blocks
from stochlag.mechanics.formula import symbol
from stochlag.mechanics.model import Model
from stochlag.mechanics.variation import state_names
from stochlag.simulation.experiment import Experiment, Signal, array_function
from stochlag.simulation.integrators.particles import mixing_matrix

Function = Callable[[float, np.ndarray], np.ndarray]


def drift_and_noise(model: Model, inputs: Mapping[str, Any]) -> tuple[Function, Function]:
    """Return f(t, y) and g(t, y) of dy = f dt + g dW, for y = (positions, velocities, hidden states)."""
    _refuse_what_has_no_drift(model, inputs)
    signals: dict[str, Signal] = {name: np.vectorize(inputs[name], otypes=[float]) for name in model.inputs}
    signals |= {name: partial(np.full_like, fill_value=inputs[name], dtype=float) for name in model.conditions}
    step = model.details.get("data", {}).get("step", 1.0)  # the scale on which an input's rate is taken
    experiment = Experiment(model, step, 1, np.zeros(0), inputs=signals)
    size = len(model.coordinates)
    mixing = mixing_matrix(experiment.state_space.correlation())[:size, :size]
    variables = list(map(symbol, [*state_names(model.coordinates), *model.states, *model.driving]))
    formulas = [*model.force, *model.variance.values(), *model.mass_matrix, *model.states.values()]
    parts = array_function(variables, formulas)

    def parts_at(t: float, y: np.ndarray) -> tuple[np.ndarray, ...]:
        driving = experiment.inputs_at(np.asarray(t, dtype=float))
        values = parts(*np.moveaxis(np.asarray(y, dtype=float), -1, 0), *np.moveaxis(driving, -1, 0))
        force, variance, mass, rates = np.split(values, np.cumsum([size, size, size**2]), axis=-1)
        return force, variance, mass.reshape(*values.shape[:-1], size, size), rates

    def drift(t: float, y: np.ndarray) -> np.ndarray:
        force, _, mass, rates = parts_at(t, y)
        accelerations = np.linalg.solve(mass, force[..., None])[..., 0]
        return np.concatenate([np.asarray(y)[..., size : 2 * size], accelerations, rates], axis=-1)

    def noise(t: float, y: np.ndarray) -> np.ndarray:
        _, variance, mass, rates = parts_at(t, y)
        kicks = np.linalg.solve(mass, np.sqrt(variance.clip(0))[..., None] * mixing)
        return np.concatenate([np.zeros_like(kicks), kicks, np.zeros((*rates.shape, size))], axis=-2)

    return drift, noise


def _refuse_what_has_no_drift(model: Model, inputs: Mapping[str, Any]) -> None:
    model.domain.refuse_for_a_field(
        "finite state", "it moves at every place", "use its acceleration and volatility, or simulate it"
    )
    if missing := [name for name in model.inputs if not callable(inputs.get(name))]:
        raise StochlagError(f"inputs: the model needs {missing[0]}; give it as a function of time")
    if missing := [name for name in model.conditions if not isinstance(inputs.get(name), Real)]:
        raise StochlagError(f"inputs: the model depends on {missing[0]}; give its value as a number")
    if any(isinstance(KINDS[block.kind], ForceKind) for block in model.blocks):
        raise StochlagError(
            "its random force is coloured, so positions and velocities are not its whole state; simulate it"
        )
    if sticking_blocks(model.blocks):
        raise StochlagError("its friction sticks, which no smooth drift describes; simulate it")
