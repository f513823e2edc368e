"""zarr stores: the workflow's own, those that xarray writes, and plain groups of arrays."""

import math
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from stochlag.data.readers.arrays import arrange_variables
from stochlag.data.readers.formats.containers.groups import (
    AS_STORED,
    chosen_group,
    groups_above,
    is_signal,
    with_inherited,
)
from stochlag.data.readers.packing import Packing
from stochlag.data.readers.size_limits import check_items, check_size
from stochlag.data.readers.variables import group_named, is_needed, may_apply, path_of, scalars_of, variables_of
from stochlag.settings import Settings
from stochlag.wording import listed


def read_store(path: Path, settings: Settings) -> Any:
    """Open a store as a dataset. If its dimensions have no names, it is read whole, and may be a table."""
    import zarr

    from stochlag.data.store import open_store

    path = path.absolute()  # Dask's workers may run elsewhere
    root = open_store(path)
    if isinstance(root, zarr.Array):
        return _read_unlabelled({}, {"": root}, settings)
    if "stochlag_format" in root.attrs:
        return _read_own(path)

    groups, arrays = _members(path)
    signals: dict[str, dict[str, int]] = {group: {} for group in groups}
    for array_path, array in arrays.items():
        if array.ndim and not _dimensions(array):
            return _read_unlabelled(groups, arrays, settings)
        group, _, name = array_path.rpartition("/")
        if array.dtype.kind in "iuf" and is_signal(name, _dimensions(array)):
            signals[group][name] = array.size

    group, notes = chosen_group(signals, settings)
    if "stochlag_format" in groups[group].attrs:
        return _read_own(path / group)
    above = [_opened(path / name, groups[name]) for name in groups_above(group)]
    dataset = with_inherited(_opened(path / group, groups[group]), above)
    dataset.encoding["notes"] = notes + _notes_on_absent_chunks(path / group, groups[group])
    return dataset


def _read_own(path: Path) -> Any:
    """Open one of the workflow's stores, with the shortcut that reads its chunks directly."""
    from stochlag.data.store import WholeChunks, open_whole

    store = open_whole(path)
    dataset = _opened(path, store)
    for name, variable in dataset.data_vars.items():
        if variable.dims[:2] == ("realization", "time"):
            variable.encoding["shortcut"] = WholeChunks.of(path / str(name), store[name])
    return dataset


def _members(path: Path) -> tuple[dict[str, Any], dict[str, Any]]:
    """Return the groups and the arrays, by their paths in the store."""
    import zarr

    from stochlag.data.store import open_store

    groups, arrays = {}, {}
    pending = [""]
    while pending:
        group = pending.pop(0)
        groups[group] = open_store(path / group)
        for name, member in sorted(groups[group].members()):
            if isinstance(member, zarr.Array):
                arrays[path_of(group, name)] = member
            else:
                pending.append(path_of(group, name))
        check_items(len(groups) + len(arrays) + len(pending))
    return groups, arrays


def _dimensions(array: Any) -> list[str]:
    names = getattr(array.metadata, "dimension_names", None) or array.attrs.get("_ARRAY_DIMENSIONS", [])
    return list(names) if all(names) else []


def _opened(path: Path, group: Any) -> Any:
    """Open a group with xarray, with each array's fill value as `_fill` understands it."""
    import xarray as xr

    dataset = xr.open_zarr(path, consolidated=False, chunks=None, **AS_STORED)
    for name, variable in dataset.variables.items():
        if "_FillValue" not in group[name].attrs:  # xarray has made it up from a version 2 array's fill
            variable.attrs.pop("_FillValue", None)
        variable.attrs |= _fill(group[name])
    return dataset


def _fill(array: Any) -> dict[str, Any]:
    """Return the fill value as an attribute, if it means "missing". zarr's default of 0 is a reading like any other.

    But 0 does mean "missing" in a signal that is packed with an offset, in version 2: that is where xarray keeps its
    `_FillValue`.
    """
    if array.dtype.kind not in "iuf" or array.fill_value is None:
        return {}
    is_packed = array.metadata.zarr_format == 2 and Packing.of(dict(array.attrs)).offset != 0
    if array.fill_value or (is_packed and is_signal(array.basename, _dimensions(array) or [None] * array.ndim)):
        return {"fill_value": array.fill_value}
    return {}


def _notes_on_absent_chunks(path: Path, group: Any) -> list[str]:
    """Return a note on each array that lacks chunks. zarr omits one that is all fill, and a lost one looks the same."""
    from stochlag.data.store import absent_chunks

    notes = []
    for name, array in sorted(group.arrays()):
        if array.dtype.kind in "iuf" and (count := absent_chunks(path / name, array)):
            meaning = "missing" if _fill(array) else "0"
            notes.append(f"chunks of {listed([name])} that are not in the store, and read as {meaning}: {count}")
    return notes


def _read_unlabelled(groups: Mapping[str, Any], arrays: Mapping[str, Any], settings: Settings) -> Any:
    """Return arrays whose dimensions have no names as a table or a dataset. They are read whole, as in HDF5."""
    if settings.sheet is not None:
        homes = [path.rpartition("/")[0] for path, array in arrays.items() if array.size > 1]
        wanted = group_named(settings.sheet, homes)
        groups = {path: member for path, member in groups.items() if may_apply(path, wanted, homes)}
        arrays = {
            path: array
            for path, array in arrays.items()
            if is_needed(path, wanted) or (array.size == 1 and path.rpartition("/")[0] in groups)
        }
    check_size(cells=sum(max(array.size, math.prod(array.chunks)) for array in arrays.values()))
    check_size(unpacked=sum(array.nbytes for array in arrays.values()))

    variables = []
    for path, array in arrays.items():
        group, _, name = path.rpartition("/")
        variables += variables_of(group, name, np.asarray(array[...]), dict(array.attrs) | _fill(array))
    for path, member in groups.items():
        variables += scalars_of(path, dict(member.attrs))
    return arrange_variables(variables, settings)
