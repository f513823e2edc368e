"""Labelled zarr stores that xarray opens. They are written, and read, whole or not at all."""

import json
import math
import os
import re
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Self

import google_crc32c
import numpy as np
import zarr
from zarr.codecs import Crc32cCodec
from zarr.errors import ContainsGroupError, NodeTypeValidationError

from stochlag.errors import StochlagError
from stochlag.files import replacing


def open_whole(path: Path) -> Any:
    """Open one of the workflow's stores, and refuse it if a chunk is lost, which zarr would read as its fill value."""
    store = open_store(path)
    for about in sorted((*path.glob("*/zarr.json"), *path.glob("*/.zarray"))):
        name, array = about.parent.name, store[about.parent.name]
        if isinstance(array, zarr.Array) and (lost := absent_chunks(about.parent, array)):
            raise StochlagError(
                f"{path.name} lacks {lost} of the {_chunk_count(array)} chunks of {name}; delete it and make it again"
            )
    return store


def open_store(path: Path) -> Any:
    """Open any zarr group or array, after a check that reading it and its members runs no code."""
    if not any((path / name).is_file() for name in ("zarr.json", ".zgroup", ".zarray")):
        raise StochlagError("it is a folder, but no zarr store; name the files in it")
    for pattern in ("zarr.json", ".zarray", "*/zarr.json", "*/.zarray"):
        for about in path.glob(pattern):
            # Written out again, because JSON has several spellings for each letter.
            text = json.dumps(json.loads(about.read_bytes()))
            if re.search(r'"(id|name)": "[^"]*pickle', text):
                raise StochlagError(
                    f"{about.parent.name} holds pickles, and opening those runs code; save plain numbers"
                )
    with suppress(NodeTypeValidationError, ContainsGroupError, FileNotFoundError):  # raised for a group
        return zarr.open_array(path, mode="r")
    return zarr.open_group(path, mode="r", use_consolidated=False)


def absent_chunks(folder: Path, array: zarr.Array) -> int:
    """Count the files of an array that are not there. Each holds a chunk, or a shard of several."""
    if array.size <= 1:
        return 0
    found = sum(name[0].isdigit() or name[:2] == "c." for _, _, names in os.walk(folder) for name in names)
    return max(_chunk_count(array) - found, 0)


def _chunk_count(array: zarr.Array) -> int:
    return math.prod(-(-size // chunk) for size, chunk in zip(array.shape, array.shards or array.chunks, strict=True))


@contextmanager
def new_store(path: str | Path, attributes: Mapping[str, Any]) -> Iterator[zarr.Group]:
    """Yield an empty store under another name, which takes the place of `path` once it is filled."""
    with replacing(path) as scratch:
        yield zarr.create_group(scratch, attributes=dict(attributes))


def new_array(
    store: zarr.Group, name: str, sizes: Mapping[str, int], chunks: Sequence[int], units: str | None, dtype: Any = float
) -> zarr.Array:
    """Create an array whose chunks are all written, as raw bytes with a checksum. Noisy doubles hardly compress."""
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
    """Write a small array as one chunk."""
    sizes = dict(zip(dimensions, values.shape, strict=True))
    new_array(store, name, sizes, values.shape, units, values.dtype)[...] = values


@dataclass(frozen=True)
class WholeChunks:
    """Reads realizations straight from the chunks of a `new_array`, which zarr would decode on one thread."""

    folder: Path
    shape: tuple[int, ...]  # of a chunk

    @classmethod
    def of(cls, folder: Path, array: zarr.Array) -> Self | None:
        """Return the reader of an array, or None unless each of its chunks holds whole realizations as raw doubles."""
        about = array.metadata.to_dict()
        codecs = [(codec["name"], codec.get("configuration", {}).get("endian")) for codec in about.get("codecs", ())]  # type: ignore
        is_raw = codecs == [("bytes", "little"), ("crc32c", None)] and array.dtype == "<f8"
        is_whole = array.chunks[1:] == array.shape[1:] and (folder / "c").is_dir()
        return cls(folder, array.chunks) if is_raw and is_whole and array.ndim > 1 else None

    def __call__(self, rows: range) -> np.ndarray | None:
        """Return some realizations, or None if they lie in more than one chunk."""
        number, first = divmod(rows.start, self.shape[0])
        if first + len(rows) > self.shape[0]:
            return None
        with self.folder.joinpath("c", str(number), *"0" * (len(self.shape) - 1)).open("rb") as file:
            raw, checksum = file.read(8 * math.prod(self.shape)), file.read()
        if google_crc32c.value(raw).to_bytes(4, "little") != checksum:
            raise ValueError(f"chunk {number} of {self.folder.name} fails its checksum")
        return np.frombuffer(raw, "<f8").reshape(self.shape)[first : first + len(rows)]
