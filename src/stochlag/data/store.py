"""Writes labelled zarr stores that xarray opens: whole, or not at all."""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np
import zarr
from zarr.codecs import Crc32cCodec

from stochlag.files import replacing


@contextmanager
def new_store(path: str | Path, attributes: Mapping[str, Any]) -> Iterator[zarr.Group]:
    """An empty store under another name, which takes the place of `path` once it is filled."""
    with replacing(path) as scratch:
        yield zarr.create_group(scratch, attributes=dict(attributes))


def new_array(
    store: zarr.Group,
    name: str,
    sizes: Mapping[str, int],
    chunks: Sequence[int],
    units: str | None,
    dtype: Any = float,
) -> zarr.Array:
    """Noisy doubles hardly compress, so a chunk is raw bytes and a checksum. Every chunk is written."""
    return store.create_array(
        name,
        shape=tuple(sizes.values()),
        chunks=tuple(chunks),
        dtype=dtype,
        compressors=Crc32cCodec(),
        dimension_names=tuple(sizes),
        attributes={"units": units} if units else {},
        config={"write_empty_chunks": True},
    )


def put(
    store: zarr.Group, name: str, dimensions: Sequence[str], values: np.ndarray, units: str | None = None
) -> None:
    """A small array, as one chunk."""
    sizes = dict(zip(dimensions, values.shape, strict=True))
    new_array(store, name, sizes, values.shape, units, values.dtype)[...] = values
