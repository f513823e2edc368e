"""The peaks of a measured spectrum, found with no fit."""

from typing import NamedTuple

import numpy as np

from stochlag.numerics import TINY
from stochlag.signatures.spectrum import Spectrum

_SIGNIFICANT = 5.0  # standard errors. The largest of a thousand chance rises is about four
_FAINTEST = 1e-4  # of the power. The taper leaks about as much from a drift or a stronger peak
_HALF_POWER = np.log(2)  # a peak must fall by so much on both sides, or it has no width


class Peak(NamedTuple):
    frequency: float
    width: float  # at half of its height. For a mode that is 2 ζ f, unless the bands are wider
    share: float  # of the channel's power


def peaks_of(spectrum: Spectrum, channel: int) -> list[Peak]:
    """Return the peaks that stand out by more than chance in one channel, the slowest first."""
    density, power = spectrum.density[channel], spectrum.power[channel]
    level = np.log(density.clip(TINY))
    is_a_maximum = (level[1:-1] > level[:-2]) & (level[1:-1] >= level[2:])
    maxima = (1 + np.flatnonzero(is_a_maximum)).tolist()
    tops = [top for top in maxima if _stands_out(level, top, spectrum.averages)]

    # Two neighbours part at the lowest point between them.
    valleys = [first + int(level[first:last].argmin()) for first, last in zip([0, *tops], [*tops, None], strict=True)]
    peaks = []
    for top, begin, end in zip(tops, valleys, valleys[1:], strict=False):
        upper = begin + np.flatnonzero(level[begin : end + 1] > level[top] - _HALF_POWER)
        frequency = np.average(spectrum.frequency[upper], weights=power[upper])
        share = power[begin:end].sum() / power.sum()
        peaks.append(Peak(float(frequency), float(spectrum.width[upper].sum()), float(share)))
    return [peak for peak in peaks if peak.share > _FAINTEST]


def _stands_out(level: np.ndarray, top: int, averages: np.ndarray) -> bool:
    """Return whether the spectrum falls far enough on each side of a maximum, before it rises higher or ends."""
    for side in (slice(top, None), slice(top, None, -1)):
        levels, counts = level[side], averages[side]
        is_before_a_higher = np.maximum.accumulate(levels) <= levels[0]
        # The logarithm of a mean of n lines has the variance 1 / n, and for few lines a long tail downwards.
        errors = np.sqrt(1 / counts[0] + 1 / counts[is_before_a_higher])
        falls = levels[0] - levels[is_before_a_higher]
        if not np.any(falls > np.maximum(_SIGNIFICANT * errors, _HALF_POWER)):
            return False
    return True
