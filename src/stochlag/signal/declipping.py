"""The values behind readings that a rail has cut off, as their neighbours foretell them.

The signal is taken as autoregressive, Σₖ aₖ y(t − k) = white noise. The unknown values are those that make this noise
least (Janssen, Veldhuis and Vries, 1986), moved outwards by what it tells that they lay beyond the rail.
"""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from stochlag.signal.spectra import bridged

_ORDER = 24
_ROUNDS = 4  # in which the autoregression and the values are fitted in turn
_MOST_ROWS = 10_000  # to which the autoregression is fitted


def declipped(record: np.ndarray, sides: np.ndarray) -> np.ndarray:
    """Return a record with estimates at its rails. `sides` is +1 at an upper rail, −1 at a lower one, and else 0."""
    from scipy.sparse import diags_array
    from scipy.sparse.linalg import spsolve
    from scipy.special import erfcx, log_ndtr, ndtri_exp

    if not sides.any() or len(record) < 10 * _ORDER:
        return np.where(sides, np.nan, record)
    level = np.nanmean(record)
    values = bridged(record[None] - level)[0].copy()
    is_clipped, is_unknown = sides != 0, (sides != 0) | np.isnan(record)
    rails, outward = values[is_clipped], sides[is_clipped]
    for rounds_left in reversed(range(_ROUNDS)):
        rows = sliding_window_view(values, _ORDER + 1)[:: 1 + len(values) // _MOST_ROWS]
        weights = np.r_[-np.linalg.lstsq(rows[:, :-1], rows[:, -1])[0], 1.0]
        whitening = diags_array(weights, offsets=range(_ORDER + 1), shape=(len(values) - _ORDER, len(values))).tocsc()
        of_unknown = whitening[:, is_unknown]
        normal = of_unknown.T @ of_unknown + 1e-9 * diags_array(np.ones(is_unknown.sum()))
        values[is_unknown] -= spsolve(normal.tocsc(), of_unknown.T @ (whitening @ values))

        # A Gaussian that is known to lie beyond α of its standard deviations has its mean at φ(α) / (1 − Φ(α)) of them.
        deviation = np.std(rows @ weights) / np.linalg.norm(weights)
        alpha = outward * (rails - values[is_clipped]) / deviation
        beyond = np.sqrt(2 / np.pi) / erfcx(alpha / np.sqrt(2))
        if not rounds_left:  # a draw keeps the scatter that the mean would hide. It is the same one each time
            beyond = -ndtri_exp(log_ndtr(-alpha) - np.random.default_rng(0).standard_exponential(len(alpha)))
        values[is_clipped] += outward * deviation * beyond
    return np.where(is_clipped, level + values, record)
