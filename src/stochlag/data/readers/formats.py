"""A file as a table or a dataset. Its format is told from its first bytes, and nothing in it is ever run."""

import gzip
import math
import warnings
import zipfile
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from stochlag.data.readers.arrays import arranged
from stochlag.data.readers.headers import Header
from stochlag.data.readers.limits import MOST_BYTES, check_size
from stochlag.data.readers.table import Table, column_of, first_row_of_data, is_value, table_of
from stochlag.data.readers.text import read_text
from stochlag.errors import StochlagError, suggestion
from stochlag.settings import Settings

_HDF5 = b"\x89HDF\r\n\x1a\n"


def load(path: Path, settings: Settings) -> Any:
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # about a workbook's styles, a store's metadata, and the like
            return _load(path, settings)
    except StochlagError:
        raise
    except FileNotFoundError:
        raise StochlagError("there is no such file; check its path") from None
    except PermissionError:
        raise StochlagError("it may not be read; check its permissions") from None
    except Exception as error:  # each format's library has faults of its own
        reason = " ".join(str(error).split()) or type(error).__name__
        raise StochlagError(f"it is damaged, or not what it seems ({reason:.100}); save it again") from None


def table_of_frame(frame: pd.DataFrame) -> Table:
    check_size(frame.shape[1], frame.size)
    if any(frame.index.names) or frame.index.dtype.kind in "fmM":
        frame = frame.reset_index(names=[name or "time" for name in frame.index.names], allow_duplicates=True)
    headers = [Header.of("" if isinstance(name, int) else str(name)) for name in frame.columns]
    return Table(headers, [column_of(frame.iloc[:, k]) for k in range(frame.shape[1])])


def _load(path: Path, settings: Settings) -> Any:
    if path.is_dir():
        return _store(path, settings)
    with path.open("rb") as file:
        start = file.read(520)
    if start.startswith(b"\x93NUMPY"):
        return arranged({"": _npy(lambda: np.load(path, mmap_mode="r"))}, settings)
    if start.startswith(b"PK\x03\x04"):
        return _archive(path, settings)
    if start.startswith(b"\xd0\xcf\x11\xe0"):
        return _workbook(path, "xlrd", settings)
    if start.startswith(b"PAR1"):
        return _parquet(path)
    if _HDF5 in (start[:8], start[512:]):
        return _hdf5(path, start.startswith(b"MATLAB"), settings)
    if start[:4] in (b"CDF\x01", b"CDF\x02", b"CDF\x05"):
        return _netcdf(path, settings)
    if start.startswith(b"MATLAB 5") or (path.suffix == ".mat" and b"\0" in start):
        return _matlab(path, settings)
    if start.startswith(b"\x80") and path.suffix in (".pkl", ".pickle", ".p"):
        raise StochlagError("it is a pickle, and opening one runs code; save the data as CSV, Parquet or .npz")
    check_size(unpacked=path.stat().st_size)
    if not start.startswith(b"\x1f\x8b"):
        return read_text(path.read_bytes(), settings.decimal)
    with gzip.open(path) as unpacked:
        check_size(unpacked=unpacked.seek(MOST_BYTES + 1))
        unpacked.seek(0)
        return read_text(unpacked.read(), settings.decimal)


def _npy(read: Any) -> np.ndarray:
    try:
        return read()
    except ValueError as error:
        if "pickle" in str(error) or "object" in str(error).lower():
            raise StochlagError(
                "it holds Python objects, and opening those runs code; save plain arrays of numbers"
            ) from None
        raise


def _archive(path: Path, settings: Settings) -> Any:
    with zipfile.ZipFile(path) as archive:
        check_size(unpacked=sum(each.file_size for each in archive.infolist()))
        members = archive.namelist()
    if any(each.startswith("xl/") for each in members):
        return _workbook(path, "openpyxl", settings)
    if not all(each.endswith(".npy") for each in members):
        raise StochlagError(
            "it is an archive, but no Excel workbook and no .npz; unpack it, or save it as one of those"
        )
    with np.load(path) as arrays:
        return arranged(
            {"" if name == "arr_0" else name: _npy(lambda name=name: arrays[name]) for name in arrays}, settings
        )


def _workbook(path: Path, engine: Any, settings: Settings) -> Table:
    with path.open("rb") as file, pd.ExcelFile(file, engine=engine) as book:
        names = [str(each) for each in book.sheet_names]
        for sheet in book.book.worksheets if engine == "openpyxl" else ():
            check_size(cells=min(sheet.max_column or 0, 1000) * (sheet.max_row or 0))
        if settings.sheet is None:
            counts = {
                name: book.parse(name, header=None, nrows=200)
                .map(lambda cell: is_value(cell, ",") or is_value(cell, "."))
                .any(axis=1)
                .sum()
                for name in names
            }
            chosen = [name for name in names if counts[name] >= 40] or [max(names, key=counts.__getitem__)]
            if len(chosen) > 1:
                raise StochlagError(f"several sheets hold data ({', '.join(chosen)[:200]}); choose one with sheet=")
        else:
            chosen = [
                name
                for k, name in enumerate(names, 1)
                if settings.sheet == name or (settings.sheet == str(k) and settings.sheet not in names)
            ]
            if not chosen:
                raise StochlagError(f"sheet: there is no {settings.sheet!r:.60}; {suggestion(settings.sheet, names)}")
        cells = book.parse(chosen[0], header=None, dtype=object)
    rows = cells.iloc[:600].to_numpy().tolist()
    typed = [cell for row in rows for cell in row if isinstance(cell, str)]
    commas = sum(is_value(cell, ",") and not is_value(cell, ".") for cell in typed) > sum(
        is_value(cell, ".") and not is_value(cell, ",") for cell in typed
    )
    mark = "," if settings.decimal == "comma" or (commas and not settings.decimal) else "."
    first = first_row_of_data(rows, mark)
    return table_of(
        cells.iloc[first:].infer_objects(), rows[:first], np.arange(first, len(cells)) + 1, mark, [f"sheet {chosen[0]}"]
    )


def _parquet(path: Path) -> Table:
    import pyarrow.parquet

    file = pyarrow.parquet.ParquetFile(path)
    about = file.metadata
    unpacked = sum(about.row_group(k).total_byte_size for k in range(about.num_row_groups))
    check_size(about.num_columns, about.num_columns * about.num_rows, unpacked)
    return table_of_frame(file.read().to_pandas())


def _matlab(path: Path, settings: Settings) -> Any:
    import scipy.io

    def leaves(prefix: str, struct: dict[str, Any]) -> Iterator[tuple[str, Any]]:
        for name, value in struct.items():
            if isinstance(value, dict):
                yield from leaves(f"{prefix}{name}/", value)
            elif isinstance(value, np.ndarray | int | float) and not name.startswith("__"):
                yield prefix + name, value

    with path.open("rb") as file:
        check_size(cells=sum(math.prod(shape) for _, shape, _ in scipy.io.whosmat(file)))
        file.seek(0)
        return arranged(dict(leaves("", scipy.io.loadmat(file, simplify_cells=True))), settings)


def _hdf5(path: Path, is_matlab: bool, settings: Settings) -> Any:
    import h5py

    with h5py.File(path, "r") as file:
        found: dict[str, h5py.Dataset] = {}
        file.visititems(lambda name, item: found.update({name: item}) if isinstance(item, h5py.Dataset) else None)
        if any(each.external or each.is_virtual for each in found.values()):
            raise StochlagError("it points to data in other files; copy them into it")
        if any("pandas_type" in each.parent.attrs for each in found.values()):
            raise StochlagError("pandas wrote it, with pickled labels; save the frame with to_parquet or to_csv")
        if not any("DIMENSION_LIST" in each.attrs for each in found.values()):
            found = {
                name: each
                for name, each in found.items()
                if each.shape is not None and (each.dtype.kind in "iuf" or each.dtype.names) and name[0] != "#"
            }
            check_size(cells=sum(each.size for each in found.values()))
            units = {name: _text(each.attrs.get("units", each.attrs.get("unit", ""))) for name, each in found.items()}
            arrays = {name: np.transpose(each[()]) if is_matlab else each[()] for name, each in found.items()}
            return arranged(
                {name: value for name, value in file.attrs.items() if np.ndim(value) == 0} | arrays, settings, units
            )
    return _netcdf(path, settings)


def _text(value: Any) -> str:
    return value.decode(errors="replace") if isinstance(value, bytes) else str(value)


# An index would hold all time stamps in memory.
_AS_STORED: dict[str, Any] = {"decode_times": False, "decode_timedelta": False, "create_default_indexes": False}


def _netcdf(path: Path, settings: Settings) -> Any:
    import xarray as xr

    return xr.open_dataset(path.absolute(), engine="netcdf4", group=settings.sheet, cache=False, **_AS_STORED)


def _store(path: Path, settings: Settings) -> Any:
    import xarray as xr

    from stochlag.data.store import WholeChunks, open_whole

    path = path.absolute() / (settings.sheet or "")  # Dask's workers may run elsewhere
    store = open_whole(path)
    dataset = xr.open_zarr(path, consolidated=False, chunks=None, **_AS_STORED)
    for name, variable in dataset.data_vars.items() if "stochlag_format" in dataset.attrs else ():
        if variable.dims[:2] == ("realization", "time"):
            variable.encoding["shortcut"] = WholeChunks.of(path / str(name), store[name])
    return dataset
