"""Tables in text files: their encoding, separator and decimal mark."""

import codecs
import csv
import io
import re
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from stochlag.data.readers import preamble
from stochlag.data.readers.limits import check_size
from stochlag.data.readers.table import ORDINARY, Table, first_row_of_data, is_empty, is_value, number_pattern, table_of
from stochlag.errors import StochlagError

_HEAD, _FOOTER = 600, 30  # lines that are sniffed
_SPACES = " "
_NAMES = {"\t": "tabs", ";": "semicolons", "|": "bars", ",": "commas", _SPACES: "spaces"}
_MARKS = {"point": ".", "comma": ",", None: None}
_HASH = r"#(?!N/?A|NV|DIV/0!|VALUE!|REF!|NUM!|NAME\?)"  # but for a spreadsheet's errors
_COMMENT = re.compile(rf"\s*(?:{_HASH}|%|//|!|\*)+\s*")


def read_text(raw: bytes, decimal: str | None) -> Table:
    text, encoding = _decoded(raw)
    text = text.replace("\r\n", "\n").replace("\r", "\n")
    if not text.isascii() or "\x1a" in text or "\0" in text:
        text = text.translate(ORDINARY)
    text = preamble.without_xvg_commands(text)
    skipped = max(preamble.length_of(text) - _FOOTER, 0)
    lines = text.split("\n", skipped + _HEAD)[: skipped + _HEAD]
    if not text.strip():
        raise StochlagError("it is empty; give a table with a column for each signal")
    declared = re.match(r'"?sep=(.)', lines[0], re.IGNORECASE)
    if declared:
        lines[0] = ""
    check_size(max(line.count(each) for line in lines for each in "\t;,|"))
    body = ["" if _COMMENT.match(line) else line for line in lines]
    separator, mark = _dialect(body[skipped:], declared[1] if declared else None, _MARKS[decimal])
    rows = [_cells(line, separator) for line in body]
    first = first_row_of_data(rows, mark, skipped)
    width = max(len(row) for row in rows[first:] if row is rows[first] or any(is_value(cell, mark) for cell in row[:2]))
    check_size(width, width * text.count("\n"))
    above = [
        _cells(line[match.end() :] if (match := _COMMENT.match(line)) else line, separator, width)
        for line in lines[:first]
    ]
    frame = _frame(text, first, separator, mark, width)
    how = f"{encoding} text, {_NAMES.get(separator, repr(separator))} between cells, "
    how += "decimal point" if mark == "." else "decimal comma"
    table = table_of(frame, above, first + 1 + np.arange(len(frame)), mark, [how])
    return replace(table, stated=preamble.stated_numbers(lines[:first], mark))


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
        if sum(each < " " and each not in "\t\r\n\f\x1a" for each in text[:2000]) <= len(text[:2000]) / 50:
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
    digital = [line for line in lines if re.search(r"\d", line)]
    sample = digital[len(digital) // 2 :]
    if not sample:
        raise StochlagError("it holds no numbers; give a table with a column for each signal")
    separator = separator or next(
        (each for each in ";|\t" if sum(each in line.strip() for line in sample) > len(sample) / 2), None
    )
    options = [separator] if separator else [",", _SPACES]
    if separator == "\t" and sum(is_value(cell, each) for cell in _cells(sample[0], "\t") for each in ".,") < 2:
        # The tabs are only padding, beside spaces or after commas.
        options += [",", _SPACES]

    def share(pair: tuple[str, str]) -> float:
        cells = [cell for line in sample for cell in _cells(line, pair[0]) if not is_empty(cell)]
        return sum(
            is_value(cell, pair[1]) and (pair[0] != "," or separator is not None or " " not in cell or ":" in cell)
            for cell in cells
        ) / max(len(cells), 1)

    shares = {(each, decimal): share((each, decimal)) for each in options for decimal in ([mark] if mark else ".,")}
    best = [pair for pair, value in shares.items() if value == max(shares.values())]
    if (_SPACES, ",") in best and best[0][0] == "," and any("," in line for line in sample):
        # Each line is one number with a decimal comma, or two whole numbers.
        titles = [line for line in lines[: lines.index(sample[0])] if line.strip() and not is_value(line, ",")]
        if mark == "," or (titles and "," not in titles[-1]):
            return _SPACES, ","
        if not titles and not all(
            re.fullmatch(number_pattern("."), line.strip().strip('"')) and '"' in line for line in sample
        ):
            raise _ambiguous(sample[0])
    chosen = best[0][0]
    if not mark and {(chosen, "."), (chosen, ",")} <= set(best):
        cells = [
            cell
            for line in digital
            for cell in _cells(line, chosen)
            if is_value(cell, ".") != is_value(cell, ",") or re.fullmatch(r"[+-]?\d+,\d+", cell)
        ]
        if sure := [cell for cell in cells if is_value(cell, ".") != is_value(cell, ",")]:
            return chosen, "." if is_value(sure[-1], ".") else ","
        if cells:
            raise _ambiguous(cells[0])
    return best[0]


def _ambiguous(cell: str) -> StochlagError:
    return StochlagError(
        f"the comma in {cell.strip()!r:.40} may or may not be a decimal mark; set decimal=comma or decimal=point"
    )


def _frame(text: str, first: int, separator: str, mark: str, width: int) -> pd.DataFrame:
    body = text.split("\n", first)[-1].rstrip()
    for _ in range(_FOOTER):  # its words may be more than the table has columns
        rest, _, last = body.rpartition("\n")
        cells = [cell for cell in _cells(last, separator) if not is_empty(cell)]
        if (
            not rest
            or (cells and is_value(cells[0], mark))
            or 2 * sum(is_value(cell, mark) for cell in cells) > len(cells) - 1 >= 0
        ):
            break
        body = rest
    if re.search(r"[#%!*]|//", body):
        body = re.sub(rf"(?m)^[ \t]*(?:{_HASH}|%|//|!|\*).*|[ \t]+{_HASH}.*", "", body)
    if separator not in (_SPACES, "\t"):
        body = re.sub(rf"(?m)[{re.escape(separator)} ]+$", "", body) if f"{separator}\n" in body else body
    try:
        frame = pd.read_csv(
            io.BytesIO(body.encode(errors="replace")),
            sep=r"\s+" if separator == _SPACES else separator,
            decimal=mark if mark != separator else ".",
            header=None,
            names=range(width + 1),
            skip_blank_lines=False,
            skipinitialspace=True,
            low_memory=False,
        )
    except (ValueError, OverflowError) as error:
        line = re.search(r"line (\d+)", str(error))
        where = (
            f"line {first + int(line[1])} has more cells than those before it"
            if line
            else "a quotation mark is never closed"
        )
        raise StochlagError(f"{where}; mend the file, or save it again") from None
    filled = frame.notna().to_numpy()
    for row in np.flatnonzero(filled[:, width])[:1000]:
        if is_value(frame.iat[row, 0], mark):
            raise StochlagError(f"line {first + 1 + row} has more cells than those before it; mend the file")
    if separator == _SPACES and width > 1:
        short = np.flatnonzero(filled[:, 0] & ~filled[:, width - 1])
        lines = body.split("\n") if len(short) else []
        for row in short[:-1] if len(short) and not filled[short[-1] + 1 :].any() else short:
            cells = lines[row].split() if row < len(lines) else []
            if 0 < len(cells) < width and is_value(cells[0], mark) and (len(cells) > 1 or width > 2):
                raise StochlagError(
                    f"line {first + 1 + row} has too few cells, and spaces do not show which is missing; "
                    "write NaN for it"
                )
    return frame.iloc[:, :width]
