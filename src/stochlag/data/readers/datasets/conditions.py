"""The conditions that a dataset holds: as variables, coordinates or attributes."""

from collections.abc import Hashable, Iterable
from contextlib import suppress
from dataclasses import replace

import xarray as xr

from stochlag.data.readers.conditions import Condition, find_condition
from stochlag.data.readers.datasets.axes import Axes
from stochlag.data.readers.datasets.values import header_of, load_values
from stochlag.data.readers.headers.header import safe_name
from stochlag.data.readers.roles.assignment import SAMPLED
from stochlag.data.readers.size_limits import check_size
from stochlag.data.readers.variables import Variable, is_named, scalars_of
from stochlag.errors import StochlagError
from stochlag.settings import Settings

Place = Hashable | Variable  # a variable's name, or a number that is stated beside the variables


def locate_conditions(dataset: xr.Dataset, settings: Settings) -> dict[str, Place]:
    """Return where the dataset holds each condition that the settings name."""
    names = list(dataset.variables)
    headers = [header_of(dataset, name) for name in names]
    stated = [*scalars_of("", dataset.attrs), *dataset.encoding.get("stated", [])]
    places: dict[str, Place] = {}
    for word in settings.conditions:
        found = find_condition(word, headers, stated)
        if isinstance(found, int) and is_named(headers[found], settings):
            raise StochlagError(f"the variable {headers[found].text} is named twice; give it one role")
        places[word] = names[found] if isinstance(found, int) else found
    return places


def condition_at(place: Place, dataset: xr.Dataset, axes: Axes) -> Condition:
    """Read a condition's value in each run."""
    runs = axes.runs(dataset)
    check_size(cells=runs)
    if isinstance(place, Variable):
        return Condition.stated(place, runs)
    variable, header = dataset[place].variable, header_of(dataset, place)
    if variable.dtype.kind not in "iuf":
        raise StochlagError(f"conditions: the variable {header.text} holds no numbers; write a number for each run")
    if set(variable.dims) <= {axes.realization}:
        return Condition.stated(Variable("", str(place), load_values(variable), header.unit), runs)

    # Of a very long run, readings that are spread over all of it will do.
    stride = -(-dataset.sizes[axes.time] // SAMPLED)
    spread = variable.isel({axes.time: slice(None, None, stride)}, missing_dims="ignore")
    check_size(cells=spread.size // spread.sizes.get(axes.realization, 1))
    readings = (load_values(spread.isel({axes.realization: run}, missing_dims="ignore")) for run in range(runs))
    return Condition.logged(header, f"variable {header.text}", readings)


def constants_of(dataset: xr.Dataset, axes: Axes, steady: Iterable[Hashable]) -> dict[str, Condition]:
    """Return the variables with one value in each run. Those that are `steady` are over time, but start constant."""
    names = [name for name, variable in dataset.variables.items() if set(variable.dims) <= {axes.realization}]
    constants = {}
    for name in (*names, *steady):
        header = header_of(dataset, name)
        if name != axes.realization and not header.is_record:
            with suppress(StochlagError):  # nobody has asked for it, so it may be text, or damaged
                constants[safe_name(header.stem, ())] = condition_at(name, dataset, axes)
    return constants


def for_each_piece(conditions: dict[str, Condition], pieces: int) -> dict[str, Condition]:
    """Return the conditions with each value repeated, since a realization that is read in pieces is so many runs."""
    return {
        key: replace(condition, values=condition.values.repeat(pieces), jitter=condition.jitter.repeat(pieces))
        for key, condition in conditions.items()
    }
