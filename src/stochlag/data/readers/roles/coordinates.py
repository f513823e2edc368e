"""Which columns read the same coordinate: its position, its velocity and its acceleration."""

from collections.abc import Sequence
from typing import NamedTuple

from stochlag.data.readers.headers.header import Header
from stochlag.data.readers.headers.quantities import is_a_force, order_of, position_name
from stochlag.data.readers.roles.bystanders import bystanders, check_all_move
from stochlag.data.readers.roles.pairing import Pairing
from stochlag.errors import StochlagError

Columns = dict[int, int]  # that read one coordinate, by the order of the derivative
MOTION_KEYS = ("coordinates", "velocities", "accelerations")  # the settings, by the order of the derivative
NO_COORDINATE = (
    "no column of numbers is left for a coordinate; name one with coordinates=[…], and give rate=HZ if it is the "
    "only one"
)


class Named(NamedTuple):
    """The columns to which the settings give a role."""

    positions: list[int]
    velocities: list[int]
    accelerations: list[int]
    inputs: list[int]

    @property
    def has_motion(self) -> bool:
        return bool(self.positions or self.velocities or self.accelerations)


class Coordinates(NamedTuple):
    groups: list[Columns]  # one for each coordinate
    left_out: dict[int, str]  # the columns that are no motion, each with its reason
    letter: str  # for a coordinate whose header gives no name


def find_particles(pairing: Pairing, named: Named, free: list[int]) -> Coordinates:
    """Return the coordinates that the settings name; or else one for each `free` column that looks like a motion."""
    if named.has_motion:
        return Coordinates(_grouped(pairing, named, free, keeps_unpaired_rates=True), {}, "x")
    left_out = bystanders(pairing.headers, free, pairing.sample)
    others = [column for column in free if column not in left_out]
    groups = _grouped(pairing, named, others, keeps_unpaired_rates=True)
    lone = [group[0] for group in groups if set(group) == {0}]
    with_rates = [group[min(group)] for group in groups if set(group) != {0}]
    check_all_move(pairing.headers, lone, with_rates, pairing.sample)
    _check_has_signals(groups, named)
    return Coordinates(groups, left_out, "x")


def find_field(pairing: Pairing, named: Named, free: list[int]) -> Coordinates:
    """Return the one coordinate of a field: its displacement, with the velocity that is paired with it."""
    groups = _grouped(pairing, named, free, keeps_unpaired_rates=False)
    _check_has_signals(groups, named)
    if len(groups) != 1 or 0 not in groups[0]:
        raise StochlagError("a field has one displacement; choose it with coordinates=[…]")
    return Coordinates(groups, {}, "u")


def stem_of(headers: Sequence[Header], group: Columns) -> str:
    """Return a coordinate's name as its headers give it. It is empty if they give none."""
    return headers[group[0]].stem if 0 in group else position_name(headers[group[min(group)]])


def _check_has_signals(groups: Sequence[Columns], named: Named) -> None:
    """Refuse a file with no signal. One of inputs alone will do, since another file may hold the motion."""
    if not (groups or named.inputs):
        raise StochlagError(NO_COORDINATE)


def _grouped(pairing: Pairing, named: Named, free: list[int], *, keeps_unpaired_rates: bool) -> list[Columns]:
    """Return each coordinate's columns, in the order of the settings, or else in that of the file."""
    if named.positions:
        return _by_named_positions(pairing, named, free)
    orders, pairs = _orders_and_pairs(pairing, named, free)
    unpaired = sorted(set(orders) - set(pairs.values()), key=lambda column: (orders[column], column))
    groups: list[Columns] = []
    for column in unpaired:
        owner = _owner(pairing.headers, groups, column, orders)
        if owner is None:
            groups.append({orders[column]: column} | ({1: pairs[column]} if column in pairs else {}))
        elif keeps_unpaired_rates:
            owner[orders[column]] = column
    return sorted(groups, key=lambda group: group[min(group)])


def _by_named_positions(pairing: Pairing, named: Named, free: list[int]) -> list[Columns]:
    """Return a coordinate for each position that the settings name, with the rates that they name in the same order.

    If they name no velocities, these are sought among the `free` columns.
    """
    positions = named.positions
    groups = [{0: column} for column in positions]
    for order, columns in ((1, named.velocities), (2, named.accelerations)):
        if columns and len(columns) != len(positions):
            raise StochlagError(
                f"{len(columns)} {MOTION_KEYS[order]} for {len(positions)} coordinates; "
                f"give coordinates=[…] and {MOTION_KEYS[order]}=[…] in matching order"
            )
        for group, column in zip(groups, columns, strict=False):
            group[order] = column
    if not named.velocities:
        for position, velocity in pairing.velocities(positions, free, is_asked=True).items():
            groups[positions.index(position)][1] = velocity
    return groups


def _orders_and_pairs(pairing: Pairing, named: Named, free: list[int]) -> tuple[dict[int, int], dict[int, int]]:
    """Return the order of the derivative that each column reads, and the velocity of each position that has one."""
    if named.has_motion:
        pairs = pairing.positions(_plain_columns(pairing, free, named.velocities), named.velocities)
        orders = dict.fromkeys(pairs, 0) | dict.fromkeys(named.velocities, 1) | dict.fromkeys(named.accelerations, 2)
        return orders, pairs
    orders = {column: order_of(pairing.headers[column]) for column in free}
    pairs = pairing.velocities([column for column in free if not orders[column]], free, is_asked=False)
    return orders | dict.fromkeys(pairs.values(), 1), pairs


def _plain_columns(pairing: Pairing, free: list[int], named: list[int]) -> list[int]:
    """Return those that would be positions with no setting. Naming one column must not change what another means."""
    headers = pairing.headers
    others = bystanders(headers, sorted(free + named), pairing.sample)
    return [k for k in free if k not in others and not order_of(headers[k]) and not is_a_force(headers[k])]


def _owner(headers: Sequence[Header], groups: list[Columns], column: int, orders: dict[int, int]) -> Columns | None:
    """Return the coordinate whose rate a column is: that of its name, or the only one if it has no name of its own."""
    order, name = orders[column], position_name(headers[column])
    if not order:
        return None
    is_alone = not name and len(groups) == 1 and list(orders.values()).count(order) == 1
    lacking = (group for group in groups if order not in group)
    return next((group for group in lacking if is_alone or stem_of(headers, group) == name), None)
