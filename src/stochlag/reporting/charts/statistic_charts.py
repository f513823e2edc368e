"""A record's spectrum and distribution, within the band over which the model's replicas of that record scatter."""

from collections.abc import Iterator

import numpy as np

from stochlag.data.recording import Batch
from stochlag.mechanics.model import Model
from stochlag.prediction.replicas import in_the_same_turn
from stochlag.reporting.charts.chart import Chart, Curve, Source
from stochlag.reporting.text.modes import frequency_unit, is_in_seconds
from stochlag.reporting.text.units import unit_of, with_unit
from stochlag.signal.screening import TURN
from stochlag.signal.spectra import periodogram

_FEWEST_READINGS = 16
_BANDS = 160  # of a spectrum, at most
_BINS = 30  # of a distribution, at most


def of_channel(model: Model, name: str, record: Batch, replicas: Batch, place: str = "") -> Iterator[Chart]:
    """`place` follows the name in the titles."""
    is_read = np.isfinite(record.signals[name][0])
    time, readings = record.time[is_read], record.signals[name][0, is_read]
    if len(time) < _FEWEST_READINGS or len(replicas.time) < _FEWEST_READINGS:
        return
    # The record goes onto the replicas' even clock, and they get its holes.
    step = replicas.time[1] - replicas.time[0]
    is_hole = np.searchsorted(time, replicas.time - 0.75 * step) == np.searchsorted(time, replicas.time + 0.75 * step)
    rows = np.vstack([np.interp(replicas.time, time, readings), replicas.signals[name]])
    if name in model.angles:
        rows[0] = in_the_same_turn(rows[0], rows[1, 0])
    rows[:, is_hole] = np.nan
    if np.count_nonzero(~is_hole) < _FEWEST_READINGS:
        return

    unit = unit_of(model, name)
    frequency = f"frequency ({frequency_unit(model)})"
    yield Chart(f"Spectrum of {name}{place}", frequency, density_label(model, name), _spectra(rows, step), "xy")
    rows = rows[:, ~is_hole]
    if name in model.angles and np.ptp(rows[0]) > TURN:
        rows = rows % TURN
    probability = with_unit("probability density", unit and f"1/{_bracketed(unit)}")
    yield Chart(f"Distribution of {name}{place}", with_unit(name, unit), probability, _distributions(rows))


def density_label(model: Model, name: str) -> str:
    unit = unit_of(model, name) if is_in_seconds(model) else ""
    return with_unit("power density", unit and f"{_bracketed(unit)}²/Hz")


def _bracketed(unit: str) -> str:
    return unit if unit.isalpha() else f"({unit})"


def _spectra(rows: np.ndarray, step: float) -> list[Curve]:
    """Periodograms, averaged in bands that widen with the frequency. The first row is the record's."""
    frequency = np.fft.rfftfreq(rows.shape[1], step)
    edges = np.unique(np.geomspace(1, len(frequency), _BANDS).astype(int))

    def in_bands(values: np.ndarray) -> np.ndarray:
        return np.add.reduceat(values, edges[:-1]) / np.diff(edges)

    measured, *simulated = (in_bands(2 * step * periodogram(row[None])) for row in rows)
    # A density scatters by a factor, so its band is taken on the logarithms.
    low, middle, high = np.exp(_scatter(np.log(simulated)))
    return _curves(in_bands(frequency), measured, low, middle, high)


def _distributions(rows: np.ndarray) -> list[Curve]:
    tails = np.quantile(rows, [0.0005, 0.9995], axis=1)
    low, high = min(tails[0, 0], np.median(tails[0])), max(tails[1, 0], np.median(tails[1]))
    bins = min(_BINS, len(np.unique(rows[0])) // 2 + 1, int(np.sqrt(rows.shape[1])))
    edges = np.linspace(low, high, bins + 1)
    measured, *simulated = (np.histogram(row, edges)[0] / len(row) / np.diff(edges) for row in rows)
    heights = [measured, *_scatter(np.array(simulated)).clip(0)]
    return _curves(np.repeat(edges, 2)[1:-1], *np.repeat(heights, 2, axis=1))


def _scatter(simulated: np.ndarray) -> np.ndarray:
    """The mean of the runs, between the limits within which one more run would lie about 19 times in 20."""
    spread = simulated.std(axis=0, ddof=1) * np.sqrt(1 + 1 / len(simulated))
    return simulated.mean(axis=0) + np.outer([-2, 0, 2], spread)


def _curves(x: np.ndarray, measured: np.ndarray, low: np.ndarray, middle: np.ndarray, high: np.ndarray) -> list[Curve]:
    return [Curve(Source.MODEL, x, low, high), Curve(Source.MODEL, x, middle), Curve(Source.DATA, x, measured)]
