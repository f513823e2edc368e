"""The report's charts: the data beside simulations, the forces over the data's range, and the residuals."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from stochlag.data.recording import Batch, Recording
from stochlag.data.screening import TURN
from stochlag.errors import StochlagError
from stochlag.mechanics.formula import symbol
from stochlag.mechanics.model import Model
from stochlag.mechanics.series import Series, error_of
from stochlag.mechanics.uncertain import uncertain
from stochlag.prediction.moments import as_recorded
from stochlag.prediction.request import beyond_the_data
from stochlag.reporting.charts import Chart, Curve
from stochlag.simulation.normals import PREDICTION
from stochlag.simulation.readings import readings_of
from stochlag.simulation.simulator import Simulator

MOST_COORDINATES = 3
_PERIODS, _SHORTEST, _LONGEST = 12, 10, 20_000  # of the response, and samples of a record


def beside_simulations(model: Model, recording: Recording) -> tuple[list[Chart], str]:
    """The first record beside runs of the model from its start, and a warning where they leave the data's range."""
    batch = recording.loaders[0]().part(slice(0, 1))
    experiment = as_recorded(model, batch)
    first = int(np.searchsorted(batch.time, model.details["data"]["start"]["time"][0]))
    batch = batch.part(during=slice(first, first + _LONGEST // (1 + 3 * model.is_field)))
    if min(np.isfinite(batch.signals[name]).sum() for name in model.coordinates) < _SHORTEST:
        raise StochlagError("the first record is too short to compare with")
    time = batch.time - batch.time[0]
    simulator = Simulator(
        replace(experiment, samples=min(round(time[-1] / experiment.step) + 1, 2 * _LONGEST)), 0, PREDICTION
    )
    runs = simulator.batch(range(4 if model.is_field else 8))
    seen = {name: _at_one_sensor(batch, runs, name, model) for name in model.coordinates[:MOST_COORDINATES]}
    swings = max(int(np.count_nonzero(np.diff(np.sign(np.diff(each[0]))))) for _, each, _ in seen.values())
    shown = int(np.clip(len(runs.time) * 2 * _PERIODS / max(swings, 1), min(60, len(runs.time)), len(runs.time)))
    many = runs.part(during=slice(shown)) if model.is_field else next(simulator.spans(range(64), shown))

    charts, units = [], model.details["data"]["units"]
    readings = readings_of(experiment.state_space, runs, np.random.default_rng(0))
    for name, (data, _, sensor) in seen.items():
        label = _label(name, units) + (
            f" at x = {experiment.space[sensor]:.3g}" if experiment.space is not None else ""
        )
        band = many.signals[name][..., sensor] if model.is_field else many.signals[name]
        mean, spread = (band.mean(axis=0), np.hypot(band.std(axis=0, ddof=1), model.sensor_noise.get(name, 0.0)))
        early = time <= many.time[-1]
        curves = [
            Curve("model", many.time, mean - 2 * spread, mean + 2 * spread),
            Curve("data", time[early], data[early]),
            Curve("model mean", many.time, mean),
        ]
        charts.append(Chart(f"Response of {name}", _label("t", {"t": units.get("time")}), label, curves))
        simulated = readings.signals[name][..., sensor] if model.is_field else readings.signals[name]
        known = np.isfinite(data)
        even = np.interp(runs.time, time[known], data[known])
        spectra = [
            Curve(kind, *_spectrum(each, experiment.step))
            for kind, each in (("data", even[None]), ("model", simulated))
        ]
        charts.append(
            Chart(
                f"Spectrum of {name}",
                "frequency" + " (Hz)" * (units.get("time") == "s"),
                "power density",
                spectra,
                logarithmic=True,
            )
        )
        values = [data[known], simulated.ravel()]
        values = [each % TURN for each in values] if name in model.angles and np.ptp(values[0]) > TURN else values
        low, high = np.quantile(np.concatenate(values), [0.0005, 0.9995])
        edges = np.linspace(low, high, min(40, len(np.unique(values[0])) // 2 + 2))
        shares = [np.histogram(each, edges)[0] / len(each) / np.diff(edges) for each in values]
        steps = [
            Curve(kind, np.repeat(edges, 2)[1:-1], np.repeat(each, 2))
            for kind, each in zip(("data", "model"), shares, strict=True)
        ]
        charts.append(Chart(f"Distribution of {name}", label, "density", steps))
    return charts, beyond_the_data(model, runs)


def forces(model: Model, rest: dict[str, float] | None) -> Iterator[Chart]:
    """Each along one variable, with the others at rest, and a band of two standard errors."""
    parts, data = uncertain(model), model.details["data"]
    still = {symbol(name): mean if name in (*model.coordinates, "x") else 0.0 for name, mean in data["mean"].items()}
    still |= {symbol(name): value for name, value in (rest or {}).items()}

    def along(series: Series, name: str) -> tuple[np.ndarray, np.ndarray]:
        low, high = data["range"][name]
        low, high = (-np.pi, np.pi) if name in model.angles and high - low > TURN else (low, high)
        grid = np.linspace(low, high, 120)
        return grid, series.at(still | {symbol(name): grid}) + np.zeros((len(grid), 1))

    def chart(title: str, name: str, label: str, grid: np.ndarray, values: np.ndarray) -> Chart:
        middle, error = values[:, 0], 2 * error_of(values)
        return Chart(
            title,
            _label(name, data["units"]),
            label,
            [Curve("model", grid, middle - error, middle + error), Curve("model", grid, middle)],
        )

    for i, name in enumerate(model.coordinates[:MOST_COORDINATES]):
        grid, values = along(parts.potential, name)
        yield chart(f"Potential along {name}", name, "V", grid, values - values[values[:, 0].argmin()])
        yield chart(f"Damping force on {name}", f"{name}_t", "∂R/∂q̇", *along(parts.friction[i], f"{name}_t"))
        variable = min((each.name for each in parts.variance[i].symbols), default=name)
        grid, values = along(parts.variance[i], variable)
        root = np.sqrt(values[:, :1].clip(1e-300))
        yield chart(
            f"Noise on {name}",
            variable,
            "σ",
            grid,
            np.hstack([root, np.minimum(np.abs(values[:, 1:]) / (2 * root), np.sqrt(np.abs(values[:, 1:])))]),
        )


def profiles(model: Model) -> Iterator[Chart]:
    profile = model.details.get("profile", {"terms": []})
    for term in profile["terms"]:
        x, value, error = (np.array(each) for each in (profile["x"], term["coefficient"], term["std_error"]))
        yield Chart(
            f"{term['term']} along the length",
            "x",
            "coefficient",
            [Curve("data", x, value - 2 * error, value + 2 * error), Curve("data", x, value)],
        )


def residuals(model: Model) -> Iterator[Chart]:
    for name, each in list(model.details.get("residuals", {}).items())[:MOST_COORDINATES]:
        lags = np.arange(1, len(each["autocorrelation"]) + 1.0)
        chance = np.full(len(lags), 2 / np.sqrt(max(each["count"], 1)))
        yield Chart(
            f"Autocorrelation of the residuals of {name}",
            "lag (steps)",
            "correlation",
            [Curve("guide", lags, -chance, chance), Curve("data", lags, np.array(each["autocorrelation"]))],
        )
        edges = np.array(each["edges"])
        normal = Curve("guide", edges, np.exp(-(edges**2) / 2) / np.sqrt(TURN))
        yield Chart(
            f"Distribution of the residuals of {name}",
            "standard deviations",
            "density",
            [normal, Curve("data", np.repeat(edges, 2)[1:-1], np.repeat(each["density"], 2))],
        )


def _at_one_sensor(batch: Batch, runs: Batch, name: str, model: Model) -> tuple[np.ndarray, np.ndarray, int]:
    """The data and the runs; of a field, where it moves most."""
    data, simulated = batch.signals[name][0], runs.signals[name]
    if model.is_field:
        sensor = int(np.nanargmax(np.nanvar(data, axis=0)))
        return data[:, sensor], simulated[..., sensor], sensor
    if name in model.angles:
        data, known = data.copy(), np.isfinite(data)
        data[known] = np.unwrap(data[known])
        data -= TURN * np.round((data[known][0] - simulated[0, 0]) / TURN)
    return data, simulated, 0


def _spectrum(rows: np.ndarray, step: float) -> tuple[np.ndarray, np.ndarray]:
    """A periodogram, averaged in bins that widen with the frequency."""
    window = np.hanning(rows.shape[1])
    power = (
        np.mean(np.abs(np.fft.rfft((rows - rows.mean(axis=1, keepdims=True)) * window)) ** 2, axis=0)
        * 2
        * step
        / (window @ window)
    )
    edges = np.unique(np.geomspace(1, len(power), 160).astype(int))
    frequency, power = (
        np.add.reduceat(each, edges[:-1]) / np.diff(edges) for each in (np.fft.rfftfreq(rows.shape[1], step), power)
    )
    return frequency, power


def _label(name: str, units: dict) -> str:
    return f"{name} ({units[name]})" if units.get(name) else name
