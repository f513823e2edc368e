"""The library's rows, held as what they are made of, so that a compiled loop can form and sum them."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cache
from pathlib import Path
from types import ModuleType
from typing import Self

import numpy as np

from stochlag.compute.kernels import compiled, kernel_source
from stochlag.mechanics.polynomials import Monomial

BEFORE, CHANGE, INTEGRAL, LAG = range(4)  # the rules that make a feature of a monomial; a lag repeats another feature


@dataclass(frozen=True, eq=False)
class Recipe:
    """How the features follow from a few monomials, the sources, whose values are given."""

    sources: list[Monomial]
    factors: np.ndarray  # for each further monomial, the places of two earlier ones
    features: np.ndarray  # for each, the place of its monomial and its rule

    @classmethod
    def of(cls, features: Sequence[tuple[Monomial, int]], sources: Sequence[Monomial]) -> Self:
        places, factors = {each: k for k, each in enumerate(sources)}, []

        def place(monomial: Monomial) -> int:
            if monomial not in places:
                factors.append((place(monomial[:-1]), places[monomial[-1:]]))
                places[monomial] = len(places)
            return places[monomial]

        table = [(features.index((each, CHANGE)) if rule == LAG else place(each), rule) for each, rule in features]
        return cls(list(sources), np.array(factors, dtype=int).reshape(-1, 2), np.array(table))


@dataclass(frozen=True, eq=False)
class Rows:
    """A row is valid where its step is usable and all its features are finite. Any other row is zero."""

    recipe: Recipe
    ends: np.ndarray  # the sources before each row, and after the last: over (source, place, realization, row)
    middles: np.ndarray
    weights: np.ndarray  # over (rule; before, middle or after; row)
    usable: np.ndarray
    state: Mapping[str, np.ndarray]  # before each row, and after the last: over (realization, row[, x])
    steps: np.ndarray

    @classmethod
    def given(cls, values: np.ndarray, usable: np.ndarray, state: Mapping[str, np.ndarray], steps: np.ndarray) -> Self:
        """From features that are formed already, over (feature, place, realization, row)."""
        sources: list[Monomial] = [(k,) for k in range(len(values))]
        recipe = Recipe.of([(each, BEFORE) for each in sources], sources)
        ends, weights = np.zeros((*values.shape[:-1], len(steps) + 1)), np.zeros((1, 3, len(steps)))
        weights[BEFORE, 1] = 1
        return cls(recipe, ends, values, weights, usable, state, steps)

    def formed(self) -> tuple[np.ndarray, np.ndarray]:
        """The values over (feature, place, realization, row), and which rows are valid."""
        shape = self.middles.shape[1:]
        values, valid = np.empty((len(self.recipe.features), *shape)), np.empty(shape, dtype=bool)
        _loop().write(self._parts, _by_series(values), valid.reshape(-1, shape[-1]))
        return values, valid

    def add_to(
        self, sums: tuple[np.ndarray, ...], blocks: np.ndarray, edges: np.ndarray, first: int, scale: np.ndarray | None
    ) -> None:
        """Add the rows, each times its `scale`, to the products, rows, totals and counts of `Statistics`.

        `blocks` has the place, section and group of each place's realizations. `edges` are where the parts of a
        record meet, and `first` is where these rows begin. The products are whole only after `mirror`.
        """
        count = len(self.steps)
        scale = np.empty((0, 0)) if scale is None else np.ascontiguousarray(scale).reshape(-1, count)
        _loop().add(self._parts, scale, blocks.reshape(-1, 3), (edges - first).clip(0, count), first, sums)

    @property
    def _parts(self) -> tuple[np.ndarray, ...]:
        ends, middles = _by_series(self.ends), _by_series(self.middles)
        return self.recipe.factors, self.recipe.features, ends, middles, self.weights, self.usable


def mirror(products: np.ndarray) -> None:
    _loop().mirror(products.reshape(-1, *products.shape[-2:]))


def _by_series(values: np.ndarray) -> np.ndarray:
    return values.reshape(len(values), -1, values.shape[-1])


@cache
def _loop() -> ModuleType:
    return compiled(kernel_source(Path(__file__).with_name("rows_loop.py"), {}, {"LAG": LAG}))
