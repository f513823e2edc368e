"""Which columns of a linear problem to keep."""

import heapq
from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

Subset = frozenset[int]
_COLLINEAR = 1e-7  # the share of a column's length that must be its own
_NEIGHBOURS = 6


@dataclass(frozen=True)
class Moves:
    """A subset's least squares, and the misfit after each single change to it."""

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
        both = np.asarray(np.linalg.qr(both, "r")) if len(both) > both.shape[1] else both
        self.design, self.target = both[:, :-1], both[:, -1]

    def independent(self, columns: Iterable[int]) -> list[int]:
        """Those that are no combination of earlier ones."""
        kept: list[int] = []
        basis = np.zeros((len(self.target), 0))
        for column in columns:
            own = self.design[:, column]
            for _ in range(2):
                own = own - basis @ (basis.T @ own)
            if (size := np.linalg.norm(own)) > _COLLINEAR:
                kept.append(column)
                basis = np.column_stack([basis, own / size])
        return kept

    def moves(self, subset: Iterable[int]) -> Moves:
        members = sorted(subset)
        basis, triangle = np.linalg.qr(self.design[:, members])
        inside, explained = basis.T @ self.design, basis.T @ self.target
        outside, left = self.design - basis @ inside, self.target - basis @ explained
        own, pull, misfit = np.einsum("ij,ij->j", outside, outside), left @ outside, float(left @ left)
        inverse = np.linalg.inv(triangle)
        alone = inverse / np.linalg.norm(inverse, axis=1, keepdims=True)  # what only each member spans
        held, freed = alone @ explained, alone @ inside

        def gain(overlap: np.ndarray, length: np.ndarray) -> np.ndarray:
            gains = np.divide(overlap**2, length, out=np.full(length.shape, -np.inf), where=length > _COLLINEAR**2)
            gains[..., members] = -np.inf
            return gains

        dropped = misfit + held**2
        swapped = dropped[:, None] - gain(pull + freed * held[:, None], own + freed**2)
        return Moves(
            members, inverse @ explained / self.lengths[members], misfit, misfit - gain(pull, own), dropped, swapped
        )

    def best_subsets(
        self, costs: np.ndarray, kept: Iterable[int], start: Iterable[int] = ()
    ) -> list[tuple[float, Subset]]:
        """Subsets by their misfit plus their columns' costs, best first. An infinite cost bars a column.

        The search always tries the best subset that it has not yet tried, so it climbs out of local minima.
        """
        kept = self.independent(kept)
        first = frozenset(self.independent([*kept, *(each for each in start if np.isfinite(costs[each]))]))
        waiting: list[tuple[float, list[int]]] = [(0.0, sorted(first))]
        seen, tried, best, idle = {first}, [], np.inf, 0
        while waiting and idle < 12 + 2 * len(first) + min(len(costs) // 4, 20):
            moves = self.moves(heapq.heappop(waiting)[1])
            subset, members = frozenset(moves.members), moves.members
            price = costs[members].sum()
            tried.append((moves.misfit + price, subset))
            best, idle = (tried[-1][0], 0) if tried[-1][0] < best - 1e-6 else (best, idle + 1)
            refund = np.where(np.isin(members, kept), -np.inf, costs[members])
            table = np.full((len(members) + 1, len(costs) + 1), np.inf)  # the last row and column stand for "none"
            table[:-1, :-1] = moves.swapped + costs - refund[:, None]
            table[-1, :-1], table[:-1, -1] = moves.added + costs, moves.dropped - refund
            nearest = np.argpartition(table, min(3 * _NEIGHBOURS, table.size - 1), axis=None)[: 3 * _NEIGHBOURS]
            changes = [divmod(int(each), table.shape[1]) for each in nearest]
            changes += [(len(members), int(each)) for each in np.argsort(table[-1])[:_NEIGHBOURS]]
            for out, into in changes:
                other = subset.difference(members[out : out + 1]) | ({into} - {len(costs)})
                if np.isfinite(table[out, into]) and other not in seen:
                    seen.add(other)
                    heapq.heappush(waiting, (table[out, into] + price, sorted(other)))
        return sorted(tried, key=lambda each: (each[0], sorted(each[1])))

    def thresholded(self, threshold: float, kept: Iterable[int]) -> dict[int, float]:
        """The paper's Algorithm 3: fit, drop the coefficients below the threshold, and repeat."""
        active, kept = list(range(len(self.lengths))), set(kept)
        while True:
            values = np.linalg.lstsq(self.design[:, active], self.target)[0] / self.lengths[active]
            large = [
                each for each, value in zip(active, values, strict=True) if abs(value) >= threshold or each in kept
            ]
            if large == active:
                return dict(zip(active, values.tolist(), strict=True))
            active = large
