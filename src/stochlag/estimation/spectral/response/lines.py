"""What a frequency response is fitted to: the spectral lines at which the input has power."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple, Self

import numpy as np

from stochlag.estimation.spectral.criteria import MATTERS, SIGNIFICANT, Excitation
from stochlag.estimation.spectral.fit.measured import FEWEST_LINES, MeasuredSpectra, NoSpectrumError
from stochlag.numerics import DEVIATIONS_A_MEDIAN

_PARTS, _FEWEST_SMOOTHED = 200, 17  # the input's power is smoothed over one part of its lines, and so many at least


class Bins(NamedTuple):
    """Sums over neighbouring lines and over the segments, each weighted by conj(U) / ‖U‖.

    U is the input's transform. So `readings` / `force` is the estimate H₁, and a sum has the noise of one line.
    """

    omega: np.ndarray  # the middle of the input's power in each bin
    force: np.ndarray  # ‖U‖
    readings: np.ndarray  # over (bin, channel)
    starts: np.ndarray  # what becomes of a 1 in each segment's transform, over (bin, segment)

    def merged(self, firsts: np.ndarray) -> Self:
        """Return wider bins, which begin at these of the present ones."""
        power = np.add.reduceat(self.force**2, firsts)
        readings, starts = (
            np.add.reduceat(self.force[:, None] * values, firsts) / np.sqrt(power)[:, None]
            for values in (self.readings, self.starts)
        )
        return type(self)(np.add.reduceat(self.force**2 * self.omega, firsts) / power, np.sqrt(power), readings, starts)


@dataclass(frozen=True, eq=False)
class ExcitedLines:
    """The transforms of one input and of the channels, within the band in which the input has power."""

    measured: MeasuredSpectra  # narrowed to that band
    inputs: np.ndarray  # the input's samples over (segment, sample), without its offset
    numbers: np.ndarray  # of the lines that are fitted
    is_struck: bool  # whether the input is a hammer's force
    force_error: float  # the share by which the noise within its blows falsifies its transform

    @classmethod
    def of(cls, measured: MeasuredSpectra) -> Self:
        """Return the lines at which the input has power, from spectra with one input and segments without a taper."""
        inputs = np.array([segment[:, -1] for segment in measured.segments])
        blows = blows_alone(inputs)
        inputs, noise = blows or (inputs - inputs.mean(axis=1, keepdims=True), 0.0)
        transforms = measured.transforms.copy()
        transforms[:, :, -1] = [measured.segmentation.transformed(row[:, None])[0][:, 0] for row in inputs]

        # A double blow has no power at some frequencies, and there the noise within its window is all that is left.
        of_noise = noise**2 * np.count_nonzero(inputs) * measured.segmentation.step / inputs.shape[1]
        power = np.sum(np.abs(transforms[:, :, -1]) ** 2, axis=0)
        numbers = _excited_lines(power * (power > Excitation.LOUD**2 * of_noise), measured)
        frequency = measured.whole_spectra.frequency / measured.resolution
        inside = measured.whole_spectra.where((frequency > numbers[0] - 0.5) & (frequency < numbers[-1] + 0.5))
        narrowed = replace(measured, transforms=transforms, whole_spectra=inside, spectra=inside)
        return cls(narrowed, inputs, numbers, blows is not None, float(np.sqrt(of_noise / power[numbers].mean())))

    @property
    def across_the_band(self) -> np.ndarray:
        """The numbers of all lines in the band, also of those that the input leaves empty."""
        return np.arange(self.numbers[0], self.numbers[-1] + 1)

    @cached_property
    def spacing(self) -> float:
        """The usual step in ω from one fitted line to the next. A periodic input makes it several lines."""
        return float(np.median(np.diff(self.numbers)) * self.measured.resolution)

    @cached_property
    def each_line(self) -> Bins:
        """The sums over the segments, with a bin for each line."""
        transforms = self.measured.transforms[:, self.numbers]
        force = np.linalg.norm(transforms[:, :, -1], axis=0)
        weights = transforms[:, :, -1].conj() / force
        readings = np.einsum("sk,skc->kc", weights, transforms[:, :, :-1])
        return Bins(self.numbers * self.measured.resolution, force, readings, weights.T)

    @cached_property
    def starts_at_rest(self) -> bool:
        """Whether each record begins with a blow. Its response could not be told from a motion at the start."""
        early = self.inputs[:, : int(Excitation.EARLY * self.inputs.shape[1])]
        return self.is_struck and bool(early.any(axis=1).all())

    def final_states(self, rates: np.ndarray) -> np.ndarray:
        """Return ∫ u(t) exp(λ (T − t)) dt over (segment, λ), in the transforms' scale. A segment lasts T."""
        step, length = self.measured.segmentation.step, self.inputs.shape[1]
        waves = np.exp(np.outer(step * (length - self._pushed), rates))
        return step * np.sqrt(step / length) * self.inputs[:, self._pushed] @ waves

    @cached_property
    def _pushed(self) -> np.ndarray:
        """The samples at which the input is not zero in some segment."""
        return np.flatnonzero(self.inputs.any(axis=0))


def blows_alone(inputs: np.ndarray) -> tuple[np.ndarray, float] | None:
    """Return a hammer's force with zeros between its blows, and the spread of its noise; or None for any other input.

    This is the usual force window. The noise of a long silence would add up to more than a blow, and bias H₁.
    """
    from scipy.ndimage import maximum_filter1d

    deviations = inputs - np.median(inputs, axis=1, keepdims=True)
    sizes = np.abs(deviations)
    noise = DEVIATIONS_A_MEDIAN * np.median(sizes)
    is_loud = sizes > max(Excitation.LOUD * noise, Excitation.FAINTEST * sizes.max())
    if not 0 < is_loud.mean() < Excitation.BRIEF or deviations[~is_loud].std() > Excitation.QUIET * sizes.max():
        return None
    is_near = maximum_filter1d(is_loud, 2 * Excitation.RINGING + 1, axis=1)
    is_kept = maximum_filter1d(is_near & (sizes > SIGNIFICANT * noise), 2 * Excitation.MARGIN + 1, axis=1)
    return deviations * is_kept, float(noise)


def _excited_lines(power: np.ndarray, measured: MeasuredSpectra) -> np.ndarray:
    """Return the numbers of the lines in the input's band.

    A periodic input leaves most of them empty. Those are left out, unless a transient fills them.
    """
    from scipy.ndimage import uniform_filter1d

    level = uniform_filter1d(power, max(len(power) // _PARTS, _FEWEST_SMOOTHED))
    first, last = (round(omega / measured.resolution) for omega in measured.band)
    numbers = np.arange(first, last + 1)
    peak, noise = level[numbers].max(), np.quantile(level, Excitation.QUIETEST_SHARE)
    least = np.clip(Excitation.ABOVE_THE_NOISE * noise, *(share * peak for share in Excitation.LEAST_POWER))
    in_the_band = numbers[(level[numbers] > least) & (power[numbers] > 0)]
    numbers = in_the_band[power[in_the_band] > Excitation.EMPTY * level[in_the_band]]

    # A lone line far from the band, as of the mains, holds almost none of the energy.
    shares = np.array([Excitation.STRAY, 1 - Excitation.STRAY])
    low, high = np.searchsorted(np.cumsum(power[numbers]), shares * power[numbers].sum())
    if high - low < FEWEST_LINES:
        raise NoSpectrumError("the input has power at too few frequencies for a frequency response")
    numbers = numbers[low : high + 1]
    in_the_band = in_the_band[(numbers[0] <= in_the_band) & (in_the_band <= numbers[-1])]
    excited, whole = (np.sum(np.abs(measured.transforms[:, each, :-1]) ** 2, (0, 1)) for each in (numbers, in_the_band))
    return in_the_band if np.any(excited < (1 - MATTERS) * whole) else numbers
