"""WAV files, through scipy. A sample is read as a part of full scale, between −1 and 1."""

import struct
from pathlib import Path
from typing import BinaryIO

import numpy as np

from stochlag.data.readers.formats.damage import check_length, truncated
from stochlag.data.readers.headers.header import Header
from stochlag.data.readers.size_limits import check_items, check_size
from stochlag.data.readers.tables.table import Table
from stochlag.errors import StochlagError

_UNCOMPRESSED = (1, 3, 0xFFFE)  # the format's codes for integers, for floats, and for either with further details


def read_wav(path: Path) -> Table:
    import scipy.io.wavfile

    with path.open("rb") as file:
        _check_chunks(file, path.stat().st_size)
        file.seek(0)
        rate, samples = scipy.io.wavfile.read(file)
    if not len(samples):
        raise StochlagError("it holds no samples; record it again")
    channels = list(_parts_of_full_scale(samples).reshape(len(samples), -1).T)
    notes = ["the samples are parts of full scale; scale= gives them a size"]
    return Table([Header.of("")] * len(channels), channels, notes=notes, rate=float(rate))


def _parts_of_full_scale(samples: np.ndarray) -> np.ndarray:
    """Scale the samples to between −1 and 1. scipy fills a type's highest bits, so 24 bits have the scale of 32."""
    values = samples.astype(float)
    if samples.dtype.kind == "f":
        return values
    full_scale = 2.0 ** (8 * samples.itemsize - 1)
    if samples.dtype.kind == "u":  # 8 bits, with silence at 128
        values -= full_scale
    return values / full_scale


def _check_chunks(file: BinaryIO, size: int) -> None:
    """Walk the file's chunks, and refuse it if it is cut short or compressed. scipy would read what is left of it."""
    order = ">" if file.read(4) == b"RIFX" else "<"
    place, channels, frame_bytes, long_length = 12, 0, 0, None
    for count in range(size):
        check_items(count)
        check_length(size, place + 8)
        file.seek(place)
        name, length = struct.unpack(f"{order}4sI", file.read(8))
        if name == b"data" and long_length is not None:
            length = long_length
        check_length(size, place + 8 + length)

        if name == b"ds64":  # RF64 has its lengths here, because they may pass 4 GB
            _, long_length = struct.unpack("<QQ", file.read(16))
        elif name == b"fmt ":
            code, channels, rate, _, frame_bytes = struct.unpack(f"{order}HHIIH", file.read(14))
            if code not in _UNCOMPRESSED:
                raise StochlagError("its samples are compressed; save them as PCM or as floats")
            if not rate:
                raise truncated("its sampling rate is 0")
        elif name == b"data":
            if not frame_bytes or not length:
                raise truncated("its header was never finished")
            check_size(channels, length // frame_bytes * channels, length)
            return
        place += 8 + length + length % 2
