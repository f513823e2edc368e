"""LabVIEW's LVM files, through lvm_read. Its `read` loads and writes pickles, so only `read_lines` is called."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from stochlag.data.readers.formats.acquisition.waveforms import Waveform, table_of_waveforms
from stochlag.data.readers.formats.damage import truncated
from stochlag.data.readers.headers.header import Header
from stochlag.data.readers.packing import decoded
from stochlag.data.readers.size_limits import check_size
from stochlag.data.readers.stamps import snap_to_even_clock, unrounded_step
from stochlag.data.readers.tables.table import Table
from stochlag.data.readers.tables.text import check_text_size
from stochlag.errors import StochlagError
from stochlag.settings import Settings

_TIMES = "X_Value"  # the name of a column of times
_STEP_GRAIN = 1e-6  # seconds. LabVIEW prints times with six decimals, and those below 0.1 ms with seven digits


@dataclass(frozen=True, eq=False)
class _Piece:
    """A channel's part of one segment."""

    waveform: Waveform
    time_of_day: float  # of its start, in seconds; NaN if it is not stated
    printed_step: float  # Delta_X; 0 if it is not stated


def read_lvm(path: Path, settings: Settings) -> Table:
    """Return the channels over time as a table. Segments that follow on from each other make one record."""
    import lvm_read

    check_size(unpacked=path.stat().st_size)
    with path.open("rb") as file:
        check_text_size(file)
    lines, separator, decimal = _lines(decoded(path.read_bytes()))
    _check_rows(lines, separator, decimal)
    parsed = lvm_read.read_lines([f"Decimal_Separator{separator}{decimal}\n", *lines], separator)

    channels: dict[Header, list[_Piece]] = {}
    for number in range(parsed["Segments"]):
        for piece in _pieces(_Segment(parsed[number])):
            channels.setdefault(piece.waveform.header, []).append(piece)
    if not channels:
        raise StochlagError("it holds no channel over time; save the signals themselves, and not their spectra")
    first = next(iter(channels.values()))[0]
    waveforms = [waveform for pieces in channels.values() for waveform in _join_pieces(pieces)]
    return table_of_waveforms(waveforms, settings, [] if settings.rate else _notes_on_step(first))


def _lines(text: str) -> tuple[list[str], str, str]:
    """Return the lines as the library needs them, the separator, and the decimal mark."""
    text = re.sub(r"\r\n?", "\n", text)
    if not text.endswith("\n") and not _is_last_row_whole(text):
        raise truncated("its last line is not complete")
    separator = "," if re.search(r"(?m)^Separator.Comma", text[:2000]) else "\t"
    # Early versions do not state their decimal mark.
    has_commas = separator == "\t" and re.search(r"(?m)^(Decimal_Separator\t,|(Delta_X|X0)\t-?\d+,\d)", text[:100_000])

    lines, is_special = [], False
    for line in text.rstrip("\n").split("\n"):
        if line.startswith(("***Start_Special***", "***End_Special***")):  # around another program's notes
            is_special = line.startswith("***Start")
        elif not is_special:
            lines.append(line + "\n")
    return lines, separator, "," if has_commas else "."


def _is_last_row_whole(text: str) -> bool:
    """Whether the last row has the cells and decimals of the one above, so that only its line end is missing."""
    forms = []
    for row in text.rsplit("\n", 2)[-2:]:
        cells = re.split(r"[\t,.]", row)
        forms.append((len(cells), len(cells[-1])))
    return len(forms) == 2 and forms[0] == forms[1]


def _check_rows(lines: Sequence[str], separator: str, decimal: str) -> None:
    """Refuse a cell that is no number. The library would read it as missing, and two rows that ran together as one."""
    width = cells = 0
    for line in lines:
        row = line.rstrip("\n").split(separator)
        if row[0] == _TIMES:
            width = len(row) - 1 if row[-1] == "Comment" else len(row)
            check_size(width)
        elif row in ([""], ["", ""]):  # the end of a segment
            width = 0
        elif width:
            cells += width
            check_size(cells=cells)
            for cell in row[:width]:
                try:
                    float(cell.replace(decimal, ".") or 0)
                except ValueError:
                    raise StochlagError(f"{cell!r:.40} among its data is not a number; mend or empty it") from None


@dataclass(frozen=True, eq=False)
class _Segment:
    """A header and the rows below it. A column of times stands before the first channel, before each, or nowhere."""

    parsed: Mapping[str, Any]  # as the library gives it

    @property
    def names(self) -> list[str]:
        return self.parsed["Channel names"]

    @property
    def rows(self) -> np.ndarray:
        return self.parsed["data"]

    @cached_property
    def channels(self) -> list[int]:
        """The columns that hold readings."""
        return [column for column, name in enumerate(self.names) if name not in (_TIMES, "Comment", "")]

    @cached_property
    def most_samples(self) -> int:
        return max(self.stated("Samples", column, 0) for column in self.channels)

    @cached_property
    def has_several_clocks(self) -> bool:
        return self.names.count(_TIMES) > 1

    def stated(self, key: str, column: int, default: Any) -> Any:
        """Return the header's cell for a column. It has no cell above the first column of times."""
        cells = self.parsed.get(key, [])
        place = column - 1 if self.names[0] == _TIMES else column
        cell = cells[place] if place < len(cells) else ""
        return default if cell == "" or cell != cell else cell

    def check_whole(self) -> None:
        """Refuse a segment that lacks some of its channels, or all of its rows."""
        wanted = self.parsed.get("Channels", 0)
        if not self.channels or len(self.channels) != wanted:
            raise truncated(f"a segment names {len(self.channels)} channels, and its header calls for {wanted}")
        if not len(self.rows):
            raise truncated("a segment has no rows")

    def header(self, column: int) -> Header:
        """Return a channel's header. A name that repeats gets its column's number."""
        name = self.names[column]
        distinct = name if self.names.count(name) == 1 else f"{name} {column + 1}"
        return Header.of(distinct, self.stated("Y_Unit_Label", column, ""))

    def stamps(self, column: int, own_rows: np.ndarray) -> np.ndarray:
        """Return the column of times to the left of a channel; or no stamps, if there is no such column."""
        clocks = [place for place in range(column) if self.names[place] == _TIMES]
        if not clocks:
            return np.empty(0)
        times = self.rows[:, clocks[-1]]
        return times[own_rows] if self.has_several_clocks else times


def _pieces(segment: _Segment) -> list[_Piece]:
    """Return a piece for each channel of a segment that is over time, and has samples."""
    segment.check_whole()
    timed = [column for column in segment.channels if segment.stated("X_Dimension", column, "Time") == "Time"]
    found = [_piece_and_stamps(segment, column) for column in timed]
    filled = [(piece, stamps) for piece, stamps in found if len(piece.waveform.values)]
    pieces = [piece for piece, _ in filled]
    return [_with_stamps(piece, stamps, [piece] if segment.has_several_clocks else pieces) for piece, stamps in filled]


def _piece_and_stamps(segment: _Segment, column: int) -> tuple[_Piece, np.ndarray]:
    """Return a channel on the clock that the header states, and the times that are printed beside it."""
    rows, count = segment.rows, segment.stated("Samples", column, 0)
    if len(rows) < count:
        raise truncated(f"a segment has {len(rows)} of its {count} rows")
    values = rows[:, column] if column < rows.shape[1] else np.full(len(rows), np.nan)
    own = _own_rows(values, count, segment.most_samples)
    start, step = segment.stated("X0", column, 0.0), segment.stated("Delta_X", column, 0.0)
    waveform = Waveform(segment.header(column), values[own], start, unrounded_step(step))
    piece = _Piece(waveform, _time_of_day(segment.stated("Time", column, "")), step)
    return piece, segment.stamps(column, own) if len(own) else np.empty(0)


def _own_rows(values: np.ndarray, count: int, longest: int) -> np.ndarray:
    """Return the rows that hold a channel's samples.

    The column of a slower channel ends early in each segment, even if these have no headers between them.
    """
    rows = np.arange(max(count, len(np.trim_zeros(np.isfinite(values), "b"))))
    if not 0 < count < longest:
        return rows
    is_own = rows % longest < count
    return rows[is_own] if np.isnan(values[rows[~is_own]]).all() else rows


def _with_stamps(piece: _Piece, stamps: np.ndarray, sharing: Sequence[_Piece]) -> _Piece:
    """Return a piece with its times from a column of stamps, which is the clock of just one channel `sharing` it."""
    known = stamps[np.isfinite(stamps)]
    if not len(known):
        return piece
    waveform, count = piece.waveform, len(piece.waveform.values)
    usual = float(np.median(np.diff(known))) if len(known) > 1 else 0.0
    owner = min(sharing, key=lambda other: abs(other.printed_step - usual)) if len(sharing) > 1 else piece
    if len(known) == len(stamps):
        stamps = _undo_rounding(stamps, owner.waveform.step)

    # Each step may be rounded, so a ratio that is whole but for that rounding is whole.
    has_steps = piece.printed_step > 0 and owner.printed_step > 0
    ratio = piece.printed_step / owner.printed_step if has_steps else 1.0
    delay = waveform.start - owner.waveform.start if has_steps and not waveform.shares_clock(owner.waveform) else 0.0
    stride = max(round(ratio), 1)
    is_whole = abs(piece.printed_step - stride * owner.printed_step) <= stride * _rounding_of_step(
        owner
    ) + _rounding_of_step(piece)
    if (is_whole or not has_steps) and len(stamps[::stride]) >= count:
        own = stamps[::stride][:count] + delay
    else:
        own = known[0] + delay + waveform.step * np.arange(count)
    return replace(piece, waveform=Waveform(waveform.header, waveform.values, stamps=own))


def _undo_rounding(stamps: np.ndarray, step: float) -> np.ndarray:
    """Return stamps without their rounding: on the stated step if they all round to that, or else on a fitted one."""
    even = stamps[0] + step * np.arange(len(stamps))
    if step > 0 and np.abs(even - stamps).max() <= _STEP_GRAIN:
        return even
    return stamps[0] + snap_to_even_clock(stamps - stamps[0], stamps) if (np.diff(stamps) > 0).all() else stamps


def _rounding_of_step(piece: _Piece) -> float:
    """Return by how much a piece's step may have been rounded, in seconds."""
    step = piece.printed_step
    return _STEP_GRAIN / 2 * (1 if round(step, 6) == step else step)


def _has_a_round_rate(waveform: Waveform) -> bool:
    return abs(1 / waveform.step - round(1 / waveform.step)) < 1e-6


def _time_of_day(text: str) -> float:
    match = re.fullmatch(r"(\d\d?):(\d\d):(\d\d(?:\.\d+)?)", text.replace(",", "."))
    return 3600 * int(match[1]) + 60 * int(match[2]) + float(match[3]) if match else np.nan


def _join_pieces(pieces: Sequence[_Piece]) -> list[Waveform]:
    """Join a channel's pieces into records. A loop writes one as many segments, each of which follows on."""
    records = [[pieces[0]]]
    for piece in pieces[1:]:
        if _follows(piece, records[-1][-1]):
            records[-1].append(piece)
        else:
            records.append([piece])

    waveforms = []
    for record in records:
        parts = [piece.waveform for piece in record]
        values = np.concatenate([part.values for part in parts])
        stamps = None if parts[0].stamps is None else np.concatenate([part.time() for part in parts])
        waveforms.append(replace(parts[0], values=values, stamps=stamps))
    return waveforms


def _follows(piece: _Piece, before: _Piece) -> bool:
    """Whether a piece begins where the one before it ends, by its stamps, its start or its time of day."""
    this, last = piece.waveform, before.waveform
    if this.stamps is not None or last.stamps is not None:
        return bool(this.time()[0] > last.time()[-1])
    if not 0 < last.step < np.inf:
        return False
    duration = len(last.values) * last.step
    slack = last.step / 2 + (0 if _has_a_round_rate(last) else len(last.values) * _rounding_of_step(before))
    passed = (this.start - last.start, piece.time_of_day - before.time_of_day)
    return this.step == last.step and any(abs(seconds - duration) < slack for seconds in passed)


def _notes_on_step(piece: _Piece) -> list[str]:
    """Return a note if the step may be rounded, as 0.000605 s is from 31/51,200 s.

    Every frequency shares that error.
    """
    waveform, step = piece.waveform, piece.printed_step
    if waveform.stamps is not None or not 0 < step < np.inf:
        return []
    doubt = _rounding_of_step(piece) / step
    is_unrounded = abs(waveform.step / step - 1) > 1e-9
    if doubt < 1e-5 or (_has_a_round_rate(waveform) and not is_unrounded):
        return []
    taken = f", and is taken for 1/{1 / waveform.step:g} s" if is_unrounded else ""
    return [f"the step, {step:g} s, may be rounded by {100 * doubt:.1g} %{taken}; give rate=HZ if you know it"]
