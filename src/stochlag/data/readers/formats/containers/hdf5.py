"""HDF5 files, through h5py."""

import re
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from stochlag.data.readers.arrays import arrange_variables
from stochlag.data.readers.formats.containers import hdf5_scales
from stochlag.data.readers.formats.containers.hdf5_scales import attributes_of
from stochlag.data.readers.formats.containers.netcdf import read_netcdf
from stochlag.data.readers.headers.header import Header
from stochlag.data.readers.size_limits import check_items, check_size
from stochlag.data.readers.tables.stacking import stacked
from stochlag.data.readers.tables.table import Table
from stochlag.data.readers.variables import (
    Variable,
    group_named,
    is_inside,
    is_needed,
    may_apply,
    path_of,
    scalars_of,
    variables_of,
)
from stochlag.errors import StochlagError
from stochlag.settings import Settings

_SIGNATURE = b"\x89HDF\r\n\x1a\n"
_ELSEWHERE = "it points to data in other files; copy them into it"


def is_hdf5(path: Path) -> bool:
    """Whether the signature of HDF5 stands at the start, or behind a user's block of 512, 1024, 2048, … bytes."""
    size = path.stat().st_size
    with path.open("rb") as file:
        place = 0
        while place < size:
            file.seek(place)
            if file.read(len(_SIGNATURE)) == _SIGNATURE:
                return True
            place = max(2 * place, 512)
    return False


def read_hdf5(path: Path, settings: Settings) -> Any:
    """Return a file's arrays as a table or a dataset. If all their axes have labels, it is read as NetCDF."""
    import h5py

    with h5py.File(path, "r") as file:
        check_links(file, settings.sheet)
        groups, datasets, linked = _members(file)
        if any("pandas_type" in group.attrs for group in groups.values()):
            raise StochlagError("pandas wrote it, with pickled labels; save the frame with to_parquet or to_csv")
        if "_NCProperties" not in file.attrs and not hdf5_scales.has_every_axis_labelled(datasets.values()):
            return _content(groups, datasets, linked, settings)
        if any(item.compression == "lzf" for item in datasets.values()):  # h5py's own filter, which NetCDF lacks
            return hdf5_scales.dataset_of(groups, datasets, settings)
    return read_netcdf(path, settings)


def check_links(file: Any, sheet: str | None) -> None:
    """Refuse a link to another file, if the group `sheet` may need it. Any soft link could lead through one."""
    import h5py

    links: dict[str, Any] = {}
    file.visititems_links(links.__setitem__)
    check_items(len(links))
    external = [name for name, link in links.items() if isinstance(link, h5py.ExternalLink)]
    has_soft_links = any(isinstance(link, h5py.SoftLink) for link in links.values())
    wanted = (sheet or "").strip("/")
    if any(has_soft_links or is_inside(name, wanted) or is_inside(wanted, name) for name in external):
        raise StochlagError(_ELSEWHERE)


def check_storage(dataset: Any) -> None:
    """Refuse a dataset whose values lie in other files."""
    if dataset.external or dataset.is_virtual:
        raise StochlagError(_ELSEWHERE)


def _members(file: Any) -> tuple[dict[str, Any], dict[str, Any], set[str]]:
    """Return the groups and the datasets under each of their paths, and the paths that are soft links."""
    import h5py

    groups, datasets, linked = {}, {}, set()
    pending = [("", file, [file])]
    while pending:
        path, group, above = pending.pop(0)
        groups[path] = group
        for name in group:
            link = group.get(name, getlink=True)
            if isinstance(link, h5py.ExternalLink):
                continue
            member, member_path = group.get(name), path_of(path, name)
            if member is None and not isinstance(link, h5py.SoftLink):
                raise OSError(f"{member_path} cannot be opened")
            if member is None:
                raise StochlagError(f"the link {member_path!r:.60} leads nowhere; mend or delete it")
            if isinstance(link, h5py.SoftLink) or path in linked:
                linked.add(member_path)
            if isinstance(member, h5py.Dataset):
                check_storage(member)
                datasets[member_path] = member
            elif isinstance(member, h5py.Group) and member not in above:  # a link may lead back up
                pending.append((member_path, member, [*above, member]))
            check_items(len(groups) + len(datasets) + len(pending))
    return groups, datasets, linked


def _content(groups: Mapping[str, Any], datasets: Mapping[str, Any], linked: set[str], settings: Settings) -> Any:
    """Return the arrays of a file whose axes have no labels, as a table or a dataset."""
    numeric = {path: item for path, item in datasets.items() if item.size and item.dtype.kind in "iufcV"}
    scalars = {path: item for path, item in numeric.items() if item.size == 1 and not item.dtype.shape}
    arrays = {path: item for path, item in numeric.items() if path not in scalars}
    if settings.sheet is not None:
        groups, arrays = _bearing_on(settings.sheet, groups, arrays)
        scalars = {path: item for path, item in scalars.items() if path.rpartition("/")[0] in groups}
    arrays = _named_once(arrays, linked)

    variables = _variables(groups, arrays | scalars)
    if runs := _tables_of_runs(arrays):
        return _as_records(variables, runs, settings)
    return arrange_variables(variables, settings)


def _bearing_on(
    sheet: str, groups: Mapping[str, Any], arrays: Mapping[str, Any]
) -> tuple[dict[str, Any], dict[str, Any]]:
    """Return the groups and the arrays that are needed to read the group `sheet`. The others are never loaded."""
    homes = [path if item.dtype.names else path.rpartition("/")[0] for path, item in arrays.items()]
    wanted = group_named(sheet, homes)
    needed_groups = {path: item for path, item in groups.items() if may_apply(path, wanted, homes)}
    return needed_groups, {path: item for path, item in arrays.items() if is_needed(path, wanted)}


def _variables(groups: Mapping[str, Any], datasets: Mapping[str, Any]) -> list[Variable]:
    """Load the datasets, and return them with the single numbers among the groups' attributes."""
    cells = sum(item.size * len(item.dtype.names or [""]) for item in datasets.values())
    check_size(cells=cells, unpacked=sum(item.nbytes for item in datasets.values()))
    variables = []
    for path, item in datasets.items():
        group, _, name = path.rpartition("/")
        if not Header.of(name).is_time and hdf5_scales.is_called_time(item):
            name = "time"
        variables += variables_of(group, name, item[...], attributes_of(item))
        if item.dtype.names:  # a table is a group of its fields
            variables += scalars_of(path, attributes_of(item))
    for path, item in groups.items():
        variables += scalars_of(path, attributes_of(item))
    return variables


def _tables_of_runs(arrays: Mapping[str, Any]) -> list[str]:
    """Return the compound tables with the fields of the longest array, if there are several; run2 before run10."""
    fields = max(arrays.values(), key=lambda item: item.size).dtype.names if arrays else None
    alike = [path for path, item in arrays.items() if fields and item.dtype.names == fields and item.ndim == 1]
    alike.sort(key=lambda path: re.sub(r"\d+", lambda number: number[0].zfill(12), path))
    return alike if len(alike) > 1 else []


def _as_records(variables: Sequence[Variable], runs: Sequence[str], settings: Settings) -> Table:
    """Return the tables of runs as one. Each is read with all that stands outside them, such as a rate."""
    own: dict[str, list[Variable]] = {run: [] for run in runs}
    shared: list[Variable] = []
    for variable in variables:
        own.get(variable.group, shared).append(variable)
    return stacked([arrange_variables(own[run] + shared, settings) for run in runs])


def _named_once(arrays: Mapping[str, Any], linked: set[str]) -> dict[str, Any]:
    """Keep one path for each array to which links give several: best one beside a clock, and then a soft link."""
    parts = [path.rpartition("/") for path in arrays]
    clocked = {group for group, _, name in parts if Header.of(name).is_time}

    def preference(path: str) -> tuple[bool, bool]:
        return path.rpartition("/")[0] in clocked, path in linked

    best: dict[Any, str] = {}
    for path in sorted(arrays, key=preference, reverse=True):
        best.setdefault(arrays[path], path)
    return {path: item for path, item in arrays.items() if best[item] == path}
