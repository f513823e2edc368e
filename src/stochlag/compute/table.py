"""Formulas as a table of numbers, so that one compiled loop evaluates any model.

A table works on an array of cells. A formula fills one cell with a function of a polynomial in earlier ones:

    cells[target] = operation(Σ coefficient · cells[first] · cells[second] · cells[third])

Each row of the table is one summand, and a formula ends with the row that `is_last`. The rows are all alike, so
that the loop has no loop within it: a factor that is not needed is a cell that holds 1.
"""

import math
from typing import Any, NamedTuple

import numba
import numpy as np
from llvmlite import ir

from stochlag.compute.jit import inlined, routine

IDENTITY, RECIPROCAL, SQRT, POSITIVE_PART, SIN, COS, EXP, LOG, ATAN, TANH, ERF, BELL = range(12)
FAR = 6.0  # beyond this |x|, the BELL exp(−x²) is below the rounding of 1, and ERF is ±1
FACTORS = ("first", "second", "third")

_CELLS = [(name, np.uint32) for name in (*FACTORS, "target")]  # unsigned, so never tested for a negative value
SUMMAND = np.dtype([("coefficient", float), *_CELLS, ("operation", np.int32), ("is_last", bool)], align=True)


class Table(NamedTuple):
    """The rows of all formulas. They form sections, each of which is evaluated as a whole."""

    summands: np.ndarray  # of `SUMMAND`
    edges: np.ndarray  # the row at which each section begins, and the number of rows
    one: int  # the cell that holds 1
    addresses: np.ndarray  # of each section's machine code, if `machine_code.py` has given it any; else zeros


@inlined
def evaluate(table: Table, section: np.integer, cells: np.ndarray) -> None:
    """Fill the cells of one section's formulas."""
    if table.addresses[section]:
        _run_machine_code(table.addresses[section], table.summands, cells)  # type: ignore[call-arg]
        return
    total = 0.0
    for k in range(table.edges[section], table.edges[section + 1]):
        row = table.summands[k]
        total += (row["coefficient"] * cells[row["first"]]) * (cells[row["second"]] * cells[row["third"]])
        if row["is_last"]:
            cells[row["target"]] = total if row["operation"] == IDENTITY else apply(row["operation"], total)
            total = 0.0


@numba.extending.intrinsic
def _run_machine_code(_: Any, address: Any, summands: Any, cells: Any) -> Any:
    """Call the function at an address, and pass it pointers to the two arrays."""

    def write(context: Any, builder: Any, call: Any, arguments: Any) -> None:
        arrays = [context.make_array(call.args[k])(context, builder, arguments[k]).data for k in (1, 2)]
        function = ir.FunctionType(ir.VoidType(), [array.type for array in arrays])
        builder.call(builder.inttoptr(arguments[0], function.as_pointer()), arrays)

    return numba.void(address, summands, cells), write


@routine
def apply(operation: int, x: float) -> float:
    """Return operation(x)."""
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
        return math.copysign(1.0, x) if abs(x) > FAR else math.erf(x)
    if operation == BELL:
        return 0.0 if abs(x) > FAR else math.exp(-x * x)
    return x
