"""Columns under their headers, from cells as a text file or a sheet holds them."""

import re
from collections import Counter
from collections.abc import Container, Mapping, Sequence
from dataclasses import dataclass, field, replace
from itertools import accumulate, takewhile
from typing import Any, NamedTuple, Self

import numpy as np
import pandas as pd

from stochlag.data.readers.headers.header import Header
from stochlag.data.readers.headers.labels import UNIT_WORDS
from stochlag.data.readers.size_limits import check_size
from stochlag.data.readers.tables.preamble import cell_text, rate_in_rows
from stochlag.data.readers.unit_spelling import order_of_unit
from stochlag.data.readers.variables import Variable
from stochlag.errors import StochlagError
from stochlag.wording import counted

MISSING = {"", "-", "--", "?", "na", "n/a", "nan", "-nan", "null", "none", "#n/a", "#nv", "<na>", "inf", "-inf", "nat"}
MISSING |= {"#div/0!", "#value!", "#ref!", "#num!", "#name?"}  # a spreadsheet's errors
CLOCK = re.compile(
    r"(?:\S.*[ T])?\d{1,3}:\d\d(?::\d\d)?(?:[.,]\d+)? ?(?:[AP]M|Z|UTC|[+-]\d\d:?\d\d)?|\d{4}-\d\d-\d\d", re.IGNORECASE
)
# The words that count as units in a row of units
_UNITS = UNIT_WORDS | frozenset(
    ["h", "d", "min", "fs", "o", "m", "μm", "µm", "v", "mv", "volt", "volts", "px", "n", "g", "-", "sequence"]
)
_FEWEST_ROWS = 5  # that must look like data, one after another, for the data to begin
_LONGEST_NOTE = 40  # rows
_MOST_TITLES = 3  # that are bare numbers
# Typographic spaces and minus signs, full-width numbers, and marks that do not show
ORDINARY = dict.fromkeys(map(ord, "\xa0\u202f\u2009"), " ") | dict.fromkeys(map(ord, "\ufeff\u200b\x1a\0"), "")
ORDINARY |= {ord("−"): "-"} | {wide: chr(wide - 0xFEE0) for wide in range(0xFF0B, 0xFF1B)}
_GROUPS = {".": r"[,' ]", ",": r"[.' ]"}  # what may stand between thousands, by the decimal mark


@dataclass(frozen=True, eq=False)
class Table:
    """The columns of a file, before any has a role."""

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
        """Return a row's place in the file, for a message."""
        return f"row {row + 1}" if self.lines is None else f"line {self.lines[row]}"


def number_pattern(decimal: str) -> str:
    """Return the regular expression of a number with this decimal mark, whose thousands may be grouped."""
    mark = re.escape(decimal)
    return rf"[+-]?(?:(?:\d+|[1-9]\d{{0,2}}(?:{_GROUPS[decimal]}\d{{3}})+)(?:{mark}\d*)?|{mark}\d+)(?:[eEdD][+-]?\d+)?"


def is_value(cell: Any, decimal: str) -> bool:
    """Whether a cell holds a number or a time."""
    if not isinstance(cell, str):
        return cell is not None and cell == cell
    return len(cell) < 60 and bool(re.fullmatch(number_pattern(decimal), _plain(cell)) or CLOCK.fullmatch(cell.strip()))


def is_empty(cell: Any) -> bool:
    return cell is None or cell != cell or (isinstance(cell, str) and cell.strip().lower() in MISSING)


def first_row_of_data(rows: Sequence[Sequence[Any]], decimal: str, preamble: int = 0) -> int:
    """Return the index of the first row below the titles and the headers.

    From that row on, the usual columns hold values and no words. The rows after the `preamble` say which those are.
    """
    filled = [row for number, cells in enumerate(rows) if (row := _Row.of(number, cells, decimal)).filled]
    usual = _usual_columns([row.values for row in filled if row.number >= preamble and row.values])
    is_data = [bool(row.values & usual) and not row.words & usual for row in filled]
    first = next((k for k in range(len(filled)) if all(is_data[k : k + _FEWEST_ROWS])), len(filled) - 1)
    first += _count_bare_titles(filled[first:], usual)
    return (_first_spoiled_row(filled[:first], usual) or filled[first]).number


class _Row(NamedTuple):
    """What kind of cell a row has in each column."""

    number: int
    width: int
    values: set[int]  # the columns that hold a number or a time
    words: set[int]  # those that hold anything else

    @classmethod
    def of(cls, number: int, cells: Sequence[Any], decimal: str) -> Self:
        values = {k for k, cell in enumerate(cells) if is_value(cell, decimal)}
        words = {k for k, cell in enumerate(cells) if not is_empty(cell)} - values
        return cls(number, len(cells), values, words)

    @property
    def filled(self) -> int:
        return len(self.values) + len(self.words)


def _usual_columns(values: Sequence[set[int]]) -> set[int]:
    """Return the columns that often hold a value in the later half of some rows, given those that do in each row."""
    late = values[len(values) // 2 :]
    counts = Counter(column for columns in late for column in columns)
    usual = {column for column, count in counts.items() if count > 0.3 * len(late)}
    if not usual:
        raise StochlagError("it holds no columns of numbers; give a table with a column for each signal")
    return usual


def _count_bare_titles(rows: Sequence[_Row], usual: set[int]) -> int:
    """Count the first rows that hold a lone number above rows that are all full. They are titles, and no data."""
    start = rows[: _MOST_TITLES + _FEWEST_ROWS]
    titles = len(list(takewhile(lambda row: row.filled == 1 < len(usual), start)))
    below = start[titles:]
    return titles if len(below) >= _FEWEST_ROWS and all(usual <= row.values for row in below) else 0


def _first_spoiled_row(above: Sequence[_Row], usual: set[int]) -> _Row | None:
    """Return the first row of data between the header and the sound rows, which must not pass for the header."""
    headers = [k for k, row in enumerate(above) if usual <= row.words]
    if not headers:
        return None
    fewest = max(*usual, min(len(usual), 2))  # cells in a row of data
    return next((row for row in above[headers[-1] + 1 :] if row.values & usual and row.width >= fewest), None)


def headers_above(rows: Sequence[Sequence[Any]], used: Sequence[int], width: int) -> list[Header]:
    """Return the headers from the last row that names the columns in use, and from any row of units under it."""
    texts = _without_settings([list(map(cell_text, row)) for row in rows], used)
    written = [row for row in texts if any(row)]
    full = [_padded(row, width) for row in written]
    named = [_padded(row, width) for row in written if _names_them(row, used, width)]
    units = [""] * width
    before_the_last = named[:-1] if named[-1:] == full[-1:] else named
    if before_the_last and _are_units(full[-1]):
        units, named = full[-1], before_the_last
    if not named:
        return [Header.of("")] * width
    names = _told_apart(named[-1], upper_rows=full[: full.index(named[-1])][-3:])
    return [Header.of(text, unit) for text, unit in zip(names, units, strict=True)]


def _padded(row: list[str], width: int) -> list[str]:
    return [*row, *[""] * width][:width]


def _names_them(row: list[str], used: Sequence[int], width: int) -> bool:
    """Whether a row may name the columns in use. One of them may lack a name, as a table's own row numbers do."""
    if any(row[width:]):
        return False
    if len(used) <= 2 and any(cell.isdecimal() for cell in row):  # a title such as "Run 12"
        return False
    names = sum(k < len(row) and bool(row[k]) for k in used)
    return names >= max(len(used) - 1, min(len(used), 2))  # a lone name above several columns is a title


def _without_settings(rows: list[list[str]], used: Sequence[int]) -> list[list[str]]:
    """Cut off the settings that an oscilloscope states to the right of its headers, as names above numbers."""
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
    """Return the table whose rows of data are in `frame`, with its headers from the rows `above` those.

    `lines` numbers the frame's rows as the file does. The rows above whose indices are in `no_headers` name nothing.
    """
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
    parsed = {k: _parse_column(cells[k], decimal) for k in frame}
    values = np.column_stack([pd.notna(column) & (column.dtype != object) for column, _ in parsed.values()])
    faults = np.column_stack([spoiled for _, spoiled in parsed.values()])
    kept = _rows_of_data(values, faults)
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


def _rows_of_data(has_value: np.ndarray, is_spoiled: np.ndarray) -> np.ndarray:
    """Mark the rows that hold a value, down to the last one with no spoiled cell. What follows that is a footer."""
    kept = np.asarray(has_value.any(axis=1))
    whole = np.flatnonzero(kept & ~is_spoiled.any(axis=1))
    if len(whole):
        kept[whole[-1] + 1 :] = False
    return kept


def _are_units(row: list[str]) -> bool:
    """Whether a row's cells are all in brackets, or are mostly units."""
    cells = [cell for cell in row if cell]
    if all(re.fullmatch(r"\(.*\)|\[.*\]", cell) for cell in cells):
        return True
    units = sum(cell.lower().partition("/")[0] in _UNITS or bool(order_of_unit(cell)) for cell in cells)
    return 2 * units > len(cells) or (units == 1 and len(cells) == 2)


def _told_apart(names: list[str], upper_rows: list[list[str]]) -> list[str]:
    """Return the names, with what stands above them before those that repeat, such as a tracked body part."""
    repeated = [k for k, name in enumerate(names) if names.count(name) > 1 and name and not Header.of(name).is_time]
    for row in reversed(upper_rows if repeated else []):
        above = list(accumulate(row, _or_left))
        if len({(above[k], names[k]) for k in repeated}) == len(repeated) and all(above[k] for k in repeated):
            return [f"{above[k]} {name}" if k in repeated else name for k, name in enumerate(names)]
    return names


def _or_left(left: str, cell: str) -> str:
    """Return a cell's text, or else that to its left, since the text of merged cells stands in the first of them."""
    return cell or left


def _notes_beside(frame: pd.DataFrame, decimal: str) -> list[int]:
    """Return the columns in which an oscilloscope lists its settings: they end early, and hold words."""
    if len(frame) < 3 * _LONGEST_NOTE:
        return []
    short = [k for k in frame if frame[k].iloc[_LONGEST_NOTE:].isna().all() and frame[k].notna().any()]
    cells = frame[short].iloc[:_LONGEST_NOTE].to_numpy().ravel()
    return short if any(not is_empty(cell) and not is_value(cell, decimal) for cell in cells) else []


def _unit_in_cells(cells: pd.Series, decimal: str) -> str:
    """Return the unit that follows the number in all of a column's first cells, as in `12.5 mm`; or else nothing."""
    first = [] if cells.dtype.kind in "iufmMb" else cells.dropna().iloc[:50].tolist()
    matches = [
        re.fullmatch(rf"{number_pattern(decimal)} ?([^\d\s.,:+-]\S{{0,9}})", _plain(str(cell))) for cell in first
    ]
    units = {match[1] if match else "" for match in matches}
    is_text = all(isinstance(cell, str) for cell in first) and not any(is_value(cell, decimal) for cell in first)
    return units.pop() if len(units) == 1 and is_text and len(set(first)) > 2 else ""


def _plain(cell: str) -> str:
    return cell.translate(ORDINARY).strip()


def _parse_column(cells: pd.Series, decimal: str) -> tuple[np.ndarray, np.ndarray]:
    """Return a column as numbers, as times or as text; and mark the cells that spoil a column of numbers or times."""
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
        times = _parse_times(text.where(filled))
        return times, filled & np.isnat(times)
    return text.where(filled, None).to_numpy(dtype=object), sound


def column_of(cells: pd.Series) -> np.ndarray:
    """Return a Series as an array. Whole numbers stay whole, because nanoseconds since 1970 do not fit a float."""
    if isinstance(cells.dtype, pd.DatetimeTZDtype):
        return cells.dt.tz_convert(None).to_numpy()
    if cells.dtype.kind in "iuf":
        return cells.to_numpy(dtype=float, na_value=np.nan) if cells.hasnans else np.asarray(cells)
    return cells.to_numpy() if cells.dtype.kind in "mM" else _parse_column(cells, ".")[0]


def _parse_times(text: pd.Series) -> np.ndarray:
    """Parse dates or times of day. Only their differences matter, so a date other than ISO's is not read.

    A new day then shows where the time falls back.
    """
    text = text.str.replace(r"(?<=:\d\d),", ".", regex=True)
    if re.match(r"\d{4}-\d\d-\d\d", text.dropna().iloc[0]):
        return pd.to_datetime(text, format="ISO8601", utc=True, errors="coerce").dt.tz_convert(None).to_numpy()
    parts = text.str.extract(r"(?i)^(?:(.*)[ T])??(\d{1,3}):(\d\d)(?::(\d\d))?(\.\d+)? ?([AP]M)?(?:Z|UTC)?$")
    first, second, third, fraction = (parts[k].astype(float).to_numpy() for k in range(1, 5))
    half = parts[5].str.upper().to_numpy(dtype=object, na_value="")
    first = np.where(half == "", first, first % 12 + 12 * (half == "PM"))
    are_minutes = np.isnan(third) & (np.isfinite(fraction).any() and np.isnan(third).all())
    seconds = np.where(are_minutes, 60 * first + second, 3600 * first + 60 * second + np.nan_to_num(third))
    seconds += np.nan_to_num(fraction)
    known = np.isfinite(seconds)
    lap = 3600 if are_minutes.any() else 86400
    seconds[known] += lap * np.cumsum(np.diff(seconds[known], prepend=seconds[known][:1]) < -lap / 2)
    return pd.to_timedelta(np.round(seconds * 1e9), unit="ns").to_numpy()
