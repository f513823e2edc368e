"""A recording's signatures as charts: alone with their errors, or over the band in which a model's replicas scatter."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from stochlag.mechanics.instruments import Channel
from stochlag.reporting.drawing.chart import MOST_SHOWN, Chart, Curve, Source, band, extremes
from stochlag.reporting.formulas.labels import Signals
from stochlag.signatures import Signatures
from stochlag.validation.comparison import Comparison, Scatter
from stochlag.validation.replicas.runs import FREE, MEASURED

_DEVIATIONS = 2  # of a band
_LEAST_INPUT = 1e-3  # of its highest density: where an input has less, its response is not shown
_DEEPEST = 1e-12  # of the highest density: less is rounding
_SHOWN_PERIODS = 12  # of a free run
_MOST_POINTS = 1400  # of a curve


@dataclass(frozen=True)
class SignatureCharts:
    """The charts of measured signatures. With a `comparison`, each band is the model's, and otherwise the data's."""

    signals: Signals
    measured: Signatures
    comparison: Comparison | None = None  # with a model's replicas
    whole_band: Signatures | None = None  # of the samples as they were read, where `measured` has only a part of it

    @property
    def runs(self) -> Signatures | None:
        """The signatures of the model's simulations, if there is a model."""
        return self.comparison.runs if self.comparison else None

    @property
    def shown(self) -> np.ndarray:
        """The indices of the first few channels that move."""
        return np.flatnonzero(self.measured.distribution.spread > 0)[:MOST_SHOWN]

    def _is_compared(self, frequency: np.ndarray) -> np.ndarray:
        """Return whether each frequency lies in the band that the model describes."""
        lowest, highest = self.comparison.replicas.band if self.comparison else (0, np.inf)
        return (lowest <= frequency) & (frequency <= highest)

    def spectra(self) -> Iterator[Chart]:
        """Yield each channel's power spectral density."""
        spectrum, signals = self.measured.spectrum, self.signals
        inside = self._is_compared(spectrum.frequency)
        for c in self.shown:
            name, frequency, density = signals.channels[c], spectrum.frequency[inside], spectrum.density[c, inside]
            if self.runs:
                scatter = Scatter.of(np.log(self.runs.spectrum.density[:, c, inside]))
                (low, high), middle = np.exp(scatter.edges(_DEVIATIONS)), np.exp(scatter.mean)
                mean = Curve(Source.MODEL, frequency, middle, is_broad=True)
                curves = [Curve(Source.MODEL, frequency, low, high), mean]
            else:
                factor = np.exp(_DEVIATIONS / np.sqrt(spectrum.averages))
                curves = [Curve(Source.DATA, frequency, density / factor, density * factor)]
            if self.whole_band:
                whole = self.whole_band.spectrum
                below, above = whole.frequency < frequency[0], whole.frequency > frequency[-1]
                frequency = np.r_[whole.frequency[below], frequency, whole.frequency[above]]
                density = np.r_[whole.density[c, below], density, whole.density[c, above]]
            curves.append(Curve(Source.DATA, frequency, density.clip(_DEEPEST * density.max())))
            labels = signals.frequency_label, signals.density_label(name)
            yield Chart(f"Spectrum of {name}{signals.place}", *labels, curves, "xy", is_wide=not self.runs)

    def distributions(self) -> Iterator[Chart]:
        """Yield each channel's histogram."""
        distribution, signals = self.measured.distribution, self.signals
        for c in self.shown:
            name, density = signals.channels[c], distribution.density[c]
            steps = np.repeat(distribution.edges[c], 2)[1:-1]
            if self.runs:
                scatter, source = Scatter.of(self.runs.distribution.density[:, c]), Source.MODEL
            else:
                scatter, source = Scatter(density, density, distribution.error[c] / np.diff(steps)[0]), Source.DATA
            low, high = np.repeat(scatter.edges(_DEVIATIONS), 2, axis=1).clip(0)
            curves = [Curve(source, steps, low, high), Curve(source, steps, np.repeat(scatter.mean, 2))]
            curves.append(Curve(Source.DATA, steps, np.repeat(density, 2)))
            labels = signals.label(f"{name} less its mean", name), signals.probability_label(name)
            yield Chart(f"Distribution of {name}{signals.place}", *labels, curves)

    def responses(self) -> Iterator[Chart]:
        """Yield the size, the phase and the coherence, for the first input, over the band in which that has power."""
        response, signals = self.measured.frequency_response, self.signals
        if response is None:
            return
        density, source, across = response.input_power[0] / response.width, signals.inputs[0], signals.frequency_label
        has_power = (density >= _LEAST_INPUT * density.max()) & self._is_compared(response.frequency)
        first, last = np.flatnonzero(has_power)[[0, -1]]
        for c in self.shown:
            inside = first + extremes(np.abs(response.response[c, 0, first : last + 1]), _MOST_POINTS // 2)
            name, frequency, measured = signals.channels[c], response.frequency[inside], response.response[c, 0, inside]
            sizes = [Curve(Source.DATA, frequency, np.abs(measured))]
            phases = [_phases(Source.DATA, frequency, measured, name)]
            if self.runs and (runs := self.runs.frequency_response):
                modelled = runs.response[FREE, c, 0, inside]
                sizes = [replace(sizes[0], is_broad=True), Curve(Source.MODEL, frequency, np.abs(modelled))]
                phases = [replace(phases[0], is_broad=True), _phases(Source.MODEL, frequency, modelled, name)]
            from_0_to_1 = Curve(Source.GUIDE, frequency[[0, 0]], np.array([0.0, 1.0]))  # it sets the axis's range
            coherences = [from_0_to_1, Curve(Source.DATA, frequency, response.coherence[c, inside])]
            title, label = f"Frequency response of {name} to {source}", signals.response_label(name, source)
            yield Chart(title, across, label, sizes, "y", is_wide=True)
            yield Chart(f"Phase of {name} against {source}", across, "phase (°)", phases)
            yield Chart(f"Coherence of {name} with the input", across, "coherence", coherences)

    def backbones(self) -> Iterator[Chart]:
        """Yield the frequency and the damping ratio against the amplitude."""
        swings, followed, signals = self.measured.swings, self.measured.grid.swing_band, self.signals
        if swings is None or followed is None or len(swings.in_order()) < 2:
            return
        name, order = signals.channels[followed.channel], swings.in_order()
        amplitude = swings.amplitude[order]
        for quantity, label in (("frequency", signals.frequency_label), ("damping_ratio", "damping ratio")):
            values = getattr(swings, quantity)[order]
            curves = [band(Source.DATA, amplitude, values, getattr(swings, f"{quantity}_error")[order])]
            if self.comparison:
                _, mean, deviation = Scatter.of(getattr(self.comparison.swings, quantity)[:, order])
                curves = [band(Source.MODEL, amplitude, mean, deviation), Curve(Source.MODEL, amplitude, mean)]
            curves += [Curve(Source.DATA, amplitude, values), Curve(Source.DATA, amplitude, values, is_dots=True)]
            title = f"{quantity.replace('_', ' ').capitalize()} against the amplitude of {name}{signals.place}"
            yield Chart(title, signals.label("amplitude", name), label, curves)


def free_run(signals: Signals, comparison: Comparison) -> Iterator[Chart]:
    """Yield the first channel about its largest motion, under the model's run that follows the inputs alone."""
    if not signals.inputs:
        return
    readings, step = comparison.replicas.stretches[0].readings[:, 0, 0], comparison.replicas.step
    spectrum = comparison.measured.spectrum
    period = 1 / (spectrum.frequency[spectrum.power[0].argmax()] * step)  # in samples
    length = int(min(_SHOWN_PERIODS * period, _MOST_POINTS))
    largest = int(np.nanargmax(np.abs(readings[MEASURED] - np.nanmean(readings[MEASURED]))))
    first = max(largest - length // 4, 0)
    during = slice(first, first + length)
    time, name = step * np.arange(readings.shape[1])[during], signals.channels[0]
    offset = np.nanmean(readings[MEASURED] - readings[FREE])
    curves = [
        Curve(Source.DATA, time, readings[MEASURED, during], is_broad=True),
        Curve(Source.MODEL, time, readings[FREE, during] + offset),
    ]
    labels = signals.label("time since the start", "time"), signals.label(name, name)
    yield Chart(f"Free run of {name}", *labels, curves, is_wide=True)


def _phases(source: Source, frequency: np.ndarray, response: np.ndarray, channel: str) -> Curve:
    """Return the phase within half a turn of a resonance's, which is −90° for a position. The line breaks at a cut."""
    middle = 90 * (Channel.of_name(channel).order - 1)
    degrees = middle + (np.angle(response, deg=True) - middle + 180) % 360 - 180
    cuts = 1 + np.flatnonzero(np.abs(np.diff(degrees)) > 180)
    return Curve(source, np.insert(frequency, cuts, np.nan), np.insert(degrees, cuts, np.nan))
