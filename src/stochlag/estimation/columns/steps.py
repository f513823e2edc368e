"""From positions and velocities to the library's rows: each feature's change or integral over a step.

The noise in a step of length h has the variance σ² h, so every row is divided by √h. Its noise
then has the variance σ², however long the step.
"""

from collections.abc import Iterator, Mapping
from functools import cached_property

import numpy as np
import sympy as sp

from stochlag.data.recording import Batch
from stochlag.estimation.columns.rows import BEFORE, CHANGE, END, INTEGRAL, LAG, MIDDLE, START, Recipe, Rows
from stochlag.library.features import Features
from stochlag.mechanics.algebra.polynomials import Monomial, Products
from stochlag.mechanics.formula import symbol
from stochlag.mechanics.variation import SPACE, slopes
from stochlag.preparation.survey import Survey
from stochlag.preparation.time_scales import LONGEST_STEP
from stochlag.signal.interpolation import midpoints
from stochlag.signal.smoothing import thinning
from stochlag.signal.weights import Bumps, stencil

# A tile is small enough for memory, and large enough that threads seldom wait for Python's lock.
_NUMBERS_A_TILE = 3_000_000
_MOST_TILE_ROWS = 100_000
_FEWEST_FIELD_TILE_ROWS, _FEWEST_PARTICLE_TILE_ROWS = 256, 2048
_MOST_TILE_REALIZATIONS = 256


class State(dict[sp.Symbol, np.ndarray]):
    """Signals by their symbols, over (realization, time[, sensor]).

    A field's slopes are formed when a term asks for them.
    """

    def __init__(self, survey: Survey, signals: Mapping[str, np.ndarray]) -> None:
        self.survey = survey
        self.field = signals[survey.coordinates[0]]
        for name, values in signals.items():
            if values.ndim < self.field.ndim:  # an input, which is the same all along a field
                values = np.broadcast_to(values[..., None], self.field.shape)
            self[symbol(name)] = values

    def __missing__(self, variable: sp.Symbol) -> np.ndarray:
        space = tuple(self.survey.space or ())
        if variable == SPACE:
            return np.broadcast_to(space, self.field.shape)
        order = slopes(self.survey.coordinates[0]).index(variable)
        self[variable] = self.field @ stencil(space, order).T
        return self[variable]


class Sampler:
    """Makes rows of data with velocities, one for every `stride` time stamps.

    `three_point` takes the paper's central derivative, at every other sample. Unless it is
    `with_instruments`, a row holds the columns alone.
    """

    def __init__(
        self, features: Features, stride: int, three_point: bool = False, with_instruments: bool = True
    ) -> None:
        self.features = features
        self.survey = features.operator.survey
        self.three_point = three_point
        self.stride = 2 if three_point else stride
        self.overlap = 1  # time stamps that a row spans beyond its stride
        self.instruments = features.instruments if with_instruments else 0  # their number
        self.width = self.instruments + features.columns  # the features in a row

        self.bumps = None
        if self.survey.space:
            space = tuple(self.survey.space)
            self.bumps = Bumps.at_nodes(space) if three_point else Bumps.along(space)
        self.places = len(self.bumps.sensors) if self.bumps else 1

    def row_count(self, samples: int) -> int:
        """Return the number of rows that a realization with so many time stamps gives."""
        return max((samples - self.overlap) // self.stride, 0)

    def tiles(self, batch: Batch) -> Iterator[tuple[int, Batch]]:
        """Cut a batch into pieces of bounded size. Each comes with the number of its first row."""
        sensors = len(self.survey.space) if self.survey.space else 1
        fewest = _FEWEST_FIELD_TILE_ROWS if self.bumps else _FEWEST_PARTICLE_TILE_ROWS
        tile_rows = min(max(_NUMBERS_A_TILE // (self.width * sensors), fewest), _MOST_TILE_ROWS)
        count = self.row_count(len(batch.time))
        for first in range(0, count, tile_rows):
            last = min(first + tile_rows, count)
            during = slice(first * self.stride, last * self.stride + self.overlap)
            together = min(tile_rows // (last - first), _MOST_TILE_REALIZATIONS)
            for realization in range(0, len(batch), together):
                yield first, batch.part(slice(realization, realization + together), during)

    def rows(self, tile: Batch) -> Rows:
        """Return the rows of all a tile's realizations."""
        time = tile.time[:: self.stride]
        h = np.diff(time)
        ends = {name: np.ascontiguousarray(values[:, :: self.stride]) for name, values in tile.signals.items()}
        if self.three_point:
            middles = {name: values[:, 1::2] for name, values in tile.signals.items()}
            weights = _three_point_weights(h, before=tile.time[1::2] - time[:-1])
        else:
            middles = self._midpoints(ends, h)
            weights = _simpson_weights(h)

        usable = h <= LONGEST_STEP * self.stride * self.survey.step * thinning(self.survey.width)
        return Rows(self._recipe, self._sources(ends), self._sources(middles), weights / np.sqrt(h), usable, ends, h)

    def monomials(self, signals: Mapping[str, np.ndarray]) -> Products:
        """Return the monomials of signals over (realization, time[, sensor]), each formed when it is asked for."""
        state = State(self.survey, signals)
        return Products(self.features.operator.algebra, state, state.field.shape)

    def averaged(self, monomials: Products, monomial: Monomial) -> np.ndarray:
        """Return a monomial's average under each of a field's bumps, over (place, realization, time)."""
        if self.bumps is None:
            return monomials[monomial][None]
        if order := self._slope_orders.get(monomial):
            # The derivative of a bare slope moves onto the bumps, so the data need no stencil.
            name = self.survey.coordinates[0]
            scale = self.survey.scale[f"{name}_{'x' * order}"]
            return self.bumps.project(monomials.state[symbol(name)], order) / scale
        return self.bumps.project(monomials[monomial])

    @cached_property
    def _recipe(self) -> Recipe:
        momenta, forces = self.features.momenta, self.features.forces
        features = []
        if self.instruments:
            features += [(monomial, BEFORE) for monomial in forces]
            if self.features.lagged:
                features += [(monomial, LAG) for monomial in momenta]
        features += [(monomial, CHANGE) for monomial in momenta]
        features += [(monomial, INTEGRAL) for monomial in forces]

        if self.bumps:  # a field's monomials are multiplied out before they are averaged
            sources = momenta + forces
        else:  # the loop multiplies them out, from the constant and the atoms
            atoms = [(atom,) for monomial in momenta + forces for atom in monomial]
            sources = [(), *atoms]
        return Recipe.of(features, list(dict.fromkeys(sources)))

    def _sources(self, signals: Mapping[str, np.ndarray]) -> np.ndarray:
        """Return the recipe's sources, over (source, place, realization, time)."""
        monomials = self.monomials(signals)
        sources = self._recipe.sources
        values = np.empty((len(sources), self.places, *monomials.shape[:2]))
        return np.stack([self.averaged(monomials, source) for source in sources], out=values)

    @cached_property
    def _slope_orders(self) -> dict[Monomial, int]:
        """The order of each monomial that is just the field or one of its slopes: u, u_x, u_xx, …"""
        field_slopes = slopes(self.survey.coordinates[0])
        atoms = self.features.operator.algebra.atoms
        return {(number,): field_slopes.index(atom) for number, atom in enumerate(atoms) if atom in field_slopes}

    def _midpoints(self, ends: Mapping[str, np.ndarray], h: np.ndarray) -> dict[str, np.ndarray]:
        """Return the state halfway through each step, on Hermite's cubic. Simpson's rule is then of fourth order."""
        middles = {name: midpoints(ends[name], h) for name in self.survey.given}
        if self.bumps:
            h = h[:, None]
        for name in self.survey.coordinates:
            q, v = ends[name], ends[f"{name}_t"]
            change = q[:, 1:] - q[:, :-1]
            # q(½) = (q₀ + q₁)/2 + h (v₀ − v₁)/8
            middles[name] = q[:, :-1] + change / 2 + (v[:, :-1] - v[:, 1:]) * (h / 8)
            # v(½) = 3 (q₁ − q₀)/2h − (v₀ + v₁)/4
            middles[f"{name}_t"] = change * (1.5 / h) - (v[:, :-1] + v[:, 1:]) / 4
        return middles


def _simpson_weights(h: np.ndarray) -> np.ndarray:
    """Return the rules' weights for steps of length h, over (rule, point of the step, row)."""
    weights = np.zeros((3, 3, len(h)))
    weights[BEFORE, START] = h
    # Δm = m₁ − m₀
    weights[CHANGE, START] = -1
    weights[CHANGE, END] = 1
    # ∫ m dt = h (m₀ + 4 m(½) + m₁)/6
    weights[INTEGRAL] = np.outer([1 / 6, 4 / 6, 1 / 6], h)
    return weights


def _three_point_weights(h: np.ndarray, before: np.ndarray) -> np.ndarray:
    """Return the same for the paper's rule, on triples whose middle sample comes `before` after the first."""
    after = h - before
    weights = np.zeros((3, 3, len(h)))
    weights[BEFORE, START] = h
    # Δm = h · dm/dt at the middle sample, on the parabola through the three
    weights[CHANGE, START] = -after / before
    weights[CHANGE, MIDDLE] = h * (after - before) / (before * after)
    weights[CHANGE, END] = before / after
    # ∫ m dt = h · m at the middle sample
    weights[INTEGRAL, MIDDLE] = h
    return weights
