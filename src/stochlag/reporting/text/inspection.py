"""A recording's signatures in words, with the settings that they suggest. Nothing here is fitted."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Self

import numpy as np

from stochlag.data.readers.reading import read
from stochlag.data.recording import Batch, Recording
from stochlag.errors import UnclearRoleError
from stochlag.mechanics.instruments import Channel
from stochlag.mechanics.number_words import pace_words, percent, rounded_words
from stochlag.preparation.episodes.cutting import cut_into_episodes
from stochlag.reporting.formulas.labels import Signals
from stochlag.reporting.formulas.typeset import measured_text
from stochlag.reporting.text.episodes import describe_episodes
from stochlag.settings import Settings
from stochlag.signal.screening import Unwrapping, wraps
from stochlag.signatures import Signatures, signatures_of
from stochlag.signatures.pure_tones import dominant_tone, glide_of
from stochlag.signatures.resonances import Peak
from stochlag.signatures.spectrum import FrequencyResponse

_MOST_CHANNELS, _MOST_PEAKS = 8, 8  # that are listed
_LEAST_SHARE = 1e-3  # of a channel's power, for a peak to be listed
_NOTABLE_SHARE = 0.02  # the same, for it to count as a mode
_NEARLY_ALL = 0.99  # of an input's power
_FEWEST_SAMPLES = 6  # of a period
_FEWEST_PERIODS = 8  # of a record. With fewer, even a clean ring-down may have no peak that stands out
_ANGLES = ("rad", "deg")


@dataclass(frozen=True)
class Inspection:
    """A recording with its signatures, as `stochlag inspect` prints and draws them."""

    recording: Recording
    signals: Signals
    signatures: Signatures
    first: Batch  # the first record
    guessed: Mapping[str, list[int]]  # the settings without which the reader would have asked for the columns' roles

    @classmethod
    def of(cls, files: Sequence[str], settings: Settings) -> Self:
        """Read the files, and sum their signatures. Of a field, only the sensor that moves most is looked at."""
        try:
            recording, guessed = read(files, settings), {}
        except UnclearRoleError as error:
            recording, guessed = read(files, Settings.of(settings.model_dump() | error.guess)), error.guess
        as_read, place = _first_record(recording), ""
        if recording.is_field:
            sensor = as_read.liveliest_sensor(recording.channels[0])
            place = f" at {recording.place_of(sensor)}"
            recording = recording.through(partial(_at_a_sensor, sensor), space=None, across=None)
        elif wrapped := [name for name in recording.channels if _is_a_position(name) and wraps(as_read.signals[name])]:
            recording = recording.through(Unwrapping(dict.fromkeys(wrapped, 0.0)))
        signals = Signals.of_a_recording(recording, place)
        return cls(recording, signals, signatures_of(recording), _first_record(recording), guessed)

    def sections(self) -> dict[str, list[str]]:
        """Return the lines under each heading. A heading with nothing to say is left out."""
        found = {
            "Data": list(self.recording.notes),
            "Episodes": self._episode_lines(),
            "Tone": list(self._tone_lines()),
            "Peaks": list(self._peak_lines()),
            "Frequency response": list(self._response_lines()),
            "Frequency and damping against amplitude": list(self._backbone_lines()),
            "Distribution": list(self._distribution_lines()),
            "Suggested settings": list(self._suggestions()) or ["none: stochlag discover can take the file as it is"],
        }
        return {heading: lines for heading, lines in found.items() if lines}

    def _pace(self, frequency: float, digits: int = 4) -> str:
        return pace_words(frequency, self.signals.in_seconds, digits)

    def _listed_channels(self) -> list[tuple[int, str]]:
        """Return the index and the name of each of the first channels that move."""
        moving = np.flatnonzero(self.signatures.distribution.spread > 0)[:_MOST_CHANNELS]
        return [(int(c), self.signals.channels[c] + self.signals.place) for c in moving]

    def _strong_peaks(self, channel: int, least_share: float = _LEAST_SHARE) -> list[Peak]:
        """Return a channel's strongest peaks, the slowest first."""
        strongest = sorted(self.signatures.peaks[channel], key=lambda peak: -peak.share)[:_MOST_PEAKS]
        return sorted(peak for peak in strongest if peak.share >= least_share)

    def _tone_lines(self) -> Iterator[str]:
        """Yield a line if the first channel is mostly one tone, steady or gliding."""
        name, step = self.signals.channels[0], self.signatures.grid.step
        values = self.first.signals[name][0]
        is_read, ticks = np.isfinite(values), self.first.time[0] + step * np.arange(len(values))
        readings = np.interp(ticks, self.first.time[is_read], values[is_read]) if is_read.any() else values
        if tone := dominant_tone(readings, step):
            pace, share = self._pace(tone.frequency), percent(tone.share)
            yield f"{name} is mostly one steady tone, at {pace}, which has {share} of its power"
        elif glide := glide_of(readings, step):
            yield f"{name} is a tone that glides between {self._pace(glide[0], 3)} and {self._pace(glide[1], 3)}"

    def _peak_lines(self) -> Iterator[str]:
        """Yield a line for each strong peak of each channel's spectrum."""
        listed = self._listed_channels()
        for c, name in listed:
            peaks = self._strong_peaks(c)
            for peak in peaks:
                width = f"{percent(peak.width / peak.frequency)} wide"
                yield f"{name}: {self._pace(peak.frequency)}, {width}, with {percent(peak.share)} of the power"
            if not peaks:
                yield f"{name}: {self._why_no_peak(c)}"
        is_moving = self.signatures.distribution.spread > 0
        if is_moving.sum() > _MOST_CHANNELS:
            yield f"and {is_moving.sum() - _MOST_CHANNELS} more channels"
        yield from (f"{self.signals.channels[c]}: it never moves" for c in np.flatnonzero(~is_moving))
        if any(self._strong_peaks(c) for c, _ in listed):
            yield (
                "a width is taken at half the peak's height, as a share of its frequency; it is twice the damping "
                "ratio, or more if the record is short or the peak is sharp"
            )

    def _why_no_peak(self, channel: int) -> str:
        """Return the words for a channel with no peak. That rules out a resonance only if the record is long enough."""
        power = self.signatures.spectrum.power[channel]
        # The lowest bands are single lines of the transform, and the n-th of them has n periods in the record.
        if power[:_FEWEST_PERIODS].sum() > power.sum() / 2:
            return f"none, but a record holds fewer than {_FEWEST_PERIODS} periods of its main motion, too few to tell"
        return "none, so it shows no resonance"

    def _response_lines(self) -> Iterator[str]:
        """Yield each input's band, and each channel's frequency response at its peaks within that band."""
        response = self.signatures.frequency_response
        if response is None:
            return
        for k, source in enumerate(self.signals.inputs):
            low, high = _band_of_power(response.frequency, response.input_power[k])
            yield f"{source} has its power from {self._pace(low, 3)} to {self._pace(high, 3)}"
            for c, name in self._listed_channels():
                yield f"{name}: {percent(response.following[c])} of its power follows the input"
                for peak in self._strong_peaks(c, _NOTABLE_SHARE):
                    if low < peak.frequency < high:
                        yield f"{name} / {source} at {self._response_at(peak, response, c, k)}"

    def _response_at(self, peak: Peak, response: FrequencyResponse, c: int, k: int) -> str:
        """Return in words the largest response of channel `c` to input `k` near a peak of that channel."""
        sizes = np.abs(response.response[c, k])
        is_near = np.abs(response.frequency - peak.frequency) <= peak.width
        for other in self._strong_peaks(c):  # or a broad peak would get the top of a sharp neighbour
            is_near &= np.abs(response.frequency - peak.frequency) <= np.abs(response.frequency - other.frequency)
        top = np.where(is_near, sizes, 0).argmax()
        size = measured_text(sizes[top], response.error[c, k, top])
        phase = f"{np.angle(response.response[c, k, top], deg=True):z.0f}°".replace("-", "−")
        pace, coherence = self._pace(response.frequency[top]), response.coherence[c, top]
        return f"{pace}: {size}, phase {phase}, coherence {coherence:.2f}"

    def _backbone_lines(self) -> Iterator[str]:
        """Yield the frequency and the damping ratio of the strongest peak at each amplitude."""
        swings, band = self.signatures.swings, self.signatures.grid.swing_band
        if swings is None or band is None:
            return
        name = self.signals.channels[band.channel]
        yield f"of the peak of {name}{self.signals.place} at {self._pace(band.frequency)}"
        for k in swings.in_order():
            amplitude = f"{rounded_words(swings.amplitude[k], 3)} {self.signals.units.get(name, '')}".rstrip()
            digits = int(np.clip(1 + np.ceil(np.log10(swings.frequency[k] / swings.frequency_error[k])), 2, 6))
            frequency = self._pace(swings.frequency[k], digits)
            error = percent(swings.frequency_error[k] / swings.frequency[k], digits=1)
            ratio = measured_text(swings.damping_ratio[k], swings.damping_ratio_error[k])
            yield f"amplitude {amplitude}: {frequency} ± {error}, damping ratio {ratio}"

    def _distribution_lines(self) -> Iterator[str]:
        """Yield each channel's spread, skewness and kurtosis."""
        distribution = self.signatures.distribution
        for c, name in self._listed_channels():
            spread = f"{distribution.spread[c]:.3g} {self.signals.units.get(self.signals.channels[c], '')}".rstrip()
            shape = f"skewness {distribution.skewness[c]:z.2f}, kurtosis {distribution.kurtosis[c]:.2f}"
            yield f"{name}: spread {spread}, {shape.replace('-', '−')}"
        yield "a Gaussian has the kurtosis 3, and a sinusoid 1.5; a decay or a blow has more"

    def _suggestions(self) -> Iterator[str]:
        """Yield the settings that `stochlag discover` is likely to need for this recording."""
        recording = self.recording
        if self.guessed:
            words = " ".join(f"{key}=[{','.join(map(str, columns))}]" for key, columns in self.guessed.items())
            yield f"{words}, as it was read here. That is a guess, so check it against the lines under Data"
        if "time" not in recording.units:
            yield "units={t:s}, with the time column's name and unit, to have frequencies in Hz"
        angles = [name for name in recording.coordinates if recording.units.get(name) in _ANGLES]
        if angles and not recording.angles:
            yield f"angles=[{','.join(angles)}], so that their sines and cosines are candidates"
        peaks = [self._strong_peaks(c, _NOTABLE_SHARE) for c in range(len(recording.channels))]
        frequencies = [peak.frequency for own in peaks for peak in own]
        if max(map(len, peaks)) > len(recording.coordinates):
            low, high = (
                rounded_words(min(frequencies) / 2, 2),
                rounded_words(min(1.5 * max(frequencies), self._nyquist), 2),
            )
            yield f"band=[{low},{high}], if you want only the modes: there are more peaks than coordinates"
        if frequencies and 2 * self._nyquist < _FEWEST_SAMPLES * min(frequencies):
            yield f"a faster rate: there are fewer than {_FEWEST_SAMPLES} samples a period"

    @property
    def _nyquist(self) -> float:
        return 0.5 / self.signatures.grid.step

    def _episode_lines(self) -> list[str]:
        """Return the lines on the episodes of the first record."""
        first = replace(self.recording, loaders=(self.first,), realizations=1, samples=len(self.first.time))
        return describe_episodes(cut_into_episodes(first).episodes, self.signals.in_seconds)


def _band_of_power(frequency: np.ndarray, power: np.ndarray) -> tuple[float, float]:
    """Return the two frequencies between which nearly all of the power lies."""
    shares = np.cumsum(power) / power.sum()
    low, high = np.interp([(1 - _NEARLY_ALL) / 2, (1 + _NEARLY_ALL) / 2], shares, frequency)
    return float(low), float(high)


def _first_record(recording: Recording) -> Batch:
    return recording.loaders[0]().part(slice(0, 1))


def _at_a_sensor(sensor: int, batch: Batch) -> Batch:
    """Return a field's batch at one sensor. An input that has one value for the whole field keeps that."""
    signals = {
        name: rows.reshape(*rows.shape[:2], -1)[..., min(sensor, rows[0, 0].size - 1)]
        for name, rows in batch.signals.items()
    }
    return Batch(batch.first, batch.time, signals)


def _is_a_position(channel: str) -> bool:
    return not Channel.of_name(channel).order
