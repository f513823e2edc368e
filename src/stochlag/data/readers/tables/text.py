"""Tables in text files: their encoding, separator and decimal mark."""

import codecs
import csv
import io
import re
from collections.abc import Collection, Sequence
from contextlib import suppress
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from stochlag.data.readers import size_limits
from stochlag.data.readers.headers.header import Header
from stochlag.data.readers.headers.labels import is_usual_unit
from stochlag.data.readers.headers.quantities import is_a_force
from stochlag.data.readers.size_limits import check_size
from stochlag.data.readers.stamps import advances
from stochlag.data.readers.tables import preamble, wrapped
from stochlag.data.readers.tables.table import (
    ORDINARY,
    Table,
    first_row_of_data,
    is_empty,
    is_value,
    number_pattern,
    table_of,
)
from stochlag.data.readers.unit_spelling import order_of_unit
from stochlag.data.readers.units import seconds_in
from stochlag.errors import StochlagError

_HEAD, _FOOTER = 600, 30  # lines that are sniffed
_CHUNK = 2**22  # bytes in which a file is measured at a time
_SPACES = " "
_NAMES = {"\t": "tabs", ";": "semicolons", "|": "bars", ",": "commas", _SPACES: "spaces"}
_MARKS = {"point": ".", "comma": ",", None: None}
_HASH = r"#(?!N/?A|NV|DIV/0!|VALUE!|REF!|NUM!|NAME\?)"  # but for a spreadsheet's errors
_COMMENT = re.compile(rf"\s*(?:{_HASH}|%|//|!|\*)+\s*")


def check_text_size(file: io.BufferedIOBase) -> None:
    """Refuse a table that passes the limits, without holding it in memory: its cells are its lines times its width."""
    size = lines = width = 0
    while chunk := file.read(_CHUNK):
        size += len(chunk)
        lines += chunk.count(b"\n") or chunk.count(b"\r")
        if size > size_limits.MOST_CELLS and not width:  # a cell takes a byte at least
            width = _width_in(chunk)
        check_size(width, width * lines, size)


def _width_in(chunk: bytes) -> int:
    """Return the number of cells in a usual line near a chunk's end.

    Without zero bytes, all encodings' digits agree.
    """
    lines = [line.decode("latin-1") for line in chunk.replace(b"\0", b"").splitlines()[-2 * _FOOTER :]]
    _check_columns(lines)
    with suppress(StochlagError):  # the reading itself will say what is unclear
        separator, _ = _dialect(lines, None, None)
        return int(np.median([len(_cells(line, separator)) for line in lines]))
    return 1


def _check_columns(lines: Sequence[str]) -> None:
    """Refuse lines with too many separators, before they are split. Spaces count only between numbers in late lines."""
    check_size(max((line.count(mark) for line in lines for mark in "\t;,|"), default=0))
    check_size(max((len(re.findall(r"\d +[-+.]?(?=\d)", line)) for line in lines[-2:]), default=0))


def decoded_text(raw: bytes) -> tuple[str, str]:
    """Return the text with plain line ends and signs, and the name of its encoding."""
    text, encoding = _decoded(raw)
    text = text.replace("\r\n", "\n").replace("\r", "\n")
    if not text.isascii() or "\x1a" in text or "\0" in text:
        text = text.translate(ORDINARY)
    return text, encoding


def read_text(raw: bytes, decimal: str | None) -> Table:
    """Return the table in a text file. `decimal` is that setting: "point", "comma", or None to find it out."""
    text, encoding = decoded_text(raw)
    text = preamble.without_xvg_commands(text)
    if not text.strip():
        raise StochlagError("it is empty; give a table with a column for each signal")
    lines, (separator, mark, first, width) = _sniff_layout(text, _MARKS[decimal])
    check_size(width, width * text.count("\n"))

    titles = [line[match.end() :] if (match := _COMMENT.match(line)) else line for line in lines]
    above = [_cells(line, separator, width) for line in titles]
    statements = preamble.statements(titles, separator)
    frame = _frame(text, first, separator, mark, width)
    how = f"{encoding} text, {_NAMES.get(separator, repr(separator))} between cells, "
    how += "decimal point" if mark == "." else "decimal comma"
    no_headers = _lines_without_names(above, statements, are_words_cells=separator == _SPACES or width == 1)
    table = table_of(frame, above, first + 1 + np.arange(len(frame)), mark, [how], no_headers)
    if not any(header.text for header in table.headers):
        wrapped.check_count(titles, frame)
    headers = _with_stated_unit(table, preamble.stated_unit(statements.values()))
    return replace(table, headers=headers, stated=preamble.stated_numbers(lines, mark))


class _Layout(NamedTuple):
    separator: str
    mark: str  # the decimal mark
    first: int  # the index of the first line of data
    width: int  # the number of cells in such a line


def _sniff_layout(text: str, mark: str | None) -> tuple[list[str], _Layout]:
    """Return the lines above the data, and the layout of the data, as the first few hundred of their lines show it."""
    skipped = max(preamble.length_of(text) - _FOOTER, 0)
    lines = text.split("\n", skipped + _HEAD)[: skipped + _HEAD]
    declared = re.match(r'"?sep=(.)', lines[0], re.IGNORECASE)  # as Excel reads it
    if declared:
        lines[0] = ""
    _check_columns(lines)
    wrapped.check_values(text)
    body = ["" if _COMMENT.match(line) else line for line in lines]
    separator, mark = _dialect(body[skipped:], declared[1] if declared else None, mark)
    rows = [_cells(line, separator) for line in body]
    first = first_row_of_data(rows, mark, skipped)
    later = [row for row in rows[first + 1 :] if any(is_value(cell, mark) for cell in row[:2])]
    return lines[:first], _Layout(separator, mark, first, width=max(map(len, [rows[first], *later])))


def _lines_without_names(
    above: Sequence[Sequence[str]], statements: Collection[int], are_words_cells: bool
) -> set[int]:
    """Return the lines above the data that are no headers: statements, rules such as -----, and some titles.

    A title above statements can pass for a header only where its words count as cells.
    """
    places = set(statements) | {k for k, row in enumerate(above) if re.fullmatch(r"[-=_~]{3,}", "".join(row))}
    if are_words_cells and len(statements) > 1:
        for k in set(range(sorted(statements)[-2])) - places:
            if not any(header.is_time or is_usual_unit(header.unit) for header in map(Header.of, above[k])):
                places.add(k)
    return places


def _with_stated_unit(table: Table, unit: str) -> list[Header]:
    """Return the headers, with the unit that is stated above the table for each signal that has none.

    Among several named signals, a length is not given to all, since one may be the velocity of another.
    """
    headers = list(table.headers)
    if not unit or seconds_in(unit):
        return headers
    numeric = [k for k, column in enumerate(table.columns) if column.dtype.kind in "iuf" and not advances(column)]
    signals = [k for k in numeric if not headers[k].is_time and not is_a_force(headers[k])]
    for k in signals:
        if not headers[k].unit and (not headers[k].text or len(signals) == 1 or order_of_unit(unit)):
            headers[k] = Header.of(headers[k].text, unit)
    return headers


def _decoded(raw: bytes) -> tuple[str, str]:
    """Return the text and the name of its encoding. Refuse bytes that are no text."""
    marks = {
        codecs.BOM_UTF32_LE: "UTF-32",
        codecs.BOM_UTF32_BE: "UTF-32",
        codecs.BOM_UTF16_LE: "UTF-16",
        codecs.BOM_UTF16_BE: "UTF-16",
    }
    encodings = [name for mark, name in marks.items() if raw.startswith(mark)][:1]
    even, odd = (raw[start:2000:2].count(0) for start in (0, 1))
    if not encodings and max(even, odd) > len(raw[:2000]) / 3 > 4 * min(even, odd):
        encodings = ["UTF-16-BE" if even > odd else "UTF-16-LE"]
    # Digits are the same in every code page, so a wrong one can only change a header's letters.
    for encoding in encodings or ["UTF-8", "Windows-1252", "Latin-1"]:
        try:
            text = raw.decode(encoding)
        except UnicodeError:
            continue
        if sum(letter < " " and letter not in "\t\r\n\f\x1a" for letter in text[:2000]) <= len(text[:2000]) / 50:
            return text, encoding
    raise StochlagError(
        "it is neither text nor a format that is known here; save it as CSV, Excel, MATLAB, NumPy, HDF5, Parquet "
        "or NetCDF"
    )


def _cells(line: str, separator: str, width: int = 0) -> list[str]:
    """Split a line into its cells. `width` is that of the data, and is given where the line may be their header."""
    if separator == _SPACES and width:
        for pattern in (r"\s*\t\s*|\s{2,}", r"\s*,\s*", r"\s+(?![(\[/])(?<!/\s)"):  # a header may hold spaces
            if len(cells := re.split(pattern, line.strip())) == width:
                return [cell.strip("\"'") for cell in cells]
        if width == 1:
            return [line.strip().strip('"')]
    line = " ".join(line.split()) if separator == _SPACES else line
    try:
        return [
            cell.strip().strip("'") for cell in next(csv.reader([line], delimiter=separator, skipinitialspace=True), [])
        ]
    except (csv.Error, ValueError):
        return [line]


def _dialect(lines: Sequence[str], separator: str | None, mark: str | None) -> tuple[str, str]:
    """Return the separator and the decimal mark with which most cells are values. Either may be known already."""
    digital = [line for line in lines if re.search(r"\d", line)]
    sample = digital[len(digital) // 2 :]
    if not sample:
        raise StochlagError("it holds no numbers; give a table with a column for each signal")
    best = _best_dialects(sample, separator, mark)
    chosen = best[0][0]
    if chosen == "," and (_SPACES, ",") in best and _is_one_column(lines, sample, mark):
        return _SPACES, ","
    if (chosen, ".") in best and (chosen, ",") in best:
        return chosen, _decimal_mark([cell for line in digital for cell in _cells(line, chosen)])
    return best[0]


def _best_dialects(sample: Sequence[str], separator: str | None, mark: str | None) -> list[tuple[str, str]]:
    """Return the pairs of a separator and a decimal mark that tie for the highest share of values."""
    separator = separator or _usual_separator(sample)
    options = [separator] if separator else [",", _SPACES]
    if separator == "\t" and _are_tabs_padding(sample[0]):
        options += [",", _SPACES]
    shares = {
        (option, decimal): _share_of_values(sample, option, decimal, may_be_spaces=not separator)
        for option in options
        for decimal in mark or ".,"
    }
    return [dialect for dialect, share in shares.items() if share == max(shares.values())]


def _usual_separator(sample: Sequence[str]) -> str | None:
    """Return a semicolon, a bar or a tab, if most lines have one. Unlike a comma or a space, it is in no number."""
    return next((sign for sign in ";|\t" if sum(sign in line.strip() for line in sample) > len(sample) / 2), None)


def _are_tabs_padding(line: str) -> bool:
    """Whether splitting at tabs leaves hardly a value, as when they stand beside spaces or after commas."""
    return sum(is_value(cell, mark) for cell in _cells(line, "\t") for mark in ".,") < 2


def _share_of_values(sample: Sequence[str], separator: str, mark: str, may_be_spaces: bool) -> float:
    """Return the share of the filled cells that are numbers or times, if the lines are read in this way."""
    cells = [cell for line in sample for cell in _cells(line, separator) if not is_empty(cell)]
    values = [cell for cell in cells if is_value(cell, mark)]
    if separator == "," and may_be_spaces:  # a space is then more likely between cells than between thousands
        values = [cell for cell in values if " " not in cell or ":" in cell]
    return len(values) / max(len(cells), 1)


def _is_one_column(lines: Sequence[str], sample: Sequence[str], mark: str | None) -> bool:
    """For lines such as 12,5: whether each is one number with a decimal comma, and not two whole numbers."""
    if not any("," in line for line in sample):
        return False
    titles = [line for line in lines[: lines.index(sample[0])] if line.strip() and not is_value(line, ",")]
    if mark == "," or (titles and "," not in titles[-1]):
        return True
    are_quoted = all('"' in line and re.fullmatch(number_pattern("."), line.strip().strip('"')) for line in sample)
    if not titles and not are_quoted:
        raise _ambiguous(sample[0])
    return False


def _decimal_mark(cells: Sequence[str]) -> str:
    """Return the mark of the last cell that is a number with only one of the two marks."""
    for cell in reversed(cells):
        if is_value(cell, ".") != is_value(cell, ","):
            return "." if is_value(cell, ".") else ","
    for cell in cells:
        if re.fullmatch(r"[+-]?\d+,\d+", cell):
            raise _ambiguous(cell)
    return "."


def _ambiguous(cell: str) -> StochlagError:
    return StochlagError(
        f"the comma in {cell.strip()!r:.40} may or may not be a decimal mark; set decimal=comma or decimal=point"
    )


def _frame(text: str, first: int, separator: str, mark: str, width: int) -> pd.DataFrame:
    """Return the cells from the line `first` on, with a row for every line."""
    body = _without_footer(text.split("\n", first)[-1].rstrip(), separator, mark)
    if re.search(r"[#%!*]|//", body):
        body = re.sub(rf"(?m)^[ \t]*(?:{_HASH}|%|//|!|\*).*|[ \t]+{_HASH}.*", "", body)
    if separator not in (_SPACES, "\t") and f"{separator}\n" in body:
        body = re.sub(rf"(?m)[{re.escape(separator)} ]+$", "", body)
    frame = _read_csv(body, first, separator, mark, width + 1)  # a spare column shows the lines that are too long
    for row in np.flatnonzero(frame[width].notna())[:1000]:
        if is_value(frame.iat[row, 0], mark):
            raise StochlagError(f"line {first + 1 + row} has more cells than those before it; mend the file")
    if separator == _SPACES and width > 1:
        _check_no_cell_is_missing(frame, body, first, mark, width)
    return frame.iloc[:, :width]


def _without_footer(body: str, separator: str, mark: str) -> str:
    """Return the text without its last lines of words, which may have more cells than the table has columns."""
    for _ in range(_FOOTER):
        rest, _, last = body.rpartition("\n")
        are_values = [is_value(cell, mark) for cell in _cells(last, separator) if not is_empty(cell)]
        is_data = bool(are_values) and (are_values[0] or 2 * sum(are_values) >= len(are_values))
        if is_data or not rest:
            break
        body = rest
    return body


def _read_csv(body: str, first: int, separator: str, mark: str, width: int) -> pd.DataFrame:
    """Split the lines of data into `width` columns with pandas."""
    try:
        return pd.read_csv(
            io.BytesIO(body.encode(errors="replace")),
            sep=r"\s+" if separator == _SPACES else separator,
            decimal=mark if mark != separator else ".",
            header=None,
            names=range(width),
            skip_blank_lines=False,
            skipinitialspace=True,
            low_memory=False,
        )
    except (ValueError, OverflowError) as error:
        fault = "a quotation mark is never closed"
        if line := re.search(r"line (\d+)", str(error)):
            fault = f"line {first + int(line[1])} has more cells than those before it"
        raise StochlagError(f"{fault}; mend the file, or save it again") from None


def _check_no_cell_is_missing(frame: pd.DataFrame, body: str, first: int, mark: str, width: int) -> None:
    """Refuse a short line in a table with spaces between cells, since its later cells would be in the wrong columns."""
    filled = frame.notna().to_numpy()
    short = np.flatnonzero(filled[:, 0] & ~filled[:, width - 1])
    if len(short) and not filled[short[-1] + 1 :].any():
        short = short[:-1]  # the logger was stopped within its last line
    lines = body.split("\n") if len(short) else []
    for row in short:
        cells = lines[row].split() if row < len(lines) else []
        if 0 < len(cells) < width and is_value(cells[0], mark) and (len(cells) > 1 or width > 2):
            has_times = advances(pd.to_numeric(frame[0], errors="coerce").to_numpy(dtype=float))
            if not has_times and not is_value(frame.iat[row + 1, 0], mark):
                raise wrapped.refusal(f"line {first + 1 + row} ends a block of numbers before it is full")
            raise StochlagError(
                f"line {first + 1 + row} has too few cells, and spaces do not show which is missing; write NaN for it"
            )
