"""Numba's cache on disk, with a checksum at the end of each file. A file that fails it counts as absent.

Numba itself trusts its files: an empty one raises an error, and damaged machine code would be run.
"""

import hashlib
import io
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

from numba.core.caching import FunctionCache, IndexDataCacheFile

_CHECKSUM_BYTES = hashlib.sha256().digest_size


def keep_on_disk(compiled: Any, makes_arrays: bool = True) -> Any:
    """Give a function that Numba compiles a cache on disk, as `cache=True` does but with checksums, and return it.

    Pass `makes_arrays=False` for a function that is compiled without Numba's runtime. It is then loaded sooner.
    """
    if hasattr(compiled, "py_func"):  # under NUMBA_DISABLE_JIT it is a plain function
        with suppress(RuntimeError):  # Numba finds no place for it on a full disk
            compiled._cache = (_CheckedCache if makes_arrays else _CacheWithoutRuntime)(compiled.py_func)
    return compiled


class _CheckedCache(FunctionCache):
    def __init__(self, function: Any) -> None:
        super().__init__(function)
        source_stamp = self._impl.locator.get_source_stamp()
        self._cache_file = _CheckedFiles(self.cache_path, self._impl.filename_base, source_stamp)


class _CacheWithoutRuntime(_CheckedCache):
    def load_overload(self, signature: Any, context: Any) -> Any:
        # Numba would first set up its runtime and import all that it can compile, which takes a quarter of a second.
        with self._guard_against_spurious_io_errors():
            return self._load_overload(signature, context)


class _CheckedFiles(IndexDataCacheFile):
    """A function has an index (.nbi), which names a file of machine code (.nbc) for each key, or set of types."""

    def save(self, key: Any, data: Any) -> None:
        # A new index uses the old files' names again, so each file says which key it is for.
        with suppress(OSError):  # on a full disk it is compiled again next time
            super().save(key, (key, data))

    def load(self, key: Any) -> Any:
        saved_key, data = super().load(key) or (None, None)
        return data if saved_key == key else None

    def _load_index(self) -> dict:
        return super()._load_index() if _is_intact(self._index_path) else {}

    def _load_data(self, name: str) -> Any:
        return super()._load_data(name) if _is_intact(self._data_path(name)) else None

    @contextmanager
    def _open_for_write(self, filepath: str) -> Iterator[io.BytesIO]:
        buffer = io.BytesIO()
        yield buffer
        content = buffer.getvalue()
        with super()._open_for_write(filepath) as file:
            file.write(content + hashlib.sha256(content).digest())  # Numba's reader stops before the checksum


def _is_intact(path: str) -> bool:
    """Return whether the file can be read, and ends with the checksum of the rest of it."""
    try:
        content = Path(path).read_bytes()
    except OSError:
        return False
    return hashlib.sha256(content[:-_CHECKSUM_BYTES]).digest() == content[-_CHECKSUM_BYTES:]
