"""The regression takes an input as smooth and on time. Where it is not, the residuals follow the input's changes."""

import numpy as np
import sympy as sp

from stochlag.data.recording import Batch
from stochlag.mechanics.formula import symbol
from stochlag.mechanics.model import Model
from stochlag.mechanics.variation import state_names

_LONGEST_STEP = 1.5  # usual steps; a longer one has lost a sample


def evidence_of_input_rates(model: Model, batch: Batch) -> float:
    """The largest χ² that an input's change explains of r = (Δv − ∫ acceleration dt) / √h.

    What the state and the inputs before the step foretell of that change is taken out: the fit has used it already.
    """
    names = [*state_names(model.coordinates), *model.inputs]
    signals = np.array([batch.signals[name] for name in names])
    steps = np.diff(batch.time)
    is_whole = np.isfinite(np.diff(signals)).all(axis=0) & (steps < _LONGEST_STEP * np.median(steps))
    before = np.column_stack([signals[..., :-1][:, is_whole].T, np.ones(is_whole.sum())])
    changes = np.diff(signals[-len(model.inputs) :])[:, is_whole].T
    changes -= before @ np.linalg.lstsq(before, changes)[0]

    largest = 0.0
    for name in model.coordinates:
        acceleration = sp.lambdify(list(map(symbol, names)), model.acceleration[name], dummify=True)(*signals)
        acceleration = np.broadcast_to(acceleration, signals.shape[1:])
        integral = steps * (acceleration[:, 1:] + acceleration[:, :-1]) / 2
        r = (np.diff(batch.signals[f"{name}_t"]) - integral) / np.sqrt(steps)
        products = r[is_whole, None] * changes
        chi2 = products.sum(axis=0) ** 2 / np.sum(products**2, axis=0)  # (Σ r Δu)² / Σ (r Δu)², for each input u
        largest = max(largest, np.nan_to_num(chi2).max())
    return float(largest)
