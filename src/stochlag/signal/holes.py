"""The values in a signal's holes, as its own autoregression foretells them.

The signal is taken to obey Σₖ aₖ x(t − k) = white noise, and the missing values are those that make this noise least
(Janssen, Veldhuis and Vries, 1986). That carries each oscillation through a hole. A straight line would cut its crests
off, and so add false peaks and edges to the spectrum.
"""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

ORDER = 32  # of the autoregression: enough to carry on several modes through noise
_FEWEST_STRETCHES, _MOST_STRETCHES = 4 * ORDER, 4000  # without a hole, to which it is fitted


def bridged(rows: np.ndarray) -> np.ndarray:
    """Return evenly sampled rows with their NaNs filled in. A row that is all hole becomes zero."""
    if np.isfinite(rows).all():
        return rows
    stamps, whole = np.arange(rows.shape[1]), np.zeros(rows.shape)
    for row, filled in zip(rows, whole, strict=True):
        if (seen := np.isfinite(row)).any():
            filled[:] = predicted(np.interp(stamps, stamps[seen], row[seen]), ~seen)
    return whole


def predicted(values: np.ndarray, is_missing: np.ndarray) -> np.ndarray:
    """Return the values with the missing ones foretold; or as they are, if too few stretches have no hole."""
    level = values[~is_missing].mean()
    whitening = whitening_filter(values - level, is_missing) if is_missing.any() else None
    return values if whitening is None else level + least_surprising(values - level, is_missing, whitening)


def whitening_filter(values: np.ndarray, is_missing: np.ndarray) -> np.ndarray | None:
    """Return the weights a, the oldest sample's first, by least squares; or None if too few stretches have no hole."""
    is_whole = np.convolve(is_missing, np.ones(ORDER + 1), "valid") == 0
    if len(values) <= ORDER or is_whole.sum() < _FEWEST_STRETCHES:
        return None
    firsts = np.flatnonzero(is_whole)[:: 1 + is_whole.sum() // _MOST_STRETCHES]
    stretches = sliding_window_view(values, ORDER + 1)[firsts]
    return np.append(-np.linalg.lstsq(stretches[:, :-1], stretches[:, -1], rcond=1e-6)[0], 1)


def least_surprising(values: np.ndarray, is_missing: np.ndarray, whitening: np.ndarray) -> np.ndarray:
    """Return the values with those missing ones that minimise Σ (a ∗ x)²."""
    from scipy.linalg import solveh_banded

    # The sum is xᵀ B x, where B has the autocorrelation of a along its diagonals. Beyond the ends x is unknown too.
    diagonals = np.correlate(whitening, whitening, "full")
    known = np.pad(np.where(is_missing, 0, values), ORDER)
    holes = np.flatnonzero(np.pad(is_missing, ORDER, constant_values=True))
    distances = np.array([np.pad(holes[k:] - holes[: len(holes) - k], (0, k)) for k in range(ORDER + 1)])
    bands = np.append(diagonals[ORDER:], 0)[distances.clip(max=ORDER + 1)]
    bands[0] *= 1 + 1e-10  # so that B stays positive for a signal with no noise
    known[holes] = solveh_banded(bands, -np.convolve(known, diagonals, "same")[holes], lower=True)
    return known[ORDER:-ORDER]
