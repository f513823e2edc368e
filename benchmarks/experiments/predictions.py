"""What a model says of an experiment's true motion, in the dimensionless units of the truth."""

import numpy as np
import sympy as sp
from scipy.optimize import least_squares

from benchmarks.experiments.sensors import SENSORS, SUFFIXES
from stochlag.mechanics.model import without_drives


def shapes_of(model, experiment):
    """Return W in x = W q, where x holds the masses' positions and q the model's coordinates.

    A model in normal coordinates says what each channel reads of them. Any other names them after the channels.
    """
    suffix = SUFFIXES[SENSORS[experiment.traits.sensor][0]]
    weights = {mixture.name: mixture.weights for mixture in model.mixtures}
    rows = [weights.get(name + suffix, {name + suffix: 1.0}) for name in experiment.coordinates]
    return np.array([[row.get(name + suffix, 0.0) for name in model.coordinates] for row in rows])


class Prediction:
    """The forces of a model that has one coordinate for each mass. Arrays are over (sample, mass)."""

    def __init__(self, model, experiment):
        self.model, self.scales, self.truth = without_drives(model), experiment.scales, experiment.truth
        self.shapes, names = shapes_of(model, experiment), model.coordinates
        arguments = [*names, *(f"{name}_t" for name in names), "force", "force_t"]
        self.symbols = [sp.Symbol(name, real=True) for name in arguments]
        self._q_tt = self._function(list(self.model.acceleration.values()))

        self.zero = np.full(len(names), self.scales.zero / self.scales.length)
        drifts = experiment.traits.fault == "drift" or any(block.kind == "drift" for block in model.blocks)
        if drifts or model.mixtures or 0 not in SENSORS[experiment.traits.sensor]:
            self.zero = self._best_zero()

    def acceleration(self, x, v, measured=0.0, measured_rate=0.0):
        """Return x_tt, without the random force and any unrecorded drive."""
        return self._acceleration_as_read(self.zero + x, v, measured, measured_rate)

    def strength_at(self, omega):
        """Return the root of the random acceleration's spectral density, for each mass at its own `omega`."""
        model, size = self.model, len(self.shapes)
        # The accelerations' covariance is W M⁻¹ Σ M⁻¹ Wᵀ, where Σᵢⱼ = σᵢ σⱼ ρᵢⱼ is the forces'.
        state = self.zero + self.truth.x, self.truth.v, 0.0, 0.0
        inverse_mass = np.linalg.inv(self._function(list(model.mass_matrix))(*state).reshape(-1, size, size))
        sigma = np.sqrt(self._function(list(model.variance.values()))(*state).clip(min=0))
        response = self.shapes @ inverse_mass * sigma[:, None, :]
        correlation = np.array(model.noise_correlation or np.eye(size))
        variance = np.einsum("nij,jk,nik->ni", response, correlation, response).mean(axis=0)

        strength = np.sqrt(variance) * self.scales.time**1.5 / self.scales.length
        return strength * self.gain_of(("coloured_force", "band_force"), omega)

    def gain_of(self, kinds, omega):
        """Return the gain at `omega` of the model's filters of these kinds: 1 if it has none."""
        omega, gain = omega / self.scales.time, 1.0
        for block in self.model.blocks:
            if block.kind not in kinds:
                continue
            if block.kind == "band_force":
                ratio = omega / (2 * np.pi * block.values["frequency"])
                gain = gain / np.hypot(1 - ratio**2, 2 * block.values["damping_ratio"] * ratio)
            else:
                gain = gain / np.hypot(1, omega * block.values["time"])
        return gain

    def _acceleration_as_read(self, x, v, measured=0.0, measured_rate=0.0):
        """Return x_tt = W q_tt, for positions that count from the model's origin."""
        return self._q_tt(x, v, measured, measured_rate) @ self.shapes.T * self.scales.time**2 / self.scales.length

    def _function(self, formulas):
        """Return a function from dimensionless states to the formulas' values, over (sample, formula)."""
        function = sp.lambdify(self.symbols, formulas, "numpy")
        length, time, force, _ = self.scales

        def values(x, v, measured, measured_rate):
            q, q_t = np.linalg.solve(self.shapes, length * x.T), np.linalg.solve(self.shapes, length / time * v.T)
            columns = function(*q, *q_t, force * measured, force / time * measured_rate)
            return np.column_stack([np.broadcast_to(column, len(x)) for column in columns])

        return values

    def _best_zero(self):
        """Return the origin that suits the true restoring force best, for readings that do not tell the origin."""
        x = self.truth.x[:: 1 + len(self.truth.x) // 2000]
        true = self.truth.system.acceleration(x, 0 * x)

        def errors(zero):
            found = self._acceleration_as_read(zero + x, 0 * x)
            return np.nan_to_num(found - true, nan=1e6).clip(-1e6, 1e6).ravel()

        # A model may count from the sensor's zero, from the middle, or from either of two wells.
        starts = [self.zero, *-np.quantile(x, [0.2, 0.5, 0.8], axis=0), np.zeros(x.shape[1])]
        return min((least_squares(errors, start) for start in starts), key=lambda fit: fit.cost).x
