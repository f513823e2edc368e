"""Tables in text files: their encoding, separator and decimal mark."""

import codecs
import csv
import io
import re
from collections.abc import Collection, Sequence
from contextlib import suppress
from dataclasses import replace

import numpy as np
import pandas as pd

from stochlag.data.readers import limits
from stochlag.data.readers.clock import advances
from stochlag.data.readers.headers.header import Header
from stochlag.data.readers.headers.labels import is_usual_unit
from stochlag.data.readers.headers.quantities import is_a_force
from stochlag.data.readers.limits import check_size
from stochlag.data.readers.spelling import order_of_unit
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
        if size > limits.MOST_CELLS and not width:  # a cell takes a byte at least
            width = _width_in(chunk)
        check_size(width, width * lines, size)


def _width_in(chunk: bytes) -> int:
    """The cells in a usual line among its last ones. Without their zeros, all encodings have the same digits."""
    lines = [line.decode("latin-1") for line in chunk.replace(b"\0", b"").splitlines()[-2 * _FOOTER :]]
    _check_columns(lines)
    with suppress(StochlagError):  # the reading itself will say what is unclear
        separator, _ = _dialect(lines, None, None)
        return int(np.median([len(_cells(line, separator)) for line in lines]))
    return 1


def _check_columns(lines: Sequence[str]) -> None:
    """Before any cell is looked at. Spaces count only between numbers, and only in a late line."""
    check_size(max((line.count(mark) for line in lines for mark in "\t;,|"), default=0))
    check_size(max((len(re.findall(r"\d +[-+.]?(?=\d)", line)) for line in lines[-2:]), default=0))


def decoded_text(raw: bytes) -> tuple[str, str]:
    """The text with plain line ends and signs, and the name of its encoding."""
    text, encoding = _decoded(raw)
    text = text.replace("\r\n", "\n").replace("\r", "\n")
    if not text.isascii() or "\x1a" in text or "\0" in text:
        text = text.translate(ORDINARY)
    return text, encoding


def read_text(raw: bytes, decimal: str | None) -> Table:
    text, encoding = decoded_text(raw)
    text = preamble.without_xvg_commands(text)
    skipped = max(preamble.length_of(text) - _FOOTER, 0)
    lines = text.split("\n", skipped + _HEAD)[: skipped + _HEAD]
    if not text.strip():
        raise StochlagError("it is empty; give a table with a column for each signal")
    declared = re.match(r'"?sep=(.)', lines[0], re.IGNORECASE)
    if declared:
        lines[0] = ""
    _check_columns(lines)
    wrapped.check_values(text)
    body = ["" if _COMMENT.match(line) else line for line in lines]
    separator, mark = _dialect(body[skipped:], declared[1] if declared else None, _MARKS[decimal])
    rows = [_cells(line, separator) for line in body]
    first = first_row_of_data(rows, mark, skipped)
    width = max(len(row) for row in rows[first:] if row is rows[first] or any(is_value(cell, mark) for cell in row[:2]))
    check_size(width, width * text.count("\n"))
    titles = [line[match.end() :] if (match := _COMMENT.match(line)) else line for line in lines[:first]]
    above = [_cells(line, separator, width) for line in titles]
    statements = preamble.statements(titles, separator)
    frame = _frame(text, first, separator, mark, width)
    how = f"{encoding} text, {_NAMES.get(separator, repr(separator))} between cells, "
    how += "decimal point" if mark == "." else "decimal comma"
    no_headers = _without_names(above, statements, are_words_cells=separator == _SPACES or width == 1)
    table = table_of(frame, above, first + 1 + np.arange(len(frame)), mark, [how], no_headers)
    if not any(header.text for header in table.headers):
        wrapped.check_count(titles, frame)
    headers = _with_stated_unit(table, preamble.stated_unit(statements.values()))
    return replace(table, headers=headers, stated=preamble.stated_numbers(lines[:first], mark))


def _without_names(above: Sequence[Sequence[str]], statements: Collection[int], are_words_cells: bool) -> set[int]:
    """The lines above the data that are no headers: statements, rules such as -----, and titles above statements.

    A title can pass for a header only where its words count as cells.
    """
    places = set(statements) | {k for k, row in enumerate(above) if re.fullmatch(r"[-=_~]{3,}", "".join(row))}
    if are_words_cells and len(statements) > 1:
        for k in set(range(sorted(statements)[-2])) - places:
            if not any(header.is_time or is_usual_unit(header.unit) for header in map(Header.of, above[k])):
                places.add(k)
    return places


def _with_stated_unit(table: Table, unit: str) -> list[Header]:
    """The headers, with the unit that is stated above the table for each signal that has none.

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
    """`width` is that of the data, where the line may be their header."""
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
    """The separator and the decimal mark with which most cells are values. Either may be known already."""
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
    if not separator:
        usual = (sign for sign in ";|\t" if sum(sign in line.strip() for line in sample) > len(sample) / 2)
        separator = next(usual, None)
    options = [separator] if separator else [",", _SPACES]
    if separator == "\t" and sum(is_value(cell, sign) for cell in _cells(sample[0], "\t") for sign in ".,") < 2:
        options += [",", _SPACES]  # the tabs are only padding, beside spaces or after commas

    def share_of_values(option: str, decimal: str) -> float:
        cells = [cell for line in sample for cell in _cells(line, option) if not is_empty(cell)]
        values = [cell for cell in cells if is_value(cell, decimal)]
        if option == "," and not separator:  # a space is then more likely between cells than between thousands
            values = [cell for cell in values if " " not in cell or ":" in cell]
        return len(values) / max(len(cells), 1)

    shares = {(option, decimal): share_of_values(option, decimal) for option in options for decimal in mark or ".,"}
    return [dialect for dialect, share in shares.items() if share == max(shares.values())]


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
    """By the last cell that is a number with only one of the marks."""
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
    """The cells from the line `first` on, with a row for every line."""
    body = _without_footer(text.split("\n", first)[-1].rstrip(), separator, mark)
    if re.search(r"[#%!*]|//", body):
        body = re.sub(rf"(?m)^[ \t]*(?:{_HASH}|%|//|!|\*).*|[ \t]+{_HASH}.*", "", body)
    if separator not in (_SPACES, "\t") and f"{separator}\n" in body:
        body = re.sub(rf"(?m)[{re.escape(separator)} ]+$", "", body)
    frame = _parsed(body, first, separator, mark, width + 1)  # a spare column shows the lines that are too long
    for row in np.flatnonzero(frame[width].notna())[:1000]:
        if is_value(frame.iat[row, 0], mark):
            raise StochlagError(f"line {first + 1 + row} has more cells than those before it; mend the file")
    if separator == _SPACES and width > 1:
        _check_no_cell_is_missing(frame, body, first, mark, width)
    return frame.iloc[:, :width]


def _without_footer(body: str, separator: str, mark: str) -> str:
    """Its words may be more than the table has columns."""
    for _ in range(_FOOTER):
        rest, _, last = body.rpartition("\n")
        are_values = [is_value(cell, mark) for cell in _cells(last, separator) if not is_empty(cell)]
        is_data = bool(are_values) and (are_values[0] or 2 * sum(are_values) >= len(are_values))
        if is_data or not rest:
            break
        body = rest
    return body


def _parsed(body: str, first: int, separator: str, mark: str, width: int) -> pd.DataFrame:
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
    """Between spaces, the later cells would slide into the wrong columns."""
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
