"""A sheet as maps over its plane, and its dispersion."""

from collections.abc import Iterator

import numpy as np

from stochlag.data.clocks import start_time_of
from stochlag.data.recording import Recording
from stochlag.mechanics.model import Model
from stochlag.reporting.drawing.chart import Chart, Curve, Map, Source, band
from stochlag.reporting.formulas.units import label_of, unit_of, with_unit
from stochlag.reporting.text.modes import frequency_unit
from stochlag.validation.dispersion import DIRECTIONS, Dispersion


def maps(model: Model, recording: Recording) -> Iterator[Map]:
    """Yield three frames from the beginning of the first record, in the same colours, and the spread of them all."""
    (name,), batch = model.coordinates, recording.loaders[0]()
    film, time = batch.signals[name][0], batch.time + start_time_of(recording)
    readings = np.isfinite(film).sum(axis=(1, 2))  # in each frame
    whole = np.flatnonzero(readings >= np.median(readings))
    shown = whole[[0, len(whole) // 2, -1]]
    low, high = np.nanquantile(film[shown], [0.001, 0.999])
    limits = (-max(-low, high), max(-low, high)) if low < 0 < high else (low, high)
    labels = label_of(model, "x"), label_of(model, "y"), label_of(model, name)
    axes = *labels, recording.places["x"], recording.places["y"]
    is_to_scale = unit_of(model, "x") == unit_of(model, "y")

    def moment(frame: int) -> str:
        return f"t = {time[frame]:.4g} {unit_of(model, 'time')}".rstrip()

    for frame in shown:
        yield Map(f"{name} at {moment(frame)}", *axes, film[frame].T, limits, "RdBu_r", is_to_scale)
    spread = np.ma.masked_invalid(film).std(axis=0).filled(np.nan)
    yield Map(f"Spread of {name} until {moment(-1)}", *axes, spread.T, (0, np.nanmax(spread)), "viridis", is_to_scale)


def dispersions(model: Model, dispersion: Dispersion) -> Iterator[Chart]:
    """Yield the frequency against the wavenumber, for each direction in which some were measured."""
    length = unit_of(model, "x")
    wavenumber_unit = f"rad/{length}" if length else "radians per unit of length"
    labels = with_unit("wavenumber", wavenumber_unit), with_unit("frequency", frequency_unit(model))
    frequencies = np.array([dispersion.measured, dispersion.errors, dispersion.modelled]) / (2 * np.pi)
    for number, direction in enumerate(DIRECTIONS):
        by_wavenumber = np.argsort(dispersion.wavenumbers[number])
        shown = by_wavenumber[np.isfinite(dispersion.measured[number, by_wavenumber])]
        if len(shown) > 1:
            k = dispersion.wavenumbers[number, shown]
            measured, errors, modelled = frequencies[:, number, shown]
            curves = [
                band(Source.DATA, k, measured, errors),
                Curve(Source.MODEL, k, modelled),
                Curve(Source.DATA, k, measured, is_dots=True),
            ]
            yield Chart(f"Waves {direction}", *labels, curves)
