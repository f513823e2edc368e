"""NetCDF files, opened so that they are read a part at a time."""

import math
from pathlib import Path
from typing import Any, BinaryIO

from stochlag.data.readers.formats.containers.groups import (
    AS_STORED,
    chosen_group,
    groups_above,
    is_signal,
    with_inherited,
)
from stochlag.data.readers.formats.damage import check_length, truncated
from stochlag.data.readers.size_limits import check_items
from stochlag.data.readers.variables import path_of
from stochlag.settings import Settings

_TYPE_BYTES = {1: 1, 2: 1, 3: 2, 4: 4, 5: 4, 6: 8, 7: 1, 8: 2, 9: 4, 10: 8, 11: 8}  # by the format's code for a type


def read_netcdf(path: Path, settings: Settings) -> Any:
    """Open one group of a file as a dataset, without loading its values."""
    import netCDF4
    import xarray as xr

    path = path.absolute()  # Dask's workers may run elsewhere
    with netCDF4.Dataset(path) as file:
        signals = _signals(file, "")
    group, notes = chosen_group(signals, settings)

    def opened(name: str) -> xr.Dataset:
        return xr.open_dataset(path, engine="netcdf4", group=name or None, cache=False, **AS_STORED)

    dataset = with_inherited(opened(group), [opened(name) for name in groups_above(group)])
    for variable in dataset.variables.values():
        # A cell that was never written holds its type's default fill. Bytes have too few values to spare one.
        if variable.dtype.kind in "iuf" and variable.dtype.itemsize > 1:
            variable.attrs.setdefault("_FillValue", netCDF4.default_fillvals[variable.dtype.str[1:]])
    dataset.encoding["notes"] = notes
    return dataset


def read_classic(path: Path, settings: Settings) -> Any:
    """Open a file of a classic format, after a check of its length. The library would read zeros past its end."""
    size = path.stat().st_size
    with path.open("rb") as file:
        check_length(size, _ClassicHeader(file, size).end_of_data())
    return read_netcdf(path, settings)


def _signals(group: Any, path: str) -> dict[str, dict[str, int]]:
    """Return the size of each signal, for this group and for each one in it."""
    own = {
        name: math.prod(variable.shape)
        for name, variable in group.variables.items()
        if getattr(variable.dtype, "kind", "") in ("i", "u", "f") and is_signal(name, variable.dimensions)
    }
    signals = {path: own}
    for name, member in group.groups.items():
        signals |= _signals(member, path_of(path, name))
    return signals


class _ClassicHeader:
    """Walks the header of a CDF-1, CDF-2 or CDF-5 file: a list of dimensions, of attributes, and of variables."""

    def __init__(self, file: BinaryIO, size: int) -> None:
        self._file, self._size = file, size
        version = file.read(4)[3]
        self._count_bytes = 8 if version == 5 else 4
        self._offset_bytes = 4 if version == 1 else 8

    def end_of_data(self) -> int:
        """Read the whole header, and return the length in bytes that the file must have."""
        records = self._count()
        lengths = []  # of the dimensions; 0 for the unlimited one, along which the records lie
        for _ in self._list():
            self._skip(self._count())  # the name
            lengths.append(self._count())
        self._skip_attributes()

        ends, in_records = [0], []
        for _ in self._list():
            self._skip(self._count())
            shape = [lengths[self._count()] for _ in self._items()]
            self._skip_attributes()
            size = _TYPE_BYTES[self._number(4)] * math.prod(length for length in shape if length)
            self._count()  # the size again, which overflows for a large variable
            start = self._number(self._offset_bytes)
            if shape and shape[0] == 0:
                in_records.append((start, size))
            else:
                ends.append(start + size)

        # A record holds a slice of each such variable, padded unless it is the only one.
        stride = in_records[0][1] if len(in_records) == 1 else sum(_padded(size) for _, size in in_records)
        if records:
            ends += [start + (records - 1) * stride + size for start, size in in_records]
        return max(ends)

    def _number(self, width: int) -> int:
        raw = self._file.read(width)
        if len(raw) < width:
            raise truncated("it ends inside its header")
        return int.from_bytes(raw, "big")

    def _count(self) -> int:
        return self._number(self._count_bytes)

    def _items(self) -> range:
        count = self._count()
        check_length(self._size, count)
        check_items(count)
        return range(count)

    def _list(self) -> range:
        self._number(4)  # a tag that says what is listed
        return self._items()

    def _skip(self, size: int) -> None:
        place = self._file.tell() + _padded(size)
        check_length(self._size, place)
        self._file.seek(place)

    def _skip_attributes(self) -> None:
        for _ in self._list():
            self._skip(self._count())
            width = _TYPE_BYTES[self._number(4)]
            self._skip(width * self._count())


def _padded(size: int) -> int:
    return size + -size % 4
