"""A variable's header and its values. A dataset may be far larger than memory, so nothing is loaded unasked."""

from collections.abc import Hashable, Iterator
from contextlib import contextmanager
from dataclasses import replace

import numpy as np
import xarray as xr

from stochlag.data.readers.headers.header import Header
from stochlag.data.readers.packing import Packing, plain, text_of, units_in
from stochlag.data.readers.variables import Variable
from stochlag.errors import StochlagError


def header_of(dataset: xr.Dataset, name: Hashable) -> Header:
    return Header.of(str(name), text_of(units_in(dataset[name].attrs)))


@contextmanager
def refusing_damage() -> Iterator[None]:
    """A dataset is read long after it was opened, and only then does a damaged chunk show."""
    try:
        yield
    except Exception as error:  # each format's library has faults of its own
        reason = " ".join(str(error).split()) or type(error).__name__
        raise StochlagError(f"a part of the data cannot be read ({reason:.100}); write them again") from None


def loaded(variable: xr.Variable) -> np.ndarray:
    with refusing_damage():
        stored = variable.values
    return plain(packing_of(variable).unpacked(stored))


def packing_of(variable: xr.Variable) -> Packing:
    """What is left to unpack. Where xarray has scaled a variable, it has left the valid range in stored numbers."""
    packing, done = Packing.of(variable.attrs), Packing.of(variable.encoding)
    if not done.is_scaled or not packing.limits_stored(np.dtype(variable.encoding.get("dtype", float))):
        return packing
    lowest = -np.inf if packing.lowest is None else packing.lowest
    highest = np.inf if packing.highest is None else packing.highest
    # A little wider, so that rounding does not put the limits themselves outside.
    ends = [done.scale * end + done.offset for end in (lowest - 1e-6 * abs(lowest), highest + 1e-6 * abs(highest))]
    return replace(packing, lowest=min(ends), highest=max(ends))


def chunk_length(variable: xr.Variable, along: Hashable) -> int:
    return variable.encoding.get("preferred_chunks", {}).get(along, 0)


def single_numbers(dataset: xr.Dataset) -> list[Variable]:
    return [
        Variable("", str(name), loaded(variable), text_of(units_in(variable.attrs)))
        for name, variable in dataset.variables.items()
        if not variable.dims and variable.dtype.kind in "iuf"
    ]
