"""The tones of a running machine and of mains hum: sinusoids, which are left out of the spectra."""

from typing import NamedTuple

import numpy as np

from stochlag.estimation.spectral.fit.envelopes import Band, heard_in, is_steady
from stochlag.estimation.spectral.fit.measured import MeasuredSpectra

_BESIDE = 200  # spectral lines on each side, whose median is the ground
_LEAKED = 0.03  # of the ground: the most of a sinusoid's leakage that may stay
_MAIN_LOBE = 2  # spectral lines on each side, over which even a pure sinusoid spreads
_WANDER = 3  # standard deviations of a tone's frequency, which are left out on each side
_REACHES = 3  # of the band, which are searched beside those for the ground


class Tone(NamedTuple):
    """A sinusoid in the channels."""

    frequency: float  # ω
    amplitudes: np.ndarray  # in each channel
    reach: float = 0.0  # what is left out on each side


def tone_in(measured: MeasuredSpectra, band: Band) -> Tone | None:
    """Return the sinusoid that fills a band, if one does.

    Known inputs may be sinusoids themselves, so none is sought under them.
    """
    if measured.known_inputs or not is_steady(measured, band):
        return None
    lines, inside, excess, ground = _around(measured, band)
    if not excess.any():
        return None
    wander = np.sqrt(np.cov(lines[inside], aweights=excess, ddof=0))

    # At d lines from a sinusoid of the power P, Tukey's taper α leaves at most P / (π d (1 − α² d²))².
    distance = np.arange(_MAIN_LOBE, measured.segmentation.lines, dtype=float)
    falling = np.maximum(np.abs(1 - (measured.segmentation.taper * distance) ** 2), 1)
    is_leaked = excess.sum() / (np.pi * distance * falling) ** 2 > _LEAKED * ground
    reach = measured.resolution * float(_MAIN_LOBE + is_leaked.sum() + _WANDER * wander)
    return tone_at(measured, band)._replace(reach=reach)


def tone_at(measured: MeasuredSpectra, band: Band) -> Tone:
    """Return the frequency and the amplitudes of what stands above the ground in a band, taken as a sinusoid.

    A sinusoid of the amplitude A has the variance A² / 2 = Σ S δω / π, summed over its lines.
    """
    lines, inside, excess, _ = _around(measured, band)
    weights = excess**2
    frequency = np.average(lines[inside], weights=weights) * measured.resolution if weights.any() else band.frequency
    powers = np.mean(np.abs(measured.transforms[:, lines, : len(measured.channels)]) ** 2, axis=0)
    excess = np.sum(powers[inside] - _mean_from_median(powers, len(measured.transforms)), axis=0).clip(0)
    return Tone(float(frequency), np.sqrt(2 * excess * measured.resolution / np.pi))


def _around(measured: MeasuredSpectra, band: Band) -> tuple[np.ndarray, np.ndarray, np.ndarray, float]:
    """Return the lines about a band, those that a sinusoid may fill, their power above the ground, and the ground."""
    middle = round(band.frequency / measured.resolution)
    reach = _BESIDE + round(_REACHES * band.reach / measured.resolution)
    lines = np.arange(max(middle - reach, 1), min(middle + reach + 1, measured.segmentation.lines))
    heard = heard_in(measured, band, lines)
    power = np.mean(np.abs(heard) ** 2, axis=0)
    ground = float(_mean_from_median(power, len(heard)))
    inside = np.abs(lines * measured.resolution - band.frequency) <= band.reach + _MAIN_LOBE * measured.resolution
    return lines, inside, (power[inside] - ground).clip(0), ground


def _mean_from_median(power: np.ndarray, segments: int) -> np.ndarray:
    """Return the mean power over the lines, from its median, which a tone does not move.

    A mean of n exponential values has its median near 1 − 1 / 3n of its mean.
    """
    return np.median(power, axis=0) / (1 - 1 / (3 * segments))
