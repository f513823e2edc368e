"""A displacement or a velocity that a program has integrated from an acceleration.

An integral drifts, so such a program cuts off the low frequencies, steeply and with no shift in phase. No few states
can mimic that. Above the cut the record is exact, and below it the motion that was lost is drawn anew. Rows are over
(record, time), and frequencies are in cycles a sample.
"""

import numpy as np

from stochlag.signal.fourier.spectra import periodogram, periodogram_frequencies
from stochlag.signal.holes import bridged

_FEWEST_LINES = 8  # of the lowest band that is looked at
_BANDS_AN_OCTAVE = 3
_BELOW_THE_PEAK = 0.85  # of its frequency, up to which the spectrum is looked at
_STEEP = 2.0**8  # the rise of the density within an octave. A geophone's velocity has 2⁶ at most
_DEEP = 1e5  # its rise in all, up to two bands below the edge
_LEVELLED = 3.0  # its rise from one band to the next, below which the cut is nearly over
_WELL_INTEGRATED = 0.1  # the frequency at which the trapezoid rule loses 3 %
_MOST_NOISE = 0.1  # of the spread


def edge_of(rows: np.ndarray) -> float | None:
    """Return the frequency above which a steep cut no longer acts; or None, if there is none below the peak."""
    power, frequency = periodogram(rows, np.blackman), periodogram_frequencies(rows)
    count = int(_BANDS_AN_OCTAVE * np.log2(max(_BELOW_THE_PEAK * int(power.argmax()), 1) / (2 * _FEWEST_LINES)))
    edges = np.round(2 * _FEWEST_LINES * 2 ** (np.arange(count + 1) / _BANDS_AN_OCTAVE)).astype(int)
    if count <= 2 * _BANDS_AN_OCTAVE:
        return None
    density = np.add.reduceat(power[: edges[-1]], edges[:-1]) / np.diff(edges)
    is_steep = density[_BANDS_AN_OCTAVE:] > _STEEP * density[:-_BANDS_AN_OCTAVE]
    if not is_steep.any():
        return None
    steep = int(is_steep.argmax()) + _BANDS_AN_OCTAVE  # the band in which the first steep octave ends
    rises = density[1:] / density[:-1]
    for band in range(steep, count - 2):
        if rises[band] < _LEVELLED:
            # The flank of a resonance is steep only just below its top, and falls beyond it.
            is_a_cut = density[band - 2] > _DEEP * density[:band].min() and rises[band : band + 2].min() > 1 / 2
            return float(frequency[edges[band + 2]]) if is_a_cut else None
    return None


def refilled(rows: np.ndarray, edge: float, order: int) -> np.ndarray:
    """Return the rows with a seeded noise below the edge, in place of what is left there; and with a sensor's noise.

    The first goes on from the density just above the edge, as a spring's motion does below its resonance. `order` is 1
    for a velocity. The second hides the highest frequencies, which a rule of integration gets wrong.
    """
    lines, frequency = np.fft.rfft(bridged(rows)), np.fft.rfftfreq(rows.shape[1])

    def noise_as_above(place: float, shape: np.ndarray | float, seed: int) -> np.ndarray:
        """Return the transform of a noise of some shape, which is as strong as the rows in the band above a place."""
        is_there = (frequency >= place) & (frequency < 2 ** (1 / _BANDS_AN_OCTAVE) * place)
        noise = shape * np.fft.rfft(np.random.default_rng(seed).standard_normal(rows.shape))
        return noise * np.linalg.norm(lines[:, is_there]) / np.linalg.norm(noise[:, is_there])

    # |x| ∝ 1 / |1 − r²|, where r is the frequency over the peak's
    ratio = frequency / periodogram_frequencies(rows)[periodogram(rows).argmax()]
    lost = noise_as_above(edge, ratio**order / np.abs(1 - ratio**2).clip(0.1), seed=0)
    whole = np.fft.irfft(np.where((frequency > 0) & (frequency < edge), lost, lines), rows.shape[1])
    sensor = np.fft.irfft(noise_as_above(_WELL_INTEGRATED, 1.0, seed=1), rows.shape[1])
    sensor *= min(_MOST_NOISE * whole.std() / sensor.std(), 1)
    return np.where(np.isnan(rows), np.nan, whole + sensor)
