"""A signal without the white noise that it was logged with, as far as that can be told apart."""

import numpy as np

from stochlag.numerics import TINY
from stochlag.signal.holes import bridged

_LINES = 9  # of the periodogram, over which its density is taken
_CLEAR = 3.0  # times the floor: noise alone gives a density above this about once in 10,000


def denoised(rows: np.ndarray, noise: float) -> np.ndarray:
    """Return the rows without a white noise of the standard deviation `noise`.

    It is Wiener's filter, whose gain is 1 − floor / density. What it misses is uncorrelated with what it keeps.
    """
    from scipy.fft import dct, idct
    from scipy.ndimage import uniform_filter1d

    spectrum = dct(bridged(rows), norm="ortho")
    density = uniform_filter1d(spectrum**2, 2 * _LINES, axis=1)
    gain = np.where(density > _CLEAR * noise**2, 1 - noise**2 / density.clip(TINY), 0.0)
    return np.where(np.isnan(rows), np.nan, idct(gain * spectrum, norm="ortho"))
