"""The values in a signal's holes, as its own autoregression foretells them.

The signal is taken to obey Σₖ aₖ x(t − k) = white noise, and the missing values are those that make this noise least
(Janssen, Veldhuis and Vries, 1986). That carries each oscillation through a hole. A straight line would cut its crests
off, and so add false peaks and edges to the spectrum.
"""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

_ORDER = 32  # of the autoregression: enough to carry on several modes through noise
_FEWEST_STRETCHES, _MOST_STRETCHES = 4 * _ORDER, 4000  # without a hole, to which it is fitted
_RIDGE = 1e-10  # keeps the equations solvable for a signal with no noise


def bridged(rows: np.ndarray) -> np.ndarray:
    """Return evenly sampled rows with their NaNs filled in. A row that is all hole becomes zero."""
    if np.isfinite(rows).all():
        return rows
    whole = np.zeros(rows.shape)
    for row, filled in zip(rows, whole, strict=True):
        if (seen := np.isfinite(row)).any():
            filled[:] = with_holes_predicted(linearly_bridged(row), ~seen)
    return whole


def linearly_bridged(row: np.ndarray) -> np.ndarray:
    """Return one evenly sampled row with straight lines across its holes. It must have a known value."""
    known = np.flatnonzero(np.isfinite(row))
    return np.interp(np.arange(len(row)), known, row[known])


def with_holes_predicted(values: np.ndarray, is_missing: np.ndarray) -> np.ndarray:
    """Return the values with the missing ones foretold; or as they are, if too few stretches have no hole."""
    level = values[~is_missing].mean()
    whitening = whitening_filter(values - level, is_missing) if is_missing.any() else None
    return values if whitening is None else level + solve_for_holes(values - level, is_missing, whitening)


def whitening_filter(values: np.ndarray, is_missing: np.ndarray) -> np.ndarray | None:
    """Return the weights a, the oldest sample's first, by least squares; or None if too few stretches have no hole."""
    is_whole = np.convolve(is_missing, np.ones(_ORDER + 1), "valid") == 0
    if len(values) <= _ORDER or is_whole.sum() < _FEWEST_STRETCHES:
        return None
    firsts = np.flatnonzero(is_whole)[:: 1 + is_whole.sum() // _MOST_STRETCHES]
    stretches = sliding_window_view(values, _ORDER + 1)[firsts]
    return np.append(-np.linalg.lstsq(stretches[:, :-1], stretches[:, -1], rcond=1e-6)[0], 1)


def solve_for_holes(values: np.ndarray, is_missing: np.ndarray, whitening: np.ndarray) -> np.ndarray:
    """Return the values with those missing ones that minimise Σ (a ∗ x)², forwards and backwards in time together."""
    from scipy.sparse import coo_array, identity
    from scipy.sparse.linalg import spsolve

    # a ∗ x = a ∗ (the known values) + A · (the missing ones). A missing value enters the stretches that hold it.
    known, holes = np.where(is_missing, 0.0, values), np.flatnonzero(is_missing)
    stretches = holes[:, None] - np.arange(_ORDER + 1)
    hole, place = np.nonzero((stretches >= 0) & (stretches < len(values) - _ORDER))
    shape = len(values) - _ORDER, len(holes)  # of A
    normal, target = _RIDGE * identity(len(holes)), np.zeros(len(holes))
    for weights in (whitening, whitening[::-1]):
        effects = coo_array((weights[place], (stretches[hole, place], hole)), shape).tocsc()
        normal = normal + effects.T @ effects
        target -= effects.T @ np.correlate(known, weights, "valid")
    known[holes] = spsolve(normal.tocsc(), target, permc_spec="NATURAL")
    return known
