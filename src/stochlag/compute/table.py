"""Formulas as a table of whole numbers, so that one compiled loop evaluates any model.

A table works on an array of cells. Each of its rows fills one cell with a polynomial in earlier ones:

    cells[target] = operation(Σ Π cells[factor])

The table begins with the place at which each section starts. A row is its target, its operation and its number of
summands; a summand is its number of factors and their cells, of which the first holds its coefficient.
"""

import math

import numpy as np

from stochlag.compute.jit import routine

IDENTITY, RECIPROCAL, SQRT, POSITIVE_PART, SIN, COS, EXP, LOG, ATAN, TANH, ERF = range(11)
_ONE, _TWO = np.uint64(1), np.uint64(2)  # an index without a sign needs no test for negative values


@routine
def evaluate(table: np.ndarray, section: np.integer, cells: np.ndarray) -> None:
    """Fill the cells of one section's rows."""
    place = table[section]
    while place < table[section + 1]:
        target, operation, summands = table[place], table[place + _ONE], table[place + _TWO]
        place += _ONE + _TWO
        total = 0.0
        for _ in range(summands):
            last = place + table[place]
            place += _ONE
            product = cells[table[place]]
            while place < last:
                place += _ONE
                product *= cells[table[place]]
            place += _ONE
            total += product
        cells[target] = total if operation == IDENTITY else apply(operation, total)


@routine
def apply(operation: int, x: float) -> float:
    if operation == RECIPROCAL:
        return 1.0 / x
    if operation == SQRT:
        return math.sqrt(x)
    if operation == POSITIVE_PART:
        return 0.0 if x < 0.0 else x
    if operation == SIN:
        return math.sin(x)
    if operation == COS:
        return math.cos(x)
    if operation == EXP:
        return math.exp(x)
    if operation == LOG:
        return math.log(x)
    if operation == ATAN:
        return math.atan(x)
    if operation == TANH:
        return math.tanh(x)
    if operation == ERF:
        return math.erf(x)
    return x
