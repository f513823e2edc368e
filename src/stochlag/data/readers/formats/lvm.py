"""LabVIEW's LVM files, through lvm_read. Its `read` loads and writes pickles, so only `read_lines` is called."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from stochlag.data.readers.formats.damage import truncated
from stochlag.data.readers.formats.waveforms import Waveform, table_of_waveforms
from stochlag.data.readers.headers import Header
from stochlag.data.readers.limits import check_size
from stochlag.data.readers.packing import decoded
from stochlag.data.readers.tables.table import Table
from stochlag.errors import StochlagError
from stochlag.settings import Settings

_STEP_GRAIN = 1e-6  # seconds. LabVIEW prints the step with six decimals


@dataclass(frozen=True, eq=False)
class _Piece:
    """A channel's part of one segment."""

    waveform: Waveform
    time_of_day: float  # of its start, in seconds; NaN if it is not stated


def read_lvm(path: Path, settings: Settings) -> Table:
    import lvm_read

    check_size(unpacked=path.stat().st_size)
    lines, separator, decimal = _lines(decoded(path.read_bytes()))
    _check_rows(lines, separator, decimal)
    parsed = lvm_read.read_lines([f"Decimal_Separator{separator}{decimal}\n", *lines], separator)

    channels: dict[Header, list[_Piece]] = {}
    for number in range(parsed["Segments"]):
        for piece in _pieces(parsed[number]):
            channels.setdefault(piece.waveform.header, []).append(piece)
    if not channels:
        raise StochlagError("it holds no channel over time; save the signals themselves, and not their spectra")
    waveforms = [waveform for pieces in channels.values() for waveform in _joined(pieces)]
    return table_of_waveforms(waveforms, settings, [] if settings.rate else _notes_on_step(waveforms[0]))


def _lines(text: str) -> tuple[list[str], str, str]:
    """The lines as the library needs them, the separator, and the decimal mark."""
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
    """An editor may drop the last line end. A row that was cut has fewer cells or decimals than the one above."""
    forms = []
    for row in text.rsplit("\n", 2)[-2:]:
        cells = re.split(r"[\t,.]", row)
        forms.append((len(cells), len(cells[-1])))
    return len(forms) == 2 and forms[0] == forms[1]


def _check_rows(lines: Sequence[str], separator: str, decimal: str) -> None:
    """The library would read a spoiled cell as a missing value, and two rows that ran together as one."""
    width = cells = 0
    for line in lines:
        row = line.rstrip("\n").split(separator)
        if row[0] == "X_Value":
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


def _pieces(segment: Mapping[str, Any]) -> list[_Piece]:
    """The columns are each channel, with a column of times before the first, before each, or nowhere."""
    names, rows = segment["Channel names"], segment["data"]
    columns = [k for k, name in enumerate(names) if name not in ("X_Value", "Comment", "")]
    if len(columns) != segment["Channels"]:
        raise truncated(f"it names {len(columns)} of its {segment['Channels']} channels")
    if not len(rows):
        raise truncated("a segment has no rows")

    def stated(key: str, column: int, default: Any) -> Any:
        """The header has no cell above the first column of times."""
        cells = segment.get(key, [])
        place = column - 1 if names[0] == "X_Value" else column
        cell = cells[place] if place < len(cells) else ""
        return default if cell == "" or cell != cell else cell

    pieces = []
    for column in columns:
        if stated("X_Dimension", column, "Time") != "Time":
            continue
        count = stated("Samples", column, 0)
        if len(rows) < count:
            raise truncated(f"a segment has {len(rows)} of its {count} rows")
        values = rows[:, column] if column < rows.shape[1] else np.full(len(rows), np.nan)
        # The column of a slower channel ends early.
        length = max(count, len(np.trim_zeros(np.isfinite(values), "b")))
        name = names[column] if names.count(names[column]) == 1 else f"{names[column]} {column + 1}"
        header = Header.of(name, stated("Y_Unit_Label", column, ""))

        clocks = [k for k in range(column) if names[k] == "X_Value"]
        if clocks and np.isfinite(rows[:, clocks[-1]]).any():
            waveform = Waveform(header, values[:length], stamps=rows[:length, clocks[-1]])
        else:
            waveform = Waveform(header, values[:length], stated("X0", column, 0.0), stated("Delta_X", column, 0.0))
        if length:
            pieces.append(_Piece(waveform, _time_of_day(stated("Time", column, ""))))
    return pieces


def _time_of_day(text: str) -> float:
    match = re.fullmatch(r"(\d\d?):(\d\d):(\d\d(?:\.\d+)?)", text.replace(",", "."))
    return 3600 * int(match[1]) + 60 * int(match[2]) + float(match[3]) if match else np.nan


def _joined(pieces: Sequence[_Piece]) -> list[Waveform]:
    """A loop writes one record as many segments. A segment that does not follow on starts a further record."""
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
    this, last = piece.waveform, before.waveform
    if this.stamps is not None or last.stamps is not None:
        return bool(this.time()[0] > last.time()[-1])
    duration = len(last.values) * last.step
    slack = (last.step + len(last.values) * _STEP_GRAIN) / 2
    passed = (this.start - last.start, piece.time_of_day - before.time_of_day)
    return this.step == last.step and any(abs(seconds - duration) < slack for seconds in passed)


def _notes_on_step(waveform: Waveform) -> list[str]:
    """A step of 0.000977 s may stand for 1/1024 s. Every frequency would then be wrong by as much."""
    if waveform.stamps is not None or not waveform.step > 0:
        return []
    doubt = _STEP_GRAIN / 2 / waveform.step
    is_printed_short = round(waveform.step, 6) == waveform.step
    is_round_rate = abs(1 / waveform.step - round(1 / waveform.step)) < 1e-6
    if is_round_rate or not is_printed_short or doubt < 1e-5:
        return []
    return [f"the step, {waveform.step:g} s, may be rounded by {100 * doubt:.1g} %; give rate=HZ if you know it"]
