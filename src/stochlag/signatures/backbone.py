"""The frequency and the damping against the amplitude: the measured backbone of one peak.

The band about the peak gives the complex amplitude z(t) of its motion. A time τ later, a free swing is ρ z, where

    ρ = exp((−ζ ω + i ω) τ).

A random force adds to that, and so does the sensor's noise. But neither knows anything of an earlier z. So with
z₀, z₁ and z₂ at the times t, t + τ and t + 2τ,

    ρ = Σ z₂ z₀* / Σ z₁ z₀*.

This is the idea of the random decrement (Cole, 1973), and it serves a ring-down and a shaken record alike. The sums are
taken apart for each size of z₀.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple, Self

import numpy as np

from stochlag.signal.fourier.spectra import fast_length
from stochlag.signatures.resonances import Peak
from stochlag.signatures.stretches import Stretch, Sums, by_bin, centred

_WIDEST = 0.6  # of the peak's frequency: the band ends short of zero and of the second harmonic
_FLAT = 0.4  # of the band's reach
_RINGING = 1.2  # over the band's reach: the band's filter rings for about that long
_LAGS = (1, 1 / 2, 1 / 4)  # of that time. Below 1 the filter biases ρ a little
_VAGUE = 0.15  # radians: an error of ρ's angle, for which a shorter lag is tried
_NOTABLE = 0.02  # of the main peak's power: a neighbour with more is kept out of the band
_TOWARDS_A_NEIGHBOUR = 0.75  # of the way to such a peak, which the band may reach
_MOST_BINS = 8
_PARTS = 6  # of a bin
_LAGS_IN_A_BIN = 3  # at least


class SwingBand(NamedTuple):
    """The channel and the band of frequencies whose swings are followed."""

    channel: int
    frequency: float
    reach: float  # from the frequency to each end of the band
    lag: float  # τ
    edges: np.ndarray = np.zeros(0)  # between the parts of all bins of |z₀|

    @classmethod
    def about_the_strongest(cls, peaks: Sequence[Peak], channel: int, stretch: Stretch, step: float) -> Self | None:
        """Return the band, with bins that share this stretch's Σ |z₀| equally; or None if it has too few periods.

        A broad peak soon forgets its phase. It gets a shorter lag, or ρ would be lost in chance.
        """
        main = max(peaks, key=lambda peak: peak.share)
        others = [peak for peak in peaks if peak is not main and peak.share > _NOTABLE * main.share]
        distances = [_TOWARDS_A_NEIGHBOUR * abs(peak.frequency - main.frequency) for peak in others]
        reach = min([_WIDEST * main.frequency, *distances])
        band = cls(channel, main.frequency, reach, _RINGING / reach)
        first, *_ = band.amplitudes(stretch, step)
        lags = len(first) * (stretch.length * step / band.lag - 4)
        bins = min(int(lags / _LAGS_IN_A_BIN), _MOST_BINS)
        if bins < 1 or not first.size:
            return None
        sizes = np.sort(np.abs(first), axis=None)
        shares = np.cumsum(sizes) / sizes.sum()
        edges = sizes[np.searchsorted(shares, np.arange(1, bins * _PARTS) / (bins * _PARTS))]
        for share in _LAGS:
            band = band._replace(edges=edges, lag=share * _RINGING / reach)
            errors = SwingSums.of(stretch, step, band).swings(band).frequency_error
            if np.median(2 * np.pi * errors * band.lag) < _VAGUE:
                break
        return band

    def amplitudes(self, stretch: Stretch, step: float) -> list[np.ndarray]:
        """Return z₀, z₁ and z₂ over (…, record, time), without the turning at the band's own frequency."""
        length = fast_length(stretch.length)
        offsets = np.fft.rfftfreq(length, step) - self.frequency
        is_inside = np.abs(offsets) < self.reach
        offsets = offsets[is_inside]
        falling = ((np.abs(offsets) / self.reach - _FLAT) / (1 - _FLAT)).clip(0)
        readings = centred(stretch.readings[..., self.channel, :])
        lines = np.fft.rfft(readings, length)[..., is_inside] * np.cos(np.pi / 2 * falling) ** 2

        # So narrow a band needs few samples. Those near the ends are spoilt by the filter's ringing.
        count = fast_length(len(offsets) + 1)
        time = np.arange(count) * length * step / count
        ringing = _RINGING / self.reach
        is_clear = (time >= ringing) & (time <= stretch.length * step - ringing - 2 * self.lag)
        later = (lines * np.exp(2j * np.pi * offsets * lags * self.lag) for lags in range(3))
        return [2 * count / length * np.fft.ifft(shifted, count)[..., is_clear] for shifted in later]


class Swings(NamedTuple):
    """The frequency and the damping in each bin of amplitude.

    Each field is over (…, bin), and NaN for an empty bin. The amplitude is in the channel's own unit.
    """

    amplitude: np.ndarray
    frequency: np.ndarray
    frequency_error: np.ndarray
    damping_ratio: np.ndarray
    damping_ratio_error: np.ndarray
    power: np.ndarray  # how much of the motion's power lies in each bin

    def in_order(self) -> np.ndarray:
        """Return the numbers of the bins that have values, by rising amplitude."""
        known = np.flatnonzero(np.isfinite(self.frequency + self.damping_ratio))
        return known[self.amplitude[known].argsort()]


@dataclass(frozen=True)
class SwingSums(Sums):
    """Sums over the moments in each part of a bin, over (…, part). They use the weight w = |z₀|²."""

    weights: np.ndarray  # of w
    sizes: np.ndarray  # of w |z₀|
    near: np.ndarray  # of z₁ z₀*
    far: np.ndarray  # of z₂ z₀*
    near_squares: np.ndarray  # of w |z₁|²
    far_squares: np.ndarray  # of w |z₂|²
    crossed: np.ndarray  # of w z₂ z₁*

    @classmethod
    def of(cls, stretch: Stretch, step: float, band: SwingBand) -> Self:
        first, near, far = (z.reshape(*z.shape[:-2], -1) for z in band.amplitudes(stretch, step))
        bins, count = np.searchsorted(band.edges, np.abs(first)), len(band.edges) + 1
        weight = np.abs(first) ** 2

        def summed(values: np.ndarray) -> np.ndarray:
            return by_bin(values, bins, count) if bins.size else np.zeros((*bins.shape[:-1], count))

        def summed_complex(values: np.ndarray) -> np.ndarray:
            return summed(values.real) + 1j * summed(values.imag)

        return cls(
            weights=summed(weight),
            sizes=summed(weight * np.abs(first)),
            near=summed_complex(near * first.conj()),
            far=summed_complex(far * first.conj()),
            near_squares=summed(weight * np.abs(near) ** 2),
            far_squares=summed(weight * np.abs(far) ** 2),
            crossed=summed_complex(weight * far * near.conj()),
        )

    @np.errstate(all="ignore")
    def swings(self, band: SwingBand) -> Swings:
        """Return the curves. Where the frequency changes within a bin, its parts would cancel and pass for a damping.

        So each part is first turned back, by what the slope between the neighbouring bins says that it is ahead.
        """
        bins = self._merged()
        angles, sizes = np.angle(bins.far / bins.near), bins.sizes / bins.weights
        slopes = np.gradient(angles, axis=-1) / np.gradient(sizes, axis=-1) if sizes.shape[-1] > 1 else 0 * sizes
        offsets = self.sizes / self.weights - np.repeat(sizes, _PARTS, axis=-1)
        back = np.exp(-1j * np.nan_to_num(np.repeat(slopes, _PARTS, axis=-1) * offsets))
        turned = replace(self, near=self.near * back, far=self.far * back**2, crossed=self.crossed * back)
        return turned._merged()._curves(band)

    def _merged(self) -> Self:
        """Return the sums over each whole bin."""
        return type(self)(*(sums.reshape(*sums.shape[:-1], -1, _PARTS).sum(axis=-1) for sums in vars(self).values()))

    def _curves(self, band: SwingBand) -> Swings:
        """Return the frequency and the damping that ρ gives in each bin, with their errors."""
        ratio = self.far / self.near  # ρ
        frequency = band.frequency + np.angle(ratio) / (2 * np.pi * band.lag)
        turned = 2 * np.pi * frequency * band.lag  # ω τ

        # δρ = Σ (z₂ − ρ z₁) z₀* / Σ z₁ z₀*. The moments within one ringing time have nearly the same error.
        misses = self.far_squares - 2 * (ratio.conj() * self.crossed).real + np.abs(ratio) ** 2 * self.near_squares
        alike = 2 * _RINGING
        error = np.sqrt(alike * misses.clip(0) / 2) / np.abs(self.far)  # of log |ρ|, and of its angle
        return Swings(
            amplitude=np.sqrt(np.sqrt(self.near_squares * self.far_squares) / self.weights),
            frequency=frequency,
            frequency_error=error / (2 * np.pi * band.lag),
            damping_ratio=-np.log(np.abs(ratio)) / turned,
            damping_ratio_error=error / turned,
            power=self.weights,
        )
