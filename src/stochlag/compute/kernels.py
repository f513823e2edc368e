"""The simulator's kernels: a loop written by hand, around formulas written by SymPy."""

import hashlib
import os
import sys
import threading
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import cache
from pathlib import Path
from types import ModuleType

import sympy as sp
from sympy.printing.pycode import PythonCodePrinter

from stochlag.compute.cache import cache_folder
from stochlag.errors import StochlagError
from stochlag.files import replacing

_HEADER = """import math

import numba

from stochlag.compute.checked_cache import keep_on_disk

inline = numba.njit(inline="always", nogil=True, error_model="numpy", fastmath={"contract"})


def jit(function):
    return keep_on_disk(numba.njit(function, nogil=True, error_model="numpy", fastmath={"contract"}))


@numba.extending.intrinsic
def _on_stack(_, size):
    def allocate(context, builder, signature, arguments):
        return numba.core.cgutils.alloca_once(builder, context.get_data_type(numba.float64), size.literal_value)

    if isinstance(size, numba.types.IntegerLiteral):
        return numba.types.CPointer(numba.float64)(size), allocate


@inline
def scratch(size, shape):
    return numba.carray(_on_stack(size), shape)
"""
_LOADING = threading.Lock()
_SOURCE_DATE = 1e9  # of every kernel's source file, in seconds since 1970; any fixed one would do


@dataclass(frozen=True)
class Formulas:
    """Expressions that become the function `name(*arrays, out)`, which sets out[i] to expressions[i].

    That function takes one array for each group of symbols in `arguments`.
    """

    arguments: Sequence[Sequence[sp.Symbol]]
    expressions: Sequence[sp.Expr]


def kernel_source(loop: Path, formulas: Mapping[str, Formulas], constants: Mapping[str, float]) -> str:
    """Return the source of a kernel: the constants, a function for each of the `formulas`, and the text of `loop`.

    A loop's file declares these names, `jit`, `inline` and `scratch` under `if TYPE_CHECKING:`, and is never imported
    itself. Keep coefficients among the arguments, so that one kernel serves every model of the same form.
    `scratch(size, shape)` is an array on the stack, which the compiler can keep in registers; `size` is a constant.
    """
    parts = [_HEADER, *(f"{name} = {value!r}" for name, value in constants.items())]
    parts += [_function_source(name, group) for name, group in formulas.items()]
    return "\n".join([*parts, loop.read_text(encoding="utf-8")])


@cache
def load_kernel(source: str) -> ModuleType:
    """Return a kernel's source as a module. Numba compiles it once, and keeps it on disk under the source's hash."""
    name = f"stochlag_kernel_{hashlib.sha256(source.encode()).hexdigest()[:24]}"
    with _LOADING:
        if name not in sys.modules:
            path = cache_folder() / f"{name}.py"
            if not path.exists() or path.read_bytes() != source.encode():
                with suppress(StochlagError), replacing(path) as scratch:  # a full disk does not stop the work
                    scratch.write_bytes(source.encode())
                    # Numba's cache depends on the file's date, so jobs that race must agree on it.
                    os.utime(scratch, (_SOURCE_DATE, _SOURCE_DATE))
            module = ModuleType(name)
            module.__file__ = str(path)
            sys.modules[name] = module
            # An import would also keep a .pyc file, and would trust it when it is damaged.
            exec(compile(source, path, "exec"), vars(module))
        return sys.modules[name]


class _Printer(PythonCodePrinter):
    """Writes an expression as Python, with all the digits of a float, and with a sign that needs no branch."""

    def _print_Float(self, expr: sp.Float) -> str:
        return repr(float(expr))

    def _print_sign(self, expr: sp.sign) -> str:
        inner = self._print(expr.args[0])
        return f"(1.0 * ({inner} > 0) - 1.0 * ({inner} < 0))"


def _function_source(name: str, formulas: Formulas) -> str:
    """Return the source of one generated function, in which shared subexpressions are computed once."""
    # Users' names never reach the source: every symbol becomes an element of an array.
    places = {
        variable: sp.Symbol(f"a{group}_{index}", real=True)
        for group, symbols in enumerate(formulas.arguments)
        for index, variable in enumerate(symbols)
    }
    expressions = [sp.sympify(expression, strict=True) for expression in formulas.expressions]
    used = set().union(*(expression.free_symbols for expression in expressions))
    if unknown := used - set(places):
        raise ValueError(f"{name} has no argument for {unknown}")
    renamed = [expression.xreplace(places) for expression in expressions]
    shared, results = sp.cse(renamed, sp.numbered_symbols("s"), order="none")
    show = _Printer().doprint
    arrays = "".join(f"a{group}, " for group in range(len(formulas.arguments)))
    lines = [f"{place} = {place.name.replace('_', '[')}]" for variable, place in places.items() if variable in used]
    lines += [f"{variable} = {show(value)}" for variable, value in shared]
    lines += [f"out[{k}] = {show(value)}" for k, value in enumerate(results)]
    return "\n    ".join([f"\n@inline\ndef {name}({arrays}out):", *(lines or ["pass"])]) + "\n"
