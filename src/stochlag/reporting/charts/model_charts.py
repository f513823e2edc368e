"""The charts that need only the model: its forces over the data's range, and the residuals of its fit."""

from collections.abc import Iterator, Sequence
from itertools import combinations

import numpy as np
import sympy as sp

from stochlag.mechanics.algebra.uncertain_sum import UncertainSum, error_of, symbols_in
from stochlag.mechanics.derived.statics import rest_position
from stochlag.mechanics.derived.uncertain_parts import uncertain
from stochlag.mechanics.formula import symbol
from stochlag.mechanics.model import Model, without_drives
from stochlag.numerics import TINY
from stochlag.reporting.drawing.chart import MOST_SHOWN, Chart, Curve, Map, Source, band
from stochlag.reporting.formulas.typeset import text
from stochlag.reporting.formulas.units import energy_unit, force_unit, label_of, volatility_unit, with_unit
from stochlag.reporting.text.equations import formula_of
from stochlag.reporting.text.terms import part_name
from stochlag.signal.screening import TURN

_POINTS = 120  # along a variable's range
_STEEP = 4.0  # times the range of the middle nine tenths: values that reach further belong to a pole


def potentials(model: Model) -> Iterator[Chart | Map]:
    """Yield the potential as a map over the first two coordinates that it couples, and as a curve along each."""
    potential, label = uncertain(without_drives(model)).potential, with_unit("V", energy_unit(model))
    pair = _coupled_pair(model, potential)
    if pair:
        x, y = (_grid(model, name) for name in pair)
        values = _evaluate(model, potential, {pair[0]: x[None], pair[1]: y[:, None]})[..., 0]
        low, high = _usual_range(values)
        labels = label_of(model, pair[0]), label_of(model, pair[1]), label
        yield Map(f"Potential over {pair[0]} and {pair[1]}", *labels, x, y, values - low, (0, high - low), "viridis")
        if np.nanmin(values) < low or rest_position(model) is None:
            return  # as in an orbit: there is no rest through which to cut, or only the pole
    if model.mixtures:  # a linear mode's parabola says no more than its frequency
        shown = potential.where(lambda shape: not (shape.is_Pow and shape.base.is_Symbol and shape.exp == 2)).symbols
    else:
        shown = potential.symbols
    for name in [name for name in model.coordinates if symbol(name) in shown][:MOST_SHOWN]:
        grid = _grid(model, name)
        values = _without_poles(_evaluate(model, potential, {name: grid}))
        if np.isfinite(values).any():
            above_the_lowest = values - values[np.nanargmin(values[:, 0])]
            yield _chart(model, f"Potential along {name}", name, label, grid, above_the_lowest)


def frictions_and_noises(model: Model) -> Iterator[Chart]:
    """Yield each friction force against its velocity, and each volatility that depends on the state."""
    parts, ranges = uncertain(model), model.details["data"]["range"]
    for name, friction, variance in zip(model.coordinates[:MOST_SHOWN], parts.friction, parts.variance, strict=False):
        speed = f"{name}_t"
        if symbol(speed) in friction.symbols and not model.mixtures:  # a mode's damping ratio says it all
            grid, label = _grid(model, speed), with_unit("friction force", force_unit(model, name))
            yield _chart(model, f"Friction on {name}", speed, label, grid, _evaluate(model, friction, {speed: grid}))
        if variable := min((held.name for held in variance.symbols if held.name in ranges), default=""):
            grid, label = _grid(model, variable), with_unit("σ", volatility_unit(model, name))
            volatility = _root(_evaluate(model, variance, {variable: grid}))
            yield _chart(model, f"Noise on {name}", variable, label, grid, volatility)


def profiles(model: Model) -> Iterator[Chart]:
    """Yield each coefficient of a field, as fitted to each section of its length, beside the model's."""
    profile = model.details.get("profile", {"terms": []})
    whole = {(term.part, term.expression): term.coefficient for term in model.terms}
    for term in profile["terms"]:
        x, values, errors = (np.array(listed) for listed in (profile["x"], term["coefficient"], term["std_error"]))
        shape = formula_of(term["term"], model)
        curves = [band(Source.DATA, x, values, errors), Curve(Source.DATA, x, values)]
        if (term["part"], shape) in whole:
            curves.append(Curve(Source.MODEL, x, np.full(len(x), whole[term["part"], shape])))
        title = f"{text(shape, model)} in the {part_name(term['part'])}, along the length"
        yield Chart(title, label_of(model, "x"), "coefficient", curves)


def residuals(model: Model) -> Iterator[Chart]:
    """Yield the autocorrelation and the histogram of each channel's residuals, beside those of white Gaussian noise."""
    for name, found in list(model.details.get("residuals", {}).items())[:MOST_SHOWN]:
        if not found["count"]:
            continue
        lags = np.arange(1, len(found["autocorrelation"]) + 1.0)
        chance = band(Source.MODEL, lags, 0 * lags, np.full(len(lags), 1 / np.sqrt(found["count"])))
        curves = [chance, Curve(Source.DATA, lags, np.array(found["autocorrelation"]))]
        yield Chart(f"Autocorrelation of the residuals of {name}", "lag (steps)", "correlation", curves)
        edges = np.array(found["edges"])
        normal = Curve(Source.MODEL, edges, np.exp(-(edges**2) / 2) / np.sqrt(2 * np.pi))
        curves = [normal, Curve(Source.DATA, np.repeat(edges, 2)[1:-1], np.repeat(found["density"], 2))]
        labels = "residual (standard deviations)", "probability density"
        yield Chart(f"Distribution of the residuals of {name}", *labels, curves)


def _coupled_pair(model: Model, potential: UncertainSum) -> Sequence[str]:
    """Return the first two of the shown coordinates that share a term of the potential, if any do."""
    for pair in combinations(model.coordinates[:MOST_SHOWN], 2):
        if any(set(map(symbol, pair)) <= symbols_in(shape) for shape in potential.summands):
            return pair
    return ()


def _grid(model: Model, name: str) -> np.ndarray:
    """Return even points over a variable's range in the data. An angle that rotates gets one turn."""
    low, high = model.details["data"]["range"][name]
    if name in model.angles and high - low > TURN:
        low, high = -np.pi, np.pi
    return np.linspace(low, high, _POINTS)


@np.errstate(all="ignore")
def _evaluate(model: Model, series: UncertainSum, grids: dict[str, np.ndarray]) -> np.ndarray:
    """Return a series on the grids of some variables, with every other variable at rest.

    Along the last axis stand the value, and then its share of each independent error.
    """
    means, rest = model.details["data"]["mean"], rest_position(model) or {}
    values: dict[sp.Symbol, np.ndarray] = {}
    for variable in series.symbols:
        is_zero = variable.name in model.inputs or variable.name.endswith(("_t", "_x", "_xx"))
        usual = rest.get(variable.name, 0.0 if is_zero else means.get(variable.name, 0.0))
        values[variable] = grids.get(variable.name, np.array(usual))
    shape = np.broadcast_shapes(*(grid.shape for grid in grids.values()))
    return series.at(values) + np.zeros((*shape, 1))


def _usual_range(values: np.ndarray) -> tuple[float, float]:
    """Return the least and the greatest value. Where a pole would leave the rest flat, a quantile takes its place."""
    finite = values[np.isfinite(values)]
    least, low, high, greatest = np.quantile(finite, [0, 0.05, 0.95, 1]) if finite.size else (0, 0, 1, 1)
    reach = _STEEP * (high - low) or np.inf  # a stop's potential is flat nearly everywhere
    return float(low if low - least > reach else least), float(high if greatest - high > reach else greatest)


def _without_poles(values: np.ndarray) -> np.ndarray:
    """Return the values, with NaN for those outside their usual range."""
    low, high = _usual_range(values[:, 0])
    return np.where((values[:, :1] >= low) & (values[:, :1] <= high), values, np.nan)


def _root(variance: np.ndarray) -> np.ndarray:
    """Return σ from σ², with its shares of the errors: δσ = δ(σ²) / 2σ, but at most √δ(σ²) where σ is near zero."""
    root, shares = np.sqrt(variance[:, :1].clip(TINY)), np.abs(variance[:, 1:])
    return np.hstack([root, np.minimum(shares / (2 * root), np.sqrt(shares))])


def _chart(model: Model, title: str, variable: str, label: str, grid: np.ndarray, values: np.ndarray) -> Chart:
    """Return the chart of some values of the model along a variable, with a band of two standard errors."""
    curves = [band(Source.MODEL, grid, values[:, 0], error_of(values)), Curve(Source.MODEL, grid, values[:, 0])]
    return Chart(title, label_of(model, variable), label, curves)
