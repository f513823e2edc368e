"""Tones, or steady sinusoids, in a channel's readings or innovations, which may have gaps and uneven steps."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from stochlag.signal.fourier.spectra import fast_length, periodogram, periodogram_frequencies

_TONE_CHANCE = 1e-4  # that white noise shows a tone
_NEIGHBOURS = 40  # lines of the periodogram, from which the floor under a tone is taken
_FLOOR_MARGIN = 1.2  # times the height that chance allows over that floor
_MOST_RECORDS = 32  # whose periodograms are averaged
_MOST_PEAKS = 8  # that are tried
_TREND_POINTS = 4  # the slowest of the periodogram, which `strongest_frequency` passes over
_DRIFT_POINTS = 12  # the same, for `tone_in`
_FEWEST_FOR_A_STEADY_TONE = 100  # samples
_PIECES = 6  # of a record, in which a tone's amplitude and phase are compared
_STEADY = 0.97  # the share of a peak's power that must keep one amplitude and phase, for it to be a steady tone
_FAIRLY_STEADY = 0.9  # the same, in innovations. Those of a wrong fit pass a tone on unevenly
_LEAST_SHARE = 0.3  # of the readings' variance, which a steady tone must hold


class Tone(NamedTuple):
    """A sinusoid that was found in one channel."""

    frequency: float  # in cycles per unit of time
    channel: int
    strength: float  # about the χ² that it explains
    phases: np.ndarray  # by record, as complex amplitudes
    is_steady: bool = True  # or else its amplitude or phase wanders by more than the noise explains


class Samples(NamedTuple):
    """One channel's values in one record."""

    time: np.ndarray
    values: np.ndarray


def _longest_of(records: Sequence[Samples]) -> Samples:
    return max(records, key=lambda record: len(record.time))


def mean_periodogram(records: Sequence[Samples]) -> tuple[np.ndarray, np.ndarray]:
    """Return the frequencies, and the mean over the records of |Σ z exp(−2πi f t)|² / n.

    The frequencies are half a spectral line apart.
    """
    longest = _longest_of(records)
    step = float(np.median(np.diff(longest.time)))
    length = fast_length(min(int(np.ptp(longest.time) / step) + 2, 4 * len(longest.time)))
    rows = []
    for time, values in records:  # each on an even clock, with zeros where it has no value
        ticks = np.round((time - time[0]) / step).astype(int) % length
        rows.append(np.bincount(ticks, values, length) * np.sqrt(length / len(time)))
    even = np.array(rows)
    return periodogram_frequencies(even, padding=2) / step, periodogram(even, np.ones, padding=2)


def strongest_frequency(records: Sequence[Samples]) -> float:
    """Return the frequency at which the periodogram of the longest record is highest."""
    records = [_longest_of(records)]
    frequencies, power = mean_periodogram(records)
    return refined_frequency(records, frequencies, _TREND_POINTS + int(power[_TREND_POINTS:].argmax()))


def refined_frequency(records: Sequence[Samples], frequencies: np.ndarray, place: int) -> float:
    """Return the frequency of the tone at the periodogram's point `place`, more finely than those points lie.

    It is the top of a parabola through the power at three close frequencies.
    """
    frequency, spacing = frequencies[place], frequencies[1] / 2
    for _ in range(2):
        low, middle, high = (np.sum(np.abs(amplitudes_at(records, frequency + k * spacing)) ** 2) for k in (-1, 0, 1))
        curvature = low + high - 2 * middle
        if curvature < 0:
            frequency += spacing * np.clip((low - high) / (2 * curvature), -2, 2)
        spacing /= 4
    return float(frequency)


def amplitudes_at(records: Sequence[Samples], frequency: float) -> np.ndarray:
    """Return each record's complex amplitude a, where its tone is the real part of a · exp(2πi f t)."""
    return np.array(
        [2 * values @ np.exp(-2j * np.pi * frequency * time) / max(len(time), 1) for time, values in records]
    )


def tone_in(records: Sequence[Samples], channel: int) -> Tone | None:
    """Return the tone in one channel's records, if any: a peak so high above the floor that no hump could hold it."""
    longest = max(len(record.time) for record in records)
    long_ones = [record for record in records if len(record.time) > max(longest / 2, 4 * _NEIGHBOURS)][:_MOST_RECORDS]
    if not long_ones:
        return None
    frequencies, power = mean_periodogram(long_ones)
    # A mean of m periodograms passes (1 + √(2 L / m) + L / m) times its level with a chance below exp(−L).
    surprise = np.log(len(power) / _TONE_CHANCE) / len(long_ones)
    height = surprise if len(long_ones) == 1 else 1 + np.sqrt(2 * surprise) + surprise
    for place in _peaks(power, height * np.median(power)):
        beside = power[max(place - 2 * _NEIGHBOURS, 0) : place + 2 * _NEIGHBOURS]
        floor = np.median(beside) / (np.log(2) if len(long_ones) == 1 else 1)
        if power[place] > _FLOOR_MARGIN * height * floor:
            frequency = refined_frequency(long_ones, frequencies, place)
            strength = 2 * len(long_ones) * power[place] / power.mean()
            is_steady = _steadiness(_longest_of(records), frequency, floor) > _FAIRLY_STEADY
            return Tone(frequency, channel, strength, amplitudes_at(records, frequency), is_steady)
    return None


def _peaks(power: np.ndarray, least: float) -> Iterator[int]:
    """Yield the places of the highest few peaks above `least`. The slowest lines belong to a drift, and are skipped."""
    is_peak = (power > least) & (power >= np.roll(power, 1)) & (power >= np.roll(power, -1))
    is_peak[:_DRIFT_POINTS] = is_peak[-2:] = False
    places = np.flatnonzero(is_peak)
    yield from places[np.argsort(-power[places])][:_MOST_PEAKS].tolist()


def steady_tone_in(records: Sequence[Samples], channel: int) -> Tone | None:
    """Return the sinusoid that holds much of the longest record with one amplitude and phase throughout, if any."""
    records = [Samples(time, values - values.mean()) for time, values in records]
    time, values = _longest_of(records)
    if len(time) <= _FEWEST_FOR_A_STEADY_TONE:
        return None
    frequency = strongest_frequency(records)
    if np.ptp(time) * frequency < 2 * _PIECES:  # each piece needs two periods
        return None
    (amplitude,) = amplitudes_at([Samples(time, values)], frequency)
    is_strong = abs(amplitude) ** 2 / 2 > _LEAST_SHARE * values.var()
    if is_strong and _steadiness(Samples(time, values), frequency) > _STEADY:
        return Tone(frequency, channel, 0.0, amplitudes_at(records, frequency))
    return None


def _steadiness(record: Samples, frequency: float, floor: float = 0.0) -> float:
    """Return the share of a tone's power that has one amplitude and phase in all pieces of a record.

    A noise with the density `floor` gives each piece's amplitude the variance 4 floor / samples. Twice that is excused.
    """
    pieces = list(map(Samples, np.array_split(record.time, _PIECES), np.array_split(record.values, _PIECES)))
    amplitudes = amplitudes_at(pieces, frequency)
    wandering = max(amplitudes.var() - 2 * 4 * floor * _PIECES / len(record.time), 0.0)
    return float(abs(amplitudes.mean()) ** 2 / (abs(amplitudes.mean()) ** 2 + wandering))
