"""The library's rows, held as what they are made of, so that a compiled loop can form and sum them.

A row belongs to one step in time, of one realization, at one place. A field has a place for each
bump, and particles have one place. Each of a row's features is a monomial m of the state under a
rule, which gives the weights in

    feature = w₀ m(start of the step) + w₁ m(its middle) + w₂ m(its end).
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np

from stochlag.mechanics.algebra.polynomials import Monomial

# The rules: a monomial's value before the step, its change over the step, and its integral over it.
# LAG has no weights of its own: it repeats the monomial's CHANGE from the row before.
BEFORE, CHANGE, INTEGRAL, LAG = range(4)
START, MIDDLE, END = range(3)  # the points of a step that a rule weights


@dataclass(frozen=True, eq=False)
class Recipe:
    """How the features follow from a few monomials, the sources, whose values are given.

    The monomials are numbered with the sources first. Each later one is a product of two earlier ones.
    """

    sources: list[Monomial]
    factors: np.ndarray  # for each later monomial, the numbers of its two factors
    weighted: np.ndarray  # for each feature with weights: its number, its monomial's, and its rule
    lagged: np.ndarray  # for each lagged feature: its number, and that of the feature that it repeats

    @classmethod
    def of(cls, features: Sequence[tuple[Monomial, int]], sources: Sequence[Monomial]) -> Self:
        """Return the recipe for some features, each of which is a monomial and a rule."""
        numbers = {source: k for k, source in enumerate(sources)}
        factors: list[tuple[int, ...]] = []

        def number_of(monomial: Monomial) -> int:
            if monomial not in numbers:
                all_but_last = number_of(monomial[:-1])
                factors.append((all_but_last, numbers[monomial[-1:]]))
                numbers[monomial] = len(numbers)
            return numbers[monomial]

        weighted: list[tuple[int, ...]] = []
        lagged: list[tuple[int, ...]] = []
        for feature, (monomial, rule) in enumerate(features):
            if rule == LAG:
                lagged.append((feature, features.index((monomial, CHANGE))))
            else:
                weighted.append((feature, number_of(monomial), rule))
        return cls(list(sources), _table(factors, 2), _table(weighted, 3), _table(lagged, 2))

    @property
    def feature_count(self) -> int:
        return len(self.weighted) + len(self.lagged)


class RowSums(NamedTuple):
    """The arrays that rows are added to. The first two or the last two are empty if they are not wanted."""

    products: np.ndarray  # over (section, group, part, feature, feature); lower triangles only
    rows: np.ndarray  # the valid rows, over (section, group, part)
    totals: np.ndarray  # sums over the realizations, over (feature, place, row)
    counts: np.ndarray  # the realizations in those sums, over (place, row)


@dataclass(frozen=True, eq=False)
class Rows:
    """A row is valid where its step is usable and all its features are finite. Any other row is zero.

    One step's end is the next one's start, so n rows have n + 1 ends.
    """

    recipe: Recipe
    ends: np.ndarray  # the sources, over (source, place, realization, end)
    middles: np.ndarray  # the sources, over (source, place, realization, row)
    weights: np.ndarray  # over (rule; START, MIDDLE or END; row)
    usable: np.ndarray  # for each row, whether its step is free of gaps
    state: Mapping[str, np.ndarray]  # each signal, over (realization, end[, sensor])
    steps: np.ndarray  # each row's length in time

    @classmethod
    def given(cls, values: np.ndarray, usable: np.ndarray, state: Mapping[str, np.ndarray], steps: np.ndarray) -> Self:
        """Return the rows of features that are formed already, over (feature, place, realization, row)."""
        # Each feature passes for a source, under one rule that takes its middle value alone.
        sources: list[Monomial] = [(k,) for k in range(len(values))]
        recipe = Recipe.of([(source, BEFORE) for source in sources], sources)
        weights = np.zeros((1, 3, len(steps)))
        weights[BEFORE, MIDDLE] = 1
        ends = np.zeros((*values.shape[:-1], len(steps) + 1))
        return cls(recipe, ends, values, weights, usable, state, steps)

    def formed(self) -> tuple[np.ndarray, np.ndarray]:
        """Return the values, over (feature, place, realization, row), and which rows are valid."""
        _, places, realizations, count = self.middles.shape
        series = places * realizations
        # Each series is added to a total of its own, and no products are formed.
        sums = RowSums(
            products=np.empty((0, 0, 0, 0, 0)),
            rows=np.empty((0, 0, 0)),
            totals=np.zeros((self.recipe.feature_count, series, count)),
            counts=np.zeros((series, count)),
        )
        blocks = np.zeros((series, 3), dtype=int)
        blocks[:, 0] = np.arange(series)
        self.add_to(sums, blocks, edges=np.array([0, count]), first=0, scale=None)
        shape = (places, realizations, count)
        return sums.totals.reshape(-1, *shape), sums.counts.reshape(shape) > 0

    def add_to(
        self, sums: RowSums, blocks: np.ndarray, edges: np.ndarray, first: int, scale: np.ndarray | None
    ) -> None:
        """Add the rows to `sums`, whose products are whole only after `mirror`.

        `blocks` is over (place, realization, 3), and holds the place, the section and the group.
        `edges` are the rows of the whole record at which its parts meet, and `first` is the one at
        which these rows begin. `scale`, over (place, realization, row), multiplies each row first.
        """
        from stochlag.estimation.columns.rows_loop import BlasConstants, Ingredients, Workspace, add_rows

        count = len(self.steps)
        scale = np.empty((0, 0)) if scale is None else np.ascontiguousarray(scale).reshape(-1, count)
        blocks = np.ascontiguousarray(blocks).reshape(-1, 3)
        own_edges = (edges - first).clip(0, count)
        ingredients = Ingredients(
            factors=self.recipe.factors,
            weighted=self.recipe.weighted,
            lagged=self.recipe.lagged,
            ends=_by_series(self.ends),
            middles=_by_series(self.middles),
            weights=self.weights,
            usable=self.usable,
        )
        add_rows(ingredients, Workspace.of(ingredients), BlasConstants(), scale, blocks, own_edges, first, *sums)


def mirror(products: np.ndarray) -> None:
    """In place, copy the lower triangle of the last two axes onto the upper one."""
    is_upper = ~np.tri(products.shape[-1], dtype=bool)
    for matrix in products.reshape(-1, *products.shape[-2:]):  # one at a time, to keep the copy small
        np.copyto(matrix, matrix.T, where=is_upper)


def _table(entries: Sequence[tuple[int, ...]], width: int) -> np.ndarray:
    """Return integers over (entry, width), even where there are no entries."""
    return np.array(entries, dtype=int).reshape(-1, width)


def _by_series(values: np.ndarray) -> np.ndarray:
    """Merge the axes of places and realizations."""
    return values.reshape(len(values), -1, values.shape[-1])
