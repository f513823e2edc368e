"""Which of a dataset's dimensions are the realizations, the time and the space."""

import math
import re
from collections.abc import Hashable
from typing import NamedTuple

import numpy as np
import xarray as xr

from stochlag.data.readers.datasets.values import header_of, load_values
from stochlag.data.readers.headers.header import Header
from stochlag.data.readers.units import factor
from stochlag.errors import StochlagError, suggestion
from stochlag.settings import Settings

_SPACE = ("x", "y", "z", "s", "space", "position", "length", "sensor", "node")
# Words that give away a further dimension of space, beside a field's own
_ACROSS = re.compile(
    rf"[nij]?({'|'.join(_SPACE)})\d?|[rjθφ]|radius|theta|phi|azimuth|eta|lat(itude)?|lon(gitude)?|rows?|col(umn)?s?"
    r"|width|height|depth|span|chord"
)


class Axes(NamedTuple):
    """The dimension that has each role, or None where there is none."""

    realization: Hashable | None
    time: Hashable
    space: Hashable | None
    across: Hashable | None = None  # a sheet's second dimension of space

    @property
    def of_space(self) -> list[Hashable]:
        return [axis for axis in (self.space, self.across) if axis is not None]

    def runs(self, dataset: xr.Dataset) -> int:
        return dataset.sizes[self.realization] if self.realization else 1

    def sensors(self, dataset: xr.Dataset) -> int:
        return math.prod(dataset.sizes[axis] for axis in self.of_space)


def axes_of(dataset: xr.Dataset, settings: Settings) -> Axes:
    """Return the role of each dimension of the signals: by the settings, by its name, or else by its place."""
    _check_named(dataset, settings)
    dimensions = _dimensions_of_signals(dataset, settings)
    time = _time_axis(dataset, dimensions, settings)
    if not all(dataset.sizes[name] for name in dimensions):
        raise StochlagError("it is empty; give at least one realization")

    others = [name for name in dimensions if name != time]
    realization = next((name for name in others if _counts_runs(name, settings)), None)
    free = [name for name in others if name != realization]
    if plane := _plane(dataset, free, realization is not None, settings):
        return Axes(next((name for name in others if name not in plane), None), time, *plane)
    realization, space = _runs_and_line(dataset, free, realization)
    return Axes(realization, time, space)


def sensors_of(dataset: xr.Dataset, space: Hashable, start: np.ndarray) -> tuple[np.ndarray, np.ndarray | slice]:
    """Return the places along one axis in rising order, and the index that picks their sensors.

    If `start` holds first frames over (time, sensor), the sensors that gave nothing in them are left out.
    """
    if space not in dataset.coords or dataset[space].dtype.kind not in "iuf":
        raise StochlagError(f"the dimension {space} has no coordinate; give it the sensors' places")
    places = load_values(dataset[space].variable).astype(float)
    order = np.argsort(places)
    order = order[np.isfinite(start).any(axis=0)[order]] if start.ndim > 1 else order
    if not (np.diff(places[order]) > 0).all():
        raise StochlagError(f"two sensors have the same place along {space}, or one has none; mend the coordinate")
    return places[order], slice(None) if np.array_equal(order, np.arange(len(places))) else order


def _check_named(dataset: xr.Dataset, settings: Settings) -> None:
    """Refuse a `time` or a `realization` that the dataset does not have."""
    known = [str(name) for name in (*dataset.dims, *dataset.variables)]
    for key in ("time", "realization"):
        if (word := getattr(settings, key)) and word not in known:
            raise StochlagError(f"{key}: there is no {word!r:.60}; {suggestion(word, known)}")


def _dimensions_of_signals(dataset: xr.Dataset, settings: Settings) -> list[Hashable]:
    """Return those of the variable that has the most, among the coordinates if the settings name any."""
    chosen = [name for name in dataset.data_vars if name in settings.coordinates]
    return max((list(dataset[name].dims) for name in chosen or dataset.data_vars), key=len, default=[])


def _counts_runs(dimension: Hashable, settings: Settings) -> bool:
    return str(dimension) == settings.realization or Header.of(str(dimension)).is_record


def _runs_and_line(
    dataset: xr.Dataset, free: list[Hashable], realization: Hashable | None
) -> tuple[Hashable | None, Hashable | None]:
    """Return the dimension of the realizations and that of space, where the dataset is no sheet.

    A `free` dimension whose name says nothing counts the runs, unless another one does. Then it is space.
    """
    space = next((name for name in free if str(name).lower() in _SPACE), None)
    for name in [name for name in free if name != space]:
        if realization is None:
            realization = name
        elif name in dataset.coords:
            space = name
        else:
            raise StochlagError(
                f"the dimension {name} has no coordinate; give a field its sensors' places, and each particle "
                "a variable"
            )
    return realization, space


def _plane(dataset: xr.Dataset, free: list[Hashable], has_runs: bool, settings: Settings) -> list[Hashable]:
    """Return the two dimensions of space among the `free` ones, with that of x first; or none, if it is no sheet."""
    plane = [name for name in free if _is_across(dataset, name, settings)]
    if len(free) == 2 and (has_runs or _crosses_a_line(dataset, free, plane)):
        plane = free
    if len(plane) == 2:
        first, second = (str(name).lower() for name in plane)
        return plane[::-1] if first == "y" or second == "x" else plane
    if len(free) + has_runs > 2:
        raise StochlagError(
            f"its variables are over {', '.join(map(str, free))} and the time, and a field has at most two dimensions "
            "of space; name those x and y, and the one that counts runs realization"
        )
    return []


def _crosses_a_line(dataset: xr.Dataset, pair: list[Hashable], spatial: list[Hashable]) -> bool:
    """Whether only the first of two dimensions is known to be `spatial`, but the second has the places of a line.

    Otherwise a dimension whose name says nothing counts the runs.
    """
    first, second = pair
    has_places = second in dataset.coords and dataset.sizes[second] > 1
    return spatial == [first] and str(first).lower() not in _SPACE and has_places


def _is_across(dataset: xr.Dataset, dimension: Hashable, settings: Settings) -> bool:
    """Whether its name or its unit is one of space. A condition, such as a length, differs between runs."""
    header = header_of(dataset, dimension)
    if dataset.sizes[dimension] == 1 or str(dimension) in settings.conditions:
        return False
    return any(map(_ACROSS.fullmatch, header.words)) or bool(factor(header.unit, "m"))


def _time_axis(dataset: xr.Dataset, dimensions: list[Hashable], settings: Settings) -> Hashable:
    """Return the dimension of time: by the settings, by its name, or because it is the only one."""
    if settings.time:
        timed = list(dataset[settings.time].dims)
    else:
        timed = [name for name in dimensions if Header.of(str(name)).is_time]
    timed = timed or dimensions
    if len(timed) != 1 or timed[0] not in dimensions or len(dimensions) > 4:
        raise StochlagError(
            f"its variables are over ({', '.join(map(str, dimensions))}); "
            "put them over (realization, time[, x[, y]]), or set time="
        )
    return timed[0]
