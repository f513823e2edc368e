"""Excel's .xlsx and .xls."""

import datetime
from dataclasses import replace
from pathlib import Path
from typing import Any, Literal

import numpy as np
import pandas as pd

from stochlag.data.readers.size_limits import MOST_COLUMNS, check_size
from stochlag.data.readers.stamps import undo_coarse_rounding
from stochlag.data.readers.tables.preamble import stated_numbers
from stochlag.data.readers.tables.table import Table, first_row_of_data, is_empty, is_value, table_of
from stochlag.errors import StochlagError, suggestion
from stochlag.settings import Settings
from stochlag.wording import listed

_DAY = 86400  # seconds
_GRAIN = 2e-6  # seconds. A date is a count of days with 15 or 16 digits, so it is no finer than this
_FEWEST_ROWS = 40  # of numbers, in a sheet that holds data


def read_workbook(path: Path, engine: Literal["openpyxl", "xlrd"], settings: Settings) -> Table:
    """Return the table in the sheet that the settings name, or else in the one sheet that holds data."""
    with path.open("rb") as file, pd.ExcelFile(file, engine=engine) as book:
        if engine == "openpyxl":
            for sheet in book.book.worksheets:
                check_size(cells=min(sheet.max_column or 0, MOST_COLUMNS) * (sheet.max_row or 0))
        name = _sheet_with_data(book) if settings.sheet is None else _sheet_named(book, settings.sheet)
        cells = book.parse(name, header=None, dtype=object)
        _restore_times(cells, book, name)

    rows = cells.iloc[:600].to_numpy().tolist()
    mark = _decimal_mark(rows, settings)
    first = first_row_of_data(rows, mark)
    lines = np.arange(first, len(cells)) + 1
    table = table_of(cells.iloc[first:].infer_objects(), rows[:first], lines, mark, [f"sheet {name}"])
    above = ["\t".join(str(cell) for cell in row if not is_empty(cell)) for row in rows[:first]]
    return replace(table, stated=stated_numbers(above, mark))


def _sheet_with_data(book: pd.ExcelFile) -> str:
    """Return the sheet with the most rows of numbers. Refuse a workbook in which several have many."""
    counts = {}
    for name in map(str, book.sheet_names):
        top = book.parse(name, header=None, nrows=200)
        counts[name] = top.map(lambda cell: is_value(cell, ",") or is_value(cell, ".")).any(axis=1).sum()
    filled = [name for name, count in counts.items() if count >= _FEWEST_ROWS]
    if len(filled) > 1:
        raise StochlagError(f"several sheets hold data ({listed(filled)}); choose one with sheet=")
    return max(counts, key=counts.__getitem__)


def _sheet_named(book: pd.ExcelFile, word: str) -> str:
    """Return the sheet that a word names: by its name, or else by its number from 1."""
    names = [str(name) for name in book.sheet_names]
    if word in names:
        return word
    for number, name in enumerate(names, 1):
        if word == str(number):
            return name
    raise StochlagError(f"sheet: there is no {word!r:.60}; {suggestion(word, names)}")


def _decimal_mark(rows: list[list[Any]], settings: Settings) -> str:
    """Return the decimal mark of the numbers that were typed as text."""
    if settings.decimal:
        return "," if settings.decimal == "comma" else "."
    typed = [cell for row in rows for cell in row if isinstance(cell, str)]
    commas = sum(is_value(cell, ",") and not is_value(cell, ".") for cell in typed)
    points = sum(is_value(cell, ".") and not is_value(cell, ",") for cell in typed)
    return "," if commas > points else "."


def _restore_times(cells: pd.DataFrame, book: pd.ExcelFile, name: str) -> None:
    """Replace the times among the cells, which both libraries round to 1 ms, by the finer ones that the file holds."""
    is_time = cells.map(lambda cell: isinstance(cell, datetime.datetime | datetime.time | datetime.timedelta))
    timed = [k for k in range(cells.shape[1]) if 2 * is_time[k].sum() > cells[k].notna().sum()]
    if not timed:
        return
    stored = _stored_cells(book, name)
    for k in timed:
        rows = np.flatnonzero(is_time[k])
        days = pd.to_numeric(stored[k].iloc[rows], errors="coerce").to_numpy(dtype=float)
        if len(days) < 3 or np.isnan(days).any() or not (days % 1).any():  # stored as text, or dates alone
            continue
        seconds = (days - days[0]) * _DAY
        if days.max() < 1:  # a time of day starts again at midnight
            seconds += _DAY * np.cumsum(np.diff(seconds, prepend=0) < -_DAY / 2)

        start = cells.iat[rows[0], k]
        if isinstance(start, datetime.datetime):
            below_a_millisecond = (days[0] % 1 * _DAY + 5e-4) % 1e-3 - 5e-4
            start = pd.Timestamp(start) + pd.Timedelta(microseconds=round(below_a_millisecond * 1e6))
        else:
            start = pd.Timedelta(microseconds=round(days[0] * _DAY * 1e6))
        elapsed = pd.to_timedelta(np.round(_undo_rounding(seconds) * 1e9), unit="ns")
        cells.iloc[rows, k] = (start + elapsed).astype(object)


def _stored_cells(book: pd.ExcelFile, name: str) -> pd.DataFrame:
    """Return the sheet with its times as the file holds them, which is as counts of days."""
    if hasattr(book.book, "sheet_by_name"):  # xlrd
        sheet = book.book.sheet_by_name(name)
        return pd.DataFrame([sheet.row_values(row) for row in range(sheet.nrows)], dtype=object)
    # openpyxl has no option for this. It converts the cells whose style is in this set.
    book.book._date_formats = set()
    return book.parse(name, header=None, dtype=object)


def _undo_rounding(seconds: np.ndarray) -> np.ndarray:
    """Return the seconds without the rounding of the stored days, which would pass for the sensor's noise."""
    milliseconds = np.round(seconds * 1000)
    if np.abs(seconds - milliseconds / 1000).max() < _GRAIN:  # the logger itself wrote no more
        # Counted from a day before, because a stamp of 0 does not show how many digits it has.
        return undo_coarse_rounding(milliseconds / 1000, milliseconds + 1000 * _DAY)

    steps = np.diff(seconds)
    usual = steps[np.abs(steps - np.median(steps)) <= 2 * _GRAIN]
    if not len(usual) or usual.mean() < 4 * _GRAIN:
        return seconds
    ticks = np.r_[0, np.cumsum(np.round(steps / usual.mean()))]
    step, start = np.polyfit(ticks, seconds, 1)
    is_even = np.abs(start + step * ticks - seconds).max() < _GRAIN
    return step * ticks if is_even else seconds
