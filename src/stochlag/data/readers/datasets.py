"""An xarray Dataset as a recording, read a few realizations at a time."""

from bisect import bisect_left
from collections.abc import Callable, Hashable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from functools import partial
from itertools import pairwise, product

import numpy as np
import xarray as xr

from stochlag.data.readers.clock import epoch_of, evened, rate_of, seconds_of
from stochlag.data.readers.conditions import Condition, Part, calibrated, find_condition, for_the_signals
from stochlag.data.readers.headers import Header, safe_name
from stochlag.data.readers.limits import MOST_STORED, check_size
from stochlag.data.readers.packing import Packing, plain, text_of, units_in
from stochlag.data.readers.records import SAMPLED, VALUES_A_BATCH, finite
from stochlag.data.readers.roles import assign
from stochlag.data.readers.variables import Variable, is_named, scalars_of, stated_rate
from stochlag.data.recording import FORMAT, Batch, Recording
from stochlag.errors import StochlagError, suggestion
from stochlag.settings import Settings

_SPACE = ("x", "y", "z", "s", "space", "position", "length", "sensor", "node")
_LONGEST_WHOLE, _LONGEST_PIECE = 2**23, 2**21  # values of a realization that is read at once, and of a piece of one


@dataclass(frozen=True, eq=False)
class _Layout:
    """How the variables become the signals of a batch."""

    sources: dict[str, tuple[xr.Variable, float]]
    dimensions: tuple[Hashable | None, Hashable, Hashable | None]  # realization, time and space
    time: np.ndarray  # of a whole realization, or of its first piece
    sensors: np.ndarray | slice

    def values(self, variable: xr.Variable, rows: range, during: slice = slice(None)) -> np.ndarray:
        across, along, space = self.dimensions
        shortcut = variable.encoding.get("shortcut") if during == slice(None) else None
        with _reading():
            if (values := shortcut(rows) if shortcut else None) is None:
                part = variable.isel({across: slice(rows.start, rows.stop), along: during}, missing_dims="ignore")
                values = part.transpose(*(each for each in self.dimensions if each in part.dims)).values
        values = _packing(variable).unpacked(values)
        values = values if across in variable.dims else np.broadcast_to(values, (len(rows), *values.shape))
        return values[..., self.sensors] if space in variable.dims else values

    def batch(self, rows: range, first: int) -> Batch:
        signals = {
            name: finite(self.values(variable, rows), factor) for name, (variable, factor) in self.sources.items()
        }
        return Batch(first + rows.start, self.time, signals)


@dataclass(frozen=True, eq=False)
class _Piece:
    """A stretch of a realization that is too long for memory. It counts as a record of its own."""

    layout: _Layout
    clock: "_Clock"
    row: int
    during: slice
    number: int

    def __call__(self) -> Batch:
        rows = range(self.row, self.row + 1)
        signals = {
            name: finite(self.layout.values(variable, rows, self.during), factor)
            for name, (variable, factor) in self.layout.sources.items()
        }
        return Batch(self.number, self.clock.time(self.during)[0], signals)


@dataclass(frozen=True, eq=False)
class _Clock:
    stamps: xr.Variable | None
    header: Header
    rate: float = 0.0  # where there are no stamps

    def time(self, during: slice) -> tuple[np.ndarray, str]:
        """From the first stamp of all, and the unit that the stamps had."""
        if self.stamps is None:
            return np.arange(during.start, during.stop) / self.rate, "s"
        raw = _loaded(self.stamps[during])
        time, unit = seconds_of(np.concatenate([_loaded(self.stamps[:1]), raw]), self.header)
        if (stuck := ~(np.diff(time[1:]) > 0)).any():
            number = during.start + stuck.argmax() + 2
            raise StochlagError(f"time does not advance at its value number {number}; sort or mend it, or give rate=HZ")
        return evened(time[1:], raw), unit


def read_dataset(dataset: xr.Dataset, settings: Settings) -> Part:
    ours = "stochlag_format" in dataset.attrs
    if ours:
        settings = _as_written(dataset, settings)
    dataset, settings = _with_units(dataset, settings)
    across, along, space = _dimensions(dataset, settings)
    conditions = _conditions(dataset, across, along, settings)
    logged = [
        name for name in dataset.data_vars if any(_header(dataset, name) == c.header for c in conditions.values())
    ]
    for_signals = for_the_signals(settings, {word: condition.header for word, condition in conditions.items()})
    recording = _recording(dataset.drop_vars(logged), for_signals, (across, along, space), ours)
    constants = {} if ours else _constants(dataset, across, along)
    pieces = recording.realizations // (dataset.sizes[across] if across else 1)
    return Part(
        recording, _for_each_piece(calibrated(conditions, settings), pieces), _for_each_piece(constants, pieces)
    )


def _conditions(
    dataset: xr.Dataset, across: Hashable | None, along: Hashable, settings: Settings
) -> dict[str, Condition]:
    names = list(dataset.variables)
    headers = [_header(dataset, name) for name in names]
    stated = [*scalars_of("", dataset.attrs), *dataset.encoding.get("stated", [])]
    conditions = {}
    for word in settings.conditions:
        place = find_condition(word, headers, stated)
        if isinstance(place, Variable):
            conditions[word] = Condition.stated(place, dataset.sizes[across] if across else 1)
        elif is_named(headers[place], settings):
            raise StochlagError(f"the variable {headers[place].text} is named twice; give it one role")
        else:
            conditions[word] = _condition(dataset, names[place], across, along)
    return conditions


def _condition(dataset: xr.Dataset, name: Hashable, across: Hashable | None, along: Hashable) -> Condition:
    variable, header = dataset[name].variable, _header(dataset, name)
    if variable.dtype.kind not in "iuf":
        raise StochlagError(f"conditions: the variable {header.text} holds no numbers; write a number for each run")
    runs = range(dataset.sizes[across] if across else 1)
    check_size(cells=max(len(runs), variable.size // variable.sizes.get(across, 1) // variable.sizes.get(along, 1)))
    if set(variable.dims) <= {across}:
        return Condition.stated(Variable("", str(name), _loaded(variable), header.unit), len(runs))
    # Of a very long run, readings that are spread over all of it will do.
    spread = slice(None, None, -(-dataset.sizes[along] // SAMPLED))
    readings = (_loaded(variable.isel({across: run, along: spread}, missing_dims="ignore")) for run in runs)
    return Condition.logged(header, f"variable {header.text}", readings)


def _constants(dataset: xr.Dataset, across: Hashable | None, along: Hashable) -> dict[str, Condition]:
    """The variables that have one value for each run."""
    return {
        safe_name(header.stem, ()): _condition(dataset, name, across, along)
        for name, variable in dataset.variables.items()
        if set(variable.dims) <= {across} and variable.dtype.kind in "iuf"
        if not (header := _header(dataset, name)).is_record and name != across
    }


def _for_each_piece(conditions: dict[str, Condition], pieces: int) -> dict[str, Condition]:
    """A realization that is read in pieces counts as so many runs."""
    return {
        key: replace(condition, values=condition.values.repeat(pieces), jitter=condition.jitter.repeat(pieces))
        for key, condition in conditions.items()
    }


def _recording(
    dataset: xr.Dataset, settings: Settings, dimensions: tuple[Hashable | None, Hashable, Hashable | None], ours: bool
) -> Recording:
    across, along, space = dimensions
    names = sorted(
        (name for name, each in dataset.data_vars.items() if along in each.dims and each.dtype.kind in "iuf"), key=str
    )
    clocks = [name for name in dataset.variables if dataset[name].dims == (along,)]
    clock = next(
        (
            name
            for name in clocks
            if str(name) == settings.time or (not settings.time and (name == along or _header(dataset, name).is_time))
        ),
        None,
    )
    names = [name for name in names if name != clock]
    if not names:
        raise StochlagError(f"no variable of real numbers is over {along}; save one for each signal")
    chunks = [_chunk_length(dataset[name].variable, along) for name in names]
    width = dataset.sizes[space] if space else 1
    check_size(len(names), max(chunks) * width * len(names))
    stated_notes = dataset.encoding.get("notes", [])
    if clock is not None and not settings.rate:
        check_size(cells=_chunk_length(dataset[clock].variable, along))
        dataset = _without_unwritten_end(dataset, clock, along)
    _check_count(dataset, across, along, len(names))
    pieces = _pieces(dataset.sizes[along], len(names), is_field=space is not None)
    check_size(cells=pieces[0].stop * width * len(names))
    stamps = _clock(dataset, clock, along, settings)
    time, unit = stamps.time(pieces[0])

    places, sensors = None, slice(None)
    headers = [_header(dataset, name) for name in names]
    variables = [dataset[name].variable for name in names]
    layout = _Layout({}, (across, along, space), time, sensors)
    if space is not None:
        field = next((each for each in variables if space in each.dims), variables[0])
        places, sensors = _sensors(dataset, space, layout.values(field, range(1), slice(2000))[0])  # type: ignore[assignment]

    def sample(k: int) -> np.ndarray:
        values = layout.values(variables[k], range(1), slice(SAMPLED))[0].astype(float)
        return values if values.ndim == 1 else values[:, width // 2]

    roles = assign(headers, range(len(names)), sample, time[:SAMPLED], settings, space is not None)
    sources = {name: (variables[k], factor) for name, (k, factor) in roles.sources.items()}
    for name, (variable, _) in sources.items():
        if name not in roles.inputs and len(variable.dims) < 1 + (across is not None) + (space is not None):
            raise StochlagError(
                f"{name} lacks a dimension that the others have; name it in inputs=[…], or choose coordinates=[…]"
            )
    layout = _Layout(sources, (across, along, space), time, sensors)

    count = dataset.sizes[across] if across else 1
    chunk = next(iter(sources.values()))[0].encoding.get("preferred_chunks", {}).get(across, 1)
    fitting = max(VALUES_A_BATCH * 8 // max(len(sources), 8) // (len(time) * width), 1)
    # Whole chunks, unless they are so large that reading each several times is the lesser harm.
    together = max(fitting // chunk, 1) * chunk if chunk <= 8 * fitting else fitting
    together = together if chunk > 1 else -(-count // -(-count // together))
    first = int(_loaded(dataset["realization"].variable[:1])[0]) if ours and "realization" in dataset.coords else 0
    loaders: tuple[Callable[[], Batch], ...] = tuple(
        partial(layout.batch, range(row, min(row + together, count)), first) for row in range(0, count, together)
    )
    if stamps.stamps is None:
        source, epoch = "from the rate", 0.0
    else:
        source = f"the dimension {along}, in {unit}" if unit else f"the dimension {along}"
        epoch = epoch_of(_loaded(stamps.stamps[:1]), unit)
    notes = [*stated_notes, f"time: {source}", *roles.notes]
    if len(pieces) > 1:
        stretches = enumerate(product(range(count), pieces), first * len(pieces))
        loaders = tuple(_Piece(layout, stamps, row, during, number) for number, (row, during) in stretches)
        notes.append(f"each realization is read as {len(pieces)} records, to spare memory")
    if places is not None:
        notes.append(f"field: {len(places)} of {width} sensors along {space}")
    units = roles.units | ({"time": "s"} if unit else {})
    if space is not None and (length := _header(dataset, space).unit):
        units["x"] = length
    notes = [note.replace("column", "variable") for note in notes]
    return Recording(
        roles.coordinates,
        loaders,
        count * len(pieces),
        count * dataset.sizes[along],
        roles.channels,
        roles.inputs,
        roles.angles,
        places,
        units,
        tuple(notes),
        rate_of(time),
        first * len(pieces),
        epoch,
    )


def _as_written(dataset: xr.Dataset, settings: Settings) -> Settings:
    """A simulated dataset states its own roles."""
    if (found := dataset.attrs["stochlag_format"]) != FORMAT:
        raise StochlagError(f"its format is {found!r:.20}, and this release reads {FORMAT}; upgrade")
    stated = {
        key: [str(each) for each in np.atleast_1d(dataset.attrs.get(name, [])) if each in dataset]
        for key, name in (("inputs", "inputs"), ("coordinates", "coordinates_order"), ("angles", "angles"))
    }
    stated["coordinates"] = [each for each in stated["coordinates"] if each not in settings.inputs]
    if not all(name in dataset for name in np.atleast_1d(dataset.attrs.get("coordinates_order", []))):
        stated["coordinates"] = []  # some are read by their rates alone, and the names say which
    stated["angles"] = [each for each in stated["angles"] if each in (settings.coordinates or stated["coordinates"])]
    return settings.model_copy(update={key: getattr(settings, key) or tuple(names) for key, names in stated.items()})


def _with_units(dataset: xr.Dataset, settings: Settings) -> tuple[xr.Dataset, Settings]:
    """The units that the settings give by a variable's own name become attributes, so that a clock may have one."""
    dataset = dataset.copy()
    for name in settings.units.keys() & dataset.variables.keys():
        dataset[name].attrs["units"] = settings.units[name]
    others = {word: unit for word, unit in settings.units.items() if word not in dataset.variables}
    return dataset, settings.model_copy(update={"units": others})


def _header(dataset: xr.Dataset, name: Hashable) -> Header:
    return Header.of(str(name), text_of(units_in(dataset[name].attrs)))


@contextmanager
def _reading() -> Iterator[None]:
    """A dataset is read long after it was opened, and only then does a damaged chunk show."""
    try:
        yield
    except Exception as error:  # each format's library has faults of its own
        reason = " ".join(str(error).split()) or type(error).__name__
        raise StochlagError(f"a part of the data cannot be read ({reason:.100}); write them again") from None


def _loaded(variable: xr.Variable) -> np.ndarray:
    with _reading():
        stored = variable.values
    return plain(_packing(variable).unpacked(stored))


def _packing(variable: xr.Variable) -> Packing:
    """What is left to unpack. Where xarray has scaled a variable, it has left the valid range in stored numbers."""
    packing, done = Packing.of(variable.attrs), Packing.of(variable.encoding)
    if not done.is_scaled or not packing.limits_stored(np.dtype(variable.encoding.get("dtype", float))):
        return packing
    lowest = -np.inf if packing.lowest is None else packing.lowest
    highest = np.inf if packing.highest is None else packing.highest
    # A little wider, so that rounding does not put the limits themselves outside.
    ends = [done.scale * end + done.offset for end in (lowest - 1e-6 * abs(lowest), highest + 1e-6 * abs(highest))]
    return replace(packing, lowest=min(ends), highest=max(ends))


def _chunk_length(variable: xr.Variable, along: Hashable) -> int:
    return variable.encoding.get("preferred_chunks", {}).get(along, 0)


def _without_unwritten_end(dataset: xr.Dataset, clock: Hashable, along: Hashable) -> xr.Dataset:
    """A logger that stops early leaves the last stamps missing."""
    stamps = dataset[clock].variable
    if stamps.dtype.kind not in "iufmM" or not np.isnan(_loaded(stamps[-1:])[0]):
        return dataset
    # The search reads single stamps, because all of them may not fit in memory.
    written = bisect_left(range(len(stamps)), True, key=lambda k: bool(np.isnan(_loaded(stamps[k : k + 1])[0])))
    later = _loaded(stamps[written : written + _LONGEST_PIECE])
    if not written or not np.isnan(later).all():
        return dataset  # stamps are missing elsewhere too, and the clock will say where
    return dataset.isel({along: slice(written)})


def _dimensions(dataset: xr.Dataset, settings: Settings) -> tuple[Hashable | None, Hashable, Hashable | None]:
    """Those of the realizations, of time, and of space."""
    known = [str(each) for each in (*dataset.dims, *dataset.variables)]
    for key in ("time", "realization"):
        if (word := getattr(settings, key)) and word not in known:
            raise StochlagError(f"{key}: there is no {word!r:.60}; {suggestion(word, known)}")
    chosen = [name for name in dataset.data_vars if name in settings.coordinates or not settings.coordinates]
    chosen = chosen or list[Hashable](dataset.data_vars)
    dimensions = max([[], *(list(dataset[name].dims) for name in chosen)], key=len)
    timed = [each for each in dimensions if Header.of(str(each)).is_time]
    if settings.time:
        timed = list(dataset[settings.time].dims)
    if len(timed := timed or dimensions) != 1 or timed[0] not in dimensions or len(dimensions) > 3:
        raise StochlagError(
            f"its variables are over ({', '.join(map(str, dimensions))}); "
            "put them over (realization, time[, x]), or set time="
        )
    others = [each for each in dimensions if each != timed[0]]
    across = next(
        (each for each in others if str(each) == settings.realization or Header.of(str(each)).is_record), None
    )
    space = next((each for each in others if each != across and str(each).lower() in _SPACE), None)
    for each in others:
        if each not in (across, space):
            if across is not None and each not in dataset.coords:
                raise StochlagError(
                    f"the dimension {each} has no coordinate; give a field its sensors' places, and each particle "
                    "a variable"
                )
            across, space = (each, space) if across is None else (across, each)
    if not all(dataset.sizes[each] for each in dimensions):
        raise StochlagError("it is empty; give at least one realization")
    return across, timed[0], space


def _clock(dataset: xr.Dataset, name: Hashable | None, along: Hashable, settings: Settings) -> _Clock:
    if settings.rate:
        return _Clock(None, Header.of(str(along)), settings.rate)
    if name is None or dataset[name].dtype.kind not in "iufmM":
        if rate := stated_rate(scalars_of("", dataset.attrs) + _single_numbers(dataset)):
            return _Clock(None, Header.of(str(along)), rate)
        raise StochlagError(f"the dimension {along} has no times; give the sampling rate as rate=HZ")
    return _Clock(dataset[name].variable, _header(dataset, name))


def _check_count(dataset: xr.Dataset, across: Hashable | None, along: Hashable, signals: int) -> None:
    """A store without chunks can claim any size, and even the list of its batches would not fit in memory."""
    values = (dataset.sizes[across] if across else 1) * dataset.sizes[along] * signals
    if values > MOST_STORED:
        raise StochlagError(f"it claims {values:.3g} values, and the limit is {MOST_STORED:.0e}; read a part of it")


def _single_numbers(dataset: xr.Dataset) -> list[Variable]:
    return [
        Variable("", str(name), _loaded(variable), text_of(units_in(variable.attrs)))
        for name, variable in dataset.variables.items()
        if not variable.dims and variable.dtype.kind in "iuf"
    ]


def _pieces(samples: int, signals: int, is_field: bool) -> list[slice]:
    """The stretches in which a realization is read."""
    if is_field or samples * signals <= _LONGEST_WHOLE:
        return [slice(0, samples)]
    count = -(-samples * signals // _LONGEST_PIECE)
    return [slice(first, last) for first, last in pairwise(k * samples // count for k in range(count + 1))]


def _sensors(dataset: xr.Dataset, space: Hashable, start: np.ndarray) -> tuple[np.ndarray, np.ndarray | slice]:
    """The places in rising order, without the sensors that gave nothing."""
    if space not in dataset.coords or dataset[space].dtype.kind not in "iuf":
        raise StochlagError(f"the dimension {space} has no coordinate; give it the sensors' places")
    places = _loaded(dataset[space].variable).astype(float)
    order = np.argsort(places)
    order = order[np.isfinite(start).any(axis=0)[order]] if start.ndim > 1 else order
    if not (np.diff(places[order]) > 0).all():
        raise StochlagError(f"two sensors have the same place along {space}, or one has none; mend the coordinate")
    return places[order], slice(None) if np.array_equal(order, np.arange(len(places))) else order
