"""The distribution of each channel's readings about their record's mean."""

from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np

from stochlag.signatures.stretches import Stretch, Sums, by_bin, centred

_BINS = 48
_REACH = 1.5  # times the readings' own range, so that a model with too large a motion still shows
_TAIL = 0.001  # at each side, which does not count for that range
_PIECES = 16  # of a record, whose scatter gives the errors


def bin_edges(stretch: Stretch) -> np.ndarray:
    """Return even bins over (channel, edge) that span this stretch's readings. The outer two reach to infinity."""
    deviations = np.where(np.isfinite(stretch.readings), centred(stretch.readings), np.nan)
    by_channel = np.moveaxis(deviations, -2, 0).reshape(deviations.shape[-2], -1)
    low, high = np.nanquantile(by_channel, [_TAIL, 1 - _TAIL], axis=1)
    reach = np.where(high > low, _REACH * (high - low) / 2, 1.0)
    return ((low + high) / 2)[:, None] + np.outer(reach, np.linspace(-1, 1, _BINS + 1))


class Distribution(NamedTuple):
    edges: np.ndarray  # over (channel, edge)
    share: np.ndarray  # of the readings in each bin, over (…, channel, bin)
    error: np.ndarray  # one standard error of that share
    spread: np.ndarray  # the standard deviation, over (…, channel)
    skewness: np.ndarray
    kurtosis: np.ndarray  # 3 for a Gaussian, and 1.5 for a sinusoid

    @property
    def density(self) -> np.ndarray:
        return self.share / np.diff(self.edges)


@dataclass(frozen=True)
class DistributionSums(Sums):
    """Sums over pieces of the records. A piece has m readings, and n of them in a bin."""

    counts: np.ndarray  # of n, over (…, channel, bin)
    squares: np.ndarray  # of n²
    products: np.ndarray  # of n m
    size_squares: np.ndarray  # of m², over (…, channel, 1)
    moments: np.ndarray  # of the deviations' second, third and fourth powers, over (power, …, channel)

    @classmethod
    def of(cls, stretch: Stretch, edges: np.ndarray) -> Self:
        deviations, is_known = centred(stretch.readings), np.isfinite(stretch.readings)
        places = (deviations - edges[:, :1]) / (edges[:, 1:2] - edges[:, :1])
        pieces = np.arange(stretch.length) * _PIECES // stretch.length
        bins = pieces * _BINS + places.clip(0, _BINS - 1).astype(int)
        counts = by_bin(is_known, bins, _PIECES * _BINS).reshape(*bins.shape[:-1], _PIECES, _BINS)
        sizes, squares = counts.sum(axis=-1, keepdims=True), deviations * deviations
        over_pieces = (-4, -2)  # the records, and the pieces of each
        moments = [squares.sum(axis=-1), np.vecdot(squares, deviations), np.vecdot(squares, squares)]
        return cls(
            counts=counts.sum(axis=over_pieces),
            squares=(counts**2).sum(axis=over_pieces),
            products=(counts * sizes).sum(axis=over_pieces),
            size_squares=(sizes**2).sum(axis=over_pieces),
            moments=np.sum(moments, axis=-2),
        )

    @np.errstate(all="ignore")
    def distribution(self, edges: np.ndarray) -> Distribution:
        """Return the share of the readings in each bin, and their moments.

        Neighbouring readings are alike, so the errors come from the pieces: Var p = Σ (n − p m)² / (Σ m)².
        """
        total = self.counts.sum(axis=-1, keepdims=True)
        share = self.counts / total
        scatter = self.squares - 2 * share * self.products + share**2 * self.size_squares
        variance, third, fourth = self.moments / total[..., 0]
        error = np.sqrt(scatter.clip(0)) / total
        return Distribution(edges, share, error, np.sqrt(variance), third / variance**1.5, fourth / variance**2)
