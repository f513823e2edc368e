"""Friction that misses a mode.

One damper between two masses can fit nearly as well as a damper on each, and is a term shorter. But it does not
damp their common swing, whose simulated motion then grows without bound.
"""

import numpy as np

from stochlag.library.operator import Operator, Values
from stochlag.mechanics.model import Part

_UNDAMPED = 0.02  # of the fastest decay. Unequal masses leave a lone damper about this much of a hold on the mode


def leaves_a_mode_undamped(operator: Operator, values: Values) -> bool:
    """Return whether the model has friction, and an oscillation that it all but misses."""
    frictions = [term for term in values if term.part == Part.DISSIPATION]
    is_smooth = all(term.expression.is_polynomial() for term in frictions)  # dry friction has no decay rate
    if len(operator.positions) < 2 or not frictions or not is_smooth:
        return False
    rates = np.linalg.eigvals(operator.jacobians(values).mean(axis=0))
    decays = -rates.real[rates.imag > 0]
    return bool(len(decays) > 1 and decays.min() < _UNDAMPED * decays.max())
