"""Newton's method, for equations that can be evaluated at many points at once."""

from collections.abc import Callable

import numpy as np

NUDGE = 1e-7  # of a finite difference, in unknowns that are about 1
_CONVERGED = 1e-9
_MOST_JACOBIANS = 10
_QUICK = 0.3  # the factor by which the residuals must fall in one step
_SINGULAR = 1e-9  # of the largest singular value: a free coordinate may lie anywhere

Equations = Callable[[np.ndarray], np.ndarray]  # from unknowns over (…, unknown) to residuals over (…, equation)


def jacobian_of(equations: Equations, unknowns: np.ndarray) -> np.ndarray:
    """Return the Jacobian of the residuals, by finite differences."""
    residuals = equations(unknowns + np.vstack([NUDGE * np.eye(len(unknowns)), np.zeros(len(unknowns))]))
    return (residuals[:-1] - residuals[-1]).T / NUDGE


def least_step(jacobian: np.ndarray, residuals: np.ndarray) -> np.ndarray:
    """Return J⁻¹ r; or the least such step, where a coordinate has no spring."""
    return np.linalg.lstsq(jacobian, residuals, rcond=_SINGULAR)[0]


@np.errstate(all="ignore")
def find_root(equations: Equations, unknowns: np.ndarray) -> np.ndarray | None:
    """Return the root near these unknowns; or None, if Newton's method does not lead to one.

    A Jacobian costs far more than the residuals, so it is kept for as long as they fall quickly.
    """
    inverse, before, jacobians = np.zeros(0), 0.0, 0
    try:
        while not (size := np.abs(residuals := equations(unknowns)).max()) < _CONVERGED:
            if not size < _QUICK * before:
                jacobians += 1
                if jacobians > _MOST_JACOBIANS or not np.isfinite(size):
                    return None
                inverse = np.linalg.pinv(jacobian_of(equations, unknowns), rcond=_SINGULAR)
            unknowns, before = unknowns - inverse @ residuals, size
    except np.linalg.LinAlgError:  # the mass vanishes there, or a force has no value
        return None
    return unknowns
