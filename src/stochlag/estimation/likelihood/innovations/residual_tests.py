"""What a fit's innovations show beyond their whiteness: how much is left to explain, and any tone in them."""

from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from stochlag.estimation.likelihood.innovations.objective import Likelihood
from stochlag.estimation.scatter import is_beyond_chance
from stochlag.library.operator import Values
from stochlag.numerics import TINY
from stochlag.signal.fourier.pumping import pump_in
from stochlag.signal.fourier.spectra import periodogram
from stochlag.signal.fourier.tones import Samples, Tone, amplitudes_at, steady_tone_in, strongest_frequency, tone_in

_LARGEST = 8  # standard deviations, at which an innovation is cut off
_QUICK_LENGTH = 64  # the transform is given a multiple of so many innovations
_FIRST_BAND = 8  # lines of the periodogram


@dataclass(frozen=True, eq=False)
class ResidualTests:
    """The tests of one fit. Each is made when it is first asked for."""

    likelihood: Likelihood
    values: Values

    @cached_property
    def excess(self) -> float:
        """About the χ² that a model with white innovations would gain."""
        by_channel = (np.concatenate([record.values for record in records]) for records in self._innovations)
        return sum(map(_excess_in_bands, by_channel)) + self.cross_excess + (self.tone.strength if self.tone else 0.0)

    @cached_property
    def cross_excess(self) -> float:
        """The excess from each channel's correlation with the others' innovations a stamp before; 0 within chance."""
        z = self._clipped()
        z = z[z.any(axis=1)]
        is_read = (z != 0).astype(float)
        pairs = is_read[1:].T @ is_read[:-1]
        is_tested = (pairs > 0) & ~np.eye(len(pairs), dtype=bool)
        chi2 = np.sum((z[1:].T @ z[:-1])[is_tested] ** 2 / pairs[is_tested])
        return float(chi2 - is_tested.sum()) if is_beyond_chance(chi2, is_tested.sum()) else 0.0

    @cached_property
    def tone(self) -> Tone | None:
        """The strongest tone in any channel's innovations."""
        tones = (tone_in(records, channel) for channel, records in enumerate(self._innovations))
        return _strongest(tones)

    def tone_at(self, frequency: float | None, channel: int = 0) -> Tone:
        """Return a channel's tone, however faint: at a given frequency, or else the highest."""
        records = self._innovations[channel]
        frequency = frequency or strongest_frequency(records)
        return Tone(frequency, channel, 0.0, amplitudes_at(records, frequency))

    def without_the_tone(self) -> np.ndarray:
        """Return the standardized innovations over (stamp, channel), less their strongest tone."""
        z, samples = self._clipped(), self.likelihood.samples
        if self.tone:
            counted = self.likelihood.output(self.values).counted
            lengths = [record.stop - record.start for record in samples.records()]
            turning = np.exp(2j * np.pi * self.tone.frequency * samples.time)
            for channel, records in enumerate(self._innovations):
                amplitudes = np.repeat(amplitudes_at(records, self.tone.frequency), lengths)
                z[:, channel] -= counted[:, channel] * (amplitudes * turning).real
        return z

    @cached_property
    def steady_tone(self) -> Tone | None:
        """A tone that holds much of a coordinate's readings, and neither decays nor wanders."""
        readings = self.likelihood.samples.stamps["readings"]
        mains = self._by_record(readings, np.isfinite(readings))[: len(self.likelihood.operator.positions)]
        return next(filter(None, (steady_tone_in(records, channel) for channel, records in enumerate(mains))), None)

    @cached_property
    def pump(self) -> Tone | None:
        """The strongest sign of a stiffness that varies periodically. Its `channel` counts the coordinates."""
        output, size = self.likelihood.output(self.values), len(self.likelihood.operator.positions)
        positions = self._by_record(output.states[:, :size], output.counted[:, :size])
        velocities = self._by_record(output.states[:, size : 2 * size], output.counted[:, :size])
        tones = (pump_in(self._innovations[i], positions[i], velocities[i], i) for i in range(size))
        return _strongest(tones)

    @cached_property
    def _innovations(self) -> list[list[Samples]]:
        return self._by_record(self._clipped(), self.likelihood.output(self.values).counted)

    def _clipped(self) -> np.ndarray:
        """Return the standardized innovations over (stamp, channel), with the wild ones cut off."""
        return self.likelihood.output(self.values).standardized.clip(-_LARGEST, _LARGEST)

    def _by_record(self, values: np.ndarray, is_wanted: np.ndarray) -> list[list[Samples]]:
        """Return the wanted ones of some values over (stamp, channel), by channel and record."""
        time, records = self.likelihood.samples.time, self.likelihood.samples.records()
        return [
            [Samples(time[record][wanted[record]], column[record][wanted[record]]) for record in records]
            for column, wanted in zip(values.T, is_wanted.T, strict=True)
        ]


def _strongest(tones: Iterable[Tone | None]) -> Tone | None:
    return max(filter(None, tones), key=lambda tone: tone.strength, default=None)


def _excess_in_bands(z: np.ndarray) -> float:
    """Return the χ² by which a spectrum is not flat, less what chance gives.

    χ² = −2 Σ ln(a band's density / the mean density), over the spectral lines. The bands are half octaves.
    """
    if len(z) < 8 * _FIRST_BAND:
        return 0.0
    power = periodogram(z[None, : len(z) - len(z) % _QUICK_LENGTH], np.ones)[1:] + TINY
    half_octaves = int(2 * np.log2(len(power) / _FIRST_BAND))
    edges = np.unique(np.r_[0, np.geomspace(_FIRST_BAND, len(power), half_octaves + 1).round().astype(int)])
    widths = np.diff(edges)
    densities = np.add.reduceat(power, edges[:-1]) / widths
    chi2 = -2 * float(widths @ np.log(densities / power.mean()))
    return max(chi2 - (len(widths) - 1), 0.0)
