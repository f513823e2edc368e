"""The equations of small motions x about a rest position, with any hidden states z:

M x_tt + C x_t + K x = B z
z_t = A (x, x_t, z)
"""

from collections.abc import Iterator
from typing import NamedTuple, Self

import numpy as np
import sympy as sp

from stochlag.mechanics.algebra.uncertain_sum import UncertainSum
from stochlag.mechanics.derived.statics import FLAT, at_rest
from stochlag.mechanics.derived.uncertain_parts import UncertainParts


class Linearization(NamedTuple):
    """The matrices of those equations. A last axis holds each entry's value, and then its shares of the errors."""

    mass: np.ndarray  # M
    damping: np.ndarray  # C
    stiffness: np.ndarray  # K
    pull: np.ndarray  # B
    rates: np.ndarray  # A

    @classmethod
    def about(cls, rest: np.ndarray, parts: UncertainParts) -> Self:
        """Return the equations of a model's small motions about the position `rest`."""
        state, size = at_rest(parts, rest), len(rest)

        def matrix(rows: list[list[UncertainSum]], columns: int) -> np.ndarray:
            entries = [[parts.with_errors(entry, state) for entry in row] for row in rows]
            return np.reshape(entries, (len(rows), columns, parts.coefficients.shape[1]))

        def slopes(formulas: list[UncertainSum], variables: list[sp.Symbol]) -> np.ndarray:
            return matrix([[formula.diff(variable) for variable in variables] for formula in formulas], len(variables))

        jacobian = [[force.diff(q) for q in parts.positions] for force in parts.force]
        stiffness = -matrix(jacobian, size)

        # An error δF of the force moves the rest position by δq = K⁻¹ δF. That changes a nonlinear spring's stiffness
        # by (∂K/∂q) δq.
        force_errors = matrix([parts.force], size)[0, :, 1:]
        rest_errors = np.linalg.pinv(np.nan_to_num(stiffness[..., 0]), rcond=FLAT) @ force_errors
        for i, j in np.ndindex(size, size):
            if jacobian[i][j].symbols:
                curvature = np.array([jacobian[i][j].diff(q).value(state) for q in parts.positions])
                stiffness[i, j, 1:] -= curvature @ rest_errors

        return cls(
            mass=matrix(parts.mass, size),
            damping=-slopes(parts.force, parts.velocities),
            stiffness=stiffness,
            pull=slopes(parts.force, parts.hidden),
            rates=slopes(parts.rates, [*parts.positions, *parts.velocities, *parts.hidden]),
        )

    @property
    def is_finite(self) -> bool:
        return all(np.isfinite(matrix).all() for matrix in self)

    def shifted_by_each_error(self) -> Iterator["Linearization"]:
        """Yield it as it is, and then with its matrices moved by each of the independent errors in turn."""
        yield self
        for k in range(1, self.mass.shape[-1]):
            yield Linearization(*(matrix[..., :1] + matrix[..., k : k + 1] for matrix in self))

    def inverse_inertia(self) -> np.ndarray:
        """Return the matrix that divides the rows of the forces by M, and leaves those of x_t and z_t as they are."""
        size, matrix = len(self.mass), np.eye(2 * len(self.mass) + len(self.rates))
        matrix[size : 2 * size, size : 2 * size] = np.linalg.pinv(self.mass[..., 0])
        return matrix

    def first_order(self) -> np.ndarray:
        """Return the matrix S of the same equations in the form y_t = S y, where y = (x, x_t, z)."""
        size = len(self.mass)
        forces = np.hstack([-self.stiffness, -self.damping, self.pull])[..., 0]
        velocities = np.eye(size, forces.shape[1], size)
        return self.inverse_inertia() @ np.vstack([velocities, forces, self.rates[..., 0]])

    def imbalance(self, rate: complex, y: np.ndarray) -> np.ndarray:
        """Return by how much each independent error unbalances the equations of the motion y exp(rate · t).

        The result is over (row of y, error). Its rows for x_tt are forces, which are not yet divided by M.
        """
        size = len(self.mass)
        x, z = y[:size], y[2 * size :]
        dynamic_stiffness = rate**2 * self.mass + rate * self.damping + self.stiffness
        forces = np.einsum("ijk,j->ik", self.pull, z) - np.einsum("ijk,j->ik", dynamic_stiffness, x)
        return np.vstack([0 * forces, forces, np.einsum("ijk,j->ik", self.rates, y)])
