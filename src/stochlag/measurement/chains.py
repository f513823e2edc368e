"""From the records of a model's blocks to the blocks themselves. Their values are SymPy expressions here."""

import math
from collections.abc import Iterator, Sequence

import sympy as sp

from stochlag.measurement.averaging_sensor import AveragingSensor, Window
from stochlag.measurement.block import Block
from stochlag.measurement.coloured_force import BandForce, LowPassForce
from stochlag.measurement.disturbances import Addition, ColouredNoise, Drift, sinusoid
from stochlag.measurement.instant_sensor import InstantSensor
from stochlag.measurement.lag import Lag
from stochlag.measurement.signal import signal_of
from stochlag.measurement.white_force import WhiteForce
from stochlag.mechanics.instruments import BlockRecord, Sensor, find


def force_of(source: WhiteForce, records: Sequence[BlockRecord]) -> Block:
    if low_pass := find(records, "coloured_force"):
        return LowPassForce(source, **low_pass.values)
    if band := find(records, "band_force"):
        return BandForce(source, **band.values)
    return source


def sensor_chain(
    channel: Sensor, records: Sequence[BlockRecord], variance: sp.Expr, window: Window | None, time: sp.Symbol
) -> Iterator[Block]:
    """The blocks of one channel, from the motion to the reading. With a `window` it reads means."""
    name, signal = channel.name, signal_of(channel)
    if record := find(records, "lag", name):
        lag = Lag(channel, **record.values)
        signal = lag.signal
        yield lag

    gain = record.values["value"] if (record := find(records, "gain", name)) else sp.S.One
    if window:
        yield AveragingSensor(channel, signal, variance, window, gain)
    else:
        yield InstantSensor(name, gain * signal.value, variance)

    for record in records:
        if record.signal != name:
            continue
        if record.kind == "offset":
            yield Addition(name, record.values["value"])
        elif record.kind == "drift":
            yield Drift(name, **record.values)
        elif record.kind == "coloured_noise":
            yield ColouredNoise(name, **record.values)
        elif record.kind == "hum":
            yield Addition(name, _hum(record, window, time))


def _hum(record: BlockRecord, window: Window | None, time: sp.Symbol) -> sp.Expr:
    """The mean of m samples of a sinusoid is its value at their middle, times sin(π f m δ) / (m sin(π f δ))."""
    if not (window and window.spacing):
        return sinusoid(**record.values, time=time - window.duration / 2 if window else time)
    turn = math.pi * record.values["frequency"]
    factor = sp.sin(turn * window.duration) / (window.samples * sp.sin(turn * window.spacing))
    return factor * sinusoid(**record.values, time=time - window.duration / 2)
