"""What in the innovations points to a block: a coloured spectrum, a line, or one channel foretelling another."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property, partial
from typing import NamedTuple

import numpy as np

from stochlag.data.spectra import fast_length
from stochlag.estimation.likelihood.objective import Likelihood
from stochlag.estimation.scatter import standard_deviations
from stochlag.library.operator import Values

# A block must gain about 20 in χ², and no test sees all of that gain. So blocks are tried on a milder sign.
_SIGN = 3.0  # standard deviations
_FAINT = 1e-4  # of χ² a reading. So little is no fault of the instruments, but of the filter's approximations
_FEW_LAGS, _LAGS = 2, 12  # a quick block shows in the first few alone
_LINE_CHANCE = 1e-4  # that white noise shows a line
_NEIGHBOURS = 40  # lines of the periodogram, from which the floor under a line is taken
_STEADY = 0.97  # the share of a peak's power that must keep one amplitude and phase, for it to be a steady line
_MOST_READINGS = 200_000


class Line(NamedTuple):
    frequency: float  # in cycles per unit of time
    channel: int
    strength: float  # about the χ² that it explains
    phases: np.ndarray  # by record, as complex amplitudes


class Trace(NamedTuple):
    """One channel's values in one record."""

    time: np.ndarray
    values: np.ndarray


@dataclass(frozen=True, eq=False)
class Signs:
    likelihood: Likelihood
    values: Values

    @cached_property
    def innovations(self) -> list[list[Trace]]:
        """Standardized, by channel and record."""
        output = self.likelihood.output(self.values)
        return self._traces(output.standardized.clip(-8, 8), output.counted)

    @cached_property
    def flaw(self) -> float:
        """About the χ² that a model with white innovations would gain; zero where chance explains what is seen."""
        flaws, tests = [], (partial(_in_lags, _FEW_LAGS), partial(_in_lags, _LAGS), _in_bands)
        for traces in self.innovations:
            z = np.concatenate([trace.values for trace in traces])
            flaws.append(max(_beyond_chance(*test(z), len(z)) for test in tests) if len(z) > 50 else 0.0)
        return sum(flaws) + self.cross_flaw + (self.line.strength if self.line else 0.0)

    @cached_property
    def cross_flaw(self) -> float:
        """The same for the correlations of each channel with the others' innovations a stamp before."""
        z = self.likelihood.output(self.values).standardized.clip(-8, 8)
        z = z[z.any(axis=1)]
        is_read = (z != 0).astype(float)
        pairs = is_read[1:].T @ is_read[:-1]
        is_tested = (pairs > 50) & ~np.eye(len(pairs), dtype=bool)
        chi2 = np.sum((z[1:].T @ z[:-1])[is_tested] ** 2 / pairs[is_tested])
        return _beyond_chance(chi2, is_tested.sum(), len(z))

    @cached_property
    def line(self) -> Line | None:
        """The strongest in any channel's innovations."""
        lines = (_line_in(traces, c) for c, traces in enumerate(self.innovations))
        return max(filter(None, lines), key=lambda line: line.strength, default=None)

    def line_near(self, frequency: float | None) -> Line:
        """The first channel's, however faint: at a given frequency, or else the highest."""
        traces = self.innovations[0]
        frequency = frequency or _highest_line([max(traces, key=lambda trace: len(trace.time))])
        return Line(frequency, 0, 0.0, _amplitudes(traces, frequency))

    @cached_property
    def steady_line(self) -> Line | None:
        """One that holds most of a channel's readings, and neither decays nor wanders."""
        readings = self.likelihood.samples.stamps["readings"]
        for c, traces in enumerate(
            self._traces(readings, np.isfinite(readings))[: len(self.likelihood.operator.positions)]
        ):
            traces = [Trace(time, values - values.mean()) for time, values in traces]
            longest = max(traces, key=lambda trace: len(trace.time))
            if len(longest.time) > 100 and _is_steady(longest, frequency := _highest_line([longest])):
                return Line(frequency, c, np.inf, _amplitudes(traces, frequency))
        return None

    def _traces(self, values: np.ndarray, is_wanted: np.ndarray) -> list[list[Trace]]:
        samples = self.likelihood.samples
        records = [record for record in samples.records() if record.start < _MOST_READINGS]
        records = [slice(record.start, min(record.stop, _MOST_READINGS)) for record in records]
        return [
            [
                Trace(samples.time[record][is_wanted[record, c]], values[record, c][is_wanted[record, c]])
                for record in records
            ]
            for c in range(values.shape[1])
        ]


def _beyond_chance(chi2: float, freedom: float, readings: int) -> float:
    """The excess of χ² over its degrees of freedom; or zero, where that is no sign."""
    if not freedom:
        return 0.0
    is_significant = standard_deviations(chi2, freedom) > _SIGN
    return float(chi2 - freedom) if is_significant and chi2 - freedom > _FAINT * readings else 0.0


def _in_lags(lags: int, z: np.ndarray) -> tuple[float, int]:
    """χ² = n Σ ρ², as Box and Pierce have it."""
    rho = np.array([z[lag:] @ z[:-lag] for lag in range(1, lags + 1)]) / (z @ z or 1.0)
    return len(z) * float(rho @ rho), lags


def _in_bands(z: np.ndarray) -> tuple[float, int]:
    """χ² = −2 Σ log(a band's density / the mean density), over the lines of the periodogram. Bands are half octaves."""
    power = np.abs(np.fft.rfft(z[: len(z) - len(z) % 64 or None])[1:]) ** 2 + 1e-300
    edges = np.unique(np.r_[0, np.geomspace(8, len(power), int(2 * np.log2(len(power) / 8)) + 1).round().astype(int)])
    widths = np.diff(edges)
    return -2 * float(widths @ np.log(np.add.reduceat(power, edges[:-1]) / widths / power.mean())), len(widths) - 1


def _periodogram(traces: Sequence[Trace]) -> tuple[np.ndarray, np.ndarray]:
    """The frequencies, and the mean over the records of |Σ z exp(−2πi f t)|² / n, at half the resolution."""
    longest = max(traces, key=lambda trace: len(trace.time))
    step = float(np.median(np.diff(longest.time)))
    length = 2 * fast_length(min(int(np.ptp(longest.time) / step) + 2, 4 * len(longest.time)))
    power = np.zeros(length // 2 + 1)
    for time, values in traces:
        ticks = np.round((time - time[0]) / step).astype(int) % length
        power += np.abs(np.fft.rfft(np.bincount(ticks, values, length))) ** 2 / len(time) / len(traces)
    return np.fft.rfftfreq(length, step), power


def _highest_line(traces: Sequence[Trace]) -> float:
    frequencies, power = _periodogram(traces)
    return _sharpened(traces, frequencies, 4 + int(power[4:].argmax()))


def _sharpened(traces: Sequence[Trace], frequencies: np.ndarray, place: int) -> float:
    """The top of a line, between the periodogram's points: that of a parabola through three close values."""
    frequency, reach = frequencies[place], frequencies[1] / 2
    for _ in range(2):
        low, middle, high = (np.sum(np.abs(_amplitudes(traces, frequency + k * reach)) ** 2) for k in (-1, 0, 1))
        bend = low + high - 2 * middle
        frequency += reach * np.clip((low - high) / (2 * bend), -2, 2) if bend < 0 else 0.0
        reach /= 4
    return float(frequency)


def _amplitudes(traces: Sequence[Trace], frequency: float) -> np.ndarray:
    """Each record's a, where its line is the real part of a · exp(2πi f t)."""
    return np.array(
        [2 * values @ np.exp(-2j * np.pi * frequency * time) / max(len(time), 1) for time, values in traces]
    )


def _line_in(traces: Sequence[Trace], channel: int) -> Line | None:
    """A peak that stands so far above the floor beside it that no broad hump could hold it."""
    longest = max(len(trace.time) for trace in traces)
    long_ones = [trace for trace in traces if len(trace.time) > max(longest / 2, 4 * _NEIGHBOURS)][:32]
    if not long_ones:
        return None
    frequencies, power = _periodogram(long_ones)
    # A mean of m periodograms passes (1 + √(2 L / m) + L / m) times its level with a chance below exp(−L).
    surprise = np.log(len(power) / _LINE_CHANCE) / len(long_ones)
    height = surprise if len(long_ones) == 1 else 1 + np.sqrt(2 * surprise) + surprise
    for place in _peaks(power, height * np.median(power)):
        beside = power[max(place - 2 * _NEIGHBOURS, 0) : place + 2 * _NEIGHBOURS]
        floor = np.median(beside) / (np.log(2) if len(long_ones) == 1 else 1)
        if power[place] > 1.2 * height * floor:
            frequency = _sharpened(long_ones, frequencies, place)
            return Line(
                frequency, channel, 2 * len(long_ones) * power[place] / power.mean(), _amplitudes(traces, frequency)
            )
    return None


def _peaks(power: np.ndarray, least: float) -> Iterator[int]:
    """The highest few, away from the slowest lines, which belong to a drift."""
    is_peak = (power > least) & (power >= np.roll(power, 1)) & (power >= np.roll(power, -1))
    is_peak[:12] = is_peak[-2:] = False
    places = np.flatnonzero(is_peak)
    yield from places[np.argsort(-power[places])][:8].tolist()


def _is_steady(trace: Trace, frequency: float) -> bool:
    pieces = [Trace(*pair) for pair in zip(*(np.array_split(column, 6) for column in trace), strict=True)]
    if np.ptp(trace.time) * frequency < 12:  # each piece needs two periods
        return False
    amplitudes = _amplitudes(pieces, frequency)
    power = abs(amplitudes.mean()) ** 2
    return bool(power > _STEADY * np.mean(np.abs(amplitudes) ** 2) and power / 2 > 0.3 * trace.values.var())
