"""LabVIEW's TDMS files, through npTDMS."""

import struct
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np

from stochlag.data.readers.arrays import arrange_variables
from stochlag.data.readers.formats.acquisition.waveforms import Waveform, table_of_waveforms
from stochlag.data.readers.formats.containers.groups import chosen_group
from stochlag.data.readers.formats.damage import check_length, truncated
from stochlag.data.readers.packing import attribute_text, plain_array, units_in
from stochlag.data.readers.size_limits import check_size
from stochlag.data.readers.tables.table import Table
from stochlag.data.readers.units import seconds_in
from stochlag.data.readers.variables import Variable, numbers_near, scalars_of
from stochlag.errors import StochlagError
from stochlag.settings import Settings
from stochlag.wording import listed

_LEAD_IN = 28  # bytes at the start of each segment
_BIG_ENDIAN = 64  # a flag in them
# The library's warnings that cost no data: a name in another encoding, and a segment that another program appended
_HARMLESS = ("Error decoding", "Segment version mismatch")
_UNFINISHED = 2**64 - 1  # the length of a segment that was still being written


def read_tdms(path: Path, settings: Settings) -> Any:
    """Return the channels of one group as a table."""
    from nptdms import TdmsFile

    # Given an open file, the library ignores the index beside it, which may be stale.
    with path.open("rb") as file, _refusing_on_warnings():
        _check_segments(file, path.stat().st_size)
        file.seek(0)
        tdms = TdmsFile.open(file)
        groups = {group.name.strip("/"): group for group in tdms.groups()}
        sizes = {name: {channel.name: len(channel) for channel in _signals(group)} for name, group in groups.items()}
        name, notes = chosen_group(sizes, settings)
        channels = _signals(groups[name])
        check_size(len(channels), sum(map(len, channels)))
        check_length(path.stat().st_size, sum(map(len, channels)))  # a sample takes a byte at least
        variables = [
            Variable(name, channel.name, plain_array(channel[:]), attribute_text(units_in(channel.properties)))
            for channel in channels
        ]

    scalars = scalars_of(name, groups[name].properties) + scalars_of("", tdms.properties)
    steps = [_step(channel) for channel in channels]
    if any(steps) and not settings.time and not any(map(_is_a_clock, variables)):
        return replace(_table(channels, variables, settings, notes), stated=numbers_near(name, scalars))
    # Plain channels, with the time in one of them or the rate in a property.
    table = arrange_variables(variables + scalars, settings)
    return replace(table, notes=[*notes, *table.notes])


def _signals(group: Any) -> list[Any]:
    """Return the channels of numbers or times that run over time, which a spectrum does not."""
    return [
        channel
        for channel in group.channels()
        if len(channel) > 1 and channel.dtype.kind in "iufM" and _step(channel) is not None
    ]


def _is_a_clock(variable: Variable) -> bool:
    """Whether a channel is named as the time and also rises. Beside a stated step, a name is not enough."""
    return variable.is_clock and bool(np.mean(variable.values[1:] >= variable.values[:-1]) > 0.9)


def _step(channel: Any) -> float | None:
    """Return a channel's step in seconds. It is 0 if none is stated, and None if the channel is not over time."""
    second = seconds_in(channel.properties.get("wf_xunit_string") or "s")
    if second is None or "freq" in str(channel.properties.get("wf_xname", "")).lower():
        return None
    return float(channel.properties.get("wf_increment", 0.0)) * second


def _table(channels: Sequence[Any], variables: Sequence[Variable], settings: Settings, notes: list[str]) -> Table:
    """Return channels that state their steps as a table.

    One that states none takes the clock of those of its length.
    """
    dates = [channel.properties.get("wf_start_time") for channel in channels]
    # LabVIEW writes its epoch, 1904, where the date is not known.
    known = [date for date in dates if isinstance(date, np.datetime64) and date > np.datetime64("1905")]
    waveforms, stepless = [], []
    for channel, variable, date in zip(channels, variables, dates, strict=True):
        if not (step := _step(channel)):
            stepless.append(variable)
            continue
        start = channel.properties.get("wf_start_offset", 0.0) * step / channel.properties["wf_increment"]
        if len(known) == len(dates):
            start += (date - known[0]) / np.timedelta64(1, "s")
        waveforms.append(Waveform(variable.header, variable.values, start, step))

    for variable in stepless:
        alike = [waveform for waveform in waveforms if len(waveform.values) == len(variable.values)]
        if alike and all(map(alike[0].shares_clock, alike)):
            waveforms.append(replace(alike[0], header=variable.header, values=variable.values))
        else:
            notes = [*notes, f"left out: {listed([variable.name])}, which has no time step"]
    return table_of_waveforms(waveforms, settings, notes)


def _check_segments(file: BinaryIO, size: int) -> None:
    """Refuse a file that ends before its segments do. The library would read as much as is left of the last one."""
    place = 0
    while place < size:
        check_length(size, place + _LEAD_IN)
        file.seek(place)
        lead_in = file.read(_LEAD_IN)
        if lead_in.startswith(b"TDSh"):
            raise StochlagError("it is the index of a TDMS file, and holds no data; name the .tdms file")
        if not lead_in.startswith(b"TDSm"):
            raise truncated(f"no segment starts at byte {place}")
        (length,) = struct.unpack(">Q" if lead_in[4] & _BIG_ENDIAN else "<Q", lead_in[12:20])
        if length == _UNFINISHED:
            raise truncated("its last segment was never finished")
        place += _LEAD_IN + length
    check_length(size, place)


@contextmanager
def _refusing_on_warnings() -> Iterator[None]:
    """Turn the library's warnings into refusals. On an unknown scaling, or too few values, it only logs and reads on.

    Its loggers' `warning` is replaced, because a filter or a handler sees nothing once a program has silenced them.
    """
    from nptdms.log import log_manager

    def refuse(message: str, *values: Any, **_: Any) -> None:
        if not message.startswith(_HARMLESS):
            reason = listed([message % values if values else message])
            raise StochlagError(f"it cannot be read in full ({reason:.100}); save it again, or as LVM")

    loggers = list(log_manager.loggers.values())
    for logger in loggers:
        logger.warning = refuse
    try:
        yield
    finally:
        for logger in loggers:
            vars(logger).pop("warning", None)
