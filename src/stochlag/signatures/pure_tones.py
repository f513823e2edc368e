"""Whether a record is mostly one tone, steady or gliding, as a signal generator makes it and an oscillator does not."""

from typing import NamedTuple

import numpy as np

from stochlag.signal.fourier.spectra import periodogram, transforms
from stochlag.signal.fourier.tones import Samples, amplitudes_at, steady_tone_in
from stochlag.signatures.stretches import centred

# A steady tone
_MOSTLY = 0.5  # of the variance
_BESIDE, _AROUND = 3, 40  # lines on each side of the tone
_WANDERING = 1e-4  # of its power, which may lie beside it: its amplitude and its phase may wander by 1 %
_CHANCE = 4.0  # times the floor around the tone. The mean of seven lines passes that once in 300
_PARTS_OF_A_PERIOD = 100
_UNREPEATED = 0.05  # of the spread, by which half of the readings may depart from the waveform
_JUMP = 0.75  # of the range, in one step. A sinusoid with 4.5 samples a period moves by 0.64

# A glide
_PIECES, _FEWEST_PERIODS = 16, 3  # of a record, and of each piece
_EVEN = 0.26  # the envelope's scatter over its mean: half of that of a randomly shaken oscillator
_GLIDE = 1.05  # the highest frequency over the lowest

# A sweep through a resonance
_PIECES_OF_A_SWEEP = 32
_PADDING = 4  # times a piece's length, to find its frequency between two lines
_SWEPT, _SWEPT_IN_A_PIECE = 1.3, 0.1  # the highest frequency over the lowest; and a piece's range, as a share
_ONE_WAY = 0.75  # of the steps, which must go the way of the one before. Of a wandering frequency's, a third do
_RESONANT = 3.0  # times the power at the ends of the sweep


class SteadyTone(NamedTuple):
    frequency: float
    share: float  # of the readings' variance
    is_all: bool  # whether the record is nothing but one waveform over and over


def dominant_tone(readings: np.ndarray, step: float) -> SteadyTone | None:
    """Return the tone that holds most of an evenly sampled record with one amplitude and phase, if there is one.

    A mode with little damping is nearly such a tone. But it decays or wanders, which leaves power right beside it.
    """
    record = Samples(step * np.arange(len(readings)), centred(readings))
    tone = steady_tone_in([record], 0)
    if tone is None:
        return None
    (amplitude,) = amplitudes_at([record], tone.frequency)
    sinusoid = (amplitude * np.exp(2j * np.pi * tone.frequency * record.time)).real
    share = sinusoid.var() / record.values.var()

    # Its harmonics go too. Those of a square wave may be aliased to right beside it.
    parts = (tone.frequency * record.time % 1 * min(_PARTS_OF_A_PERIOD, len(readings) // 10)).astype(int)
    harmonics = np.bincount(parts, record.values - sinusoid) / np.bincount(parts).clip(1)
    rest = record.values - sinusoid - harmonics[parts]

    power, line = periodogram(rest[None]), round(tone.frequency * step * len(readings))
    beside, around = (power[max(line - reach, 0) : line + reach + 1] for reach in (_BESIDE, _AROUND))
    floor = np.median(around) / np.log(2)
    allowed = _CHANCE * floor * len(beside) + _WANDERING * periodogram(sinusoid[None]).sum()
    if not (share > _MOSTLY and beside.sum() < allowed):
        return None
    is_all = np.median(np.abs(rest)) < _UNREPEATED * record.values.std()
    return SteadyTone(tone.frequency, float(min(share, 1)), bool(is_all))


def is_a_square_wave(readings: np.ndarray) -> bool:
    """Return whether a record only repeats one waveform, which jumps across its range. A sawtooth is such a one too."""
    changes = np.abs(np.diff(readings))
    least_jump = _JUMP * (np.fmax.reduce(readings) - np.fmin.reduce(readings))  # these two skip NaN
    if not np.any(changes > least_jump):  # as in most records, which are thus spared the search for a tone
        return False
    tone = dominant_tone(readings, step=1.0)
    if not (tone and tone.is_all):
        return False
    jump = np.nanquantile(changes, 1 - tone.frequency / 2)  # of which each period has one
    return bool(jump > least_jump)


def sweep_of(readings: np.ndarray, step: float) -> tuple[float, float] | None:
    """Return the lowest and the highest frequency of a tone that is swept through a resonance; or None.

    Such a record is one tone at a time, whose frequency moves steadily, and which is loudest on the way. A free decay
    changes its frequency too, but is loudest at one end of its range.
    """
    length = len(readings) // _PIECES_OF_A_SWEEP
    if length < 8 * _FEWEST_PERIODS:
        return None
    pieces = centred(readings)[: length * _PIECES_OF_A_SWEEP].reshape(-1, length)
    power = np.abs(transforms(pieces, np.hanning(length), _PADDING * length)) ** 2
    frequency, tops = np.fft.rfftfreq(_PADDING * length, step), power.argmax(axis=1)
    reach = _PADDING * _BESIDE + _SWEPT_IN_A_PIECE * tops[:, None]
    is_near = np.abs(np.arange(len(frequency)) - tops[:, None]) <= reach
    loudness = np.sum(power * is_near, axis=1)
    is_a_tone = (loudness > _MOSTLY * power.sum(axis=1)) & (tops >= _PADDING * _FEWEST_PERIODS)
    if is_a_tone.sum() < _PIECES_OF_A_SWEEP / 2:
        return None
    tones, loudness = frequency[tops[is_a_tone]], loudness[is_a_tone]
    ways = np.sign(np.diff(tones))
    is_steady = np.mean(ways[1:] * ways[:-1] > 0) > _ONE_WAY
    is_resonant = loudness.max() > _RESONANT * max(loudness[tones.argmin()], loudness[tones.argmax()])
    is_wide = tones.max() > _SWEPT * tones.min()
    return (float(tones.min()), float(tones.max())) if is_steady and is_resonant and is_wide else None


def glide_of(readings: np.ndarray, step: float) -> tuple[float, float] | None:
    """Return the lowest and the highest frequency of a tone that glides at an even amplitude, as a chirp does.

    A nonlinear oscillator changes its frequency too, but only together with its amplitude.
    """
    lines = np.fft.rfft(centred(readings))
    analytic = 2 * np.fft.ifft(lines, len(readings))  # A exp(iφ), for readings A cos φ
    envelope, turns = np.abs(analytic), np.angle(analytic[1:] * analytic[:-1].conj())
    if len(turns) < _PIECES or not envelope.std() < _EVEN * envelope.mean():
        return None
    frequencies = np.array([piece.mean() for piece in np.array_split(turns, _PIECES)]) / (2 * np.pi * step)
    amplitudes = np.array([piece.mean() for piece in np.array_split(envelope, _PIECES)])
    low, high = float(frequencies.min()), float(frequencies.max())
    if np.median(frequencies) * step * len(readings) < _PIECES * _FEWEST_PERIODS or low <= 0:
        return None
    return (low, high) if high / low > max(_GLIDE, amplitudes.max() / amplitudes.min()) else None
