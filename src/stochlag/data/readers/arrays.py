"""Named arrays, as NumPy, MATLAB and HDF5 files hold them, as a table or a dataset."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from stochlag.data.readers.clock import advances
from stochlag.data.readers.headers.header import Header, is_spelling_of
from stochlag.data.readers.limits import check_size
from stochlag.data.readers.tables.table import Table
from stochlag.data.readers.variables import (
    Variable,
    arrays_to_read,
    is_named,
    listed,
    numbers_near,
    path_of,
    rate_of_variable,
    variables_of,
)
from stochlag.errors import StochlagError
from stochlag.settings import Settings


def arranged(arrays: Mapping[str, Any], settings: Settings) -> Any:
    """Arrays by name, which may be masked. A name such as "run/x" puts one in a group."""
    variables = []
    for key, values in arrays.items():
        group, _, name = str(key).rpartition("/")
        if group.endswith(" ") or name.endswith((")", "]")):  # the slash of "x / mm" or "v (m/s)"
            group, name = "", str(key)
        variables += variables_of(group, name, np.asanyarray(values), {})
    return content_of(variables, settings)


def content_of(variables: Sequence[Variable], settings: Settings, *, has_sensors_in_rows: bool = False) -> Any:
    """Vectors, and matrices with time down their rows, make a table. Rows over time are realizations.

    Beside a single signal, such as a force, rows may as well be sensors. A format that `has_sensors_in_rows` says so.
    """
    check_size(cells=sum(variable.values.size for variable in variables))
    arrays = arrays_to_read(variables, settings)
    if not arrays:
        raise StochlagError("it holds no arrays of numbers; save a vector for each signal")
    clock, length = _clock_and_length(arrays, settings)
    timed = _real([array for array in arrays if length in array.values.shape], settings)
    if clock and len(timed) == 1 and len(arrays) > 1:
        _real(arrays, settings)  # the likelier cause
        raise StochlagError(
            f"no array has as many values as {clock.header.text}, which has {length}; save them at the same length"
        )
    rate = None if clock or settings.rate else _common_rate(timed, variables, settings)

    blocks = [array.values for array in timed if array.values.ndim > 1]
    places = _places([array for array in arrays if array not in timed], blocks)
    is_dataset = places is not None or any(_has_time_along_rows(block, length) for block in blocks)
    doubts = []
    singles = [array for array in timed if array.values.ndim == 1 and array is not clock and not advances(array.values)]
    if is_dataset and singles and places is None and all(block.ndim == 2 for block in blocks):
        is_dataset = not has_sensors_in_rows or bool(settings.conditions)
        doubts.append(_note_on_rows(singles[0], are_runs=is_dataset))
    stated = numbers_near(max((array.group for array in timed), key=len), variables)
    if is_dataset:  # a vector may hold a condition's value in each realization
        vectors = [array for array in arrays if array.values.ndim == 1 and array not in (*timed, places)]
        stated += [
            array for array in vectors if any(is_spelling_of(word, array.header) for word in settings.conditions)
        ]
    used = (*timed, places, *stated)
    unused = [path_of(other.group, other.name) for other in variables if other.values.ndim and other not in used]
    notes = [f"left out: the arrays {listed(unused)}"] if unused else []
    notes += doubts

    if is_dataset:
        _check_one_line(arrays, timed, length, places)
        dataset = _dataset(timed, clock, length, places, rate)
        dataset.encoding["notes"] = notes
        dataset.encoding["stated"] = stated
        return dataset
    headers, columns, matrices = _columns(timed, length)
    return Table(headers, columns, notes=notes, rate=rate, stated=stated, matrices=matrices)


def _note_on_rows(single: Variable, are_runs: bool) -> str:
    name = single.header.text
    if are_runs:
        return f"a matrix's rows are read as runs that share {name}; if they are sensors, save its transpose"
    return f"a matrix's rows are read as channels beside {name}; if they are runs, give {name} a row for each"


def _check_one_line(
    arrays: Sequence[Variable], timed: Sequence[Variable], length: int, places: Variable | None
) -> None:
    """A vector y or z that is as long as a field's third axis makes that a dimension of space."""
    across = [array for array in arrays if array.name.lower() in ("y", "z") and array.values.ndim == 1]
    for field in (array for array in timed if places is not None and array.values.ndim == 3):
        runs = field.values.shape[_dimensions(field, length, places).index("realization")]
        if other := next((array for array in across if len(array.values) == runs), None):
            raise StochlagError(
                f"{field.header.text} is over two dimensions of space, x and {other.name}, and plain arrays do not "
                "say which axis is which; give it as an xarray Dataset, a NetCDF file or a zarr store"
            )


def _clock_and_length(arrays: Sequence[Variable], settings: Settings) -> tuple[Variable | None, int]:
    """The array that is the time, if there is one, and the number of samples."""
    clocks = [array for array in arrays if array.values.ndim == 1 and array.name == settings.time]
    clocks = clocks or [array for array in arrays if array.is_clock]
    named = [array for array in arrays if is_named(array.header, settings)]
    if clocks:
        fitting = [clock for clock in clocks if any(len(clock.values) in array.values.shape for array in named)]
        clock = max(fitting or clocks, key=lambda clock: len(clock.values))
        return clock, len(clock.values)
    return None, max(max(array.values.shape) for array in named or arrays)


def _places(untimed: Sequence[Variable], blocks: Sequence[np.ndarray]) -> Variable | None:
    """Of a field's sensors: a vector x that is as long as an axis of a matrix."""
    for array in untimed:
        is_an_axis = array.values.ndim == 1 and any(len(array.values) in block.shape for block in blocks)
        if array.name == "x" and is_an_axis:
            return array
    return None


def _real(arrays: Sequence[Variable], settings: Settings) -> list[Variable]:
    """A complex array is left out only if the settings have chosen other signals."""
    real = [array for array in arrays if array.values.dtype.kind != "c"]
    has_choice = any(is_named(array.header, settings) for array in real)
    for array in arrays:
        if array not in real and (is_named(array.header, settings) or not has_choice):
            raise StochlagError(
                f"{array.header.text or 'the array'} holds complex numbers; save the real signals, "
                "or choose them with coordinates=[…]"
            )
    return real


def _common_rate(arrays: Sequence[Variable], variables: Sequence[Variable], settings: Settings) -> float | None:
    check_size(len(arrays))
    named = [array for array in arrays if is_named(array.header, settings)]
    rates = {rate_of_variable(array, variables) for array in named or arrays} - {None}
    if len(rates) > 1:
        raise StochlagError("its arrays state different sampling rates; choose those of one rate with coordinates=[…]")
    return rates.pop() if rates else None


def _has_time_along_rows(block: np.ndarray, length: int) -> bool:
    """A matrix with a clock among its rows is a table on its side, and its rows are no realizations."""
    return block.ndim > 2 or (len(block) != length and not any(map(advances, block[:20])))


def _columns(arrays: Sequence[Variable], length: int) -> tuple[list[Header], list[np.ndarray], dict[str, list[str]]]:
    """The headers and the columns, and the headers' texts for each matrix."""
    headers: list[Header] = []
    columns: list[np.ndarray] = []
    matrices = {}
    for array in arrays:
        block = array.values.reshape(length, -1) if len(array.values) == length else array.values.T
        width = block.shape[1]
        check_size(len(columns) + width)
        if width == 1:
            names = [array.name]
        elif len(arrays) == 1:
            names = [""] * width
        else:
            names = matrices[array.name] = [f"{array.name}{k + 1}" for k in range(width)]
        headers += [Header.of(name, array.header.unit) for name in names]
        columns += list(block.T)
    return headers, columns, matrices


def _dataset(
    arrays: Sequence[Variable], clock: Variable | None, length: int, places: Variable | None, rate: float | None
) -> Any:
    import xarray as xr

    labelled = {}
    for array in arrays:
        name = "time" if array is clock else array.name or "x"
        labelled[name] = (_dimensions(array, length, places), array.values, {"units": array.header.unit})
    if rate:
        labelled["time"] = (["time"], np.arange(length) / rate, {"units": "s"})
    if places:
        labelled["x"] = (["x"], places.values, {"units": places.unit})
    try:
        return xr.Dataset(labelled)
    except ValueError:
        raise StochlagError("its arrays hold different numbers of realizations; save them at the same size") from None


def _dimensions(array: Variable, length: int, places: Variable | None) -> list[str]:
    """Each axis is told by its length. Of two that are equally long, the order is (realization, time, x)."""
    shape = array.values.shape
    dimensions = ["realization"] * len(shape)
    along = [axis for axis, size in enumerate(shape) if size == length]
    if places is None:
        dimensions[along[-1]] = "time"
    else:
        dimensions[along[0]] = "time"
        across = [axis for axis, size in enumerate(shape) if size == len(places.values) and axis != along[0]]
        if across:
            dimensions[across[-1]] = "x"
    if len(set(dimensions)) < len(dimensions):
        raise StochlagError(
            f"the axes of {array.header.text or 'the array'}, {shape}, are not known; "
            "for a field, save its sensors' places as x"
        )
    return dimensions
