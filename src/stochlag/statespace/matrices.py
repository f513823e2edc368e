"""Sparse matrices whose entries are formulas: their sums, products and derivatives."""

from collections import defaultdict
from collections.abc import Sequence
from itertools import product

import sympy as sp

from stochlag.compute.graph import Node

Matrix = dict[tuple[int, int], Node]  # without its zeros; a vector is a matrix of one column


def plus(first: Matrix, second: Matrix, factor: float = 1.0) -> Matrix:
    """Return first + factor · second."""
    return first | {place: first.get(place, entry.graph.zero) + entry * factor for place, entry in second.items()}


def times(first: Matrix, *others: Matrix) -> Matrix:
    """Return the product of the matrices, from left to right."""
    for second in others:
        pieces = defaultdict(list)
        for ((i, k), left), ((row, j), right) in product(first.items(), second.items()):
            if k == row:
                pieces[i, j].append(left.graph.bracket(left) * right.graph.bracket(right))
        first = {place: total for place, summands in pieces.items() if (total := summands[0].graph.sum(summands))}
    return first


def derivatives(matrix: Matrix, variables: Sequence[sp.Symbol]) -> dict[sp.Symbol, Matrix]:
    """Return a matrix's derivative in each variable. It includes the slopes of the smoothed jumps."""
    by_variable: dict[sp.Symbol, Matrix] = defaultdict(dict)
    wanted = frozenset(variables)
    for place, entry in matrix.items():
        for variable, partial in entry.graph.gradient(entry, wanted, across_jumps=True).items():
            by_variable[variable][place] = partial
    return by_variable


def jacobian_of(vector: Matrix, variables: Sequence[sp.Symbol]) -> Matrix:
    """Return a vector's derivatives, over (row, variable)."""
    columns = derivatives(vector, variables)
    return {(i, a): partial for a, variable in enumerate(variables) for (i, _), partial in columns[variable].items()}
