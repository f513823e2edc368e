"""A table's sections as machine code. A nonlinear filter is up to twice as fast with it as with the loop over rows.

The code reads its coefficients from the table, so it serves all tables of the same formulas, whatever their values.
LLVM makes it in about a quarter of a millisecond a row. Numba would take seconds for each new model.
"""

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from functools import lru_cache, partial, reduce
from itertools import pairwise
from typing import Any

import llvmlite.binding as llvm
import numba
import numpy as np
from llvmlite import ir
from numba.core.compiler_lock import global_compiler_lock

from stochlag.compute.table import (
    ATAN,
    BELL,
    COS,
    ERF,
    EXP,
    FACTORS,
    FAR,
    IDENTITY,
    LOG,
    POSITIVE_PART,
    RECIPROCAL,
    SIN,
    SQRT,
    SUMMAND,
    TANH,
    Table,
)

Code = Any  # the instruction that gives a number
Row = tuple[int, ...]  # of a table, without its coefficient

_FEWEST_STEPS = 5000  # of a pass. Compiling pays after about 80,000 steps, and a fit takes some twenty passes
_MOST_ROWS = 1000  # more would take longer to compile than a fit gains
_NUMBER = ir.DoubleType()
_SECTION = ir.FunctionType(ir.VoidType(), [_NUMBER.as_pointer()] * 2)  # a function of the summands and the cells
_NUMBERS_A_ROW = SUMMAND.itemsize // np.dtype(float).itemsize  # of which the first is its coefficient
_LIBRARY_NAMES = {SQRT: "llvm.sqrt.f64", SIN: "sin", COS: "cos", EXP: "exp", LOG: "log", ATAN: "atan", TANH: "tanh"}


@contextmanager
def with_machine_code(table: Table, steps: int) -> Iterator[Table]:
    """Yield the table with machine code for its sections, or as it is if that does not pay for so many steps.

    The code may be used only within the `with` statement.
    """
    if steps < _FEWEST_STEPS or len(table.summands) > _MOST_ROWS or vars(numba.config)["DISABLE_JIT"]:
        yield table
        return
    rows = table.summands[[*FACTORS, "target", "operation", "is_last"]].tolist()
    with global_compiler_lock:
        # `_engine` keeps the code alive while the caller uses it, even if the cache drops it.
        _engine, addresses = _compile(tuple(rows), tuple(table.edges.tolist()), table.one)
    yield table._replace(addresses=addresses)


@lru_cache(maxsize=64)
def _compile(rows: tuple[Row, ...], edges: tuple[int, ...], one: int) -> tuple[Any, np.ndarray]:
    """Return the engine that holds the code, and each section's address. The code lasts as long as the engine."""
    module = ir.Module()
    sections = [ir.Function(module, _SECTION, f"section_{k}") for k in range(len(edges) - 1)]
    for section, (first, last) in zip(sections, pairwise(edges), strict=True):
        _Writer(section, one).write(rows, range(first, last))
    engine = llvm.create_mcjit_compiler(llvm.parse_assembly(str(module)), _this_processor())
    engine.finalize_object()
    return engine, np.array([engine.get_function_address(section.name) for section in sections], np.uint64)


def _this_processor() -> Any:
    llvm.initialize_native_target()
    llvm.initialize_native_asmprinter()
    target = llvm.Target.from_triple(llvm.get_process_triple())
    features = numba.core.codegen.get_host_cpu_features()
    return target.create_target_machine(llvm.get_host_cpu_name(), features, opt=1, jit=True)


class _Writer:
    """Writes down the instructions for what `table.evaluate` does with one section."""

    def __init__(self, section: Any, one: int) -> None:
        self.builder, self.one = ir.IRBuilder(section.append_basic_block()), one
        self.summands, self.cells = section.args
        self.add = partial(self.builder.fadd, flags=["contract"])  # a b + c may be one instruction
        self.multiply = partial(self.builder.fmul, flags=["contract"])
        self._known: dict[int, Code] = {}  # the cells that need not be fetched again

    def write(self, rows: Sequence[Row], numbers: range) -> None:
        """Write the section that consists of the rows with these numbers."""
        summands = []
        for k in numbers:
            *factors, target, operation, is_last = rows[k]
            coefficient = self.builder.load(self._address(self.summands, k * _NUMBERS_A_ROW))
            cells = [self._cell(factor) for factor in factors if factor != self.one]
            summands.append(reduce(self.multiply, cells, coefficient))
            if is_last:
                self._known[target] = self._apply(operation, reduce(self.add, summands))
                self.builder.store(self._known[target], self._address(self.cells, target))
                summands = []
        self.builder.ret_void()

    def _apply(self, operation: int, x: Code) -> Code:
        """Write the instructions for what `table.apply` does."""
        builder, zero, one = self.builder, _NUMBER(0.0), _NUMBER(1.0)
        if operation == IDENTITY:
            return x
        if operation == RECIPROCAL:
            return builder.fdiv(one, x)
        if operation == POSITIVE_PART:
            return builder.select(builder.fcmp_ordered("<", x, zero), zero, x)
        if operation == ERF:
            return self._unless_far(x, lambda: self._call("erf", x), self._call("llvm.copysign.f64", one, x))
        if operation == BELL:
            return self._unless_far(x, lambda: self._call("exp", builder.fneg(builder.fmul(x, x))), zero)
        return self._call(_LIBRARY_NAMES[operation], x)

    def _unless_far(self, x: Code, usual: Callable[[], Code], limit: Code) -> Code:
        """Return the `limit` if |x| is beyond FAR. Only if it is not is the `usual` value computed."""
        builder, before = self.builder, self.builder.block
        with builder.if_then(builder.fcmp_unordered("<=", self._call("llvm.fabs.f64", x), _NUMBER(FAR))):
            value, branch = usual(), builder.block
        either = builder.phi(_NUMBER)
        either.add_incoming(limit, before)
        either.add_incoming(value, branch)
        return either

    def _call(self, name: str, *arguments: Code) -> Code:
        module, kind = self.builder.module, ir.FunctionType(_NUMBER, [_NUMBER] * len(arguments))
        return self.builder.call(module.globals.get(name) or ir.Function(module, kind, name), arguments)

    def _cell(self, number: int) -> Code:
        if number not in self._known:
            self._known[number] = self.builder.load(self._address(self.cells, number))
        return self._known[number]

    def _address(self, array: Code, index: int) -> Code:
        return self.builder.gep(array, [ir.IntType(64)(index)])
