"""When a simulation ran away, and why."""

import numpy as np
import sympy as sp

from stochlag.errors import DivergenceError
from stochlag.mechanics.formula import symbol
from stochlag.mechanics.variation import derivative, velocity
from stochlag.simulation.experiment import Experiment, array_function

_HUGE = 1e100  # a state beyond this has diverged; its square still fits in a float


def is_bounded(states: np.ndarray) -> np.ndarray:
    """Return whether each value is a number that has not diverged."""
    return np.abs(states) < _HUGE


def divergence_error(
    experiment: Experiment, numbers: range, time: np.ndarray, path: np.ndarray, before: np.ndarray
) -> DivergenceError:
    """Return the error that says when, where and why a `path`, over (state, realization, time[, x]), diverged.

    `numbers` are those of its realizations, and `before` holds their states before its first sample.
    """
    has_diverged = ~is_bounded(path).reshape(*path.shape[:3], -1).all(axis=(0, 3))
    sample, row = np.argwhere(has_diverged.T)[0]
    last = path[:, row, sample - 1] if sample else before[:, row]
    sizes = np.abs(last).reshape(len(last), -1).max(axis=1)
    largest = int(sizes[: len(experiment.model.coordinates)].argmax())
    return DivergenceError(
        f"the simulation diverged at t = {time[sample]:.6g} in realization {numbers[row]}, after "
        f"|{experiment.states[largest]}| reached {sizes[largest]:.3g}: {_cause(experiment, last, time[sample])}"
    )


def _cause(experiment: Experiment, state: np.ndarray, time: float) -> str:
    """Return the likely cause of a divergence and its remedy, from the last state before it."""
    model, values = experiment.model, _variables_at(experiment, state, time)

    def at_state(*formulas: sp.Expr) -> np.ndarray:
        return array_function(list(values), list(formulas))(*values.values()).reshape(-1, len(formulas)).mean(axis=0)

    speeds = [velocity(name) for name in model.coordinates]
    potential = -model.lagrangian.xreplace(dict.fromkeys(speeds, sp.S.Zero))
    # Σ q ∂V/∂q is negative where the potential falls along the ray from the origin, and Σ v ∂R/∂v is the power lost.
    outward = sum(
        variable * derivative(potential, variable) for variable in values if variable not in model.domain.places
    )
    friction = sum(variable * derivative(model.dissipation, variable) for variable in speeds)
    rise, loss = at_state(sp.S(outward), sp.S(friction))
    mass = at_state(*model.mass_matrix).reshape(len(speeds), -1)
    if not np.isfinite(mass).all() or np.linalg.eigvalsh(mass)[0] <= 0:
        return "the mass matrix is not positive there; check the kinetic terms"
    if loss < 0:
        return "the dissipation feeds energy in there; check its signs, or simulate for a shorter time"
    if rise < 0:
        return "the potential falls without bound there; check its signs, or start nearer to rest with less noise"
    return (
        "a force has no value there, or grows faster than the step can follow; check the formulas, or shorten the step"
    )


def _variables_at(experiment: Experiment, state: np.ndarray, time: float) -> dict[sp.Symbol, np.ndarray]:
    """Return the value of all that a formula may hold: the states, the inputs, and a field's slopes and places."""
    model, places = experiment.model, experiment.places
    values = dict(zip(map(symbol, experiment.states), state, strict=True))
    values |= experiment.inputs_by_symbol(np.array(time))
    for slope, orders in model.domain.slopes(model.coordinates[0]).items():
        values[slope] = state[0]
        for axis, (nodes, order) in enumerate(zip(places.values(), orders, strict=True)):
            for _ in range(order):
                values[slope] = np.gradient(values[slope], nodes, axis=axis)
    return values | dict(zip(model.domain.places, np.ix_(*places.values()), strict=True))
