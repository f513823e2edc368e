"""A recording's signatures: the curves by which an engineer knows it, and which need no model.

They are its spectrum, its frequency response, its frequency and damping against amplitude, and its distribution.
`stochlag inspect` prints them, and the verdict compares them with those of a model's simulations.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any, Self

import numpy as np

from stochlag.compute.reduction import sum_over_batches
from stochlag.data.recording import Batch, Recording
from stochlag.errors import StochlagError
from stochlag.signal.fourier.segments import Segmentation
from stochlag.signatures.backbone import SwingBand, Swings, SwingSums
from stochlag.signatures.distribution import Distribution, DistributionSums, bin_edges
from stochlag.signatures.resonances import Peak, peaks_of
from stochlag.signatures.spectrum import FrequencyResponse, SpectralSums, Spectrum, band_edges
from stochlag.signatures.stretches import Stretch, Sums

_LEADING = 200_000  # time stamps, from which the bands and the bins are chosen
_BAND = 0.005  # of its frequency
_FINER_BANDS = (_BAND / 4, _BAND / 16)  # for a frequency response with sharp peaks
_SHARPER = 0.8  # finer bands are taken if they leave less than this share of what was not explained
# How many bands away the weights of an average fall to zero
_FOR_THE_SPECTRUM, _FOR_PEAKS, _FOR_THE_RESPONSE = 6, 3, 2


@dataclass(frozen=True)
class _AllSums(Sums):
    """The sums behind each signature. A field is zero where there was nothing to sum."""

    spectral: Any  # SpectralSums
    responses: Any  # SpectralSums, in their own bands
    distribution: Any  # DistributionSums
    swings: Any  # SwingSums


@dataclass(frozen=True)
class Grid:
    """The bands and bins in which signatures are summed. Only those on one grid can be added or compared."""

    step: float
    band_edges: np.ndarray
    bin_edges: np.ndarray
    response_edges: np.ndarray | None = None  # under an input
    swing_band: SwingBand | None = None

    @classmethod
    def of(cls, stretches: Sequence[Stretch], step: float) -> Self:
        """Return the grid that suits these measured stretches."""
        longest = max(stretches, key=lambda stretch: stretch.length)
        grid = cls(step, band_edges(longest.length, step, _BAND), bin_edges(longest))
        if longest.inputs.size:  # an input steers the swings, so they do not show their own frequency
            return grid._resolving_the_response(stretches, longest.length)
        peaks = _peaks_by_channel(_spectral_sums(stretches, step, grid.band_edges), grid.band_edges)
        channel = int(np.argmax([max((peak.share for peak in own), default=0.0) for own in peaks]))
        if not peaks[channel]:
            return grid
        return replace(grid, swing_band=SwingBand.about_the_strongest(peaks[channel], channel, longest, step))

    def signatures(self, stretches: Sequence[Stretch]) -> "Signatures":
        """Return the signatures of some stretches on this grid."""
        return Signatures(self, self.sums(stretches))

    def sums(self, stretches: Sequence[Stretch]) -> _AllSums:
        """Return the sums over some stretches. Those of other stretches can be added to them."""
        band, finer = self.swing_band, self.response_edges
        return _AllSums(
            _spectral_sums(stretches, self.step, self.band_edges),
            _spectral_sums(stretches, self.step, finer) if finer is not None else 0,
            sum(DistributionSums.of(stretch, self.bin_edges) for stretch in stretches),
            sum(SwingSums.of(stretch, self.step, band) for stretch in stretches) if band else 0,
        )

    def _resolving_the_response(self, stretches: Sequence[Stretch], length: int) -> Self:
        """Return the grid with bands as fine as the peaks need. A wider band blurs a peak, and loses its coherence."""
        grid, unexplained = replace(self, response_edges=self.band_edges), np.inf
        for width in (_BAND, *_FINER_BANDS):
            edges = band_edges(length, self.step, width)
            sums = _spectral_sums(stretches, self.step, edges)
            left = 1 - sums.frequency_response(edges, _FOR_THE_RESPONSE).following.mean()
            if not left < _SHARPER * unexplained:
                break
            grid, unexplained = replace(self, response_edges=edges), left
        return grid


@dataclass(frozen=True)
class Signatures:
    """The curves of a recording, or of a model's simulations. Each is computed from the sums when it is asked for."""

    grid: Grid
    _sums: _AllSums

    @cached_property
    def spectrum(self) -> Spectrum:
        return self._sums.spectral.spectrum(self.grid.band_edges, _FOR_THE_SPECTRUM)

    @cached_property
    def peaks(self) -> list[list[Peak]]:
        """The peaks of each channel's spectrum."""
        return _peaks_by_channel(self._sums.spectral, self.grid.band_edges)

    @cached_property
    def frequency_response(self) -> FrequencyResponse | None:
        """The response of each channel to the inputs, or None without an input."""
        edges = self.grid.response_edges
        return None if edges is None else self._sums.responses.frequency_response(edges, _FOR_THE_RESPONSE)

    @cached_property
    def swings(self) -> Swings | None:
        """The backbone of the strongest peak. It is None under an input, with no peak, or with too few periods."""
        return self._sums.swings.swings(self.grid.swing_band) if self.grid.swing_band else None

    @cached_property
    def distribution(self) -> Distribution:
        return self._sums.distribution.distribution(self.grid.bin_edges)


def signatures_of(recording: Recording) -> Signatures:
    """Return the signatures of a whole recording. Dask sums them where it has many batches."""
    leading = recording.leading(_LEADING, 1)
    segmentation = Segmentation.of(recording, leading)
    stretches_of = partial(_stretches_of, segmentation, len(recording.channels))
    first = [stretch for batch in leading.batches() for stretch in stretches_of(batch)]
    if not first:
        raise StochlagError("no stretch of the data is long enough for a spectrum; give longer records")
    grid = Grid.of(first, segmentation.step)
    return Signatures(grid, sum_over_batches(partial(_sums_of, grid, stretches_of), recording))


def _spectral_sums(stretches: Sequence[Stretch], step: float, edges: np.ndarray) -> Any:
    """Return the `SpectralSums` of all stretches together, or zero if there are none."""
    return sum(SpectralSums.of(stretch, step, edges) for stretch in stretches)


def _peaks_by_channel(sums: SpectralSums, edges: np.ndarray) -> list[list[Peak]]:
    """Return each channel's peaks, from a spectrum that is smoothed less than the one that is shown."""
    sharper = sums.spectrum(edges, _FOR_PEAKS)
    return [peaks_of(sharper, channel) for channel in range(len(sharper.density))]


def _stretches_of(segmentation: Segmentation, channels: int, batch: Batch) -> list[Stretch]:
    return Stretch.stacked((segment.T[:channels], segment.T[channels:]) for segment in segmentation.segments(batch))


def _sums_of(grid: Grid, stretches_of: partial[list[Stretch]], batch: Batch) -> _AllSums:
    return grid.sums(stretches_of(batch))
