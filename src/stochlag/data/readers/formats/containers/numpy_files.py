"""NumPy's .npy and .npz."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np

from stochlag.data.readers.arrays import arrange_arrays
from stochlag.data.readers.size_limits import check_size
from stochlag.errors import StochlagError
from stochlag.settings import Settings


def read_npy(path: Path, settings: Settings) -> Any:
    with _refusing_objects():
        array = np.load(path, mmap_mode="r")
    check_size(cells=array.size)
    return arrange_arrays({"": array}, settings)


def read_npz(path: Path, settings: Settings) -> Any:
    with _refusing_objects(), np.load(path) as archive:
        arrays = {"" if name == "arr_0" else name: archive[name] for name in archive}
    check_size(cells=sum(array.size for array in arrays.values()))
    return arrange_arrays(arrays, settings)


@contextmanager
def _refusing_objects() -> Iterator[None]:
    """Turn NumPy's error about pickled objects into a refusal."""
    try:
        yield
    except ValueError as error:
        if "pickle" in str(error) or "object" in str(error).lower():
            raise StochlagError(
                "it holds Python objects, and opening those runs code; save plain arrays of numbers"
            ) from None
        raise
