"""Named arrays, as NumPy, MATLAB and HDF5 files hold them, as a table or a dataset."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from stochlag.data.readers.headers.header import Header, is_spelling_of
from stochlag.data.readers.size_limits import check_size
from stochlag.data.readers.stamps import advances
from stochlag.data.readers.tables.table import Table
from stochlag.data.readers.variables import (
    Variable,
    arrays_to_read,
    is_named,
    named_among,
    numbers_near,
    path_of,
    rate_of_variable,
    variables_of,
)
from stochlag.errors import StochlagError
from stochlag.settings import Settings
from stochlag.wording import listed


def arrange_arrays(arrays: Mapping[str, Any], settings: Settings) -> Any:
    """Return named arrays, which may be masked, as a table or a dataset. A name such as "run/x" has a group."""
    variables = []
    for key, values in arrays.items():
        group, _, name = str(key).rpartition("/")
        if group.endswith(" ") or name.endswith((")", "]")):  # the slash of "x / mm" or "v (m/s)"
            group, name = "", str(key)
        variables += variables_of(group, name, np.asanyarray(values), {})
    return arrange_variables(variables, settings)


def arrange_variables(variables: Sequence[Variable], settings: Settings, *, has_sensors_in_rows: bool = False) -> Any:
    """Return a file's variables as a `Table`, or as a dataset if they hold several realizations or a field.

    Vectors, and matrices with time down their rows, make a table. Rows over time are realizations. Beside a single
    signal, such as a force, such rows may as well be sensors. A format that `has_sensors_in_rows` says so.
    """
    check_size(cells=sum(variable.values.size for variable in variables))
    arrays = _Arrays.of(variables, settings)
    rate = None if arrays.clock or settings.rate else _common_rate(arrays.timed, variables, settings)
    is_dataset, doubts = _is_a_dataset(arrays, prefers_sensors=has_sensors_in_rows and not settings.conditions)

    stated = numbers_near(max((array.group for array in arrays.timed), key=len), variables)
    if is_dataset:
        stated += _conditions_by_run(arrays, settings)
    notes = _notes_on_unused(variables, used=(*arrays.timed, arrays.places, *stated)) + doubts

    if is_dataset:
        _check_one_line(arrays)
        dataset = _dataset(arrays, rate)
        dataset.encoding["notes"] = notes
        dataset.encoding["stated"] = stated
        return dataset
    headers, columns, matrices = _columns(arrays.timed, arrays.length)
    return Table(headers, columns, notes=notes, rate=rate, stated=stated, matrices=matrices)


@dataclass(frozen=True, eq=False)
class _Arrays:
    """The arrays that are read, sorted by what they are over."""

    every: list[Variable]
    timed: list[Variable]  # the real ones that have an axis as long as the record, the clock among them
    clock: Variable | None
    length: int  # of the record, in samples
    places: Variable | None  # of a field's sensors

    @classmethod
    def of(cls, variables: Sequence[Variable], settings: Settings) -> Self:
        every = arrays_to_read(variables, settings)
        if not every:
            raise StochlagError("it holds no arrays of numbers; save a vector for each signal")
        clock, length = _clock_and_length(every, settings)
        timed = _real_arrays([array for array in every if length in array.values.shape], settings)
        if clock and len(timed) == 1 and len(every) > 1:
            _real_arrays(every, settings)  # refuses a complex array, which is the likelier cause
            raise StochlagError(
                f"no array has as many values as {clock.header.text}, which has {length}; save them at the same length"
            )
        places = _places([array for array in every if array not in timed], _matrices(timed))
        return cls(every, timed, clock, length, places)


def _matrices(arrays: Sequence[Variable]) -> list[np.ndarray]:
    """Return the values of those that have two axes or more."""
    return [array.values for array in arrays if array.values.ndim > 1]


def _is_a_dataset(arrays: _Arrays, prefers_sensors: bool) -> tuple[bool, list[str]]:
    """Return whether the arrays hold a field or several realizations, and a note if they could be read either way."""
    if arrays.places is not None:
        return True, []
    matrices = _matrices(arrays.timed)
    if not any(_has_time_along_rows(matrix, arrays.length) for matrix in matrices):
        return False, []
    vectors = [array for array in arrays.timed if array.values.ndim == 1 and array is not arrays.clock]
    singles = [array for array in vectors if not advances(array.values)]
    if not singles or any(matrix.ndim > 2 for matrix in matrices):
        return True, []
    are_runs = not prefers_sensors
    return are_runs, [_note_on_rows(singles[0], are_runs)]


def _conditions_by_run(arrays: _Arrays, settings: Settings) -> list[Variable]:
    """Return the vectors that the settings name as conditions. Each has a value for each realization."""
    vectors = [array for array in arrays.every if array.values.ndim == 1]
    untimed = [array for array in vectors if array not in (*arrays.timed, arrays.places)]
    return [array for array in untimed if any(is_spelling_of(word, array.header) for word in settings.conditions)]


def _notes_on_unused(variables: Sequence[Variable], used: Sequence[Variable | None]) -> list[str]:
    unused = [path_of(other.group, other.name) for other in variables if other.values.ndim and other not in used]
    return [f"left out: the arrays {listed(unused)}"] if unused else []


def _note_on_rows(single: Variable, are_runs: bool) -> str:
    name = single.header.text
    if are_runs:
        return f"a matrix's rows are read as runs that share {name}; if they are sensors, save its transpose"
    return f"a matrix's rows are read as channels beside {name}; if they are runs, give {name} a row for each"


def _check_one_line(arrays: _Arrays) -> None:
    """Refuse a field if a vector y or z is as long as its third axis, which is then a dimension of space."""
    if arrays.places is None:
        return
    across = [array for array in arrays.every if array.name.lower() in ("y", "z") and array.values.ndim == 1]
    for field in (array for array in arrays.timed if array.values.ndim == 3):
        runs = field.values.shape[_dimensions(field, arrays.length, arrays.places).index("realization")]
        if other := next((array for array in across if len(array.values) == runs), None):
            raise StochlagError(
                f"{field.header.text} is over two dimensions of space, x and {other.name}, and plain arrays do not "
                "say which axis is which; give it as an xarray Dataset, a NetCDF file or a zarr store"
            )


def _clock_and_length(arrays: Sequence[Variable], settings: Settings) -> tuple[Variable | None, int]:
    """Return the array that is the time, if there is one, and the number of samples.

    Of several clocks, it is the longest that fits a signal which the settings name.
    """
    named = named_among(arrays, settings)
    clocks = [array for array in arrays if array.values.ndim == 1 and array.name == settings.time]
    clocks = clocks or [array for array in arrays if array.is_clock]
    if not clocks:
        return None, max(array.length for array in named or arrays)
    fitting = [clock for clock in clocks if any(clock.length in array.values.shape for array in named)]
    clock = max(fitting or clocks, key=lambda clock: clock.length)
    return clock, clock.length


def _places(untimed: Sequence[Variable], matrices: Sequence[np.ndarray]) -> Variable | None:
    """Return the places of a field's sensors, if there is a vector x that is as long as an axis of a matrix."""
    for array in untimed:
        is_an_axis = array.values.ndim == 1 and any(len(array.values) in matrix.shape for matrix in matrices)
        if array.name == "x" and is_an_axis:
            return array
    return None


def _real_arrays(arrays: Sequence[Variable], settings: Settings) -> list[Variable]:
    """Return the real arrays. A complex one is refused, unless the settings have chosen other signals."""
    real = [array for array in arrays if array.values.dtype.kind != "c"]
    has_choice = bool(named_among(real, settings))
    for array in arrays:
        if array not in real and (is_named(array.header, settings) or not has_choice):
            raise StochlagError(
                f"{array.header.text or 'the array'} holds complex numbers; save the real signals, "
                "or choose them with coordinates=[…]"
            )
    return real


def _common_rate(arrays: Sequence[Variable], variables: Sequence[Variable], settings: Settings) -> float | None:
    """Return the sampling rate that the file states for its signals, if it states one. Refuse several."""
    check_size(len(arrays))
    named = named_among(arrays, settings)
    rates = {rate_of_variable(array, variables) for array in named or arrays} - {None}
    if len(rates) > 1:
        raise StochlagError("its arrays state different sampling rates; choose those of one rate with coordinates=[…]")
    return rates.pop() if rates else None


def _has_time_along_rows(matrix: np.ndarray, length: int) -> bool:
    """Whether each row runs over time, and may be a realization. With a clock among them it is a table on its side."""
    return matrix.ndim > 2 or (len(matrix) != length and not any(map(advances, matrix[:20])))


def _columns(arrays: Sequence[Variable], length: int) -> tuple[list[Header], list[np.ndarray], dict[str, list[str]]]:
    """Return the arrays as a table's headers and columns, and the headers' texts for each matrix."""
    headers: list[Header] = []
    columns: list[np.ndarray] = []
    matrices = {}
    for array in arrays:
        matrix = array.values.reshape(length, -1) if len(array.values) == length else array.values.T
        width = matrix.shape[1]
        check_size(len(columns) + width)
        if width == 1:
            names = [array.name]
        elif len(arrays) == 1:
            names = [""] * width
        else:
            names = matrices[array.name] = [f"{array.name}{k + 1}" for k in range(width)]
        headers += [Header.of(name, array.header.unit) for name in names]
        columns += list(matrix.T)
    return headers, columns, matrices


def _dataset(arrays: _Arrays, rate: float | None) -> Any:
    """Return the arrays as an xarray Dataset."""
    import xarray as xr

    length, places = arrays.length, arrays.places
    labelled = {}
    for array in arrays.timed:
        name = "time" if array is arrays.clock else array.name or "x"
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
    """Name an array's axes by their lengths. Of two that are equally long, the order is (realization, time, x)."""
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
