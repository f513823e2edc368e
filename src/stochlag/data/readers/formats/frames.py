"""pandas' frames, and Parquet files."""

from collections.abc import Hashable
from pathlib import Path

import numpy as np
import pandas as pd

from stochlag.data.readers.headers.header import Header
from stochlag.data.readers.packing import plain_array
from stochlag.data.readers.size_limits import check_size
from stochlag.data.readers.stamps import advances
from stochlag.data.readers.tables.table import Table, column_of
from stochlag.data.readers.variables import scalars_of


def read_parquet(path: Path) -> Table:
    import pyarrow.parquet

    file = pyarrow.parquet.ParquetFile(path, page_checksum_verification=True)
    about = file.metadata
    unpacked = sum(about.row_group(k).total_byte_size for k in range(about.num_row_groups))
    check_size(about.num_columns, about.num_columns * about.num_rows, unpacked)
    return table_of_frame(file.read().to_pandas())


def table_of_frame(frame: pd.DataFrame) -> Table:
    """Return a frame as a table. The levels of its index come first, except those that only number the rows."""
    check_size(frame.shape[1], frame.size)
    headers = [_header(label) for label in frame.columns]
    columns = [plain_array(column_of(frame.iloc[:, k])) for k in range(frame.shape[1])]
    stated = headers + [_header(name) for name in frame.index.names if name]
    has_time = any(header.is_time for header in stated) or any(column.dtype.kind in "mM" for column in columns)
    has_records = any(header.is_record for header in stated)
    level_headers, levels = _index_as_columns(frame.index, has_time, has_records)
    return Table(level_headers + headers, levels + columns, stated=scalars_of("", frame.attrs))


def _index_as_columns(index: pd.Index, has_time: bool, has_records: bool) -> tuple[list[Header], list[np.ndarray]]:
    """Return the levels that have a name, or that can serve as the time or the records' label that the frame lacks."""
    headers, levels = [], []
    for k, name in enumerate(index.names):
        level = plain_array(column_of(pd.Series(index.get_level_values(k))))
        is_outermost = k == 0 and index.nlevels > 1
        if not name and not has_time and _is_clock(level):
            name, has_time = "time", True
        elif not name and not has_records and is_outermost and 3 * len(pd.unique(level)) <= len(level):
            name = "record"  # the keys of pd.concat
        if name:
            headers.append(_header(name))
            levels.append(level)
    return headers, levels


def _header(label: Hashable) -> Header:
    if isinstance(label, tuple):  # several rows of headers
        return Header.of(" ".join(str(part) for part in label))
    return Header.of("" if isinstance(label, int) else str(label))


def _is_clock(level: np.ndarray) -> bool:
    """Whether an index with no name can only be time, as in pd.Series(x, index=t). Whole numbers count rows."""
    if level.dtype.kind in "mM":
        return True
    if level.dtype.kind != "f" or not (np.floor(level) < level).any():
        return False
    return advances(level) or bool((np.diff(level) > 0).all())
