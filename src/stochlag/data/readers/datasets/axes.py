"""Which of a dataset's dimensions are the realizations, the time and the space."""

import re
from collections.abc import Hashable
from typing import NamedTuple

import numpy as np
import xarray as xr

from stochlag.data.readers.datasets.values import header_of, loaded
from stochlag.data.readers.headers import Header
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
    realization: Hashable | None
    time: Hashable
    space: Hashable | None

    def runs(self, dataset: xr.Dataset) -> int:
        return dataset.sizes[self.realization] if self.realization else 1

    def sensors(self, dataset: xr.Dataset) -> int:
        return dataset.sizes[self.space] if self.space else 1


def axes_of(dataset: xr.Dataset, settings: Settings) -> Axes:
    known = [str(name) for name in (*dataset.dims, *dataset.variables)]
    for key in ("time", "realization"):
        if (word := getattr(settings, key)) and word not in known:
            raise StochlagError(f"{key}: there is no {word!r:.60}; {suggestion(word, known)}")
    chosen = [name for name in dataset.data_vars if name in settings.coordinates]
    dimensions = max((list(dataset[name].dims) for name in chosen or dataset.data_vars), key=len, default=[])
    time = _time_axis(dataset, dimensions, settings)

    others = [name for name in dimensions if name != time]
    runs = [name for name in others if str(name) == settings.realization or Header.of(str(name)).is_record]
    realization = runs[0] if runs else None
    space = next((name for name in others if name != realization and str(name).lower() in _SPACE), None)
    for name in others:  # those that their names do not give away
        if name in (realization, space):
            continue
        if realization is None:
            realization = name
        elif name in dataset.coords:
            space = name
        else:
            raise StochlagError(
                f"the dimension {name} has no coordinate; give a field its sensors' places, and each particle "
                "a variable"
            )
    if space is not None and realization is not None and not runs and _is_across(dataset, realization, settings):
        raise StochlagError(
            f"its variables are over two dimensions of space, {space} and {realization}, and a field may have only "
            f"one; save one line of its sensors, or give realization={realization} if those are separate runs"
        )
    if not all(dataset.sizes[name] for name in dimensions):
        raise StochlagError("it is empty; give at least one realization")
    return Axes(realization, time, space)


def sensors_of(dataset: xr.Dataset, space: Hashable, start: np.ndarray) -> tuple[np.ndarray, np.ndarray | slice]:
    """The places in rising order, without the sensors that gave nothing."""
    if space not in dataset.coords or dataset[space].dtype.kind not in "iuf":
        raise StochlagError(f"the dimension {space} has no coordinate; give it the sensors' places")
    places = loaded(dataset[space].variable).astype(float)
    order = np.argsort(places)
    order = order[np.isfinite(start).any(axis=0)[order]] if start.ndim > 1 else order
    if not (np.diff(places[order]) > 0).all():
        raise StochlagError(f"two sensors have the same place along {space}, or one has none; mend the coordinate")
    return places[order], slice(None) if np.array_equal(order, np.arange(len(places))) else order


def _is_across(dataset: xr.Dataset, dimension: Hashable, settings: Settings) -> bool:
    """Whether its name or its unit is one of space. A condition, such as a length, differs between runs."""
    header = header_of(dataset, dimension)
    if dataset.sizes[dimension] == 1 or str(dimension) in settings.conditions:
        return False
    return any(map(_ACROSS.fullmatch, header.words)) or bool(factor(header.unit, "m"))


def _time_axis(dataset: xr.Dataset, dimensions: list[Hashable], settings: Settings) -> Hashable:
    if settings.time:
        timed = list(dataset[settings.time].dims)
    else:
        timed = [name for name in dimensions if Header.of(str(name)).is_time]
    timed = timed or dimensions
    if len(timed) != 1 or timed[0] not in dimensions or len(dimensions) > 3:
        raise StochlagError(
            f"its variables are over ({', '.join(map(str, dimensions))}); "
            "put them over (realization, time[, x]), or set time="
        )
    return timed[0]
