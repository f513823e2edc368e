"""A check of a MATLAB file of version 5 to 7, before scipy reads it. A wrong type code would crash scipy's reader.

The file is a row of elements. Each starts with its type and its length, and a matrix is a row of elements again:
its flags, its shape, its name, and its contents.
"""

import math
import struct
import zlib
from collections.abc import Iterator

from stochlag.data.readers.formats.damage import check_length, truncated
from stochlag.data.readers.size_limits import check_size

_HEADER_BYTES = 128
_MATRIX, _COMPRESSED = 14, 15  # types of element
_PLAIN_TYPES = (1, 2, 3, 4, 5, 6, 7, 9, 12, 13, 16, 17, 18)  # of numbers and of letters
_CELL, _STRUCT, _OBJECT, _CHAR, _SPARSE, _FUNCTION, _OPAQUE = 1, 2, 3, 4, 5, 16, 17  # the other classes are numbers
_COMPLEX = 0x800  # a flag


def check_elements(raw: bytes) -> None:
    """Refuse a file with an element that is cut short or of an unknown type, or that unpacks beyond the limits."""
    if 0 in raw[:4]:  # version 4 has neither a header nor elements
        return
    check_length(len(raw), _HEADER_BYTES)
    order = "<" if raw[_HEADER_BYTES - 2 : _HEADER_BYTES] == b"IM" else ">"
    unpacked = cells = 0
    for kind, body in _elements(memoryview(raw)[_HEADER_BYTES:], order):
        if kind == _COMPRESSED:
            stream = zlib.decompressobj()
            kind, length = struct.unpack(f"{order}II", stream.decompress(body, 8))
            unpacked += length
            check_size(unpacked=unpacked)
            # One byte more, so that the stream's checksum is reached.
            body = memoryview(stream.decompress(stream.unconsumed_tail, length + 1))
        if kind != _MATRIX:
            raise truncated("a variable is of no known type")
        cells += _checked_cells(body, order)
        check_size(cells=cells)


def _elements(raw: memoryview, order: str) -> Iterator[tuple[int, memoryview]]:
    """Yield the type and the bytes of each element in a row of them."""
    place = 0
    while place < len(raw):
        check_length(len(raw), place + 8)
        kind, length = struct.unpack_from(f"{order}II", raw, place)
        if kind >> 16:  # up to four bytes are stored in the place of the length
            yield kind & 0xFFFF, raw[place + 4 : place + 4 + (kind >> 16)]
            place += 8
            continue
        check_length(len(raw), place + 8 + length)
        yield kind, raw[place + 8 : place + 8 + length]
        place += 8 + length
        if kind != _COMPRESSED:
            place += -length % 8


def _checked_cells(matrix: memoryview, order: str) -> int:
    """Check a matrix's types, and return how many values it holds, with those of the matrices in it."""
    if not matrix:
        return 0
    (_, flags), (_, shape), _, *contents = _elements(matrix, order)
    (word,) = struct.unpack_from(f"{order}I", flags)
    matrix_class = word & 0xFF
    inner = [body for kind, body in contents if kind == _MATRIX]
    if matrix_class in (_FUNCTION, _OPAQUE):
        return sum(_checked_cells(body, order) for body in inner)

    size = math.prod(struct.unpack(f"{order}{len(shape) // 4}I", shape))
    if matrix_class in (_CELL, _STRUCT, _OBJECT):
        return size + sum(_checked_cells(body, order) for body in inner)

    wanted = 3 if matrix_class == _SPARSE else 1  # a sparse matrix has its rows and its columns too
    if word & _COMPLEX and matrix_class != _CHAR:
        wanted += 1
    if len(contents) != wanted or any(kind not in _PLAIN_TYPES for kind, _ in contents):
        raise truncated("an array's values are of no known type")
    return 0 if matrix_class == _SPARSE else size
