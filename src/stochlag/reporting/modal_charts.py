"""The report's charts of a modal analysis: the spectra with their modes marked, and the shapes."""

from collections.abc import Iterator

import numpy as np

from stochlag.mechanics.model import Model
from stochlag.mechanics.modes import modes
from stochlag.reporting.charts import Chart, Curve
from stochlag.reporting.modes import frequency_unit, is_in_seconds

_BEYOND = 2.5  # times the outermost modes' frequencies: so far the spectra are shown


def spectra(model: Model) -> Iterator[Chart]:
    """Each channel's measured density under the model's."""
    record = model.details.get("spectra")
    if not record:
        return
    frequencies = [mode.frequency for mode in modes(model)]
    frequency = np.array(record["frequency"])
    is_shown = (frequency > min(frequencies, default=0) / _BEYOND) & (
        frequency < _BEYOND * max(frequencies, default=np.inf)
    )
    marks = [(value, str(number)) for number, value in enumerate(frequencies, 1)]
    marks += [(line["frequency"], "line") for line in model.details["lines"]]
    for name, measured in record["measured"].items():
        densities = {"data": measured, "model": record["model"][name]}
        curves = [Curve(kind, frequency[is_shown], np.array(density)[is_shown]) for kind, density in densities.items()]
        unit = model.details["data"]["units"].get(name)
        label = f"density (({unit})²/Hz)" if unit and is_in_seconds(model) else "power density"
        yield Chart(
            f"Spectrum of {name}", f"frequency ({frequency_unit(model)})", label, curves, "y", marks, is_wide=True
        )


def shapes(model: Model) -> Iterator[Chart]:
    """Along the channels in their order, with a band of two standard errors."""
    for number, mode in enumerate(modes(model) if len(model.mixtures) > 1 else (), 1):
        place = np.arange(1.0, len(mode.shape) + 1)
        shape, error = np.array(list(mode.shape.values())), 2 * np.array(list(mode.shape_error.values()))
        curves = [
            Curve("guide", place, 0 * place),
            Curve("model", place, shape - error, shape + error),
            Curve("model dotted", place, shape),
        ]
        title = f"Mode {number}, at {float(f'{mode.frequency:.4g}'):g} {frequency_unit(model)}"
        yield Chart(title, "channel, in the file's order", "shape", curves, is_counted=True)
