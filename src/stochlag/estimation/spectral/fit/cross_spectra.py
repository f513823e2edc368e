"""Cross-spectral matrices: all that a linear system's records say, in a size that does not grow with their length.

A segment of the signals y, under the taper w and with the step Δ, has the transform and the cross-spectral matrix

    Y(ω) = √(Δ / Σ w²) Σₙ wₙ yₙ exp(−iωnΔ),        S(ω) = mean of Y Yᴴ over the segments.

In this scale a white noise σ Ẇ has the density σ², and a sensor's noise of the spread s has s² Δ.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Self

import numpy as np

from stochlag.compute.reduction import sum_over_batches
from stochlag.data.recording import Batch, Recording
from stochlag.numerics import TINY
from stochlag.signal.fourier.segments import Segmentation

_MOST_ENTRIES = 4_000_000  # of all matrices together: 64 MB
_LINES_AT_ONCE = 4096
_ITERATIONS = 20  # of the fixed point that shares out the bins


@dataclass(frozen=True, eq=False)
class CrossSpectra:
    """Cross-spectral matrices, as means over bins of neighbouring spectral lines."""

    frequency: np.ndarray  # ω at the middle of each bin, rising
    count: np.ndarray  # how many independent values of Y a bin's mean is worth
    matrices: np.ndarray  # S, over (bin, signal, signal)

    def __len__(self) -> int:
        return len(self.frequency)

    def __add__(self, other: Self) -> Self:
        count = self.count + other.count
        share = (other.count / count.clip(TINY))[:, None, None]
        return replace(self, count=count, matrices=(1 - share) * self.matrices + share * other.matrices)

    @cached_property
    def power(self) -> np.ndarray:
        """Each signal's own density, over (bin, signal)."""
        return np.einsum("kii->ki", self.matrices).real

    @property
    def spacing(self) -> np.ndarray:
        """Each bin's distance in ω from its nearer neighbour."""
        return np.minimum(np.diff(self.frequency, prepend=-np.inf), np.diff(self.frequency, append=np.inf))

    @cached_property
    def _sums(self) -> np.ndarray:
        return self.count[:, None, None] * self.matrices

    def where(self, is_kept: np.ndarray) -> Self:
        return type(self)(self.frequency[is_kept], self.count[is_kept], self.matrices[is_kept])

    def merged(self, firsts: np.ndarray) -> Self:
        """Return the spectra in wider bins, which begin at these of the present ones."""
        count = np.add.reduceat(self.count, firsts)
        frequency = np.add.reduceat(self.count * self.frequency, firsts) / count
        return type(self)(frequency, count, np.add.reduceat(self._sums, firsts) / count[:, None, None])

    def in_bins_of(self, widths: np.ndarray) -> Self:
        """Return the spectra in bins of about these widths, of which there is one for each present bin."""
        return self.merged(bin_starts(self.frequency, widths))


def bin_starts(omega: np.ndarray, widths: np.ndarray) -> np.ndarray:
    """Return the places among rising frequencies at which bins begin, given the wanted width at each frequency."""
    bin_numbers = np.floor(np.cumsum(np.diff(omega, prepend=omega[0]) / widths))
    return np.flatnonzero(np.diff(bin_numbers, prepend=-1))


def cross_spectra(recording: Recording, segmentation: Segmentation) -> CrossSpectra:
    """Return a recording's spectra from one pass over its data, on whichever scheduler Dask has been given."""
    return sum_over_batches(partial(_of_a_batch, segmentation), recording)


def spectra_of_transforms(
    transforms: Iterator[tuple[np.ndarray, float]], segmentation: Segmentation, size: int
) -> CrossSpectra:
    """Return the mean spectra of segments with `size` signals.

    Each segment gives its Y over (line, signal), and the share of an independent value that one of its lines is worth.
    """
    firsts = _first_lines(segmentation.lines, _MOST_ENTRIES // size**2)
    widths = np.diff(firsts, append=segmentation.lines)
    sums = np.zeros((len(firsts), size, size), dtype=complex)
    worth = 0.0
    for transform, share in transforms:
        for bins, products in _products(transform, firsts):
            sums[bins] += share * products
        worth += share
    count = worth * widths
    sums /= count.clip(TINY)[:, None, None]
    return CrossSpectra((firsts + (widths - 1) / 2) * segmentation.resolution, count, sums)


def _of_a_batch(segmentation: Segmentation, batch: Batch) -> CrossSpectra:
    transforms = map(segmentation.transformed, segmentation.segments(batch))
    return spectra_of_transforms(transforms, segmentation, len(segmentation.signals))


def _products(transform: np.ndarray, firsts: np.ndarray) -> Iterator[tuple[slice, np.ndarray]]:
    """Yield Σ Y Yᴴ over each bin's lines, a few bins at a time: all lines' products would not fit in memory."""
    edges = np.append(firsts, len(transform))
    cuts: Sequence[int] = np.flatnonzero(np.diff(firsts // _LINES_AT_ONCE, prepend=-1)).tolist()
    for first, last in zip(cuts, [*cuts[1:], len(firsts)], strict=True):
        lines = transform[edges[first] : edges[last]]
        products = lines[:, :, None] * lines[:, None, :].conj()
        yield slice(first, last), np.add.reduceat(products, firsts[first:last] - edges[first])


def _first_lines(lines: int, most_bins: int) -> np.ndarray:
    """Return the first spectral line of each bin.

    Each line is a bin if there is room. Else a bin's width is in proportion to its frequency, as a peak's is.
    """
    if lines <= most_bins:
        return np.arange(lines)
    # With the relative width ε, the first 1/ε lines are bins of their own, and the rest fill ln(ε lines) / ε bins.
    single = most_bins
    for _ in range(_ITERATIONS):
        single = max(int(most_bins / (1 + np.log(lines / single))), 1)
    rest = np.geomspace(single, lines, most_bins - single, endpoint=False)
    return np.unique(np.r_[np.arange(single), rest.astype(int)])
