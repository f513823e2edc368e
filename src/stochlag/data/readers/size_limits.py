"""The size of a batch, and the sizes beyond which a file is refused before it is read, far above real use."""

from stochlag.errors import StochlagError

VALUES_A_BATCH = 2**19  # of one signal
MOST_COLUMNS = 1000
MOST_CELLS = 200_000_000  # of a table, or of one realization in a store
MOST_BYTES = 4_000_000_000  # once unpacked
MOST_STORED = 10**12  # values in a whole store, which is read a part at a time
MOST_ITEMS = 20_000  # arrays and groups in one file. Links can make a small file endless


def check_size(columns: int = 0, cells: int = 0, unpacked: int = 0) -> None:
    """Refuse data with too many columns, too many cells, or too many bytes once `unpacked`."""
    if columns > MOST_COLUMNS:
        raise StochlagError(
            f"it has {columns} columns, and the limit is {MOST_COLUMNS}; "
            "put time down the rows, and keep only the signals"
        )
    for size, most, unit in ((cells, MOST_CELLS, "cells"), (unpacked, MOST_BYTES, "bytes once unpacked")):
        if size > most:
            raise StochlagError(
                f"it holds at least {size:.3g} {unit}, and the limit is {most:.0e}; "
                "split it into realizations of a zarr store"
            )


def check_items(count: int) -> None:
    """Refuse a file with too many arrays and groups."""
    if count > MOST_ITEMS:
        raise StochlagError(f"it holds more than {MOST_ITEMS} arrays and groups; save only the signals")
