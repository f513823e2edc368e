"""From a graph's nodes to a table, with the parameters' values put in."""

import math
from collections.abc import Mapping, Sequence

import numpy as np
import sympy as sp

from stochlag.compute.graph import Function, Graph, Node
from stochlag.compute.table import IDENTITY, apply

Factors = tuple[int, ...]  # cells
Section = Mapping[int, Node]  # what it computes, by the cell in which it is wanted
_ROUNDING = 1e-13  # of a summand: less is what a cancellation leaves


def tabulate(
    graph: Graph,
    sections: Sequence[Section],
    variables: Mapping[sp.Symbol, int],
    parameters: Mapping[sp.Symbol, float],
    reserved: int,
) -> tuple[np.ndarray, np.ndarray]:
    """The table, and the cells that it starts from: they hold the coefficients, and the results that are constant.

    `variables` says which cell holds each. The first `reserved` cells are theirs and the results'.
    """
    writer = _Writer(graph, variables, parameters, reserved)
    header = [len(sections) + 1]
    for section in sections:
        writer.write_section(section)
        header.append(header[0] + len(writer.rows))
    return np.array(header + writer.rows, dtype=np.uint64), np.array(writer.cells)


def _varies(summands: Mapping[Factors, float]) -> bool:
    """Whether some summand has a cell among its factors, and so is more than a number."""
    return any(len(factors) > 0 for factors in summands)


class _Writer:
    def __init__(
        self, graph: Graph, variables: Mapping[sp.Symbol, int], parameters: Mapping[sp.Symbol, float], reserved: int
    ) -> None:
        self.graph, self.variables, self.parameters = graph, variables, parameters
        self.cells = [0.0] * reserved
        self.rows: list[int] = []
        self._atoms: dict[int, tuple[float, Factors]] = {}

    def write_section(self, section: Section) -> None:
        self._atoms = {}  # the variables change between sections, so no intermediate result carries over
        for target, node in section.items():
            summands = self._summands(node)
            if _varies(summands):
                self._write_row(target, IDENTITY, summands)
            else:
                self.cells[target] = summands.get((), 0.0)

    def _summands(self, node: Node) -> dict[Factors, float]:
        """A node as a polynomial in cells."""
        summands: dict[Factors, float] = {}
        for monomial, coefficient in node.summands.items():
            factors: Factors = ()
            for atom in monomial:
                if atom not in self._atoms:
                    self._atoms[atom] = self._product(self.graph.atoms[atom])
                number, cells = self._atoms[atom]
                coefficient *= number
                factors += cells
                if coefficient == 0:
                    break
            key = tuple(sorted(factors))
            total = summands.pop(key, 0.0) + coefficient
            if not abs(total) <= _ROUNDING * abs(coefficient):
                summands[key] = total
        return summands

    def _product(self, atom: sp.Symbol | Function) -> tuple[float, Factors]:
        """An atom as a number times some cells. It gets a row of its own only if it needs one."""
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
        self._write_row(target, atom.operation, summands)
        return 1.0, (target,)

    def _write_row(self, target: int, operation: int, summands: dict[Factors, float]) -> None:
        self.cells[target] = math.nan  # until the table is evaluated
        self.rows += [target, operation, len(summands)]
        for factors, coefficient in summands.items():
            self.rows += [1 + len(factors), self._new_cell(coefficient), *factors]

    def _new_cell(self, value: float) -> int:
        self.cells.append(value)
        return len(self.cells) - 1
