"""What in the innovations points to a block: a coloured spectrum, a line, or one channel foretelling another."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from stochlag.estimation.likelihood.objective import Likelihood
from stochlag.estimation.likelihood.sinusoids import (
    Line,
    Trace,
    amplitudes_at,
    highest_line,
    is_steady,
    line_in,
    longest_of,
)
from stochlag.estimation.scatter import standard_deviations
from stochlag.library.operator import Values

# A block must gain about 20 in χ², and no test sees all of that gain. So blocks are tried on a milder sign.
_SIGN = 3.0  # standard deviations
_FAINT = 1e-4  # of χ² a reading. So little is no fault of the instruments, but of the filter's approximations
_FEW_LAGS, _LAGS = 2, 12  # a quick block shows in the first few alone
_LARGEST = 8  # standard deviations, at which an innovation is cut off
_FEWEST_TESTED = 50  # innovations, or pairs of them
_FEWEST_FOR_A_STEADY_LINE = 100  # readings
_MOST_READINGS = 200_000
_QUICK_LENGTH = 64  # the FFT is given a multiple of so many innovations
_FIRST_BAND = 8  # lines of the periodogram
_TINY = 1e-300  # keeps a logarithm finite


@dataclass(frozen=True, eq=False)
class Signs:
    """The tests of one fit's innovations. Each is made when it is first asked for."""

    likelihood: Likelihood
    values: Values

    @cached_property
    def innovations(self) -> list[list[Trace]]:
        """Standardized, by channel and record."""
        output = self.likelihood.output(self.values)
        return self._traces(output.standardized.clip(-_LARGEST, _LARGEST), output.counted)

    @cached_property
    def flaw(self) -> float:
        """About the χ² that a model with white innovations would gain; zero where chance explains what is seen."""
        flaws = []
        for traces in self.innovations:
            z = np.concatenate([trace.values for trace in traces])
            if len(z) > _FEWEST_TESTED:
                tests = _in_lags(_FEW_LAGS, z), _in_lags(_LAGS, z), _in_bands(z)
                flaws.append(max(_beyond_chance(chi2, freedom, len(z)) for chi2, freedom in tests))
        return sum(flaws) + self.cross_flaw + (self.line.strength if self.line else 0.0)

    @cached_property
    def cross_flaw(self) -> float:
        """The same for the correlations of each channel with the others' innovations a stamp before."""
        z = self.likelihood.output(self.values).standardized.clip(-_LARGEST, _LARGEST)
        z = z[z.any(axis=1)]
        is_read = (z != 0).astype(float)
        pairs = is_read[1:].T @ is_read[:-1]
        is_tested = (pairs > _FEWEST_TESTED) & ~np.eye(len(pairs), dtype=bool)
        chi2 = np.sum((z[1:].T @ z[:-1])[is_tested] ** 2 / pairs[is_tested])
        return _beyond_chance(chi2, is_tested.sum(), len(z))

    @cached_property
    def line(self) -> Line | None:
        """The strongest in any channel's innovations."""
        lines = (line_in(traces, c) for c, traces in enumerate(self.innovations))
        return max(filter(None, lines), key=lambda line: line.strength, default=None)

    def line_near(self, frequency: float | None) -> Line:
        """The first channel's, however faint: at a given frequency, or else the highest."""
        traces = self.innovations[0]
        frequency = frequency or highest_line([longest_of(traces)])
        return Line(frequency, 0, 0.0, amplitudes_at(traces, frequency))

    @cached_property
    def steady_line(self) -> Line | None:
        """One that holds most of a channel's readings, and neither decays nor wanders."""
        readings = self.likelihood.samples.stamps["readings"]
        mains = self._traces(readings, np.isfinite(readings))[: len(self.likelihood.operator.positions)]
        for c, traces in enumerate(mains):
            traces = [Trace(time, values - values.mean()) for time, values in traces]
            longest = longest_of(traces)
            if len(longest.time) <= _FEWEST_FOR_A_STEADY_LINE:
                continue
            frequency = highest_line([longest])
            if is_steady(longest, frequency):
                return Line(frequency, c, np.inf, amplitudes_at(traces, frequency))
        return None

    def _traces(self, values: np.ndarray, is_wanted: np.ndarray) -> list[list[Trace]]:
        """From values over (stamp, channel) to the wanted ones of the first records, by channel and record."""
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
    length = len(z) - len(z) % _QUICK_LENGTH or len(z)
    power = np.abs(np.fft.rfft(z[:length])[1:]) ** 2 + _TINY
    half_octaves = int(2 * np.log2(len(power) / _FIRST_BAND))
    edges = np.unique(np.r_[0, np.geomspace(_FIRST_BAND, len(power), half_octaves + 1).round().astype(int)])
    widths = np.diff(edges)
    densities = np.add.reduceat(power, edges[:-1]) / widths
    return -2 * float(widths @ np.log(densities / power.mean())), len(widths) - 1
