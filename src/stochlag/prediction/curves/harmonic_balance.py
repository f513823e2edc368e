"""Periodic motions of a model, by the method of harmonic balance (Krack and Gross, 2019).

A motion of the frequency ω is written as a Fourier series in its phase φ = ω t:

    q = rest + c₀ + Σₖ (cₖ cos kφ + sₖ sin kφ).

The equation of motion is evaluated at evenly spaced phases, and Newton's method makes each of its harmonics vanish.
A hidden state has such a series too, and an equation of first order. Its row follows those of the coordinates.
"""

from collections.abc import Mapping
from functools import cached_property

import numpy as np
import sympy as sp

from stochlag.mechanics.algebra.evaluation import Values, evaluate
from stochlag.mechanics.algebra.uncertain_sum import UncertainSum
from stochlag.mechanics.derived.statics import at_rest
from stochlag.mechanics.derived.uncertain_parts import uncertain
from stochlag.mechanics.formula import symbol
from stochlag.mechanics.model import Model, is_linear, without_drives
from stochlag.numerics import TINY
from stochlag.prediction.curves.newton import NUDGE

_HARMONICS = 40  # shared among the coordinates. A pendulum's period at 170° is then right within 10⁻⁶
_FEWEST_HARMONICS = 5
_PHASES = 256  # a power of two

Pushes = Mapping[str, np.ndarray]  # over (…, phase): the inputs and their rates; or forces, by their coordinates


class HarmonicBalance:
    """A model's equations of motion along periodic orbits. Coefficients are over (…, row, harmonic)."""

    def __init__(self, model: Model, rest: np.ndarray) -> None:
        self.model, self.rest = model, rest
        self._parts = parts = uncertain(without_drives(model))
        self.phase = 2 * np.pi * (np.arange(_PHASES) + 0.5) / _PHASES
        count = 1 if is_linear(model) else max(_HARMONICS // len(rest), _FEWEST_HARMONICS)
        self._orders = np.r_[0, np.repeat(np.arange(1, count + 1), 2)]
        self._shifts = np.r_[0, np.tile([0, np.pi / 2], count)]  # the constant, then a cosine and a sine of each order
        self.shape = len(rest) + len(parts.hidden), len(self._orders)
        self.is_a_coordinate = np.arange(self.shape[0])[:, None] < len(rest)  # over (row, 1)

        # Each jump in a force gets a symbol, for which `_values` gives its mean about each phase.
        forces = [*parts.force, *parts.rates]  # a hidden state's rate stands like a force on a unit mass
        jumps = set().union(*(shape.atoms(sp.sign) for force in forces for shape in force.summands))
        self._jumps = {jump: sp.Dummy() for jump in sorted(jumps, key=sp.count_ops)}
        self._forces = [
            UncertainSum((shape.xreplace(self._jumps), numbers) for shape, numbers in force.summands.items())
            for force in forces
        ]

    def first_harmonic(self, amplitudes: np.ndarray) -> np.ndarray:
        """Return the coefficients of the motion Re(amplitudes · exp(iφ))."""
        coefficients = np.zeros(self.shape)
        coefficients[: len(amplitudes), 1:3] = np.column_stack([amplitudes.real, -amplitudes.imag])
        return coefficients

    def motion(self, coefficients: np.ndarray, omega: np.ndarray, order: int = 0) -> np.ndarray:
        """Return q − rest and then z, or their derivatives of this order in time, over (…, row, phase)."""
        return np.asarray(omega)[..., None, None] ** order * (coefficients @ self._waves[order])

    def harmonics(self, samples: np.ndarray) -> np.ndarray:
        """Return the coefficients of values over (…, phase)."""
        return samples @ self._waves[0].T * np.where(self._orders, 2, 1) / _PHASES

    def imbalance(self, coefficients: np.ndarray, omega: np.ndarray, pushes: Pushes) -> np.ndarray:
        """Return the harmonics of (q_tt − M⁻¹ F) / ω² and of (z_t − its rate) / ω. They vanish on a periodic motion."""
        position, velocity, acceleration = (self.motion(coefficients, omega, order) for order in range(3))
        excess = np.where(self.is_a_coordinate, acceleration, velocity) - self._rates(position, velocity, pushes)
        return self._in_units_of_the_phase(excess, omega)

    def imbalance_by_error(self, coefficients: np.ndarray, omega: np.ndarray) -> np.ndarray:
        """Return what each independent error of the model adds to a free motion's imbalance, over (error, …).

        From M a = F follows δa = M⁻¹ (δF − δM a).
        """
        position, velocity = (self.motion(coefficients, omega, order) for order in range(2))
        values, size = self._values(position, velocity, {}), len(self.rest)
        acceleration = self._rates(position, velocity, {})[:size]
        zero = np.zeros((_PHASES, self._parts.coefficients.shape[1]))
        mass = np.array([[zero + entry.at(values) for entry in row] for row in self._parts.mass])
        change = np.stack([zero + entry.at(values) for entry in self._forces], axis=1)[..., 1:]  # (phase, row, error)
        change[:, :size] -= np.einsum("ijpe,jp->pie", mass[..., 1:], acceleration)
        change[:, :size] = np.linalg.solve(np.moveaxis(mass[..., 0], 2, 0), change[:, :size])
        return -self._in_units_of_the_phase(change.T, omega)

    def multipliers(self, coefficients: np.ndarray, omega: np.ndarray, pushes: Pushes) -> np.ndarray:
        """Return Floquet's multipliers: the factors by which small disturbances grow in one period.

        They are the eigenvalues of Π exp(A Δt), where A is the Jacobian of the equations of motion along the orbit.
        """
        size, rows, scale = len(self.rest), self.shape[0], np.abs(coefficients).max()
        state = np.concatenate([self.motion(coefficients, omega), self.motion(coefficients, omega, 1)[:size]])
        steps = NUDGE * scale * np.repeat([1, omega], [rows, size])
        nudged = state + np.vstack([np.diag(steps), np.zeros(len(steps))])[..., None]
        position, velocity = nudged[:, :rows], nudged[:, rows:]
        accelerations, of_hidden_states = np.split(self._rates(position, velocity, pushes), [size], axis=1)
        rates = np.concatenate([velocity, of_hidden_states, accelerations], axis=1)  # of the state (q, z, q_t)
        jacobian = ((rates[:-1] - rates[-1]) / steps[:, None, None]).T
        transitions = _exponentials(jacobian * 2 * np.pi / (omega * _PHASES))
        while len(transitions) > 1:
            transitions = transitions[1::2] @ transitions[::2]
        return np.linalg.eigvals(transitions[0])

    @cached_property
    def _waves(self) -> list[np.ndarray]:
        """cos(kφ − shift) over (harmonic, phase), and its first two derivatives in φ."""
        angles = np.outer(self._orders, self.phase) - self._shifts[:, None]
        return [self._orders[:, None] ** order * np.cos(angles + order * np.pi / 2) for order in range(3)]

    def _in_units_of_the_phase(self, rates: np.ndarray, omega: np.ndarray) -> np.ndarray:
        """Return the harmonics of accelerations over ω², and those of the hidden states' rates over ω."""
        return self.harmonics(rates) / np.asarray(omega)[..., None, None] ** np.where(self.is_a_coordinate, 2, 1)

    def _rates(self, position: np.ndarray, velocity: np.ndarray, pushes: Pushes) -> np.ndarray:
        """Return M⁻¹ F and then each z_t, over (…, row, phase)."""
        values, zero = self._values(position, velocity, pushes), np.zeros(position[..., 0, :].shape)
        pairs = zip(self._forces, [*self.model.coordinates, *self.model.states], strict=True)
        rates = np.stack([zero + entry.value(values) + pushes.get(name, 0.0) for entry, name in pairs], axis=-2)
        forces = rates[..., : len(self.rest), :]
        forces[:] = self._over_the_mass(forces, values)
        return rates

    def _over_the_mass(self, force: np.ndarray, values: Values) -> np.ndarray:
        """Return M⁻¹ F, for forces over (…, coordinate, phase)."""
        entries = [[entry.value(values) for entry in row] for row in self._parts.mass]
        if not any(np.ndim(entry) for row in entries for entry in row):
            return np.linalg.inv(np.array(entries, dtype=float)) @ force
        zero = np.zeros(force[..., 0, :].shape)
        mass = np.stack([np.stack([zero + entry for entry in row], axis=-1) for row in entries], axis=-2)
        return np.linalg.solve(mass, force.swapaxes(-1, -2)[..., None])[..., 0].swapaxes(-1, -2)

    def _values(self, position: np.ndarray, velocity: np.ndarray, pushes: Pushes) -> dict[sp.Symbol, np.ndarray]:
        """Return the value of each symbol in the forces, over (…, phase)."""
        values = dict(at_rest(self._parts, self.rest))
        values |= {symbol(name): push for name, push in pushes.items() if name not in self.model.coordinates}
        places = np.pad(self.rest, (0, len(self._parts.hidden)))[:, None] + position
        values |= zip([*self._parts.positions, *self._parts.hidden], np.moveaxis(places, -2, 0), strict=True)
        values |= zip(self._parts.velocities, np.moveaxis(velocity, -2, 0), strict=False)
        for jump, name in self._jumps.items():
            values[name] = _mean_sign(evaluate(jump.args[0], values) + np.zeros(_PHASES))
        return values


def _exponentials(matrices: np.ndarray) -> np.ndarray:
    """Return exp(A) ≈ ((1 − B)⁻¹ (1 + B))¹⁶, with B = A / 32, for many small matrices. It gives no false growth."""
    identity, small = np.eye(matrices.shape[-1]), matrices / 32
    return np.linalg.matrix_power(np.linalg.solve(identity - small, identity + small), 16)


def _mean_sign(values: np.ndarray) -> np.ndarray:
    """Return the mean of sign(x) over the cell about each phase. Unlike the sign itself, it changes with no jump."""
    change = np.abs(np.roll(values, -1, axis=-1) - np.roll(values, 1, axis=-1)) / 2  # across one cell
    return (2 * values / change.clip(TINY)).clip(-1, 1)


def amplitude_of(samples: np.ndarray) -> np.ndarray:
    """Return half the distance from the lowest to the highest value, for samples over (…, phase)."""
    return (_top(samples) + _top(-samples)) / 2


def _top(samples: np.ndarray) -> np.ndarray:
    """Return the top of the parabola through the highest sample and its two neighbours."""
    places = (samples.argmax(axis=-1)[..., None] + [-1, 0, 1]) % _PHASES
    before, highest, after = np.moveaxis(np.take_along_axis(samples, places, axis=-1), -1, 0)
    curvature = (2 * highest - before - after).clip(TINY)
    return highest + (after - before) ** 2 / (8 * curvature)
