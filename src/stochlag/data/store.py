"""Labelled zarr stores that xarray opens. They are written, and read, whole or not at all."""

import math
import os
import re
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np
import zarr
from zarr.codecs import Crc32cCodec

from stochlag.errors import StochlagError
from stochlag.files import replacing


def open_whole(path: Path) -> Any:
    """zarr itself would read a missing chunk as its fill value."""
    if not ((path / "zarr.json").is_file() or (path / ".zgroup").is_file()):
        raise StochlagError("it is a folder, but no zarr store; name the files in it")
    for about in (*path.glob("*/zarr.json"), *path.glob("*/.zarray")):
        if re.search(r'"(id|name)":\s*"[^"]*pickle', about.read_text(encoding="utf-8")):
            raise StochlagError(f"{about.parent.name} holds pickles, and opening those runs code; save plain numbers")
    store = zarr.open_group(path, mode="r", use_consolidated=False)
    for about in sorted((*path.glob("*/zarr.json"), *path.glob("*/.zarray"))):
        array = store[about.parent.name]
        if isinstance(array, zarr.Array) and array.size > 1:
            wanted = math.prod(
                -(-size // chunk) for size, chunk in zip(array.shape, array.shards or array.chunks, strict=True)
            )
            found = sum(
                name[0].isdigit() or name[:2] == "c." for _, _, names in os.walk(about.parent) for name in names
            )
            if found < wanted:
                raise StochlagError(
                    f"{path.name} lacks {wanted - found} of the {wanted} chunks of {about.parent.name}; delete it and "
                    "make it again, with write_empty_chunks=True if another program writes it"
                )
    return store


@contextmanager
def new_store(path: str | Path, attributes: Mapping[str, Any]) -> Iterator[zarr.Group]:
    """An empty store under another name, which takes the place of `path` once it is filled."""
    with replacing(path) as scratch:
        yield zarr.create_group(scratch, attributes=dict(attributes))


def new_array(
    store: zarr.Group, name: str, sizes: Mapping[str, int], chunks: Sequence[int], units: str | None, dtype: Any = float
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


def put(store: zarr.Group, name: str, dimensions: Sequence[str], values: np.ndarray, units: str | None = None) -> None:
    """A small array, as one chunk."""
    sizes = dict(zip(dimensions, values.shape, strict=True))
    new_array(store, name, sizes, values.shape, units, values.dtype)[...] = values
