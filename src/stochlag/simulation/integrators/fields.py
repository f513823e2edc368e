"""The integrator for a field along a line, in the modes of the continuum, with Euler–Maruyama noise at each node."""

from functools import lru_cache
from pathlib import Path
from types import ModuleType

import numpy as np
import sympy as sp

from stochlag.compute.kernels import Formulas, kernel_source, load_kernel
from stochlag.errors import StochlagError
from stochlag.mechanics.formula import symbol, text_of
from stochlag.mechanics.model import Model, Part, Term
from stochlag.mechanics.variation import SPACE, forces, slopes, velocity
from stochlag.simulation.experiment import Experiment, Signal, array_function, function_of
from stochlag.simulation.integrators.continuum import free_rotation, modes
from stochlag.statespace.assembly import state_space_of
from stochlag.statespace.system import Equations

_RESOLVED = 0.15  # radians a substep, of the smoothest quarter of the modes: a lumped kick adds its square / 12 to σ²
_WORST_CONDITION = 1e6  # of the matrix that turns the modes into the values at the nodes


class Field:
    """The `Scheme` for a field along a line.

    The linear part is exact at any step, so a beam is stable. The rest is of second order, by Strang's splitting.
    """

    runs_at_once = 10
    tolerance = 1e-4

    def __init__(self, experiment: Experiment) -> None:
        model, space = experiment.model, experiment.space
        assert space is not None
        (mass, *stiffness), local = _linear_and_local(model)
        _check_signs(mass(space), [profile(space) for profile in stiffness[1:]])
        free, self._squares, self._masses, shapes = modes(space, experiment.ends, mass, stiffness)
        if np.linalg.cond(shapes[free]) > _WORST_CONDITION:
            raise StochlagError(
                "the field's nodes are too uneven to carry its modes; simulate a system file with an even grid"
            )
        self._free = free
        self._to_nodes, self._to_modes = shapes.T.copy(), np.linalg.inv(shapes[free]).T.copy()
        self._grid = np.array(space), free, 1 / mass(space)[free]

        potential = sp.Add(*(-term.coefficient * term.expression for term in local if term.part == Part.LAGRANGIAN))
        self._potential = array_function([symbol(model.coordinates[0]), SPACE], [potential])
        at_a_node = state_space_of(model, local)
        self._kernel = _load_kernel_for(at_a_node.equations, tuple(at_a_node.values))
        self._parameters = np.array(list(at_a_node.values.values()))
        self.normals = len(free)

    def energy(self, u: np.ndarray, v: np.ndarray) -> np.ndarray:
        """Return the energy of the displacements u and the velocities v, whose last axes are over the nodes.

        The linear part is summed by modes, since differences between nodes would miss much of the short waves' share.
        """
        a, b = (values[..., self._free] @ self._to_modes for values in (u, v))
        space = self._grid[0]
        local = self._potential(u, space)[..., 0]
        return (b**2 + self._squares * a**2) @ self._masses / 2 + np.trapezoid(local, space)

    def fewest_substeps(self, step: float) -> int:
        return max(int(np.ceil(step * np.sqrt(abs(self._squares[len(self._squares) // 4])) / _RESOLVED)), 1)

    def advance(self, states: np.ndarray, noise: np.ndarray, inputs: np.ndarray, h: float, samples: int) -> np.ndarray:
        modal = free_rotation(self._squares, h / 2), self._to_nodes, self._to_modes
        a, b = states[..., self._free] @ self._to_modes
        out = np.empty((2, len(a), samples, self.normals))
        self._kernel.advance(a, b, modal, self._grid, self._parameters, noise, inputs, h, out)
        return (out.reshape(-1, self.normals) @ self._to_nodes).reshape(*out.shape[:3], -1)


def _check_signs(mass: np.ndarray, against_slopes: list[np.ndarray]) -> None:
    """Raise `StochlagError` unless the mass, and the last stiffness that is not zero, are positive at all nodes."""
    highest = [stiffness for stiffness in against_slopes if stiffness.any()][-1:]
    if not all((values > 0).all() for values in (mass, *highest)):
        raise StochlagError(
            "the field's mass and its stiffness against the highest slope must be positive; check their signs"
        )


def _linear_and_local(model: Model) -> tuple[list[Signal], list[Term]]:
    """Split the terms into those that make the modes, and those that act at each node.

    The first are returned as functions of x: the mass, and the stiffnesses against u, u_x and u_xx.
    """
    jet, speed = slopes(model.coordinates[0]), velocity(model.coordinates[0])  # the jet is u, u_x, u_xx, …
    linear = dict.fromkeys([speed**2, *(slope**2 for slope in jet[:3])], sp.S.Zero)
    local = []
    for term in model.terms:
        profile, shape = term.expression.as_independent(speed, *jet, as_Add=False)
        is_lagrangian = term.part == Part.LAGRANGIAN
        not_local = [speed, *jet[1:]] if is_lagrangian else jet[2:]
        if is_lagrangian and shape in linear:
            linear[shape] += 2 * term.coefficient * profile * (1 if shape == speed**2 else -1)
        elif term.expression.has(*not_local):
            raise StochlagError(
                f"cannot simulate a field whose {term.part} holds {text_of(term.expression)}; "
                "keep the Lagrangian quadratic in the velocity and the slopes"
            )
        else:
            local.append(term)
    return [function_of(profile, SPACE) for profile in linear.values()], local


@lru_cache(maxsize=16)
def _load_kernel_for(equations: Equations, parameters: tuple[sp.Symbol, ...]) -> ModuleType:
    """Return `fields_loop.py` as a module, with the force and the variance that these equations give at a node."""
    (name,) = equations.coordinates
    state = [symbol(name), velocity(name), slopes(name)[1], SPACE]
    (force,) = forces(equations.total(Part.LAGRANGIAN), equations.total(Part.DISSIPATION), [name])
    results = [force + equations.total(Part.FORCING, name), equations.total(Part.VARIANCE, name)]
    formulas = {"local": Formulas([state, list(map(symbol, equations.inputs)), parameters], results)}
    constants = {"INPUTS": len(equations.inputs), "FOLLOWS_STATE": any(result.has(*state[:3]) for result in results)}
    return load_kernel(kernel_source(Path(__file__).with_name("fields_loop.py"), formulas, constants))
