"""The report's charts of a modal analysis: the spectra with their modes marked, and the shapes."""

from collections.abc import Iterator

import numpy as np

from stochlag.mechanics.model import Model
from stochlag.mechanics.modes import modes
from stochlag.mechanics.pace import is_in_seconds, pace_words
from stochlag.reporting.drawing.chart import Chart, Curve, Source, band
from stochlag.reporting.formulas.labels import Signals

_BEYOND = 2.5  # times the outermost modes' frequencies: so far the spectra are shown,
_LEFT_OUT = 0.005  # or until no channel has more than this share of its power beyond either end


def spectra(model: Model) -> Iterator[Chart]:
    """Each channel's measured density under the model's."""
    record = model.details.get("spectra")
    if not record:
        return
    frequencies = [mode.frequency for mode in modes(model)]
    frequency = np.array(record["frequency"])
    lowest, highest = min(frequencies, default=0) / _BEYOND, max(frequencies, default=np.inf) * _BEYOND
    powers = np.array(list(record["measured"].values())) * np.gradient(frequency)
    below = np.cumsum(powers, axis=1) / powers.sum(axis=1, keepdims=True)
    has_power = (below.max(axis=0) > _LEFT_OUT) & (np.r_[0, below.min(axis=0)[:-1]] < 1 - _LEFT_OUT)
    first, last = np.flatnonzero(has_power | ((frequency > lowest) & (frequency < highest)))[[0, -1]]
    shown, signals = slice(first, last + 1), Signals.of_a_model(model, model.channels)
    marks = [(value, str(number)) for number, value in enumerate(frequencies, 1)]
    marks += [(line["frequency"], "line") for line in model.details["lines"]]
    for name, measured in record["measured"].items():
        curves = [
            Curve(Source.DATA, frequency[shown], np.array(measured)[shown]),
            Curve(Source.MODEL, frequency[shown], np.array(record["model"][name])[shown]),
        ]
        labels = signals.frequency_label, signals.density_label(name)
        yield Chart(f"Spectrum of {name}, as fitted", *labels, curves, "y", marks, is_wide=True)


def shapes(model: Model) -> Iterator[Chart]:
    """Along the channels in their order, with a band of two standard errors."""
    for number, mode in enumerate(modes(model) if len(model.mixtures) > 1 else (), 1):
        place = np.arange(1.0, len(mode.shape) + 1)
        shape, error = np.array(list(mode.shape.values())), np.array(list(mode.shape_error.values()))
        curves = [
            Curve(Source.GUIDE, place, 0 * place),
            band(Source.MODEL, place, shape, error),
            Curve(Source.MODEL, place, shape),
            Curve(Source.MODEL, place, shape, is_dots=True),
        ]
        title = f"Mode {number}, at {pace_words(mode.frequency, is_in_seconds(model))}"
        yield Chart(title, "channel, in the file's order", "shape", curves, is_counted=True)
