"""The values behind readings that a rail has cut off: foretold as a hole's are, and then moved beyond the rail."""

import numpy as np

from stochlag.signal.holes import bridged, solve_for_holes, whitening_filter

_ROUNDS = 4  # in which the autoregression and the values are fitted in turn


def declipped(record: np.ndarray, sides: np.ndarray) -> np.ndarray:
    """Return a record with estimates at its rails. `sides` is +1 at an upper rail, −1 at a lower one, and else 0."""
    from scipy.special import erfcx, log_ndtr, ndtri_exp

    if not sides.any():
        return record
    level = np.nanmean(record)
    values = bridged(record[None] - level)[0]
    is_clipped = sides != 0
    rails, outward = values[is_clipped], sides[is_clipped]
    for rounds_left in reversed(range(_ROUNDS)):
        whitening = whitening_filter(values, np.zeros(len(values), dtype=bool))
        if whitening is None:
            return np.where(is_clipped, np.nan, record)
        values = solve_for_holes(values, is_clipped | np.isnan(record), whitening)

        # A Gaussian that is known to lie beyond α of its standard deviations has its mean at φ(α) / (1 − Φ(α)) of them.
        deviation = np.std(np.correlate(values, whitening, "valid")) / np.linalg.norm(whitening)
        alpha = outward * (rails - values[is_clipped]) / deviation
        beyond = np.sqrt(2 / np.pi) / erfcx(alpha / np.sqrt(2))
        if not rounds_left:  # a draw keeps the scatter that the mean would hide. It is the same one each time
            beyond = -ndtri_exp(log_ndtr(-alpha) - np.random.default_rng(0).standard_exponential(len(alpha)))
        values[is_clipped] += outward * deviation * beyond
    return np.where(is_clipped, level + values, record)
