"""Which columns of a linear problem to keep."""

import heapq
import math
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass

import numpy as np

from stochlag import work

Subset = frozenset[int]
_COLLINEAR = 1e-7  # the share of a column's length that must be its own
_ADDITIONS, _CHANGES = 6, 18  # the best of each that a subset passes on to the queue
_WORK_A_SUBSET = 1000  # filter steps
_LEAST_IMPROVEMENT = 1e-6  # in χ²; less is rounding error


@dataclass(frozen=True)
class Moves:
    """A subset's least squares, and the misfit after each single change to it, once the others have adjusted."""

    members: list[int]
    coefficients: np.ndarray
    misfit: float
    added: np.ndarray  # over all columns
    dropped: np.ndarray  # over the members
    swapped: np.ndarray  # over (member, column)


class Regression:
    """|target − design · coefficients|², in units of χ²."""

    def __init__(self, design: np.ndarray, target: np.ndarray) -> None:
        self.lengths = np.linalg.norm(design, axis=0)
        self.lengths[self.lengths == 0] = 1
        both = np.column_stack([design / self.lengths, target])
        if len(both) > both.shape[1]:
            both = np.asarray(np.linalg.qr(both, "r"))  # the same cross products, in fewer rows
        self.design, self.target = both[:, :-1], both[:, -1]

    def independent(self, columns: Iterable[int]) -> list[int]:
        """Those that are no combination of earlier ones."""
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

    def moves(self, subset: Iterable[int]) -> Moves:
        """A column x lowers the misfit by (x⊥ · residual)² / |x⊥|², where x⊥ is the part of it outside the subset."""
        members = sorted(subset)
        basis, triangle = np.linalg.qr(self.design[:, members])
        inside = basis.T @ self.design
        outside = self.design - basis @ inside  # x⊥, for every column
        explained = basis.T @ self.target
        residual = self.target - basis @ explained
        squares = np.einsum("ij,ij->j", outside, outside)
        overlaps = residual @ outside
        misfit = float(residual @ residual)

        # Dropping a member frees the direction that it alone spans, in the target and in every column.
        inverse = np.linalg.inv(triangle)
        alone = inverse / np.linalg.norm(inverse, axis=1, keepdims=True)
        freed_target, freed_columns = alone @ explained, alone @ inside

        def gain(overlap: np.ndarray, square: np.ndarray) -> np.ndarray:
            gains = np.divide(overlap**2, square, out=np.full(square.shape, -np.inf), where=square > _COLLINEAR**2)
            gains[..., members] = -np.inf
            return gains

        added = misfit - gain(overlaps, squares)
        dropped = misfit + freed_target**2
        swapped = dropped[:, None] - gain(overlaps + freed_columns * freed_target[:, None], squares + freed_columns**2)
        return Moves(members, inverse @ explained / self.lengths[members], misfit, added, dropped, swapped)

    def best_subsets(
        self,
        prices: np.ndarray,
        kept: Iterable[int],
        start: Iterable[int] = (),
        is_forbidden: Callable[[list[int], np.ndarray], bool] | None = None,
    ) -> list[tuple[float, Subset]]:
        """Subsets by their misfit plus their columns' prices, best first. An infinite price bars a column.

        The search always tries the best subset that it has not yet tried, so it climbs out of local minima.
        `is_forbidden` takes a subset's members and coefficients. From such a subset the search only goes back.
        """
        kept = self.independent(kept)
        first = frozenset(self.independent([*kept, *(column for column in start if np.isfinite(prices[column]))]))
        patience = _patience(len(first), len(prices))
        waiting: list[tuple[float, list[int]]] = [(0.0, sorted(first))]
        tried: list[tuple[float, Subset]] = []
        seen = {first}
        lowest, idle = np.inf, 0
        while waiting and idle < patience:
            work.spend(_WORK_A_SUBSET + self.design.size / 30)
            moves = self.moves(heapq.heappop(waiting)[1])
            if is_forbidden and is_forbidden(moves.members, moves.coefficients):
                neighbours = _smaller(moves, prices, kept)
                if tried:
                    idle += 1
                else:  # the start is forbidden: go back by the least harmful removals, and by no other way
                    waiting = []
            else:
                cost = moves.misfit + prices[moves.members].sum()
                tried.append((cost, frozenset(moves.members)))
                idle = 0 if cost < lowest - _LEAST_IMPROVEMENT else idle + 1
                lowest = min(cost, lowest)
                neighbours = _neighbours(moves, prices, kept)
            for cost, subset in neighbours:
                if subset not in seen:
                    seen.add(subset)
                    heapq.heappush(waiting, (cost, sorted(subset)))
        return sorted(tried, key=lambda entry: (entry[0], sorted(entry[1])))


def _patience(members: int, columns: int) -> int:
    """How many subsets in a row may bring nothing: a rule of thumb, which grows with the start and the library."""
    return 12 + 2 * members + min(columns // 4, 20)


def _neighbours(moves: Moves, prices: np.ndarray, kept: list[int]) -> Iterator[tuple[float, Subset]]:
    """The best subsets that are one addition, removal or swap away, with their costs."""
    members = moves.members
    refunds = np.where([member in kept for member in members], -np.inf, prices[members])
    # Over (member that goes, column that comes). The last row and the last column stand for none.
    costs = np.full((len(members) + 1, len(prices) + 1), np.inf)
    costs[:-1, :-1] = moves.swapped + prices - refunds[:, None]
    costs[-1, :-1] = moves.added + prices
    costs[:-1, -1] = moves.dropped - refunds
    costs += prices[members].sum()

    best = np.argpartition(costs, min(_CHANGES, costs.size - 1), axis=None)[:_CHANGES]
    changes = [divmod(place, costs.shape[1]) for place in best.tolist()]
    changes += [(len(members), column) for column in np.argsort(costs[-1])[:_ADDITIONS].tolist()]
    for goes, comes in changes:
        if math.isfinite(cost := costs.item(goes, comes)):
            subset = {*members[:goes], *members[goes + 1 :], comes} - {len(prices)}
            yield cost, frozenset(subset)


def _smaller(moves: Moves, prices: np.ndarray, kept: list[int]) -> Iterator[tuple[float, Subset]]:
    """The subsets without one member, with their costs."""
    total = prices[moves.members].sum()
    for member, misfit in zip(moves.members, moves.dropped, strict=True):
        if member not in kept:
            yield misfit + total - prices[member], frozenset(moves.members) - {member}
