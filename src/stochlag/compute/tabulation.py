"""From a graph's nodes to a table, with the parameters' values put in."""

import math
from collections.abc import Mapping, Sequence

import numpy as np
import sympy as sp

from stochlag.compute.graph import Function, Graph, Node
from stochlag.compute.table import FACTORS, IDENTITY, SUMMAND, Table, apply

Factors = tuple[int, ...]  # cells
Section = Mapping[int, Node]  # what it computes, by the cell in which it is wanted
_ROUNDING = 1e-13  # of a summand: less is what a cancellation leaves


def tabulate(
    graph: Graph,
    sections: Sequence[Section],
    variables: Mapping[sp.Symbol, int],
    parameters: Mapping[sp.Symbol, float],
    reserved: int,
) -> tuple[Table, np.ndarray]:
    """Return the table of these sections, and the cells that it starts from.

    `variables` says which cell holds each variable. The first `reserved` cells are for the variables and the results.
    A result that is constant stands in its cell already, and any other is NaN until the table is evaluated.
    """
    writer = _Writer(graph, variables, parameters, reserved)
    edges = [0]
    for section in sections:
        writer.write_section(section)
        edges.append(len(writer.rows))
    cells = np.zeros(writer.size)
    cells[list(writer.cells)] = list(writer.cells.values())
    no_addresses = np.zeros(len(sections), np.uint64)
    return Table(np.array(writer.rows, SUMMAND), np.array(edges, np.uint64), writer.one, no_addresses), cells


def _varies(summands: Mapping[Factors, float]) -> bool:
    """Return whether some summand has a cell among its factors, and so is more than a number."""
    return any(len(factors) > 0 for factors in summands)


class _Writer:
    """Collects the rows of a table, and gives cells to the intermediate results."""

    def __init__(
        self, graph: Graph, variables: Mapping[sp.Symbol, int], parameters: Mapping[sp.Symbol, float], reserved: int
    ) -> None:
        self.graph, self.variables, self.parameters = graph, variables, parameters
        self.size = reserved
        self.cells: dict[int, float] = {}  # those that are not in it are zero
        self.rows: list[tuple[float, ...]] = []
        self.one = self._new_cell(1.0)
        self._products: dict[Factors, int] = {}
        self._atoms: dict[int, tuple[float, Factors]] = {}

    def write_section(self, section: Section) -> None:
        # The variables change between sections, so no intermediate result carries over.
        self._atoms, self._products = {}, {}
        for target, node in section.items():
            summands = self._summands(node)
            if _varies(summands):
                self._write_formula(target, IDENTITY, summands)
            else:
                self.cells[target] = summands.get((), 0.0)

    def _summands(self, node: Node) -> dict[Factors, float]:
        """Return a node as a polynomial in cells."""
        summands: dict[Factors, float] = {}
        for monomial, coefficient in node.summands.items():
            factors: Factors = ()
            for atom in monomial:
                if atom not in self._atoms:
                    self._atoms[atom] = self._atom_in_cells(self.graph.atoms[atom])
                number, cells = self._atoms[atom]
                coefficient *= number
                factors += cells
                if coefficient == 0:
                    break
            key = tuple(sorted(factors))
            total = summands.pop(key, 0.0) + coefficient
            if not abs(total) <= _ROUNDING * abs(coefficient):  # so written that a NaN is kept
                summands[key] = total
        return summands

    def _atom_in_cells(self, atom: sp.Symbol | Function) -> tuple[float, Factors]:
        """Return an atom as a number times some cells. It gets a formula of its own only if it needs one."""
        if not isinstance(atom, Function):
            if atom in self.variables:
                return 1.0, (self.variables[atom],)
            return float(self.parameters[atom]), ()
        summands = self._summands(atom.argument)
        if not _varies(summands):
            try:
                return apply(atom.operation, summands.get((), 0.0)), ()
            except (ArithmeticError, ValueError):
                return math.nan, ()
        if atom.operation == IDENTITY and len(summands) == 1:
            ((factors, coefficient),) = summands.items()
            return coefficient, factors
        target = self._new_cell(math.nan)
        self._write_formula(target, atom.operation, summands)
        return 1.0, (target,)

    def _write_formula(self, target: int, operation: int, summands: dict[Factors, float]) -> None:
        self.cells[target] = math.nan  # until the table is evaluated
        rows = [
            (coefficient, *self._three_factors(factors), target, operation) for factors, coefficient in summands.items()
        ]
        self.rows += [(*row, False) for row in rows[:-1]]
        self.rows.append((*rows[-1], True))

    def _three_factors(self, factors: Factors) -> Factors:
        """Return three cells with the same product. Of more than three, the first three get a formula of their own."""
        while len(factors) > len(FACTORS):
            leading, others = factors[: len(FACTORS)], factors[len(FACTORS) :]
            if leading not in self._products:
                self._products[leading] = self._new_cell(math.nan)
                self._write_formula(self._products[leading], IDENTITY, {leading: 1.0})
            factors = (*others, self._products[leading])
        return factors + (self.one,) * (len(FACTORS) - len(factors))

    def _new_cell(self, value: float) -> int:
        self.cells[self.size] = value
        self.size += 1
        return self.size - 1
