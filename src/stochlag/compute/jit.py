"""Loops that Numba compiles once, whatever the model: `@kernel` is called from Python, and `@routine` from kernels.
The innermost loops of small matrices are each a `@primitive`, of `lanes.py`.

None may make an array. Numba then counts no references, so they compile sooner and run faster.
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
        _CONFIG.CACHE_DIR = str(_folder_for(Path(inspect.getfile(function)).parent))
        try:
            keep_on_disk(compiled, makes_arrays=False)
        finally:
            _CONFIG.CACHE_DIR = usual_folder
    return compiled


def routine(function: Function) -> Function:
    """Compile a function into the kernels that call it. From Python it runs as it is written."""
    return numba.extending.register_jitable(**_OPTIONS)(function)


def inlined(function: Function) -> Function:
    """A routine that is copied to where it is called. There the sizes of a record's arrays are constants."""
    return numba.extending.register_jitable(forceinline=True, **_OPTIONS)(function)


@cache
def _folder_for(package: Path) -> Path:
    """A folder that is named by the source of a kernel's package and of this one, in which all its routines lie."""
    digest = hashlib.sha256()
    for path in sorted({*package.glob("*.py"), *Path(__file__).parent.glob("*.py")}):
        digest.update(path.read_bytes())
    return cache_folder() / f"{package.name}-{digest.hexdigest()[:16]}"
