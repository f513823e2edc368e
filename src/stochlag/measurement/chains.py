"""Turn the records of a model's blocks into their equations. The records' values are SymPy expressions here."""

from collections.abc import Iterator, Sequence
from typing import TypeVar

import sympy as sp

from stochlag.measurement.arriving_signal import signal_of
from stochlag.measurement.averaging_sensor import AveragingSensor, Window
from stochlag.measurement.block import Block, Contribution
from stochlag.measurement.instant_sensor import InstantSensor
from stochlag.measurement.kind import BlockKind, DisturbanceKind, FilterKind, ForceKind
from stochlag.measurement.kinds import KINDS
from stochlag.measurement.kinds.sticking import sticking_blocks
from stochlag.measurement.white_force import WhiteForce
from stochlag.mechanics.instruments import BlockRecord, Sensor
from stochlag.mechanics.model import Part

_Kind = TypeVar("_Kind", bound=BlockKind)


def random_force_block(source: WhiteForce, records: Sequence[BlockRecord]) -> Block:
    """Return the random force: the white `source` itself, or that through the filter which the records name."""
    for kind, values in _of_family(records, ForceKind):
        return kind.force(source, *values)
    return source


def static_frictions(records: Sequence[BlockRecord]) -> Iterator[Contribution]:
    """Yield the breakaway force of each coordinate that sticks, as a multiple of its sliding force."""
    for record in sticking_blocks(records):
        yield Contribution(Part.STATIC, (record.signal,), record.values["static_ratio"])


def sensor_chain(
    channel: Sensor,
    records: Sequence[BlockRecord],
    variance: sp.Expr,
    window: Window | None,
    time: sp.Symbol,
    rest: sp.Expr = sp.S.Zero,
) -> Iterator[Block]:
    """Yield the blocks of one channel, in the order in which they act: its filters, its sensor and its disturbances.

    `variance` is that of the noise in one sample. With a `window` the channel reads means over it. `rest` is the rest
    position, if the channel reads a position.
    """
    name, signal = channel.name, signal_of(channel)._replace(rest=rest)
    own = [record for record in records if record.signal == name]

    gain = sp.S.One
    for kind, values in sorted(_of_family(own, FilterKind), key=lambda pair: not pair[0].comes_first):
        blocks, signal = kind.filter(channel, signal, *values)
        gain *= kind.reading_factor(*values)
        yield from blocks

    if window:
        yield AveragingSensor(channel, signal, variance, window, gain)
    else:
        yield InstantSensor(name, gain * signal.value, variance)

    for addition, values in _of_family(own, DisturbanceKind):
        yield addition.disturbance(name, window, time, *values)


def _of_family(records: Sequence[BlockRecord], family: type[_Kind]) -> Iterator[tuple[_Kind, list[sp.Expr]]]:
    """Yield the kind of each record that derives from `family`, with the record's values in that kind's order."""
    for record in records:
        if isinstance(kind := KINDS[record.kind], family):
            yield kind, [record.values[name] for name in kind.values]
