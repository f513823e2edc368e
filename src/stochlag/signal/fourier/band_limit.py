"""A digitizer's anti-alias filter: finding its edge, and resampling below it.

Above its edge such a record holds no trace of the motion, which no few states could mimic. Below it, it is exact. So
the spectrum is cut there, and shaped into that of means over the longer step, which the filter knows how to read.
"""

import math
from collections.abc import Sequence

import numpy as np

from stochlag.numerics import TINY
from stochlag.signal.fourier.spectra import MOST_ROWS, fast_length, in_bands, periodogram, without_tones
from stochlag.signal.holes import bridged

# Finding the edge
_STRETCHES = (4.0, 3.0, 2.5, 2.0, 1.5, 1.25)  # of the step. Most digitizers are flat to 0.8 of the Nyquist frequency
_FEWEST_SAMPLES, _SHORTEST_ROW = 1000, 200  # in the periodogram's rows together, and in each
_LAW_SPAN, _LAW_PIECES = 1.6, 6  # the power law is fitted from the edge over this factor up to it, in so many pieces
_SHORT_SPAN = 1.15  # the same, at the usual edge only, where a harmonic or a tone may lie in the longer span
_SLOPES = (-4.6, 1.0)  # of a spectrum's logarithm, beyond its peaks: a position's falls as the fourth power
_OFF_THE_LAW = 0.1  # the spread of the pieces' logarithms about the law that is allowed beyond chance
_ABOVE_THE_PEAK = 3.0  # times its frequency, where a spectrum has become a power law
_NEARLY_FLAT = -1  # a slope. A spectrum that falls less steeply need not be so far above its peak
_BEYOND = (1.16, 1.25)  # times the edge: the band in which the drop is measured
_DROP, _DROP_AT_NYQUIST = 0.2, 0.6  # of the density, below that law. At the Nyquist frequency, aliases add to it
_DROP_ERRORS = 6  # standard errors of a logarithm, by which the drop must exceed chance
_REBOUND = 1.5  # times the density in that band: the most that the whole rest of the spectrum may have

# Resampling
_PADDING = 64  # new samples
_SPOILED = 4  # new samples beside an end or a hole
_LOW_BAND, _HIGH_BAND = (0.25, 0.35), (0.35, 0.5)  # in cycles a new step. They give the power law at the cut
_LOW_MIDDLE, _HIGH_MIDDLE = 0.3, 0.425  # of those bands
_STEEPEST = 6  # exponent of that law
_ALIASES = 3  # on each side, which are summed one by one


def filter_edge(rows: np.ndarray) -> float | None:
    """Return the edge of an anti-alias filter in cycles a sample, or None if the rows show none.

    The edge is the frequency up to which the spectrum follows a power law, and beyond which it drops far below it.
    """
    if rows[:MOST_ROWS].size < _FEWEST_SAMPLES or rows.shape[1] < _SHORTEST_ROW:
        return None
    power = without_tones(periodogram(rows))
    frequency = np.linspace(0, 0.5, len(power))
    bands = in_bands(power, rows.shape)
    peak = bands.frequency[np.argmax(bands.density)]
    for stretch, span in [*((stretch, _LAW_SPAN) for stretch in _STRETCHES), (_STRETCHES[-1], _SHORT_SPAN)]:
        # Below the edge: log S = intercept + slope · log f
        edge = 0.5 / stretch
        pieces = np.array_split(np.flatnonzero((frequency > edge / span) & (frequency <= edge)), _LAW_PIECES)
        places = np.log([frequency[piece].mean() for piece in pieces])
        levels = np.log([power[piece].mean() for piece in pieces])
        slope, intercept = np.polyfit(places, levels, 1)
        scatter = np.sqrt(2 / (len(pieces[0]) * min(len(rows), MOST_ROWS)))  # of a level: the taper halves the lines
        is_law = _SLOPES[0] < slope < _SLOPES[1] and np.std(levels - slope * places) < _OFF_THE_LAW + 2 * scatter
        is_clear_of_the_peak = edge > _ABOVE_THE_PEAK * peak or slope > _NEARLY_FLAT

        # Above the edge: the share of that law which is left
        above = frequency > _BEYOND[0] * edge
        beyond = above & (frequency <= _BEYOND[1] * edge)
        drop = np.mean(power[beyond] / np.exp(intercept + slope * np.log(frequency[beyond])))
        most = min(_DROP_AT_NYQUIST if stretch == _STRETCHES[-1] else _DROP, np.exp(-_DROP_ERRORS * scatter))
        stays_down = power[above].mean() < _REBOUND * power[beyond].mean()
        if is_law and is_clear_of_the_peak and drop < most and stays_down:
            return edge
    return None


def resampled(rows: np.ndarray, stretch: float, seed: Sequence[int] | None = None) -> np.ndarray:
    """Return the means about every `stretch`-th sample, from the first on. `stretch` is a multiple of ¼.

    With a `seed`, the aliases that no gain can put back are drawn. A signal that is not random has none.
    """
    count = int((rows.shape[1] - 1) / stretch) + 1
    level = np.nanmean(rows)
    padded, margin = _padded(bridged(rows) - level, round(4 * stretch), _PADDING // 4)
    length = round(padded.shape[1] / stretch)
    gain, missing = _gain_of_a_mean(rows, stretch, length)
    spectrum = gain * np.fft.rfft(padded)[:, : length // 2 + 1]
    if seed is not None:
        white = np.random.default_rng(seed).standard_normal((len(rows), length))
        spectrum += np.sqrt(missing * stretch) * np.fft.rfft(white)
    means = level + np.fft.irfft(spectrum, length)[:, round(margin / stretch) :][:, :count] / stretch
    return np.where(_is_spoiled(rows, stretch, count), np.nan, means)


def shifted(rows: np.ndarray, samples: float) -> np.ndarray:
    """Return the values so many samples later. Unlike an interpolation, it leaves white noise as it is."""
    level = np.nanmean(rows)
    padded, margin = _padded(bridged(rows) - level, 2, _PADDING)
    turns = np.exp(2j * np.pi * np.fft.rfftfreq(padded.shape[1]) * samples)
    later = level + np.fft.irfft(np.fft.rfft(padded) * turns)[:, margin:][:, : rows.shape[1]]
    return np.where(np.isnan(rows), np.nan, later)


def _is_spoiled(rows: np.ndarray, stretch: float, count: int) -> np.ndarray:
    """Return over (record, new sample) whether a hole or an end of the record lies within `_SPOILED` new samples."""
    holes_so_far = np.cumsum(np.pad(np.isnan(rows), ((0, 0), (1, 1)), constant_values=True), axis=1)
    places = np.arange(count) * stretch + 1
    after = (places + _SPOILED * stretch).astype(int).clip(max=holes_so_far.shape[1] - 1)
    before = (places - _SPOILED * stretch).astype(int)
    return holes_so_far[:, after] > np.where(before > 0, holes_so_far[:, before.clip(0)], 0)


def _padded(rows: np.ndarray, unit: int, units: int) -> tuple[np.ndarray, int]:
    """Return the rows, continued for so many `units` beyond both ends and faded out; and that margin in samples.

    Zeros then bring them to a length that is an even number of units, and that the FFT is quick at.
    """
    margin = units * unit
    length = 2 * unit * fast_length(math.ceil((rows.shape[1] + 2 * margin) / (2 * unit)))
    padded = np.pad(rows, ((0, 0), (margin, margin)), mode="reflect", reflect_type="odd")
    fade = np.sin(np.linspace(0, np.pi / 2, margin)) ** 2
    padded *= np.r_[fade, np.ones(rows.shape[1]), fade[::-1]]
    return np.pad(padded, ((0, 0), (0, length - padded.shape[1]))), margin


def _gain_of_a_mean(rows: np.ndarray, stretch: float, length: int) -> tuple[np.ndarray, np.ndarray]:
    """Return the gain that turns the spectrum into that of means, and the density that it cannot supply.

    At the frequency f, in cycles a new step, true means would have the spectrum

        S(f) sinc²(f) + Σₖ S(f + k) sinc²(f + k),    k = ±1, ±2, …

    The aliases in the sum have been filtered away. They are put back from the power law that S has at the cut.
    Some density is still missing where S is too weak to be raised, as an acceleration's is below its resonance.
    """
    f = np.fft.rfftfreq(length)
    power = without_tones(periodogram(rows))
    bands = in_bands(power, rows.shape, per_octave=3)
    density = np.exp(np.interp(f, bands.frequency * stretch, np.log(bands.density.clip(TINY))))
    lines = np.linspace(0, stretch / 2, len(power))
    low, high = (power[(lines > a) & (lines <= b)].mean() for a, b in (_LOW_BAND, _HIGH_BAND))
    exponent = np.clip(np.log(low / high) / np.log(_HIGH_MIDDLE / _LOW_MIDDLE), 0, _STEEPEST)

    aliases = np.abs(f + np.r_[-_ALIASES:0, 1 : _ALIASES + 1][:, None])
    folded = np.sum(np.sinc(aliases) ** 2 * (aliases / _HIGH_MIDDLE) ** -exponent, axis=0)
    # Over all k, Σ sinc²(f + k) = 1. That gives the factor for the aliases that were not summed.
    folded *= (1 - np.sinc(f) ** 2) / np.sum(np.sinc(aliases) ** 2, axis=0).clip(1e-30)
    by_the_gain = np.minimum(high * folded / density, 1 - np.sinc(f) ** 2)
    return np.sqrt(np.sinc(f) ** 2 + by_the_gain), (high * folded - by_the_gain * density).clip(0)
