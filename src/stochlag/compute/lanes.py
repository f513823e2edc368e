"""Loops over strips of eight numbers, each of which the processor handles by one vector instruction.

Numba makes fast code for small matrices only if it knows their size, and then it must compile anew for each size.
A `@primitive` is fast at any size, provided that the rows of its arrays are `padded` to whole strips.

A primitive is a plain function, whose loops run over `each` and `strips`. Python runs it on arrays. While a kernel is
compiled it is run once on stand-ins, which do no arithmetic, but write down the instructions for it. So it may add,
subtract and multiply, but it cannot branch on a number. An array that it cuts into strips must have contiguous rows.
"""

from __future__ import annotations

import math
from collections.abc import Iterator
from typing import Any, NamedTuple

import numba
import numpy as np
from llvmlite import ir
from numba.core import cgutils
from numba.core.typing.templates import AbstractTemplate, infer_global, signature

from stochlag.compute.jit import Function

LANES = 8  # numbers in a strip. A processor with narrower registers takes two or four instructions for one
_STRIP = ir.VectorType(ir.DoubleType(), LANES)
_NUMBER_BYTES = 8
_STRIP_BYTES = LANES * _NUMBER_BYTES


def padded(size: int) -> int:
    """Return `size` rounded up to whole strips, and to at least one."""
    return max(math.ceil(size / LANES), 1) * LANES


def aligned_zeros(*shape: int) -> np.ndarray:
    """Return an array of zeros that begins at a line of the processor's cache, so that no strip lies across two."""
    size = math.prod(shape)
    room = np.zeros(size + LANES)
    first = -room.ctypes.data % _STRIP_BYTES // _NUMBER_BYTES
    return room[first : first + size].reshape(shape)


def aligned_copy(vector: np.ndarray) -> np.ndarray:
    """Return a copy of a vector that begins at a line of the processor's cache."""
    copy = aligned_zeros(len(vector))
    copy[:] = vector
    return copy


def each(count: Any, step: int = 1) -> Iterator[Any]:
    """Yield the indices of range(0, count, step). The count must be at least one."""
    if not isinstance(count, _Value):
        yield from range(0, count, step)
        return
    # While a kernel is compiled, write down:  index = 0; do { body; index += step } while (index < count)
    builder, before = count.builder, count.builder.block
    body, after = builder.append_basic_block(), builder.append_basic_block()
    builder.branch(body)
    builder.position_at_end(body)
    index = builder.phi(cgutils.intp_t)
    index.add_incoming(cgutils.intp_t(0), before)
    yield _Value(builder, index)  # the caller now writes the loop's body
    following = builder.add(index, cgutils.intp_t(step), flags=["nsw"])
    index.add_incoming(following, builder.block)
    turn = builder.cbranch(builder.icmp_signed("<", following, count.code), body, after)
    turn.set_metadata("llvm.loop", _no_unrolling(builder.module))
    builder.position_at_end(after)


def strips(array: Any) -> Iterator[Any]:
    """Yield the slices that cut an array's last axis into strips."""
    for first in each(array.shape[-1], LANES):
        yield _Strip(first) if isinstance(first, _Value) else slice(first, first + LANES)


def paired_strips(array: Any) -> Iterator[list[Any]]:
    """Return the strips two at a time if the array is a structure's field with an even number of them, else singly."""
    is_fixed = isinstance(array, _Array) and isinstance(array.kind, numba.types.NestedArray)
    if is_fixed and array.kind.shape[-1] % (2 * LANES) == 0:
        return ([_Strip(first), _Strip(first + LANES)] for first in each(array.shape[-1], 2 * LANES))
    return ([strip] for strip in strips(array))


def empty_sum(index: Any) -> Any:
    """Return a zero to which a loop can add with +=. It is a strip if the `index` is one, and else a number."""
    if isinstance(index, _Strip):
        return _Sum(index.first.builder, _STRIP)
    return _Sum(index.builder, ir.DoubleType()) if isinstance(index, _Value) else 0.0


def primitive(function: Function) -> Function:
    """Let kernels call a function of floats, integers and arrays of floats, which returns a float or None."""
    result_type = numba.float64 if function.__annotations__["return"] is float else numba.void

    class _Typing(AbstractTemplate):
        key = function

        def generic(self, kinds: tuple, keywords: dict) -> Any:
            return signature(result_type, *map(numba.types.unliteral, kinds))

    @numba.extending.lower_builtin(function, numba.types.VarArg(numba.types.Any))
    def _write(context: Any, builder: Any, call: Any, arguments: Any) -> Any:
        stand_ins = [
            _Array(context, builder, kind, code) if isinstance(kind, numba.types.Array) else _Value(builder, code)
            for kind, code in zip(call.args, arguments, strict=True)
        ]
        result = function(*stand_ins)
        return context.get_dummy_value() if result is None else result.code

    infer_global(function, numba.types.Function(_Typing))
    return function


def _no_unrolling(module: Any) -> Any:
    """Return a mark that keeps LLVM from unrolling or vectorizing a loop. On so short a loop both only cost time."""
    mark = ir.MDValue(module, [], name=str(len(module.metadata)))
    mark.operands = mark, module.add_metadata(["llvm.loop.disable_nonforced"])  # LLVM wants it to begin with itself
    return mark


class _Value:
    """Stands in for an integer, a float or a strip. Its `code` is the instruction that gives it."""

    def __init__(self, builder: Any, code: Any) -> None:
        self.builder, self._code = builder, code

    @property
    def code(self) -> Any:
        return self._code

    def __add__(self, other: _Value | float) -> _Value:
        if self.code.type == cgutils.intp_t:
            return _Value(self.builder, self.builder.add(self.code, cgutils.intp_t(other)))
        return self._arithmetic(self.builder.fadd, other)

    def __sub__(self, other: _Value | float) -> _Value:
        return self._arithmetic(self.builder.fsub, other)

    def __mul__(self, other: _Value | float) -> _Value:
        return self._arithmetic(self.builder.fmul, other)

    def __rmul__(self, other: float) -> _Value:
        return self * other

    def _arithmetic(self, instruction: Any, other: _Value | float) -> _Value:
        """Write down an instruction on two operands. A number that meets a strip is copied to all its lanes."""
        operands = [self.code, other.code if isinstance(other, _Value) else ir.DoubleType()(other)]
        if operands[0].type != operands[1].type:
            operands = [code if code.type == _STRIP else self._broadcast(code) for code in operands]
        return _Value(self.builder, instruction(*operands, flags=["contract"]))  # a b + c may be one instruction

    def _broadcast(self, number: Any) -> Any:
        strip = self.builder.insert_element(_STRIP(None), number, cgutils.int32_t(0))
        return self.builder.shuffle_vector(strip, strip, ir.VectorType(cgutils.int32_t, LANES)(None))


class _Sum(_Value):
    """Stands in for a sum, which is kept in memory because it changes from one turn of a loop to the next."""

    def __init__(self, builder: Any, kind: Any) -> None:
        self.builder, self._place = builder, cgutils.alloca_once_value(builder, kind(None))

    @property
    def code(self) -> Any:
        return self.builder.load(self._place)

    def __iadd__(self, other: _Value | float) -> _Sum:
        self.builder.store((self + other).code, self._place)
        return self


class _Strip(NamedTuple):
    """Stands in for a slice of eight."""

    first: _Value


class _Array:
    """Stands in for an array, which is read and written by one index for each axis."""

    def __init__(self, context: Any, builder: Any, kind: Any, code: Any) -> None:
        self.context, self.builder, self.kind, self.ndim = context, builder, kind, kind.ndim
        self._array = context.make_array(kind)(context, builder, code)
        self.shape = [_Value(builder, length) for length in cgutils.unpack_tuple(builder, self._array.shape)]

    def __getitem__(self, place: Any) -> _Value:
        return _Value(self.builder, self.builder.load(self._address(place), align=_NUMBER_BYTES))

    def __setitem__(self, place: Any, value: _Value | float) -> None:
        address = self._address(place)
        code = value.code if isinstance(value, _Value) else self._kind_at(place)(value or None)
        self.builder.store(code, address, align=_NUMBER_BYTES)

    def _address(self, place: Any) -> Any:
        firsts = [index.first if isinstance(index, _Strip) else index for index in _as_tuple(place)]
        indices = [index.code if isinstance(index, _Value) else cgutils.intp_t(index) for index in firsts]
        address = cgutils.get_item_pointer(self.context, self.builder, self.kind, self._array, indices)
        return self.builder.bitcast(address, self._kind_at(place).as_pointer())

    def _kind_at(self, place: Any) -> Any:
        return _STRIP if isinstance(_as_tuple(place)[-1], _Strip) else ir.DoubleType()


def _as_tuple(place: Any) -> tuple:
    return place if type(place) is tuple else (place,)
