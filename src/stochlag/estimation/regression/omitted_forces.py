"""Tests for forces that the regression cannot fit: an input's rate, hysteresis, and a pumped stiffness.

Each is sought in the residuals r = (Δv − ∫ acceleration dt) / √h. One step's residual is mostly the random force, so
such a force can matter long before the residuals are coloured.
"""

from functools import cached_property
from itertools import combinations

import numpy as np
import sympy as sp

from stochlag.data.recording import Batch
from stochlag.mechanics.algebra.evaluation import evaluate
from stochlag.mechanics.formula import symbol
from stochlag.mechanics.model import Model
from stochlag.mechanics.variation import state_names
from stochlag.numerics import TINY
from stochlag.signal.fourier.pumping import pump_in
from stochlag.signal.fourier.tones import Samples

_LONGEST_STEP = 1.5  # usual steps; a longer one has lost a sample


class Increments:
    """A model's steps through a batch. Each array over the steps is over (realization, step)."""

    def __init__(self, model: Model, batch: Batch) -> None:
        self.model, self.batch = model, batch
        self._signals = {symbol(name): batch.signals[name] for name in (*state_names(model.coordinates), *model.given)}
        self._steps = np.diff(batch.time)
        is_read = np.isfinite(np.diff(list(self._signals.values()))).all(axis=0)
        self._is_whole = is_read & (self._steps < _LONGEST_STEP * np.median(self._steps))

    def chi_squared_of_input_rates(self) -> float:
        """Return the largest χ² that an input's change explains. The regression takes inputs as smooth and on time."""
        return self._largest_chi_squared([np.diff(self.batch.signals[name]) for name in self.model.inputs], [])

    def chi_squared_of_hysteresis(self) -> float:
        """Return the largest χ² that a Dahl element explains, on a coordinate or between two."""
        positions = [self.batch.signals[name] for name in self.model.coordinates]
        stretches = positions + [first - second for first, second in combinations(positions, 2)]
        shapes = {summand.as_coeff_Mul()[1] for force in self.model.force for summand in sp.Add.make_args(force)}
        used = [self._values(shape)[:, :-1] for shape in shapes]
        return self._largest_chi_squared([_dahl_stretch(stretch) for stretch in stretches], used)

    def show_a_pump(self) -> bool:
        """Return whether the residuals of any coordinate show a stiffness that varies in time."""

        def records(values: np.ndarray) -> list[Samples]:
            pairs = zip(values, self._is_whole, strict=True)
            return [Samples(self.batch.time[:-1][is_whole], row[is_whole]) for row, is_whole in pairs]

        for name, r in zip(self.model.coordinates, self._residuals, strict=True):
            q, v = (self.batch.signals[state][:, :-1] for state in state_names([name]))
            if pump_in(records(r), records(q), records(v), channel=0):
                return True
        return False

    @cached_property
    def _residuals(self) -> list[np.ndarray]:
        residuals = []
        for name in self.model.coordinates:
            acceleration = self._values(self.model.acceleration[name])
            integral = self._steps * (acceleration[:, 1:] + acceleration[:, :-1]) / 2
            residuals.append((np.diff(self.batch.signals[f"{name}_t"]) - integral) / np.sqrt(self._steps))
        return residuals

    def _values(self, formula: sp.Expr) -> np.ndarray:
        return np.broadcast_to(evaluate(formula, self._signals), (len(self.batch), len(self.batch.time)))

    def _largest_chi_squared(self, forces: list[np.ndarray], used: list[np.ndarray]) -> float:
        """Return the largest (Σ r f)² / Σ (r f)² of some forces f, over all coordinates.

        What the state before a step and the `used` terms foretell of f is taken out: the fit has had that already.
        """
        before = [*(signal[:, :-1] for signal in self._signals.values()), *used, np.ones(self._is_whole.shape)]
        known, new = (np.column_stack([column[self._is_whole] for column in columns]) for columns in (before, forces))
        known = known / np.linalg.norm(known, axis=0).clip(TINY)
        new = new - known @ np.linalg.lstsq(known.T @ known, known.T @ new)[0]
        products = (r[self._is_whole, None] * new for r in self._residuals)
        return max(float(np.nan_to_num(each.sum(axis=0) ** 2 / np.sum(each**2, axis=0)).max()) for each in products)


def _dahl_stretch(stretch: np.ndarray) -> np.ndarray:
    """Return z before each step, for an element that slips at the stretch's spread. In that unit, and with w = z + 1,

        w ← w exp(−|Δs|) + (1 + sign Δs) (1 − exp(−|Δs|)).

    No summand is negative, so the recursion is a running sum of exponentials, which is kept as its logarithm.
    """
    steps = np.nan_to_num(np.diff(stretch) / np.nanstd(stretch))
    path = np.cumsum(np.abs(steps), axis=1)
    gains = np.log(-(1 + np.sign(steps)) * np.expm1(-np.abs(steps)) + TINY) + path
    after = np.exp(np.logaddexp(np.logaddexp.accumulate(gains, axis=1), 0.0) - path) - 1
    return np.pad(after[:, :-1], ((0, 0), (1, 0)))
