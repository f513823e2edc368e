"""From the records of a model's blocks to their equations. The values are SymPy expressions here."""

from collections.abc import Iterator, Sequence

import sympy as sp

from stochlag.measurement.averaging_sensor import AveragingSensor, Window
from stochlag.measurement.block import Block, Contribution
from stochlag.measurement.instant_sensor import InstantSensor
from stochlag.measurement.kind import DisturbanceKind, FilterKind, ForceKind
from stochlag.measurement.kinds import KINDS
from stochlag.measurement.signal import signal_of
from stochlag.measurement.white_force import WhiteForce
from stochlag.mechanics.instruments import BlockRecord, Sensor, find
from stochlag.mechanics.model import Part


def force_of(source: WhiteForce, records: Sequence[BlockRecord]) -> Block:
    """Return the random force: the white one, or that through a filter."""
    for record in records:
        if isinstance(kind := KINDS[record.kind], ForceKind):
            return kind.force(source, *_values(record))
    return source


def static_frictions(records: Sequence[BlockRecord]) -> Iterator[Contribution]:
    """Yield the breakaway force of each coordinate that sticks."""
    for record in records:
        if record.kind == "sticking":
            yield Contribution(Part.STATIC, (record.signal,), record.values["static_ratio"])


def sensor_chain(
    channel: Sensor,
    records: Sequence[BlockRecord],
    variance: sp.Expr,
    window: Window | None,
    time: sp.Symbol,
    rest: sp.Expr = sp.S.Zero,
) -> Iterator[Block]:
    """Yield the blocks of one channel: its filters, its sensor and its disturbances.

    With a `window` it reads means. `rest` is the rest position, if the channel reads a position.
    """
    name, signal = channel.name, signal_of(channel)._replace(rest=rest)
    own = [record for record in records if record.signal == name]
    for record in sorted(own, key=_place_in_the_chain):
        if isinstance(kind := KINDS[record.kind], FilterKind):
            blocks, signal = kind.filter(channel, signal, *_values(record))
            yield from blocks

    gain = calibration.values["value"] if (calibration := find(own, "gain", name)) else sp.S.One
    if window:
        yield AveragingSensor(channel, signal, variance, window, gain)
    else:
        yield InstantSensor(name, gain * signal.value, variance)

    for record in own:
        if isinstance(kind := KINDS[record.kind], DisturbanceKind):
            yield kind.disturbance(name, window, time, *_values(record))


def _place_in_the_chain(record: BlockRecord) -> int:
    """What is sensed at all comes first. The order of the linear filters that follow does not matter."""
    return len(KINDS[record.kind].orders)


def _values(record: BlockRecord) -> list[sp.Expr]:
    return [record.values[name] for name in KINDS[record.kind].values]
