"""A variable's header and its values. A dataset may be far larger than memory, so nothing is loaded unasked."""

from collections.abc import Hashable, Iterator
from contextlib import contextmanager
from dataclasses import replace

import numpy as np
import xarray as xr

from stochlag.data.readers.headers.header import Header
from stochlag.data.readers.packing import Packing, attribute_text, plain_array, units_in
from stochlag.data.readers.variables import Variable
from stochlag.errors import StochlagError
from stochlag.wording import reason_of


def header_of(dataset: xr.Dataset, name: Hashable) -> Header:
    return Header.of(str(name), attribute_text(units_in(dataset[name].attrs)))


@contextmanager
def refusing_damage() -> Iterator[None]:
    """Turn a library's error into a refusal. A damaged chunk shows only when it is read, long after the opening."""
    try:
        yield
    except Exception as error:  # each format's library has faults of its own
        raise StochlagError(f"a part of the data cannot be read ({reason_of(error):.100}); write them again") from None


def load_values(variable: xr.Variable) -> np.ndarray:
    """Load a variable's values, unpacked."""
    with refusing_damage():
        stored = variable.values
    return plain_array(packing_of(variable).unpacked(stored))


def packing_of(variable: xr.Variable) -> Packing:
    """Return what is left to unpack. Where xarray has scaled a variable, its valid range is still in stored numbers."""
    packing, done = Packing.of(variable.attrs), Packing.of(variable.encoding)
    if not done.is_scaled or not packing.limits_stored(np.dtype(variable.encoding.get("dtype", float))):
        return packing
    lowest = -np.inf if packing.lowest is None else packing.lowest
    highest = np.inf if packing.highest is None else packing.highest
    # A little wider, so that rounding does not put the limits themselves outside.
    ends = [done.scale * end + done.offset for end in (lowest - 1e-6 * abs(lowest), highest + 1e-6 * abs(highest))]
    return replace(packing, lowest=min(ends), highest=max(ends))


def chunk_length(variable: xr.Variable, along: Hashable) -> int:
    """Return the length of a variable's chunks along a dimension, or 0 if it has none."""
    return variable.encoding.get("preferred_chunks", {}).get(along, 0)


def single_numbers(dataset: xr.Dataset) -> list[Variable]:
    """Return the variables that have no dimension."""
    return [
        Variable("", str(name), load_values(variable), attribute_text(units_in(variable.attrs)))
        for name, variable in dataset.variables.items()
        if not variable.dims and variable.dtype.kind in "iuf"
    ]
