"""The search for the best subset of a linear problem's columns, where each column has a price."""

import heapq
import math
from collections.abc import Callable, Iterable
from dataclasses import dataclass

import numpy as np

from stochlag import work
from stochlag.estimation.fitting import column_lengths

Subset = frozenset[int]
_COLLINEAR = 1e-7  # the share of a column's length that must be its own
_ADDITIONS, _CHANGES = 6, 18  # the best of each that a subset passes on to the queue
_WORK_A_SUBSET = 1000  # filter steps
_LEAST_IMPROVEMENT = 1e-6  # in χ²; less is rounding error
_SMALL_DESIGN = 10_000  # entries. The fits of a larger design's subsets would take too much memory to keep


@dataclass(frozen=True)
class SubsetFit:
    """A subset's least squares, and the misfit after each single change to it, once the others have adjusted."""

    members: list[int]
    coefficients: np.ndarray
    misfit: float
    changed: np.ndarray  # over (member that goes, column that comes). The last row and the last column stand for none

    @property
    def added(self) -> np.ndarray:
        """The misfit with each column added."""
        return self.changed[-1, :-1]

    @property
    def dropped(self) -> np.ndarray:
        """The misfit without each member."""
        return self.changed[:-1, -1]

    @property
    def swapped(self) -> np.ndarray:
        """The misfit with a column in the place of a member, over (member, column)."""
        return self.changed[:-1, :-1]


class Regression:
    """The least-squares problem |target − design · coefficients|², in units of χ²."""

    def __init__(self, design: np.ndarray, target: np.ndarray) -> None:
        self.lengths = column_lengths(design)
        both = np.column_stack([design / self.lengths, target])
        if len(both) > both.shape[1]:
            both = np.asarray(np.linalg.qr(both, "r"))  # the same cross products, in fewer rows
        self.design, self.target = both[:, :-1], both[:, -1]
        self._solved: dict[Subset, SubsetFit] = {}  # searches at different prices meet many of the same subsets

    def independent(self, columns: Iterable[int]) -> list[int]:
        """Return those of some columns that are no combination of earlier ones."""
        kept: list[int] = []
        basis = np.zeros((len(self.target), 0))
        for column in columns:
            own = self.design[:, column]
            for _ in range(2):  # once more, for what rounding left
                own = own - basis @ (basis.T @ own)
            length = np.linalg.norm(own)
            if length > _COLLINEAR:
                kept.append(column)
                basis = np.column_stack([basis, own / length])
        return kept

    def moves(self, subset: Iterable[int]) -> SubsetFit:
        """Fit some independent columns, and return that fit with the misfit after each single change to them."""
        subset = frozenset(subset)
        moves = self._solved.get(subset) or self._solve(sorted(subset))
        if self.design.size <= _SMALL_DESIGN:
            self._solved[subset] = moves
        return moves

    def best_subsets(
        self,
        prices: np.ndarray,
        kept: Iterable[int],
        start: Iterable[int] = (),
        is_forbidden: Callable[[list[int], np.ndarray], bool] | None = None,
    ) -> list[tuple[float, Subset]]:
        """Return the subsets that were tried, each with its misfit plus its columns' prices, best first.

        Every subset holds the `kept` columns, and an infinite price bars a column. The search goes from `start`, and
        always tries the best subset that it has not yet tried, so it climbs out of local minima.

        `is_forbidden` takes a subset's members and coefficients. From such a subset the search only goes back.
        """
        kept = self.independent(kept)
        first = frozenset(self.independent([*kept, *(column for column in start if np.isfinite(prices[column]))]))
        changes = _PricedChanges(prices, kept)
        patience = _patience(len(first), len(prices))
        waiting: list[tuple[float, list[int]]] = [(0.0, sorted(first))]
        tried: list[tuple[float, Subset]] = []
        seen = {first}
        lowest, idle = np.inf, 0
        while waiting and idle < patience:
            work.spend(_WORK_A_SUBSET + self.design.size / 30)
            moves = self.moves(heapq.heappop(waiting)[1])
            if is_forbidden and is_forbidden(moves.members, moves.coefficients):
                neighbours = changes.removals(moves)
                if tried:
                    idle += 1
                else:  # the start is forbidden: go back by the least harmful removals, and by no other way
                    waiting = []
            else:
                cost = moves.misfit + prices[moves.members].sum()
                tried.append((cost, frozenset(moves.members)))
                idle = 0 if cost < lowest - _LEAST_IMPROVEMENT else idle + 1
                lowest = min(cost, lowest)
                neighbours = changes.cheapest(moves)
            for cost, subset in neighbours:
                if subset not in seen:
                    seen.add(subset)
                    heapq.heappush(waiting, (cost, sorted(subset)))
        return sorted(tried, key=lambda entry: (entry[0], sorted(entry[1])))

    def _solve(self, members: list[int]) -> SubsetFit:
        basis, triangle = np.linalg.qr(self.design[:, members])
        inverse = np.linalg.inv(triangle)
        explained = basis.T @ self.target
        residual = self.target - basis @ explained
        misfit = float(residual @ residual)

        # x⊥, the part of each column that lies outside the members
        inside = basis.T @ self.design
        outside = self.design - basis @ inside

        # Dropping a member frees the direction that it alone spans, in the target and in every column.
        alone = inverse / np.linalg.norm(inverse, axis=1, keepdims=True)
        freed_target, freed_columns = np.zeros((len(members) + 1, 1)), np.zeros((len(members) + 1, len(self.lengths)))
        freed_target[:-1, 0], freed_columns[:-1] = alone @ explained, alone @ inside

        # A column then lowers the misfit by (x⊥ · residual)² / |x⊥|², unless it is in the subset already.
        overlaps = residual @ outside + freed_columns * freed_target
        squares = np.einsum("ij,ij->j", outside, outside) + freed_columns**2
        squares[:, members] = 0
        gains = np.full((len(members) + 1, len(self.lengths) + 1), -np.inf)
        np.divide(overlaps**2, squares, out=gains[:, :-1], where=squares > _COLLINEAR**2)
        gains[:-1, -1] = 0
        return SubsetFit(members, inverse @ explained / self.lengths[members], misfit, misfit + freed_target**2 - gains)


class _PricedChanges:
    """The subsets that are one change away from another, each with its misfit plus its prices."""

    def __init__(self, prices: np.ndarray, kept: list[int]) -> None:
        self.none = len(prices)  # a further column, which stands for no column and costs nothing
        self.prices = np.append(prices, 0.0)
        self.refunds = self.prices.copy()
        self.refunds[kept] = -np.inf

    def cheapest(self, moves: SubsetFit) -> list[tuple[float, Subset]]:
        """Return the best of all additions, removals and swaps; and the best additions, even if they are not."""
        leaving = [*moves.members, self.none]
        costs = moves.changed + self.prices - self.refunds[leaving][:, None] + self.prices[moves.members].sum()
        best = costs.argpartition(min(_CHANGES, costs.size - 1), axis=None)[:_CHANGES]
        changes = [divmod(place, self.none + 1) for place in best.tolist()]
        changes += [(-1, column) for column in costs[-1].argsort()[:_ADDITIONS].tolist()]
        subset = frozenset(moves.members)
        return [
            (cost, (subset | {comes}) - {leaving[goes], self.none})
            for goes, comes in changes
            if math.isfinite(cost := costs.item(goes, comes))
        ]

    def removals(self, moves: SubsetFit) -> list[tuple[float, Subset]]:
        """Return every subset without one member, but for those that are kept."""
        subset, total = frozenset(moves.members), self.prices[moves.members].sum()
        return [
            (misfit + total - self.prices[member], subset - {member})
            for member, misfit in zip(moves.members, moves.dropped, strict=True)
            if self.refunds[member] > -np.inf
        ]


def _patience(members: int, columns: int) -> int:
    """Return how many subsets in a row may bring nothing: a rule of thumb that grows with the start and the library."""
    return 12 + 2 * members + min(columns // 4, 20)
