"""Seismometers' miniSEED and SAC files, through ObsPy, which is an optional extra."""

import re
import warnings
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from stochlag.data.readers.formats.acquisition.waveforms import Waveform, table_of_waveforms
from stochlag.data.readers.formats.damage import check_length, truncated
from stochlag.data.readers.headers.header import Header
from stochlag.data.readers.size_limits import check_items, check_size
from stochlag.data.readers.stamps import unrounded_step
from stochlag.data.readers.tables.table import Table
from stochlag.errors import StochlagError
from stochlag.settings import Settings
from stochlag.wording import listed

_SAC_HEADER, _SAC_VERSION = 632, slice(304, 308)  # bytes
_SAC_QUANTITIES = {  # by the header's IDEP
    6: ("nm", "position"),
    7: ("nm/s", "velocity"),
    8: ("nm/s2", "acceleration"),
    50: ("V", "velocity"),
}
# By the second letter of a channel's code
_INSTRUMENTS = {"H": "velocity", "L": "velocity", "P": "velocity", "N": "acceleration"}
_SMALLEST_RECORD = 128  # bytes of miniSEED. Every record's length is a multiple of it


def seismic_format(start: bytes) -> str:
    """Return ObsPy's name for the format that begins so, or else nothing."""
    if re.match(
        rb"[\d \0]{6}[DRQM][ \0][ -~\0]{12}(?:[\x07\x08].[\0\1]|.[\x07\x08].[\0\1])|000001V 010|MS\x03",
        start,
        re.DOTALL,
    ):
        return "MSEED"
    is_undefined = {"little": b"\0\xe4\x40\xc6" in start, "big": b"\xc6\x40\xe4\0" in start}  # SAC's −12345.0
    if is_undefined["little"] and start[_SAC_VERSION] in (b"\6\0\0\0", b"\7\0\0\0"):
        return "SAC"
    if is_undefined["big"] and start[_SAC_VERSION] in (b"\0\0\0\6", b"\0\0\0\7"):
        return "SAC"
    return "SACXY" if re.match(rb"(?:[ \d.eE+-]{75}\r?\n){6}", start) and start.count(b" -12345.0") > 5 else ""


def read_seismic(path: Path, form: str, settings: Settings) -> Table:
    """Return the traces of a file in the format `form` as a table, with a column for each channel."""
    size = path.stat().st_size
    check_size(unpacked=size)
    if form == "MSEED" and size % _SMALLEST_RECORD:
        raise truncated("it ends inside a record")
    heads = _traces(path, form, headonly=True)
    check_items(len(heads))
    samples = sum(trace.stats.npts for trace in heads)
    check_size(len({trace.id for trace in heads}), samples)
    if form == "SAC":
        check_length(size, _SAC_HEADER + 4 * samples)

    channels: dict[str, list[Any]] = {}
    for trace in sorted(_traces(path, form, headonly=False), key=lambda trace: trace.stats.starttime):
        if trace.data.dtype.kind in "iuf" and trace.stats.npts and _is_over_time(trace):  # a station's log is text
            channels.setdefault(trace.id, []).append(trace)
    if not channels:
        raise StochlagError("it holds no evenly sampled signal over time; save the waveforms themselves")
    epoch = min(pieces[0].stats.starttime for pieces in channels.values())
    waveforms = [_waveform(channels[code], epoch) for code in sorted(channels)]
    if not all(map(waveforms[0].shares_clock, waveforms)):  # each then shows how long after the epoch it starts
        waveforms = [replace(waveform, stamps=waveform.time(), step=0.0) for waveform in waveforms]
    notes = ["the samples are as they were recorded, with the instrument's response in them"]
    return replace(table_of_waveforms(waveforms, settings, notes), epoch=epoch.timestamp)


def _traces(path: Path, form: str, headonly: bool) -> list[Any]:
    """Read the traces, or only their headers.

    ObsPy gets an open file and its format. It would take a name for a pattern, and try pickles among its formats.
    """
    try:
        import obspy
        from obspy.io.mseed import InternalMSEEDWarning
    except ImportError:
        raise StochlagError(
            "it is a miniSEED or SAC file, and reading those needs ObsPy; install it with `pip install obspy`"
        ) from None

    options = {"fsize": False, "round_sampling_interval": False} if form == "SAC" else {}  # version 7 has a footer
    with path.open("rb") as file, warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", InternalMSEEDWarning)
        traces = list(obspy.read(file, format=form, headonly=headonly, check_compression=False, **options))
    # Where a record is damaged or cut short, it warns and reads on.
    if faults := [str(warning.message) for warning in caught if warning.category is InternalMSEEDWarning]:
        raise truncated(f"{listed([' '.join(faults[0].split())]):.100}")
    return traces


def _is_over_time(trace: Any) -> bool:
    """Whether a trace is evenly sampled in time. A SAC file may hold a spectrum, or samples at uneven times."""
    sac = trace.stats.get("sac", {})
    return trace.stats.sampling_rate > 0 and sac.get("iftype", 1) == 1 and sac.get("leven", 1) != 0


def _waveform(pieces: Sequence[Any], epoch: Any) -> Waveform:
    """Join one channel's traces. A gap parts them, and a record that was sent twice overlaps the one before."""
    about = pieces[0].stats
    sac = about.get("sac", {})
    by_code = _INSTRUMENTS.get(about.channel[1:2], "") if len(about.channel) == 3 else ""
    unit, quantity = _SAC_QUANTITIES.get(sac.get("idep"), ("" if sac else "counts", by_code))
    header = Header.of("_".join(filter(None, (about.station, about.location, about.channel))), unit, quantity)

    def step_of(trace: Any) -> float:
        """Return the step, which SAC has rounded to single precision."""
        return unrounded_step(float(str(np.float32(sac["delta"])))) if sac else trace.stats.delta

    if len(pieces) == 1:
        return Waveform(header, pieces[0].data, about.starttime - epoch, step_of(pieces[0]))
    stamps = np.concatenate(
        [(piece.stats.starttime - epoch) + step_of(piece) * np.arange(len(piece)) for piece in pieces]
    )
    is_new = np.diff(np.maximum.accumulate(stamps), prepend=-np.inf) > about.delta / 2
    return Waveform(header, np.concatenate([piece.data for piece in pieces])[is_new], stamps=stamps[is_new])
