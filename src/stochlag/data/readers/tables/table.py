"""Columns under their headers, from cells as a text file or a sheet holds them."""

import re
from collections.abc import Container, Mapping, Sequence
from dataclasses import dataclass, field, replace
from itertools import accumulate, takewhile
from typing import Any

import numpy as np
import pandas as pd

from stochlag.data.readers.headers.header import Header
from stochlag.data.readers.headers.labels import UNIT_WORDS
from stochlag.data.readers.limits import check_size
from stochlag.data.readers.spelling import order_of_unit
from stochlag.data.readers.tables.preamble import rate_in_rows
from stochlag.data.readers.variables import Variable
from stochlag.errors import StochlagError

MISSING = {"", "-", "--", "?", "na", "n/a", "nan", "-nan", "null", "none", "#n/a", "#nv", "<na>", "inf", "-inf", "nat"}
MISSING |= {"#div/0!", "#value!", "#ref!", "#num!", "#name?"}  # a spreadsheet's errors
CLOCK = re.compile(
    r"(?:\S.*[ T])?\d{1,3}:\d\d(?::\d\d)?(?:[.,]\d+)? ?(?:[AP]M|Z|UTC|[+-]\d\d:?\d\d)?|\d{4}-\d\d-\d\d", re.IGNORECASE
)
_UNITS = UNIT_WORDS | frozenset(
    ["h", "d", "min", "fs", "o", "m", "μm", "µm", "v", "mv", "volt", "volts", "px", "n", "g", "-", "sequence"]
)  # in a row of them
_LONGEST_NOTE = 40  # rows
_MOST_TITLES = 3  # that are bare numbers
# Typographic spaces and minus signs, full-width numbers, and marks that do not show
ORDINARY = dict.fromkeys(map(ord, "\xa0\u202f\u2009"), " ") | dict.fromkeys(map(ord, "\ufeff\u200b\x1a\0"), "")
ORDINARY |= {ord("−"): "-"} | {wide: chr(wide - 0xFEE0) for wide in range(0xFF0B, 0xFF1B)}
_GROUPS = {".": r"[,' ]", ",": r"[.' ]"}  # what may stand between thousands, by the decimal mark


@dataclass(frozen=True, eq=False)
class Table:
    headers: list[Header]
    columns: list[np.ndarray]  # of numbers, of datetime64 or timedelta64, or of text
    lines: np.ndarray | None = None  # each row's number in the file
    notes: list[str] = field(default_factory=list)
    rate: float | None = None  # where the file states one
    stated: Sequence[Variable] = ()  # numbers that stand outside the columns: one for all runs, or one for each
    matrices: Mapping[str, list[str]] = field(default_factory=dict)  # the headers of each matrix's columns
    epoch: float = 0.0  # seconds from 1970 to the table's time 0, where the format states that
    is_stacked: bool = False  # whether its last column numbers the records, and is not in the file

    def line(self, row: int) -> str:
        return f"row {row + 1}" if self.lines is None else f"line {self.lines[row]}"


def counted(count: int, noun: str) -> str:
    return f"{count} {noun}" if count == 1 else f"{count} {noun}s"


def number_pattern(decimal: str) -> str:
    mark = re.escape(decimal)
    return rf"[+-]?(?:(?:\d+|[1-9]\d{{0,2}}(?:{_GROUPS[decimal]}\d{{3}})+)(?:{mark}\d*)?|{mark}\d+)(?:[eEdD][+-]?\d+)?"


def is_value(cell: Any, decimal: str) -> bool:
    if not isinstance(cell, str):
        return cell is not None and cell == cell
    return len(cell) < 60 and bool(re.fullmatch(number_pattern(decimal), _plain(cell)) or CLOCK.fullmatch(cell.strip()))


def is_empty(cell: Any) -> bool:
    return cell is None or cell != cell or (isinstance(cell, str) and cell.strip().lower() in MISSING)


def first_row_of_data(rows: Sequence[Sequence[Any]], decimal: str, preamble: int = 0) -> int:
    """Below the titles and the headers: the first row from which on the same columns hold values, and no words.

    The rows after the `preamble` say which columns those are.
    """
    values = [{k for k, cell in enumerate(row) if is_value(cell, decimal)} for row in rows]
    words = [
        {k for k, cell in enumerate(row) if not is_empty(cell)} - numeric
        for row, numeric in zip(rows, values, strict=True)
    ]
    late = [columns for columns in values[preamble:] if columns]
    late = late[len(late) // 2 :]
    usual = {k for k in set().union(*late) if sum(k in columns_of_row for columns_of_row in late) > 0.3 * len(late)}
    if not usual:
        raise StochlagError("it holds no columns of numbers; give a table with a column for each signal")
    filled = [k for k, (a, b) in enumerate(zip(values, words, strict=True)) if a or b]
    is_data = [bool(values[k] & usual) and not words[k] & usual for k in filled]
    first = next((k for place, k in enumerate(filled) if all(is_data[place : place + 5])), filled[-1])
    # A lone number above rows that are all full is a title.
    start = [k for k in filled if k >= first][: _MOST_TITLES + 5]
    titles = len(list(takewhile(lambda k: len(values[k] | words[k]) == 1 < len(usual), start)))
    if titles <= _MOST_TITLES and len(start) >= titles + 5 and all(usual <= values[k] for k in start[titles:]):
        first = start[titles]
    # A spoiled cell among the first rows must not make its row pass for the header.
    header = max((k for k in filled if k < first and usual <= words[k]), default=first)
    fewest = max(*usual, min(len(usual), 2))  # cells in a row of data
    return next((k for k in filled if header < k < first and values[k] & usual and len(rows[k]) >= fewest), first)


def headers_above(rows: Sequence[Sequence[Any]], used: Sequence[int], width: int) -> list[Header]:
    """The last row that names the columns in use, and the row of units under it if there is one."""
    texts = [["" if cell is None or cell != cell else str(cell).strip() for cell in row] for row in rows]
    texts = _without_settings(texts, used)
    written = [row for row in texts if any(row)]
    full = [_padded(row, width) for row in written]
    named = [_padded(row, width) for row in written if not any(row[width:]) and _names_them(row, used)]
    if len(used) <= 2:  # such as "Run 12"
        named = [row for row in named if not any(cell.isdecimal() for cell in row)]
    units = [""] * width
    before_the_last = named[:-1] if named[-1:] == full[-1:] else named
    if before_the_last and _are_units(full[-1]):
        units, named = full[-1], before_the_last
    names = named[-1] if named else [""] * width
    upper_rows = full[: full.index(names)][-3:] if named else []
    return [Header.of(text, unit) for text, unit in zip(_told_apart(names, upper_rows), units, strict=True)]


def _padded(row: list[str], width: int) -> list[str]:
    return [*row, *[""] * width][:width]


def _names_them(row: list[str], used: Sequence[int]) -> bool:
    """A lone name above several columns is a title. A table's own row numbers may have no name."""
    names = sum(k < len(row) and bool(row[k]) for k in used)
    return names >= max(len(used) - 1, min(len(used), 2))


def _without_settings(rows: list[list[str]], used: Sequence[int]) -> list[list[str]]:
    """To the right of its headers, an oscilloscope may state its start and its increment, as names above numbers."""
    end = max(used, default=0) + 1
    if len(rows) < 2 or not any(is_value(cell, ".") for cell in rows[-1][end:]) or not any(rows[-2][end:]):
        return rows
    return [*rows[:-2], rows[-2][:end], rows[-1][:end]]


def table_of(
    frame: pd.DataFrame,
    above: Sequence[Sequence[Any]],
    lines: np.ndarray,
    decimal: str,
    notes: list[str],
    no_headers: Container[int] = (),
) -> Table:
    """`frame` holds the rows of data, and `above` those before them. Those at the places `no_headers` name nothing."""
    check_size(frame.shape[1], frame.size)
    frame = frame.set_axis(range(frame.shape[1]), axis=1)
    beside = _notes_beside(frame, decimal)
    rate = rate_in_rows([*above, *frame[beside].iloc[:_LONGEST_NOTE].to_numpy().tolist()])
    if beside:
        frame = frame.copy()
        frame[beside] = np.nan
        notes = [*notes, f"left out: the notes in columns {', '.join(str(k + 1) for k in beside)}"]
    units = {k: unit for k in frame if (unit := _unit_in_cells(frame[k], decimal))}
    cells = {k: frame[k].str.strip().str.removesuffix(units[k]) if k in units else frame[k] for k in frame}
    parsed = {k: _parsed(cells[k], decimal) for k in frame}
    values = np.column_stack([pd.notna(column) & (column.dtype != object) for column, _ in parsed.values()])
    faults = np.column_stack([spoiled for _, spoiled in parsed.values()])
    kept = np.asarray(values.any(axis=1))
    whole = np.flatnonzero(kept & ~faults.any(axis=1))
    if len(whole):  # what follows the last whole row is a footer
        kept[whole[-1] + 1 :] = False
    if (wrong := faults & kept[:, None]).any():
        row, column = np.argwhere(wrong)[0]
        raise StochlagError(
            f"line {lines[row]}, column {column + 1}: {frame.iat[row, column]!r:.40} is not a number; "
            "mend or empty the cell, or set decimal=point or decimal=comma"
        )
    if worded := int(faults[~kept].any(axis=1).sum()):
        notes = [*notes, f"left out: {counted(worded, 'row')} of text among or after the data"]
    used = np.flatnonzero(values[kept].any(axis=0)).tolist()
    columns = [column[kept] for column, _ in parsed.values()]
    headers = headers_above([row for k, row in enumerate(above) if k not in no_headers], used, frame.shape[1])
    headers = [replace(header, unit=units.get(k, header.unit)) for k, header in enumerate(headers)]
    return Table(headers, columns, lines[kept], notes, rate)


def _are_units(row: list[str]) -> bool:
    cells = [cell for cell in row if cell]
    if all(re.fullmatch(r"\(.*\)|\[.*\]", cell) for cell in cells):
        return True
    units = sum(cell.lower().partition("/")[0] in _UNITS or bool(order_of_unit(cell)) for cell in cells)
    return 2 * units > len(cells) or (units == 1 and len(cells) == 2)


def _told_apart(names: list[str], upper_rows: list[list[str]]) -> list[str]:
    """Names that repeat get what stands above them, such as the body part that a tracker follows."""
    repeated = [k for k, name in enumerate(names) if names.count(name) > 1 and name and not Header.of(name).is_time]
    for row in reversed(upper_rows if repeated else []):
        above = list(accumulate(row, _filled))
        if len({(above[k], names[k]) for k in repeated}) == len(repeated) and all(above[k] for k in repeated):
            return [f"{above[k]} {name}" if k in repeated else name for k, name in enumerate(names)]
    return names


def _filled(left: str, cell: str) -> str:
    """The text of merged cells stands in the first of them."""
    return cell or left


def _notes_beside(frame: pd.DataFrame, decimal: str) -> list[int]:
    """The columns in which an oscilloscope lists its settings: they end within the first rows, and hold words."""
    if len(frame) < 3 * _LONGEST_NOTE:
        return []
    short = [k for k in frame if frame[k].iloc[_LONGEST_NOTE:].isna().all() and frame[k].notna().any()]
    cells = frame[short].iloc[:_LONGEST_NOTE].to_numpy().ravel()
    return short if any(not is_empty(cell) and not is_value(cell, decimal) for cell in cells) else []


def _unit_in_cells(cells: pd.Series, decimal: str) -> str:
    """As in `12.5 mm`, if the first cells all have the same."""
    first = [] if cells.dtype.kind in "iufmMb" else cells.dropna().iloc[:50].tolist()
    matches = [
        re.fullmatch(rf"{number_pattern(decimal)} ?([^\d\s.,:+-]\S{{0,9}})", _plain(str(cell))) for cell in first
    ]
    units = {match[1] if match else "" for match in matches}
    is_text = all(isinstance(cell, str) for cell in first) and not any(is_value(cell, decimal) for cell in first)
    return units.pop() if len(units) == 1 and is_text and len(set(first)) > 2 else ""


def _plain(cell: str) -> str:
    return cell.translate(ORDINARY).strip()


def _parsed(cells: pd.Series, decimal: str) -> tuple[np.ndarray, np.ndarray]:
    """A column as numbers, as times, or as text; and the cells that spoil a column of numbers or times."""
    sound = np.zeros(len(cells), dtype=bool)
    if cells.dtype.kind in "iufmM":
        return column_of(cells), sound
    if cells.dtype == object and decimal == ",":  # a sheet's own numbers, among those that were typed as text
        cells = cells.map(lambda cell: repr(cell).replace(".", ",") if isinstance(cell, float) else cell)
    text = cells.astype(object).where(cells.notna(), "").astype(str).str.translate(ORDINARY).str.strip()
    filled = ~text.str.lower().isin(MISSING).to_numpy()
    numbers = text.str.fullmatch(number_pattern(decimal)).to_numpy(dtype=bool)
    # Negative numbers in a form of their own, as (1.5) or 1.5-, must not make a signal pass for text.
    odd = text[filled & ~numbers].str.strip("()-–").str.fullmatch(number_pattern(decimal)).sum() if numbers.any() else 0
    if 2 * (numbers.sum() + odd) >= filled.sum():
        plain = text.where(numbers, "nan").str.replace(_GROUPS[decimal], "", regex=True).str.replace(decimal, ".")
        return plain.str.replace("[dD]", "e", regex=True).to_numpy(dtype=object).astype(float), filled & ~numbers
    if 2 * sum(bool(CLOCK.fullmatch(entry[:60])) for entry in text[filled][:50]) > min(filled.sum(), 50):
        times = _times(text.where(filled))
        return times, filled & np.isnat(times)
    return text.where(filled, None).to_numpy(dtype=object), sound


def column_of(cells: pd.Series) -> np.ndarray:
    """Whole numbers stay whole, because nanoseconds since 1970 do not fit a float."""
    if isinstance(cells.dtype, pd.DatetimeTZDtype):
        return cells.dt.tz_convert(None).to_numpy()
    if cells.dtype.kind in "iuf":
        return cells.to_numpy(dtype=float, na_value=np.nan) if cells.hasnans else np.asarray(cells)
    return cells.to_numpy() if cells.dtype.kind in "mM" else _parsed(cells, ".")[0]


def _times(text: pd.Series) -> np.ndarray:
    """Clock times. Only their differences matter, so a date counts by where it changes, however it is spelled."""
    text = text.str.replace(r"(?<=:\d\d),", ".", regex=True)
    if re.match(r"\d{4}-\d\d-\d\d", text.dropna().iloc[0]):
        return pd.to_datetime(text, format="ISO8601", utc=True, errors="coerce").dt.tz_convert(None).to_numpy()
    parts = text.str.extract(r"(?i)^(?:(.*)[ T])??(\d{1,3}):(\d\d)(?::(\d\d))?(\.\d+)? ?([AP]M)?(?:Z|UTC)?$")
    first, second, third, fraction = (parts[k].astype(float).to_numpy() for k in range(1, 5))
    half = parts[5].str.upper().to_numpy(dtype=object, na_value="")
    first = np.where(half == "", first, first % 12 + 12 * (half == "PM"))
    are_minutes = np.isnan(third) & (np.isfinite(fraction).any() and np.isnan(third).all())
    seconds = np.where(
        are_minutes, 60 * first + second, 3600 * first + 60 * second + np.nan_to_num(third)
    ) + np.nan_to_num(fraction)
    known = np.isfinite(seconds)
    lap = 3600 if are_minutes.any() else 86400
    seconds[known] += lap * np.cumsum(np.diff(seconds[known], prepend=seconds[known][:1]) < -lap / 2)
    return pd.to_timedelta(np.round(seconds * 1e9), unit="ns").to_numpy()
