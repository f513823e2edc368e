"""For each term of a result, the others that could stand in its place."""

from collections.abc import Iterator, Sequence
from itertools import islice
from typing import Any

import numpy as np

from stochlag.estimation.selection.prices import TIE
from stochlag.estimation.selection.subsets import SubsetFit
from stochlag.library.candidates import Candidate, origin_of
from stochlag.library.features import Features
from stochlag.library.operator import Operator, Values
from stochlag.mechanics.algebra.polynomials import Origin
from stochlag.mechanics.formula import text_of
from stochlag.mechanics.model import PARTS

_RIVALS_A_TERM = 2


def rivals(
    operator: Operator,
    candidates: Sequence[Candidate],
    moves: SubsetFit,
    offered: Sequence[int],
    kept: Sequence[int],
    origin: Origin,
    inflation: float = 1.0,
    parameters: Values | None = None,
) -> Iterator[dict[str, Any]]:
    """Yield, for each chosen term, the `offered` columns that fit best in its place, with their excess in χ².

    The excess is divided by the `inflation` of χ². A column that gives the same model in other words is no rival.
    """
    values = {origin_of(name): place for name, place in origin.items()} | (parameters or {})
    chosen = [candidates[k] for k in moves.members if candidates[k].moves]
    for member, swapped in zip(moves.members, moves.swapped, strict=True):
        term = candidates[member]
        if member in kept or term.part not in PARTS:
            continue
        excess = (swapped - moves.misfit) / inflation
        alike = [k for k in offered if np.isfinite(excess[k]) and candidates[k].part == term.part]
        nearest = sorted(alike, key=excess.__getitem__)
        distinct = (
            k for k in nearest if abs(excess[k]) >= 1 or not _is_spanned(operator, candidates[k], chosen, origin)
        )
        for k in islice(distinct, _RIVALS_A_TERM):
            yield {
                "part": str(term.part),
                "term": text_of(operator.written(candidates[k], values)),
                "instead_of": text_of(operator.written(term, values)),
                "excess": float(excess[k]),
                "tie": bool(excess[k] < TIE),
            }


def _is_spanned(operator: Operator, term: Candidate, chosen: list[Candidate], origin: Origin) -> bool:
    """Return whether a term's equations are a combination of those of the chosen terms."""
    if not term.moves:
        return False
    terms = [term, *(other for other in chosen if set(operator.touched(other)) & set(operator.touched(term)))]
    matrix = Features.of(operator, terms).matrix(terms, origin).reshape(-1, len(terms))
    matrix = matrix[matrix.any(axis=1)]
    matrix /= np.abs(matrix).max(axis=0)
    return bool(np.linalg.matrix_rank(matrix, 1e-12) == np.linalg.matrix_rank(matrix[:, 1:], 1e-12))
