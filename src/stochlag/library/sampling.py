"""From a stretch of data to the library's rows: each feature's change or integral over a step.

Every row is scaled so that the noise in it has the variance σ². Its instruments come from before its noise.
"""

from collections.abc import Iterator, Mapping
from functools import cached_property

import numpy as np
import sympy as sp

from stochlag.data.interpolation import midpoints
from stochlag.data.recording import Batch
from stochlag.library.features import Features
from stochlag.library.rows import BEFORE, CHANGE, INTEGRAL, LAG, Recipe, Rows
from stochlag.library.survey import Survey
from stochlag.library.weights import Bumps, bump, projected, stencil
from stochlag.mechanics.formula import symbol
from stochlag.mechanics.polynomials import Monomial, Products
from stochlag.mechanics.variation import SPACE, slopes

LONGEST_STEP = 2.5  # usual steps; a longer one is a gap
_NUMBERS_A_TILE, _LONGEST_TILE = 3_000_000, 100_000


class State(dict[sp.Symbol, np.ndarray]):
    """Signals by their symbols. A field's slopes are formed when a term asks for them."""

    def __init__(self, survey: Survey, signals: Mapping[str, np.ndarray]) -> None:
        self.survey, self.field = survey, signals[survey.coordinates[0]]
        for name, values in signals.items():
            self[symbol(name)] = (
                np.broadcast_to(values[..., None], self.field.shape) if values.ndim < self.field.ndim else values
            )

    def __missing__(self, variable: sp.Symbol) -> np.ndarray:
        space = tuple(self.survey.space or ())
        if variable == SPACE:
            return np.broadcast_to(space, self.field.shape)
        self[variable] = self.field @ stencil(space, slopes(self.survey.coordinates[0]).index(variable)).T
        return self[variable]


class Sampler:
    """For data with velocities. `three_point` takes the paper's central derivative, at every other sample."""

    def __init__(self, features: Features, stride: int, three_point: bool = False, instruments: bool = True) -> None:
        self.features, self.survey = features, features.operator.survey
        self.stride, self.three_point = 2 if three_point else stride, three_point
        self.instruments = features.instruments * instruments
        self.bumps = None
        if self.survey.space:
            self.bumps = (Bumps.at_nodes if three_point else Bumps.along)(tuple(self.survey.space))
        self.places = len(self.bumps.sensors) if self.bumps else 1
        self.overlap = 1  # time stamps that a row spans beyond its stride

    def count(self, samples: int) -> int:
        """The rows of a realization."""
        return max((samples - self.overlap) // self.stride, 0)

    def tiles(self, batch: Batch) -> Iterator[tuple[slice, Batch]]:
        """Pieces of bounded size, each with its rows. They are large, so that threads seldom wait for each other."""
        width = (self.instruments + self.features.columns) * len(self.survey.space or [0])
        most = min(max(_NUMBERS_A_TILE // width, 256 if self.bumps else 2048), _LONGEST_TILE)
        count = self.count(len(batch.time))
        for first in range(0, count, most):
            last = min(first + most, count)
            during = slice(first * self.stride, last * self.stride + self.overlap)
            together = min(most // (last - first), 256)
            for row in range(0, len(batch), together):
                yield slice(first, last), batch.part(slice(row, row + together), during)

    def rows(self, tile: Batch) -> Rows:
        time = tile.time[:: self.stride]
        h = np.diff(time)
        state = {name: np.ascontiguousarray(values[:, :: self.stride]) for name, values in tile.signals.items()}
        weights = np.zeros((3, 3, len(h)))
        weights[BEFORE, 0] = h
        if self.three_point:
            middle = {name: values[:, 1::2] for name, values in tile.signals.items()}
            before = tile.time[1::2] - time[:-1]
            after = h - before
            weights[CHANGE] = -after / before, h * (after - before) / (before * after), before / after
            weights[INTEGRAL, 1] = h
        else:  # Simpson's rule
            middle = self._midpoints(state, h)
            weights[CHANGE], weights[INTEGRAL] = [[-1], [0], [1]], np.outer([1 / 6, 4 / 6, 1 / 6], h)
        usable = h <= LONGEST_STEP * self.stride * self.survey.step * max(1, self.survey.width // 4)
        return Rows(self._recipe, self._sources(state), self._sources(middle), weights / np.sqrt(h), usable, state, h)

    def products(self, signals: Mapping[str, np.ndarray]) -> Products:
        state = State(self.survey, signals)
        return Products(self.features.operator.algebra, state, state.field.shape)

    def averaged(self, products: Products, monomial: Monomial) -> np.ndarray:
        """Over (place, realization, time)."""
        if self.bumps is None:
            return products[monomial][None]
        if order := self._orders.get(monomial):
            name = self.survey.coordinates[0]
            return self.bumps.project(products.state[symbol(name)], order) / self.survey.scale[f"{name}_{'x' * order}"]
        return self.bumps.project(products[monomial])

    @cached_property
    def _recipe(self) -> Recipe:
        momenta, forces = self.features.momenta, self.features.forces
        instruments = [*((each, BEFORE) for each in forces), *((each, LAG) for each in momenta)][: self.instruments]
        columns = [*((each, CHANGE) for each in momenta), *((each, INTEGRAL) for each in forces)]
        # A field's monomials are multiplied out before they are averaged, so each is a source.
        sources = momenta + forces if self.bumps else [(), *((atom,) for each in momenta + forces for atom in each)]
        return Recipe.of(instruments + columns, list(dict.fromkeys(sources)))

    def _sources(self, signals: Mapping[str, np.ndarray]) -> np.ndarray:
        products, sources = self.products(signals), self._recipe.sources
        values = np.empty((len(sources), self.places, *products.shape[:2]))
        return np.stack([self.averaged(products, each) for each in sources], out=values)

    @cached_property
    def _orders(self) -> dict[Monomial, int]:
        """The features that are a bare slope: their derivative moves onto the bumps."""
        jet, atoms = slopes(self.survey.coordinates[0]), self.features.operator.algebra.atoms
        return {(number,): jet.index(atom) for number, atom in enumerate(atoms) if atom in jet}

    def _midpoints(self, state: Mapping[str, np.ndarray], h: np.ndarray) -> dict[str, np.ndarray]:
        """On Hermite's cubic, so that Simpson's rule is of fourth order."""
        middle = {name: midpoints(state[name], h) for name in self.survey.inputs}
        h = h[:, None] if self.bumps else h
        for name in self.survey.coordinates:
            q, v = state[name], state[f"{name}_t"]
            move = q[:, 1:] - q[:, :-1]
            middle[name] = q[:, :-1] + move / 2 + (v[:, :-1] - v[:, 1:]) * (h / 8)
            middle[f"{name}_t"] = move * (1.5 / h) - (v[:, :-1] + v[:, 1:]) / 4
        return middle


class FilmSampler(Sampler):
    """For a field's displacement alone: averages under a bump in time too, with instruments from before it."""

    def __init__(self, features: Features, instruments: bool = True) -> None:
        half = features.operator.survey.width
        super().__init__(features, half, instruments=instruments)
        self.overlap = 2 * half + 1

    def rows(self, tile: Batch) -> Rows:
        half, name, features = self.stride, self.survey.coordinates[0], self.features
        count = self.count(len(tile.time))
        past = half * np.arange(count)[:, None] + np.arange(half + 1)
        window = half * np.arange(1, count + 1)[:, None] + np.arange(2 * half + 1)
        weights, h = self.time_weights(tile.time[window])

        field = tile.signals[name]
        latest = tile.time[past] - tile.time[past[:, -1:]]
        fit = np.linalg.pinv((latest / h[:, None])[..., None] ** np.arange(3))
        state = {key: each[:, past[:, -1]] for key, each in tile.signals.items()}
        state[name], state[f"{name}_t"] = np.einsum("tdk,rtkx->drtx", fit[:, :2], field[:, past], optimize=True)
        state[f"{name}_t"] /= h[:, None]
        before = self.products(state)
        within = self.products({**tile.signals, f"{name}_t": _rates(tile.time, field, half // 2)})

        def windowed(series: np.ndarray, order: int) -> np.ndarray:
            return np.einsum("prtk,tk->prt", series[..., window], weights[order])

        assert self.bumps
        smooth, speed = self.bumps.project(field), self._speed
        values = np.empty((self.instruments + features.columns, self.places, len(tile), count))
        columns, scale = values[self.instruments :], self.survey.scale[f"{name}_t"]
        columns[0] = windowed(smooth, 2) / scale
        for k, monomial in enumerate(features.forces):
            exact = monomial == speed
            columns[1 + k] = windowed(smooth, 1) / scale if exact else windowed(self.averaged(within, monomial), 0)
            if self.instruments:
                values[k] = self.averaged(before, monomial)
        for k, order in enumerate((2, 4) if self.instruments else ()):  # they carry the slopes on to the window
            values[len(features.forces) + k] = self.bumps.project(state[f"{name}_t"], order)
        steps = np.diff(tile.time)
        gaps = np.maximum(steps[past[:, :-1]].max(axis=1), steps[window[:, :-1]].max(axis=1))
        state = {key: each[:, [*range(count), -1]] for key, each in state.items()}
        return Rows.given(values, gaps <= self._longest_gap, state, h)

    def time_weights(self, times: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """For windows over (row, time stamp): the weights of each derivative, and the half-widths."""
        h = (times[:, -1] - times[:, 0]) / 2
        weights = bump((times - times[:, :1]) / h[:, None] - 1, 4, 2, 6) / (h[:, None] ** np.arange(3)[:, None, None])
        noise = np.sum(weights[0] ** 2 / np.gradient(times, axis=1), axis=1, keepdims=True)
        return weights / np.sqrt(noise), h

    def sensor_gain(self, residual: np.ndarray, time: np.ndarray) -> float:
        """The variance that unit noise in each sensor gives a row, through the linear terms of an equation."""
        assert self.bumps
        name, scale = self.survey.coordinates[0], self.survey.scale
        windows = time[self.stride * np.arange(min(self.count(len(time)), 500))[:, None] + np.arange(self.overlap)]
        along = self.time_weights(windows[np.diff(windows).max(axis=1) <= self._longest_gap])[0]
        factors = [(residual[0] / scale[f"{name}_t"], 0, 2)]  # each with its orders in space and in time
        for value, monomial in zip(residual[1:], self.features.forces, strict=True):
            if monomial == self._speed:
                factors.append((value / scale[f"{name}_t"], 0, 1))
            elif (order := self._orders.get(monomial)) is not None:
                factors.append((value / scale[str(slopes(name)[order])], order, 0))
        across = self.bumps.weights
        total = sum(
            a * b * np.vdot(across[i], across[j]) * np.vdot(along[k], along[m])
            for a, i, k in factors
            for b, j, m in factors
        )
        return float(total / self.places / along.shape[1])

    @property
    def _longest_gap(self) -> float:
        return max(LONGEST_STEP, self.stride / 3) * self.survey.step

    @property
    def _speed(self) -> Monomial:
        return self.features.momenta[0]


def sampler_of(features: Features, stride: int, three_point: bool = False, instruments: bool = True) -> Sampler:
    if features.operator.survey.is_filmed:
        return FilmSampler(features, instruments)
    return Sampler(features, stride, three_point, instruments)


def noise_weighted(bumps: Bumps | None, values: np.ndarray) -> np.ndarray:
    """A variance at each sensor, as the variance of each place's noise."""
    return values[None] if bumps is None else projected(bumps.weights[0] ** 2, values)


def _rates(time: np.ndarray, field: np.ndarray, reach: int) -> np.ndarray:
    """Wide central differences, for the few terms that are not linear in the velocity."""
    index = np.arange(len(time))
    low, high = (index - reach).clip(0), (index + reach).clip(max=len(time) - 1)
    return (field[:, high] - field[:, low]) / (time[high] - time[low])[:, None]
