"""Named arrays, as NumPy, MATLAB and HDF5 files hold them, as a table or a dataset."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from stochlag.data.readers.clock import advances
from stochlag.data.readers.headers import Header
from stochlag.data.readers.limits import check_size
from stochlag.data.readers.table import Table
from stochlag.errors import StochlagError, suggestion
from stochlag.settings import Settings

_RATES = ("fs", "rate", "sample_rate", "sampling_rate", "samplerate")


def arranged(arrays: Mapping[str, Any], settings: Settings, units: Mapping[str, str] | None = None) -> Any:
    """Vectors, and matrices with time down their rows, make a table. Rows over time are realizations."""
    units = units or {}
    found = _of_one_group({str(path): np.asarray(each) for path, each in arrays.items()}, settings.sheet)
    flat: dict[str, tuple[np.ndarray, str]] = {}
    for path, values in found.items():
        if values.dtype.names:
            flat |= {name: (values[name], "") for name in values.dtype.names}
        else:
            flat[path.rpartition("/")[2]] = values, units.get(path, "")
    if any(values.dtype.kind == "c" for values, _ in flat.values()):
        raise StochlagError("it holds complex numbers; save the real signals")
    numbers = {
        name: (np.squeeze(values), unit)
        for name, (values, unit) in flat.items()
        if values.dtype.kind in "iufmM" and values.size
    }
    scalars = {
        name.lower(): float(values)
        for name, (values, _) in numbers.items()
        if not values.ndim and values.dtype.kind in "iuf" and values > 0
    }
    rate = next((scalars[name] for name in _RATES if name in scalars), 1 / scalars["dt"] if "dt" in scalars else None)
    signals = {name: values for name, (values, _) in numbers.items() if values.ndim}
    if not signals:
        raise StochlagError("it holds no arrays of numbers; save a vector for each signal")
    check_size(cells=sum(each.size for each in signals.values()))
    headers = {name: Header.of(name, numbers[name][1]) for name in signals}
    clock = next(
        (name for name, each in signals.items() if each.ndim == 1 and (name == settings.time or headers[name].is_time)),
        None,
    )
    length = len(signals[clock]) if clock else max(max(each.shape) for each in signals.values())
    timed = {name: each for name, each in signals.items() if length in each.shape}
    if clock and len(timed) == 1 and len(signals) > 1:
        raise StochlagError(f"no array has as many values as {clock}, which has {length}; save them at the same length")
    places = signals.get("x") if "x" not in timed else None
    blocks = [each for each in timed.values() if each.ndim > 1]
    is_field = places is not None and places.ndim == 1 and any(len(places) in each.shape for each in blocks)
    are_rows = [each.ndim > 2 or (len(each) != length and not any(map(advances, each[:20]))) for each in blocks]
    if is_field or any(are_rows):
        return _dataset(timed, headers, clock, length, places if is_field else None, rate)
    titles, columns = [], []
    for name, values in timed.items():
        block = values.reshape(length, -1) if len(values) == length else values.T
        check_size(block.shape[1])
        several = block.shape[1] > 1
        stems = [f"{name}{k + 1}" * (len(timed) > 1) if several else name for k in range(block.shape[1])]
        titles += [Header.of(stem, headers[name].unit) for stem in stems]
        columns += list(block.T)
    return Table(titles, columns, rate=rate)


def _of_one_group(arrays: dict[str, np.ndarray], wanted: str | None) -> dict[str, np.ndarray]:
    groups = list(dict.fromkeys(path.rpartition("/")[0] for path, each in arrays.items() if each.size > 1))
    if wanted is not None:
        if (wanted := wanted.strip("/")) not in groups:
            raise StochlagError(f"sheet: there is no group {wanted!r:.60}; {suggestion(wanted, filter(None, groups))}")
        return {
            path: each
            for path, each in arrays.items()
            if path.rpartition("/")[0] == wanted or ("/" not in path and each.size == 1)
        }
    names = [path.rpartition("/")[2] for path, each in arrays.items() if each.size > 1]
    if len(set(names)) < len(names):
        raise StochlagError(f"several groups hold data ({', '.join(groups)[:200]}); choose one with sheet=")
    return arrays


def _dataset(
    timed: dict[str, np.ndarray],
    headers: dict[str, Header],
    clock: str | None,
    length: int,
    places: np.ndarray | None,
    rate: float | None,
) -> Any:
    import xarray as xr

    variables = {}
    for name, values in timed.items():
        dimensions = ["realization"] * values.ndim
        dimensions[
            len(dimensions) - 1 - values.shape[::-1].index(length) if places is None else values.shape.index(length)
        ] = "time"
        for axis in reversed(range(values.ndim)):
            if (
                places is not None
                and dimensions[axis] != "time"
                and values.shape[axis] == len(places)
                and "x" not in dimensions
            ):
                dimensions[axis] = "x"
        if len(set(dimensions)) < len(dimensions):
            raise StochlagError(
                f"the axes of {name or 'the array'}, {values.shape}, are not known; "
                "for a field, save its sensors' places as x"
            )
        variables["time" if name == clock else name or "x"] = (dimensions, values, {"units": headers[name].unit})
    if clock is None and rate:
        variables["time"] = (["time"], np.arange(length) / rate, {"units": "s"})
    if places is not None:
        variables["x"] = (["x"], places, {})
    try:
        return xr.Dataset(variables)
    except ValueError:
        raise StochlagError("its arrays hold different numbers of realizations; save them at the same size") from None
