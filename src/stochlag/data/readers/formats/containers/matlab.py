"""MATLAB's files, of every version.

Each is first read into one kind of tree: dicts for structs, lists for cells and for arrays of structs, and arrays,
texts and objects as the leaves.
"""

import math
from contextlib import suppress
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np

from stochlag.data.readers.arrays import arrange_variables
from stochlag.data.readers.formats.containers.hdf5 import check_links, check_storage
from stochlag.data.readers.formats.containers.matlab_cells import timed_runs
from stochlag.data.readers.formats.containers.matlab_elements import check_elements
from stochlag.data.readers.packing import attribute_text
from stochlag.data.readers.size_limits import MOST_ITEMS, check_items, check_size
from stochlag.data.readers.tables.stacking import stacked
from stochlag.data.readers.tables.table import Table
from stochlag.data.readers.variables import Variable, is_inside, path_of, stated_rate, variables_of
from stochlag.errors import StochlagError
from stochlag.settings import Settings
from stochlag.wording import listed

_NUMBERS = ("double", "single", "int8", "int16", "int32", "int64", "uint8", "uint16", "uint32", "uint64", "")


class _Object:
    """A table, a timetable, a datetime or another object. Only MATLAB knows how they are stored."""


def is_earlier_version(start: bytes, path: Path) -> bool:
    """Whether a file is of a version before 7.3. Version 4 has no header, so only its name tells."""
    return start.startswith(b"MATLAB 5") or (path.suffix == ".mat" and b"\0" in start)


def read_earlier_version(path: Path, settings: Settings) -> Any:
    import scipy.io

    check_size(unpacked=path.stat().st_size)
    check_elements(path.read_bytes())
    with path.open("rb") as file:
        listing = []
        with suppress(TypeError):  # scipy cannot list a file that holds an object
            listing = scipy.io.whosmat(file)
        check_size(cells=sum(math.prod(shape) for _, shape, kind in listing if kind != "sparse"))
        file.seek(0)
        loaded = scipy.io.loadmat(file, struct_as_record=False)
    flags = {name for name, _, kind in listing if kind == "logical"}  # scipy reads them as bytes
    tree = {name: _tree_of(value) for name, value in loaded.items() if name not in flags and name[:2] != "__"}
    return _content(tree, settings)


def read_version_7_3(path: Path, settings: Settings) -> Any:
    import h5py

    with h5py.File(path, "r") as file:
        check_links(file, None)
        reader = _Hdf5Tree(file)
        tree = {name: reader.tree_of(file[name]) for name in file if not name.startswith("#")}
    return _content(tree, settings)


def _tree_of(value: Any) -> Any:
    """Return the tree of a value that scipy has loaded."""
    from scipy.io.matlab import MatlabObject, MatlabOpaque, mat_struct

    if isinstance(value, MatlabObject | MatlabOpaque):
        return _Object()
    if isinstance(value, mat_struct):
        return {name: _tree_of(member) for name, member in vars(value).items() if name != "_fieldnames"}
    if type(value) is not np.ndarray:  # a function or a sparse matrix
        return None
    if value.dtype == object:
        members = [_tree_of(member) for member in value.ravel(order="F")]
        return members[0] if len(members) == 1 else members
    return attribute_text(value) if value.dtype.kind == "U" else value


class _Hdf5Tree:
    """Reads the tree of version 7.3, which is HDF5 with each array's axes reversed and its kind in MATLAB_class."""

    def __init__(self, file: Any) -> None:
        self._file = file
        self._items = self._cells = 0

    def tree_of(self, item: Any) -> Any:
        import h5py

        self._items += 1
        check_items(self._items)
        kind = attribute_text(item.attrs.get("MATLAB_class", ""))
        if "MATLAB_empty" in item.attrs or "MATLAB_sparse" in item.attrs or kind in ("logical", "function_handle"):
            return None
        if kind not in (*_NUMBERS, "char", "cell", "struct"):
            return _Object()
        if isinstance(item, h5py.Group):
            return self._struct(item)

        check_storage(item)
        self._cells += item.size
        check_size(cells=self._cells, unpacked=item.nbytes)
        values = item[...]
        if h5py.check_ref_dtype(item.dtype):
            if values.size > MOST_ITEMS:  # a label for each sample, and no list of runs
                return None
            return [self.tree_of(self._file[reference]) for reference in values.ravel()]
        if kind == "char":  # stored as 16-bit numbers
            return values.T.astype("<u2").tobytes().decode("utf-16-le", errors="replace")
        if values.dtype.names == ("real", "imag"):
            values = values["real"] + 1j * values["imag"]
        return values.T

    def _struct(self, group: Any) -> Any:
        """Return a struct, or a list of them. In such a list each field holds references, and has no class."""
        fields = {name: self.tree_of(group[name]) for name in group}
        if fields and all(isinstance(fields[name], list) and "MATLAB_class" not in group[name].attrs for name in group):
            return [dict(zip(fields, members, strict=True)) for members in zip(*fields.values(), strict=True)]
        return fields


@dataclass
class _Contents:
    """The leaves of a tree: the variables that all runs share, those of each run, and the objects' names."""

    shared: list[Variable] = field(default_factory=list)
    runs: dict[int, list[Variable]] = field(default_factory=dict)  # by their place in a list, from 1
    objects: list[str] = field(default_factory=list)

    def add(self, group: str, name: str, node: Any, run: int | None = None) -> None:
        """Sort all that a node of the tree holds into the shared variables, the runs and the objects."""
        path = path_of(group, name)
        if isinstance(node, _Object):
            self.objects.append(path)
        elif isinstance(node, np.ndarray):
            self._home(run).extend(variables_of(group, name, node, {}))
        elif isinstance(node, dict):
            for key, member in node.items():
                self.add(path, key, member, run)
        elif isinstance(node, list):
            self._add_list(group, name, node, run)

    def _add_list(self, group: str, name: str, members: list[Any], run: int | None) -> None:
        if channels := _channels(members, group, name):
            self._home(run).extend(channels)
        elif runs := timed_runs(members, name):
            self.add(group, name, runs, run)
        elif len(members) == 1:
            self.add(group, name, members[0], run)
        elif run is None:
            for number, member in enumerate(members, 1):
                self.add(group, name, member, number)
        else:  # a list inside a run holds its channels
            for number, member in enumerate(members, 1):
                self.add(group, f"{name}{number}", member, run)

    def _home(self, run: int | None) -> list[Variable]:
        return self.shared if run is None else self.runs.setdefault(run, [])


def _channels(members: list[Any], group: str, name: str) -> list[Variable]:
    """Return the channels of Simulink or dSPACE, if each member is a named struct with one array of values or data."""
    channels = []
    for number, member in enumerate(members, 1):
        if not isinstance(member, dict):
            return []
        fields = {key.lower(): value for key, value in member.items()}
        arrays = [key for key, value in fields.items() if isinstance(value, np.ndarray) and value.size > 1]
        texts = {key: value for key, value in fields.items() if isinstance(value, str) and value}
        if arrays not in (["values"], ["data"]) or not {"name", "label"} & set(fields):
            return []
        label = texts.get("name") or texts.get("label") or f"{name}{number}"
        channels += variables_of(group, label, fields[arrays[0]], texts)
    return channels


def _content(tree: dict[str, Any], settings: Settings) -> Any:
    """Return a tree's variables as a table or a dataset."""
    contents = _Contents()
    contents.add("", "", tree)
    runs = [run for run in contents.runs.values() if _longest(run, settings)]
    # A list of short arrays beside a long record holds parameters, and no runs.
    if 10 * max((_longest(run, settings) for run in runs), default=0) < _longest(contents.shared, settings):
        runs = []
    if contents.objects:
        _check_objects(contents, runs, settings)
    if not runs:
        content = arrange_variables(contents.shared, settings, has_sensors_in_rows=True)
    else:
        tables = [
            arrange_variables(_with_shared(run, contents.shared), settings, has_sensors_in_rows=True) for run in runs
        ]
        if len(tables) > 1 and not all(isinstance(table, Table) for table in tables):
            raise StochlagError("its runs hold matrices with time along their rows; save a column for each signal")
        content = stacked(tables)
    if contents.objects and isinstance(content, Table):
        return replace(content, notes=[*content.notes, f"left out: the objects {listed(contents.objects)}"])
    return content


def _longest(variables: list[Variable], settings: Settings) -> int:
    """Return the length of the longest array in the group that the settings choose."""
    wanted = (settings.sheet or "").strip("/")
    arrays = [variable for variable in variables if variable.values.ndim and is_inside(variable.group, wanted)]
    return max((array.length for array in arrays), default=0)


def _with_shared(run: list[Variable], shared: list[Variable]) -> list[Variable]:
    """Return a run's variables with the shared ones that it lacks, such as a clock or a rate.

    Its own win, since a loop may have left its last t and x among the shared ones.
    """
    own = {variable.name for variable in run}
    has_clock = any(variable.is_clock for variable in run)
    kept = [variable for variable in shared if variable.name not in own and not (has_clock and variable.is_clock)]
    return run + kept


def _check_objects(contents: _Contents, runs: list[list[Variable]], settings: Settings) -> None:
    """Refuse a file whose plain arrays lack a signal or its time, since these are then probably in its objects."""
    variables = contents.shared + [variable for run in runs for variable in run]
    has_signal = any(variable.values.ndim and not variable.is_clock for variable in variables)
    has_time = any(variable.is_clock or variable.values.ndim > 1 for variable in variables)
    has_rate = settings.rate or settings.time or stated_rate(other for other in variables if not other.values.ndim)
    if not (has_signal and (has_time or has_rate)):
        names = listed(name for name in contents.objects if name != "None")  # scipy may not know an object's name
        raise StochlagError(
            f"it holds MATLAB objects ({names or 'such as a table or a datetime'}), which only MATLAB can read; "
            "save plain arrays, with table2array or seconds(t - t(1))"
        )
