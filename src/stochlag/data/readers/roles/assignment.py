"""Which columns read which coordinate, which are inputs, and what each is called."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cache
from typing import NamedTuple

import numpy as np

from stochlag.data.readers.headers.header import (
    SIGNAL_KEYS,
    Header,
    find_column,
    label_of,
    restore_subscripts,
    safe_name,
    with_units,
)
from stochlag.data.readers.headers.quantities import order_of, position_unit, unit_for_fitting
from stochlag.data.readers.roles.angles import check_not_in_degrees
from stochlag.data.readers.roles.bystanders import CONSTANT
from stochlag.data.readers.roles.coordinates import MOTION_KEYS, Columns, Named, find_field, find_particles, stem_of
from stochlag.data.readers.roles.pairing import Pairing
from stochlag.data.readers.units import is_understood
from stochlag.errors import StochlagError
from stochlag.mechanics.instruments import QUANTITIES, Channel
from stochlag.settings import Settings
from stochlag.wording import first_few

SAMPLED = 20_000  # values from which a column's role is told
_MOST_LISTED = 12  # columns in a note


@dataclass(frozen=True)
class Roles:
    """The signals that were found among some columns, and the notes that tell the user so."""

    coordinates: tuple[str, ...]
    channels: tuple[str, ...]
    inputs: tuple[str, ...]
    angles: tuple[str, ...]
    sources: dict[str, tuple[int, float]]  # each signal's column, and the factor to its unit
    units: dict[str, str]
    notes: list[str]
    constant: list[int]  # the columns that were left out because they never change


class _Signal(NamedTuple):
    name: str
    role: str
    column: int
    order: int = 0
    coordinate: str = ""


def assign_roles(
    headers: Sequence[Header],
    usable: Sequence[int],
    sample: Callable[[int], np.ndarray],
    time: np.ndarray,
    settings: Settings,
    axes: Sequence[str] = (),
    aside: Mapping[int, str] | None = None,
) -> Roles:
    """Return the role, the name and the unit of each signal among some columns.

    `usable` are the columns of numbers that have no other role, and `sample` gives one's values at `time`. `axes` are
    a field's dimensions of space. `aside` are the columns that have been left out already, with their reasons.
    """
    headers, sample = with_units(restore_subscripts(headers), settings.units), cache(sample)
    named = _named_columns(headers, usable, settings)
    free = [column for column in usable if all(column not in columns for columns in named)]
    find_coordinates = find_field if axes else find_particles
    groups, reasons, letter = find_coordinates(Pairing(headers, sample, time), named, free)

    coordinates = _names([stem_of(headers, group) for group in groups], letter, axes)
    input_names = _names([headers[column].stem for column in named.inputs], "f", [*coordinates, *axes])
    columns = _channel_columns(coordinates, groups)
    angles = [_angle(word, headers, columns) for word in settings.angles]
    signals = [
        _Signal(channel.name, _role(channel, angles), column, channel.order, channel.coordinate)
        for channel, column in columns.items()
    ]
    signals += [_Signal(name, "input", column) for name, column in zip(input_names, named.inputs, strict=True)]

    sources, units, notes = _convert_units(signals, headers, settings.scale)
    notes += filter(None, (_note_on_unit(signal, headers) for signal in signals))
    for name, role, column, *_ in signals:
        if role in ("angle", "coordinate"):
            _, factor = sources[name]
            check_not_in_degrees(headers[column], name, factor * sample(column), is_declared=role == "angle")
    unused = set(usable) - {signal.column for signal in signals}
    notes += _notes_on_left_out(headers, dict.fromkeys(unused, "not asked for") | reasons | dict(aside or {}))
    channels = tuple(channel.name for channel in columns)
    constant = [column for column, reason in reasons.items() if reason == CONSTANT]
    return Roles(tuple(coordinates), channels, tuple(input_names), tuple(angles), sources, units, notes, constant)


def _names(stems: Sequence[str], letter: str, taken: Sequence[str]) -> list[str]:
    """Return a safe name for each stem. One that gives no name gets the letter, with a number if there are several."""
    names: list[str] = []
    for number, stem in enumerate(stems, 1):
        fallback = letter if len(stems) == 1 or stem[:1].isdigit() else f"{letter}{number}"
        names.append(safe_name(stem, [*taken, *names], fallback))
    return names


def _channel_columns(coordinates: Sequence[str], groups: Sequence[Columns]) -> dict[Channel, int]:
    """Return each channel's column: first the positions, then the velocities, then the accelerations."""
    return {
        Channel(name, order): group[order]
        for order in range(len(QUANTITIES))
        for name, group in zip(coordinates, groups, strict=True)
        if order in group
    }


def _role(channel: Channel, angles: Sequence[str]) -> str:
    if channel.order:
        return QUANTITIES[channel.order]
    return "angle" if channel.name in angles else "coordinate"


def _convert_units(
    signals: Sequence[_Signal], headers: Sequence[Header], scale: float | Mapping[str, float]
) -> tuple[dict[str, tuple[int, float]], dict[str, str], list[str]]:
    """Return each signal's column and factor, its unit after that factor, and a note on it.

    The positions must come before their rates, which take their unit of length from them.
    """
    if isinstance(scale, Mapping):
        scales = {find_column("scale", word, headers): value for word, value in scale.items()}
    else:
        scales = {signal.column: scale for signal in signals}
    sources, units, notes = {}, dict[str, str](), []
    for name, role, column, order, coordinate in signals:
        given, own_scale = headers[column].unit, scales.get(column, 1.0)
        factor, units[name] = unit_for_fitting(given, order, units.get(coordinate, ""))
        sources[name] = column, factor * own_scale
        note = f"{role} {name}: column {label_of(headers, column)}"
        if own_scale != 1:
            note += f", times {own_scale:g}"
        if factor != 1:
            note += f", {given} turned into {units[name]}"
        notes.append(note)
    for signal in signals:
        if signal.coordinate and signal.coordinate not in units:  # only its rates are read
            units[signal.coordinate] = position_unit(units[signal.name], signal.order)
    return sources, {name: unit for name, unit in units.items() if unit}, notes


def _note_on_unit(signal: _Signal, headers: Sequence[Header]) -> str:
    """Return a note if a channel's unit is not understood, or is that of another quantity than it is read as."""
    header, number = headers[signal.column], signal.column + 1
    if not signal.coordinate or not header.unit:
        return ""
    about = f"the unit {header.unit!r:.40} of column {number}"
    reading = f"the column is read as the {QUANTITIES[signal.order]} of {signal.coordinate}"
    if not is_understood(header.unit):
        others = " or ".join(f"{key}=[{number}]" for order, key in enumerate(MOTION_KEYS) if order != signal.order)
        return f"{about} is not understood, and {reading}; if it is not that, give {others}"
    by_unit = order_of(Header.of("", header.unit))
    if by_unit not in (0, signal.order):
        key = MOTION_KEYS[by_unit]
        return f"{about} is that of {key}, but {reading}; if it is not that, give {key}=[{number}]"
    return ""


def _notes_on_left_out(headers: Sequence[Header], reasons: Mapping[int, str]) -> Iterator[str]:
    """Yield a note for each reason for which columns are left out."""
    for reason in filter(None, dict.fromkeys(reasons.values())):
        columns = sorted(column for column, own in reasons.items() if own == reason)
        labels = first_few([label_of(headers, column) for column in columns], _MOST_LISTED)
        yield f"left out as {reason}: {'columns' if len(columns) > 1 else 'column'} {labels}"


def _named_columns(headers: Sequence[Header], usable: Sequence[int], settings: Settings) -> Named:
    """Return the columns that the settings give as positions, velocities, accelerations and inputs."""
    named, seen = [], set()
    for key in SIGNAL_KEYS:
        named.append([find_column(key, word, headers) for word in getattr(settings, key)])
        for column in named[-1]:
            label = label_of(headers, column)
            if column not in usable:
                raise StochlagError(f"{key}: column {label} is the time, is empty or holds no numbers; choose another")
            if column in seen:
                raise StochlagError(f"column {label} is named twice; give it one role")
            seen.add(column)
    return Named(*named)


def _angle(word: str, headers: Sequence[Header], columns: dict[Channel, int]) -> str:
    """Return the coordinate that a word under `angles` names: by its own name, or by the first column that reads it."""
    first_columns = {channel.coordinate: column for channel, column in reversed(columns.items())}
    if word in first_columns:
        return word
    named = find_column("angles", word, headers)
    for name, column in first_columns.items():
        if column == named:
            return name
    raise StochlagError(f"angles: {word!r:.60} is no coordinate; choose from {', '.join(sorted(first_columns))}")
