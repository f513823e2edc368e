"""Which columns read which coordinate, which are inputs, and what each is called."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cache
from typing import NamedTuple

import numpy as np

from stochlag.data.readers.headers.header import Header, find, label_of, safe_name, with_units, without_subscripts
from stochlag.data.readers.headers.quantities import converted, is_a_force, order_of, position_name, position_unit
from stochlag.data.readers.roles.angles import check_not_in_degrees
from stochlag.data.readers.roles.bystanders import CONSTANT, bystanders, check_all_move
from stochlag.data.readers.roles.pairing import Pairing
from stochlag.data.readers.units import is_understood
from stochlag.errors import StochlagError
from stochlag.mechanics.instruments import QUANTITIES, Channel
from stochlag.settings import Settings

Columns = dict[int, int]  # that read one coordinate, by the order of the derivative
_KEYS = ("coordinates", "velocities", "accelerations")
_MOST_LISTED = 12
NO_COORDINATE = (
    "no column of numbers is left for a coordinate; name one with coordinates=[…], and give rate=HZ if it is the "
    "only one"
)


@dataclass(frozen=True)
class Roles:
    coordinates: tuple[str, ...]
    channels: tuple[str, ...]
    inputs: tuple[str, ...]
    angles: tuple[str, ...]
    sources: dict[str, tuple[int, float]]  # each signal's column, and the factor to its unit
    units: dict[str, str]
    notes: list[str]
    constant: list[int]  # the columns that were left out for that


class _Signal(NamedTuple):
    name: str
    role: str
    column: int
    order: int = 0
    coordinate: str = ""


def assign(
    headers: Sequence[Header],
    usable: Sequence[int],
    sample: Callable[[int], np.ndarray],
    time: np.ndarray,
    settings: Settings,
    axes: Sequence[str] = (),
    aside: Mapping[int, str] | None = None,
) -> Roles:
    """`usable` are the columns of numbers that have no other role. `sample` gives one's values at `time`.

    `aside` are those that have been left out already, with their reasons.
    """
    headers, sample = with_units(without_subscripts(headers), settings.units), cache(sample)
    *named, inputs = _named_columns(headers, usable, settings)
    free = [column for column in usable if all(column not in columns for columns in (*named, inputs))]
    is_field = bool(axes)
    groups, reasons = _coordinates(Pairing(headers, sample, time), named, free, is_field)
    if not (groups or inputs):
        raise StochlagError(NO_COORDINATE)
    if is_field and (len(groups) != 1 or 0 not in groups[0]):
        raise StochlagError("a field has one displacement; choose it with coordinates=[…]")

    taken = list(axes)
    coordinates = _names([_stem(headers, group) for group in groups], "u" if is_field else "x", taken)
    input_names = _names([headers[column].stem for column in inputs], "f", [*coordinates, *taken])
    columns = _channel_columns(coordinates, groups)
    angles = [_angle(word, headers, columns) for word in settings.angles]
    signals = [
        _Signal(channel.name, _role(channel, angles), column, channel.order, channel.coordinate)
        for channel, column in columns.items()
    ]
    signals += [_Signal(name, "input", column) for name, column in zip(input_names, inputs, strict=True)]

    sources, units, notes = _converted(signals, headers, settings.scale)
    notes += filter(None, (_doubt(signal, headers) for signal in signals))
    for signal in signals:
        if signal.role in ("angle", "coordinate"):
            values = sources[signal.name][1] * sample(signal.column)
            check_not_in_degrees(headers[signal.column], signal.name, values, signal.role == "angle")
    unused = set(usable) - {signal.column for signal in signals}
    notes += _left_out(headers, dict.fromkeys(unused, "not asked for") | reasons | dict(aside or {}))
    channels = tuple(channel.name for channel in columns)
    constant = [column for column, reason in reasons.items() if reason == CONSTANT]
    return Roles(tuple(coordinates), channels, tuple(input_names), tuple(angles), sources, units, notes, constant)


def _coordinates(
    pairing: Pairing, named: list[list[int]], free: list[int], is_field: bool
) -> tuple[list[Columns], dict[int, str]]:
    """Each coordinate's columns. Where the settings name none, also the columns that are no motion, with reasons."""
    if any(named) or is_field:
        return _by_coordinate(pairing, named, free, is_field), {}
    reasons = bystanders(pairing.headers, free, pairing.sample)
    groups = _by_coordinate(pairing, named, [column for column in free if column not in reasons], is_field)
    lone = [group[0] for group in groups if set(group) == {0}]
    others = [group[min(group)] for group in groups if set(group) != {0}]
    check_all_move(pairing.headers, lone, others, pairing.sample)
    return groups, reasons


def _names(stems: Sequence[str], letter: str, taken: Sequence[str]) -> list[str]:
    """A stem that gives no name gets the letter, with a number if there are several."""
    names: list[str] = []
    for number, stem in enumerate(stems, 1):
        fallback = letter if len(stems) == 1 or stem[:1].isdigit() else f"{letter}{number}"
        names.append(safe_name(stem, [*taken, *names], fallback))
    return names


def _channel_columns(coordinates: Sequence[str], groups: Sequence[Columns]) -> dict[Channel, int]:
    """The positions come first, then the velocities, then the accelerations."""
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


def _converted(
    signals: Sequence[_Signal], headers: Sequence[Header], scale: float | Mapping[str, float]
) -> tuple[dict[str, tuple[int, float]], dict[str, str], list[str]]:
    """Each signal's column and factor, its unit after that, and a note. Positions come before their rates."""
    if isinstance(scale, Mapping):
        scales = {find("scale", word, headers): value for word, value in scale.items()}
    else:
        scales = {signal.column: scale for signal in signals}
    sources, units, notes = {}, dict[str, str](), []
    for name, role, column, order, coordinate in signals:
        given, own_scale = headers[column].unit, scales.get(column, 1.0)
        factor, units[name] = converted(given, order, units.get(coordinate, ""))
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


def _doubt(signal: _Signal, headers: Sequence[Header]) -> str:
    """A note on a channel whose unit is not understood, or is that of another quantity than the one it is read as."""
    header, number = headers[signal.column], signal.column + 1
    if not signal.coordinate or not header.unit:
        return ""
    about = f"the unit {header.unit!r:.40} of column {number}"
    reading = f"the column is read as the {QUANTITIES[signal.order]} of {signal.coordinate}"
    if not is_understood(header.unit):
        others = " or ".join(f"{key}=[{number}]" for order, key in enumerate(_KEYS) if order != signal.order)
        return f"{about} is not understood, and {reading}; if it is not that, give {others}"
    by_unit = order_of(Header.of("", header.unit))
    if by_unit not in (0, signal.order):
        return (
            f"{about} is that of {_KEYS[by_unit]}, but {reading}; if it is not that, give {_KEYS[by_unit]}=[{number}]"
        )
    return ""


def _left_out(headers: Sequence[Header], reasons: Mapping[int, str]) -> Iterator[str]:
    for reason in filter(None, dict.fromkeys(reasons.values())):
        columns = sorted(column for column, own in reasons.items() if own == reason)
        labels = ", ".join(label_of(headers, column) for column in columns[:_MOST_LISTED])
        if len(columns) > _MOST_LISTED:
            labels += f" and {len(columns) - _MOST_LISTED} more"
        yield f"left out as {reason}: {'columns' if len(columns) > 1 else 'column'} {labels}"


def _named_columns(headers: Sequence[Header], usable: Sequence[int], settings: Settings) -> list[list[int]]:
    """Those that the settings give as positions, velocities, accelerations and inputs."""
    named, seen = [], set()
    for key in (*_KEYS, "inputs"):
        named.append([find(key, word, headers) for word in getattr(settings, key)])
        for column in named[-1]:
            label = label_of(headers, column)
            if column not in usable:
                raise StochlagError(f"{key}: column {label} is the time, is empty or holds no numbers; choose another")
            if column in seen:
                raise StochlagError(f"column {label} is named twice; give it one role")
            seen.add(column)
    return named


def _by_coordinate(pairing: Pairing, named: list[list[int]], free: list[int], is_field: bool) -> list[Columns]:
    """`named` are the columns that the settings give as positions, velocities and accelerations."""
    positions, velocities, accelerations = named
    if positions:
        return _by_named_positions(pairing, named, free)
    if velocities or accelerations:
        pairs = pairing.positions(_plain_columns(pairing, free, velocities), velocities)
        orders = dict.fromkeys(pairs, 0) | dict.fromkeys(velocities, 1) | dict.fromkeys(accelerations, 2)
    else:
        orders = {column: order_of(pairing.headers[column]) for column in free}
        pairs = pairing.velocities([column for column in free if not orders[column]], free, is_asked=False)
        orders |= dict.fromkeys(pairs.values(), 1)
    return _joined(pairing.headers, orders, pairs, is_field)


def _plain_columns(pairing: Pairing, free: list[int], named: list[int]) -> list[int]:
    """Those that would be positions with no setting. Naming one column must not change what another one means."""
    headers = pairing.headers
    others = bystanders(headers, sorted(free + named), pairing.sample)
    return [k for k in free if k not in others and not order_of(headers[k]) and not is_a_force(headers[k])]


def _by_named_positions(pairing: Pairing, named: list[list[int]], free: list[int]) -> list[Columns]:
    """The rates follow the positions' order. Velocities that are not named are sought among the `free` columns."""
    positions, velocities, _ = named
    groups = [{0: column} for column in positions]
    for order, columns in enumerate(named[1:], 1):
        if columns and len(columns) != len(positions):
            raise StochlagError(
                f"{len(columns)} {_KEYS[order]} for {len(positions)} coordinates; "
                f"give coordinates=[…] and {_KEYS[order]}=[…] in matching order"
            )
        for group, column in zip(groups, columns, strict=False):
            group[order] = column
    if not velocities:
        for position, velocity in pairing.velocities(positions, free, is_asked=True).items():
            groups[positions.index(position)][1] = velocity
    return groups


def _joined(headers: Sequence[Header], orders: dict[int, int], pairs: dict[int, int], is_field: bool) -> list[Columns]:
    """From each column's order of derivative, and the `pairs` of a position and its velocity."""
    groups: list[Columns] = []
    for column in sorted(set(orders) - set(pairs.values()), key=lambda column: (orders[column], column)):
        order, name = orders[column], position_name(headers[column])
        # A rate joins the coordinate of its name. One with no name of its own joins the only coordinate.
        is_alone = not name and len(groups) == 1 and list(orders.values()).count(order) == 1
        owners = [group for group in groups if order not in group and (is_alone or _stem(headers, group) == name)]
        if not (order and owners):
            groups.append({order: column} | ({1: pairs[column]} if column in pairs else {}))
        elif not is_field:
            owners[0][order] = column
    return sorted(groups, key=lambda group: group[min(group)])


def _stem(headers: Sequence[Header], group: Columns) -> str:
    return headers[group[0]].stem if 0 in group else position_name(headers[group[min(group)]])


def _angle(word: str, headers: Sequence[Header], columns: dict[Channel, int]) -> str:
    """The coordinate that a word names: itself, or the one column that reads it."""
    first_columns = {channel.coordinate: column for channel, column in reversed(columns.items())}
    if word in first_columns:
        return word
    named = find("angles", word, headers)
    for name, column in first_columns.items():
        if column == named:
            return name
    raise StochlagError(f"angles: {word!r:.60} is no coordinate; choose from {', '.join(sorted(first_columns))}")
