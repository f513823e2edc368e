"""The report's charts: the forces over the data's range, and the residuals."""

from collections.abc import Iterator

import numpy as np

from stochlag.data.screening import TURN
from stochlag.mechanics.formula import symbol
from stochlag.mechanics.model import Model
from stochlag.mechanics.series import Series, error_of
from stochlag.mechanics.uncertain import uncertain
from stochlag.reporting.charts import Chart, Curve

MOST_COORDINATES = 3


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
            label_of(name, data["units"]),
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


def label_of(name: str, units: dict) -> str:
    return f"{name} ({units[name]})" if units.get(name) else name
