"""An xarray Dataset as a recording, read a few realizations at a time."""

from collections.abc import Hashable, Sequence
from itertools import pairwise

import numpy as np
import xarray as xr

from stochlag.data.readers.conditions import Part, calibrate_conditions, settings_for_signals
from stochlag.data.readers.datasets.axes import Axes, axes_of, sensors_of
from stochlag.data.readers.datasets.batches import Layout, loaders_of_pieces, loaders_of_runs
from stochlag.data.readers.datasets.clock import Clock, clock_name
from stochlag.data.readers.datasets.conditions import condition_at, constants_of, for_each_piece, locate_conditions
from stochlag.data.readers.datasets.values import chunk_length, header_of, load_values
from stochlag.data.readers.roles.assignment import SAMPLED, Roles, assign_roles
from stochlag.data.readers.size_limits import MOST_STORED, check_size
from stochlag.data.readers.stamps import rate_of
from stochlag.data.readers.window import Window
from stochlag.data.recording import FORMAT, Recording
from stochlag.errors import StochlagError
from stochlag.mechanics.domain import PLANE
from stochlag.settings import Settings

_LONGEST_WHOLE, _LONGEST_PIECE = 2**23, 2**21  # values of a realization that is read at once, and of a piece of one
_SHEET_FRAMES, _LARGEST_SHEET_PIECE = 256, 2**26  # a piece has at least so many frames, but at most so many values
_FIRST_FRAMES = 2000  # in which a field's sensor must give something, to be used


def read_dataset(dataset: xr.Dataset, settings: Settings) -> Part:
    """Return a dataset's recording, with the conditions that it holds. Only a sample of its values is loaded."""
    if _is_simulated(dataset):
        settings = _with_stated_roles(dataset, settings)
    dataset, settings = _with_units(dataset, settings)
    axes = axes_of(dataset, settings)
    places = locate_conditions(dataset, settings)
    stamps = clock_name(dataset, axes.time, places.values(), settings)
    names = _signal_names(dataset, axes, taken=[stamps, *places.values()])

    clock = Clock.of(dataset, stamps, axes.time, settings)
    if settings.window:
        clock = clock.within(Window.of(settings.window))
    dataset = _during(dataset, axes.time, clock.used)
    pieces = _pieces(dataset, axes, len(names))
    conditions = {word: condition_at(place, dataset, axes) for word, place in places.items()}
    for_signals = settings_for_signals(settings, {word: condition.header for word, condition in conditions.items()})

    recording, steady = _recording(dataset, axes, names, clock, pieces, for_signals)
    constants = {} if _is_simulated(dataset) else constants_of(dataset, axes, steady)
    conditions = calibrate_conditions(conditions, settings)
    records = _records_a_run(axes, pieces)
    return Part(recording, for_each_piece(conditions, records), for_each_piece(constants, records))


def _records_a_run(axes: Axes, pieces: Sequence[slice]) -> int:
    """Return how many records a realization counts as. The pieces of a sheet's stay one record."""
    return 1 if axes.across else len(pieces)


def _recording(
    dataset: xr.Dataset,
    axes: Axes,
    names: Sequence[Hashable],
    clock: Clock,
    pieces: Sequence[slice],
    settings: Settings,
) -> tuple[Recording, list[Hashable]]:
    """Return the recording, and the variables that were left out because they are constant at their start."""
    time = clock.time(pieces[0])
    variables = [dataset[name].variable for name in names]
    places, sensors = _places_and_sensors(dataset, axes, variables)
    sampled = min(SAMPLED, _SHEET_FRAMES, len(time)) if axes.across else SAMPLED

    def sample(number: int) -> np.ndarray:
        return _one_sensor(_start_of(variables[number], axes, sampled).astype(float))

    headers = [header_of(dataset, name) for name in names]
    roles = assign_roles(headers, range(len(names)), sample, time[:sampled], settings, PLANE.axes[: len(axes.of_space)])
    layout = Layout(axes, sensors, _sources(variables, roles, axes))

    records = _records_a_run(axes, pieces)
    runs, first = axes.runs(dataset), _first_run(dataset) * records
    if len(pieces) > 1:
        loaders = loaders_of_pieces(layout, clock, runs, pieces, first)
    else:
        loaders = loaders_of_runs(layout, time, runs, axes.sensors(dataset), first)

    on_time = clock.notes(has_window=settings.window is not None, is_simulated=_is_simulated(dataset))
    notes = [*dataset.encoding.get("notes", []), *on_time, *roles.notes]
    if records > 1:
        notes.append(f"each realization is read as {records} records, to spare memory")
    notes += _notes_on_field(dataset, axes, places)
    recording = Recording(
        coordinates=roles.coordinates,
        loaders=tuple(loaders),
        realizations=runs * records,
        samples=runs * dataset.sizes[axes.time],
        channels=roles.channels,
        inputs=roles.inputs,
        angles=roles.angles,
        space=places[0] if places else None,
        units=roles.units | ({"time": "s"} if clock.unit else {}) | _units_of_space(dataset, axes),
        notes=tuple(note.replace("column", "variable") for note in notes),
        rate=rate_of(time),
        first=first,
        epoch=clock.epoch,
        across=places[1] if len(places) > 1 else None,
    )
    return recording, [names[number] for number in roles.constant]


def _start_of(variable: xr.Variable, axes: Axes, samples: int) -> np.ndarray:
    """Return the first samples of a variable's first realization, at all of its sensors."""
    return Layout(axes, (), {}).values(variable, range(1), slice(samples))[0]


def _one_sensor(values: np.ndarray) -> np.ndarray:
    """Return one signal that stands for a field: at a line's middle, or where a sheet moves most."""
    if values.ndim == 3:  # a sheet's middle may be a hole
        values = values.reshape(len(values), -1)
        return values[:, np.nan_to_num(values).var(axis=0).argmax()]
    return values if values.ndim == 1 else values[:, values.shape[1] // 2]


def _places_and_sensors(
    dataset: xr.Dataset, axes: Axes, variables: Sequence[xr.Variable]
) -> tuple[list[np.ndarray], list[np.ndarray | slice]]:
    """Return the places along each axis of space in rising order, and the sensors that stand there."""
    start = np.zeros(0)  # a sheet's empty cells stay, as the outside of the body
    if len(axes.of_space) == 1:
        field = next((variable for variable in variables if axes.space in variable.dims), variables[0])
        start = _start_of(field, axes, _FIRST_FRAMES)
    found = [sensors_of(dataset, axis, start) for axis in axes.of_space]
    return [places for places, _ in found], [sensors for _, sensors in found]


def _notes_on_field(dataset: xr.Dataset, axes: Axes, places: Sequence[np.ndarray]) -> list[str]:
    if axes.across is not None:
        sizes = " × ".join(str(dataset.sizes[axis]) for axis in axes.of_space)
        is_renamed = tuple(axes.of_space) != PLANE.axes
        renaming = f", with x along {axes.space} and y along {axes.across}" if is_renamed else ""
        return [f"field: {sizes} sensors{renaming}"]
    if axes.space is not None:
        return [f"field: {len(places[0])} of {axes.sensors(dataset)} sensors along {axes.space}"]
    return []


def _units_of_space(dataset: xr.Dataset, axes: Axes) -> dict[str, str]:
    units = {name: header_of(dataset, axis).unit for name, axis in zip(PLANE.axes, axes.of_space, strict=False)}
    return {name: unit for name, unit in units.items() if unit}


def _is_simulated(dataset: xr.Dataset) -> bool:
    return "stochlag_format" in dataset.attrs


def _first_run(dataset: xr.Dataset) -> int:
    """Return the number of the first realization. A shard of our own ensemble goes on where the one before ends."""
    if _is_simulated(dataset) and "realization" in dataset.coords:
        return int(load_values(dataset["realization"].variable[:1])[0])
    return 0


def _with_stated_roles(dataset: xr.Dataset, settings: Settings) -> Settings:
    """Return the settings with the roles that a simulated dataset states, where they give none themselves."""
    if (found := dataset.attrs["stochlag_format"]) != FORMAT:
        raise StochlagError(f"its format is {found!r:.20}, and this release reads {FORMAT}; upgrade")
    stated = {
        key: [str(name) for name in np.atleast_1d(dataset.attrs.get(attribute, [])) if name in dataset]
        for key, attribute in (("inputs", "inputs"), ("coordinates", "coordinates_order"), ("angles", "angles"))
    }
    stated["coordinates"] = [name for name in stated["coordinates"] if name not in settings.inputs]
    if not all(name in dataset for name in np.atleast_1d(dataset.attrs.get("coordinates_order", []))):
        stated["coordinates"] = []  # some are read by their rates alone, and the names say which
    stated["angles"] = [name for name in stated["angles"] if name in (settings.coordinates or stated["coordinates"])]
    return settings.model_copy(update={key: getattr(settings, key) or tuple(names) for key, names in stated.items()})


def _with_units(dataset: xr.Dataset, settings: Settings) -> tuple[xr.Dataset, Settings]:
    """Move the units that the settings give by a variable's name to its attributes, so that a clock may have one."""
    dataset = dataset.copy()
    for name in settings.units.keys() & dataset.variables.keys():
        dataset[name].attrs["units"] = settings.units[name]
    others = {word: unit for word, unit in settings.units.items() if word not in dataset.variables}
    return dataset, settings.model_copy(update={"units": others})


def _signal_names(dataset: xr.Dataset, axes: Axes, taken: Sequence[object]) -> list[Hashable]:
    """Return the variables that may be signals, sorted. Those that are `taken` have another role."""
    over_time = [name for name, variable in dataset.data_vars.items() if axes.time in variable.dims]
    names = sorted((name for name in over_time if dataset[name].dtype.kind in "iuf" and name not in taken), key=str)
    if not names:
        raise StochlagError(f"no variable of real numbers is over {axes.time}; save one for each signal")
    longest_chunk = max(chunk_length(dataset[name].variable, axes.time) for name in names)
    check_size(len(names), longest_chunk * axes.sensors(dataset) * len(names))
    return names


def _during(dataset: xr.Dataset, along: Hashable, samples: range) -> xr.Dataset:
    """Return the part of a dataset that holds these samples."""
    if len(samples) == dataset.sizes[along]:
        return dataset
    part = dataset.isel({along: slice(samples.start, samples.stop)})
    for variable in part.variables.values():
        # The shortcut would read whole realizations.
        variable.encoding = {key: value for key, value in variable.encoding.items() if key != "shortcut"}
    return part


def _pieces(dataset: xr.Dataset, axes: Axes, signals: int) -> list[slice]:
    """Return the stretches of time in which a realization is read, so that each fits in memory."""
    samples = dataset.sizes[axes.time]
    # A store without chunks can claim any size, and even the list of its batches would not fit in memory.
    values = axes.runs(dataset) * samples * signals
    if values > MOST_STORED:
        raise StochlagError(f"it claims {values:.3g} values, and the limit is {MOST_STORED:.0e}; read a part of it")
    count = 1
    if axes.space is None and samples * signals > _LONGEST_WHOLE:
        count = -(-samples * signals // _LONGEST_PIECE)
    elif axes.across is not None:
        frame = axes.sensors(dataset) * signals
        frames = max(2 * _LONGEST_PIECE // frame, min(_SHEET_FRAMES, _LARGEST_SHEET_PIECE // frame), 1)
        count = -(-samples // frames)
    check_size(cells=samples // count * axes.sensors(dataset) * signals)
    return [slice(first, last) for first, last in pairwise(k * samples // count for k in range(count + 1))]


def _sources(variables: Sequence[xr.Variable], roles: Roles, axes: Axes) -> dict[str, tuple[xr.Variable, float]]:
    """Return each signal's variable, and the factor to its unit."""
    sources = {name: (variables[number], factor) for name, (number, factor) in roles.sources.items()}
    dimensions = sum(axis is not None for axis in axes)
    for name in roles.channels:
        if sources[name][0].ndim < dimensions:
            raise StochlagError(
                f"{name} lacks a dimension that the others have; name it in inputs=[…], or choose coordinates=[…]"
            )
    return sources
