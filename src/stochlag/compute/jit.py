"""Decorators for the loops that Numba compiles once, whatever the model.

Python calls a `@kernel`, and a kernel calls a `@routine` or an `@inlined` one. The innermost loops over small matrices
are each a `@primitive`, of `lanes.py`. None of them may make an array: Numba then counts no references, so they compile
sooner and run faster.
"""

import hashlib
import inspect
import threading
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any, TypeVar

import numba

from stochlag.compute.cache import cache_folder
from stochlag.compute.checked_cache import keep_on_disk

Function = TypeVar("Function", bound=Callable[..., Any])

_CONFIG: Any = numba.config  # its settings are made at run time, where mypy cannot see them
_CONFIG_LOCK = threading.Lock()
_OPTIONS: dict[str, Any] = {"error_model": "numpy", "fastmath": {"contract"}, "_nrt": False, "no_cfunc_wrapper": True}


def kernel(function: Function) -> Function:
    """Compile a function at its first call, and keep it on disk. It runs without Python's lock."""
    compiled = numba.njit(nogil=True, **_OPTIONS)(function)
    # Numba would write beside the source, and would not notice an edit to a routine in another file.
    with _CONFIG_LOCK:
        usual_folder = _CONFIG.CACHE_DIR
        _CONFIG.CACHE_DIR = str(_cache_folder_for(Path(inspect.getfile(function)).parent))
        try:
            keep_on_disk(compiled, makes_arrays=False)
        finally:
            _CONFIG.CACHE_DIR = usual_folder
    return compiled


def routine(function: Function) -> Function:
    """Compile a function into the kernels that call it. From Python it runs as it is written."""
    return numba.extending.register_jitable(**_OPTIONS)(function)


def inlined(function: Function) -> Function:
    """Like `routine`, but copy the code into its caller, where the sizes of a structure's arrays are constants."""
    return numba.extending.register_jitable(forceinline=True, **_OPTIONS)(function)


@cache
def _cache_folder_for(package: Path) -> Path:
    """Return the folder for a package's kernels, whose name changes with any edit to their source.

    The name holds a hash of the modules of that package and of this one, in which all their routines must lie.
    """
    digest = hashlib.sha256()
    for path in sorted({*package.glob("*.py"), *Path(__file__).parent.glob("*.py")}):
        digest.update(path.read_bytes())
    return cache_folder() / f"{package.name}-{digest.hexdigest()[:16]}"
