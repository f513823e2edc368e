"""The report's charts of a modal analysis: the spectra with their modes marked, and the shapes."""

from collections.abc import Iterator

import numpy as np

from stochlag.mechanics.derived.modes import modes
from stochlag.mechanics.model import Model
from stochlag.mechanics.number_words import is_in_seconds, pace_words
from stochlag.reporting.drawing.chart import Chart, Curve, Source, band
from stochlag.reporting.formulas.labels import Signals

_BEYOND = 2.5  # the factor in frequency by which a chart reaches past the outermost modes, at least
_LEFT_OUT = 0.005  # the largest share of a channel's power that may lie beyond either end of a chart


def spectra(model: Model) -> Iterator[Chart]:
    """Yield each channel's measured spectrum under the model's, with the modes and the steady tones marked."""
    stored = model.details.get("spectra")
    if not stored:
        return
    of_the_modes = [mode.frequency for mode in modes(model)]
    frequency = np.array(stored["frequency"])
    shown = _shown_band(frequency, np.array(list(stored["measured"].values())), of_the_modes)
    signals = Signals.of_a_model(model, model.channels)
    marks = [(value, str(number)) for number, value in enumerate(of_the_modes, 1)]
    marks += [(tone["frequency"], "line") for tone in model.details["lines"]]
    for name, measured in stored["measured"].items():
        curves = [
            Curve(Source.DATA, frequency[shown], np.array(measured)[shown]),
            Curve(Source.MODEL, frequency[shown], np.array(stored["model"][name])[shown]),
        ]
        labels = signals.frequency_label, signals.density_label(name)
        yield Chart(f"Spectrum of {name}, as fitted", *labels, curves, "y", marks, is_wide=True)


def _shown_band(frequency: np.ndarray, densities: np.ndarray, of_the_modes: list[float]) -> slice:
    """Return the part of the spectra that holds the modes with room to spare, and nearly all of each one's power."""
    lowest, highest = min(of_the_modes, default=0) / _BEYOND, max(of_the_modes, default=np.inf) * _BEYOND
    is_near_the_modes = (frequency > lowest) & (frequency < highest)
    powers = densities * np.gradient(frequency)
    share_below = np.cumsum(powers, axis=1) / powers.sum(axis=1, keepdims=True)
    has_begun = share_below.max(axis=0) > _LEFT_OUT
    has_not_ended = np.r_[0, share_below.min(axis=0)[:-1]] < 1 - _LEFT_OUT
    first, last = np.flatnonzero(is_near_the_modes | (has_begun & has_not_ended))[[0, -1]]
    return slice(first, last + 1)


def shapes(model: Model) -> Iterator[Chart]:
    """Yield each mode's shape along the channels in their order, with a band of two standard errors."""
    if len(model.mixtures) < 2:
        return
    for number, mode in enumerate(modes(model), 1):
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
