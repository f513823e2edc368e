"""The report's charts of a modal analysis: the spectra with their modes marked, and the shapes."""

from collections.abc import Iterator

import numpy as np

from stochlag.mechanics.model import Model
from stochlag.mechanics.modes import modes
from stochlag.reporting.charts.chart import Chart, Curve, Source, band
from stochlag.reporting.charts.statistic_charts import density_label
from stochlag.reporting.text.modes import frequency_unit

_BEYOND = 2.5  # times the outermost modes' frequencies: so far the spectra are shown


def spectra(model: Model) -> Iterator[Chart]:
    """Each channel's measured density under the model's."""
    record = model.details.get("spectra")
    if not record:
        return
    frequencies = [mode.frequency for mode in modes(model)]
    frequency = np.array(record["frequency"])
    lowest, highest = min(frequencies, default=0) / _BEYOND, max(frequencies, default=np.inf) * _BEYOND
    is_shown = (frequency > lowest) & (frequency < highest)
    marks = [(value, str(number)) for number, value in enumerate(frequencies, 1)]
    marks += [(line["frequency"], "line") for line in model.details["lines"]]
    for name, measured in record["measured"].items():
        curves = [
            Curve(Source.DATA, frequency[is_shown], np.array(measured)[is_shown]),
            Curve(Source.MODEL, frequency[is_shown], np.array(record["model"][name])[is_shown]),
        ]
        labels = f"frequency ({frequency_unit(model)})", density_label(model, name)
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
        title = f"Mode {number}, at {float(f'{mode.frequency:.4g}'):g} {frequency_unit(model)}"
        yield Chart(title, "channel, in the file's order", "shape", curves, is_counted=True)
