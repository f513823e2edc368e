"""What stands above or beside a table: how long that is, and the sampling rate and other numbers that it states."""

import re
from collections.abc import Iterable, Iterator, Sequence
from typing import Any

import numpy as np

from stochlag.data.readers.stamps import unrounded_step
from stochlag.data.readers.units import RATE_NAMES, STEP_NAMES, rate_from
from stochlag.data.readers.variables import Variable

_NUMBER = r"[+-]?(?:\d+[.,]?\d*|[.,]\d+)(?:[eE][+-]?\d{1,3})?"
# Oscilloscopes and loggers have further words, which among a file's arrays might mean anything.
_STEP = rf"{STEP_NAMES}|(?:x ?)?increment|xincr|tinc|delta ?x|time (?:interval|period)|sampl(?:e|ing) step"
_RATE = rf"{RATE_NAMES}|(?:frame|scan|data) ?(?:rate|frequency)"
_STATEMENT = re.compile(
    rf"(?:(?P<step>{_STEP})|{_RATE})(?: ?[(\[](?P<before>[^)\]]*)[)\]]| (?:in )?(?P<word>[muμ]?s|sec|k?hz))?"
    rf"[\s:=]+(?P<value>{_NUMBER})(?: ?(?P<after>[^\s,;=:]++)(?! ?[=:]))?",  # and no next key
    re.IGNORECASE,
)
_NAMED_NUMBER = re.compile(
    r"""
    (?<!\w) (?P<name> [^\W\d] [^=:,;|\t]*+ ) [=:,;|\t] [=:,;|\s]*+
    (?P<value> [+-]? [\d.,]*\d (?:[eE][+-]?\d{1,3})? \.? ) (?! [\d:/-] | [.,' ]\d )  # and no date, and no 1 200
    (?: [,;|\s]*+ (?P<unit> [^\d\s=:,;|] [^\s=:,;|]*+ ) (?! \s*[=:] | [,;|\t]\s*[+-]?\.?\d ) )?  # and no next name
    """,
    re.VERBOSE,
)
# One key and its value, alone on a line. The header `t x=0.5` is none, and neither is `t x(L = 2)`.
_KEY = r"[^\W\d](?:[\w ./#-]|\([^()=]*\)|\[[^\[\]=]*\])*+"
_EQUATION = re.compile(rf"(?=\S+=|.*\s=)(?P<key>{_KEY})=(?P<value>[^=]*)")
_ENTRY = re.compile(rf"(?P<key>{_KEY}):(?P<value>(?:\s.*)?)")
_UNIT_KEY = re.compile(r"(?i)(?:(?:y|vertical|data|signal|physical|engineering)[ _]?)?units?")
_LONGEST = 50_000  # lines of a preamble
_ALIKE = 20  # lines in a row, with which the data begin


def length_of(text: str) -> int:
    """Return roughly how many lines the preamble has: it ends where the lines look like those late in the file."""
    late = {_outline(line) for line in text[-100_000:].rstrip().split("\n")[-3 * _ALIKE : -_ALIKE]}  # above a footer
    alike = 0
    for number, line in enumerate(text.split("\n", _LONGEST)[:_LONGEST]):
        alike = alike + 1 if _outline(line) in late else 0
        if alike == _ALIKE:
            return number + 1 - _ALIKE
    return 0


def _outline(line: str) -> tuple[int, bool]:
    """Return how many numbers a line has, and whether it begins with a word."""
    return len(re.findall(r"\d+(?:\.\d+)?(?:[eE][+-]?\d+)?", line[:2000])), line.lstrip(' \t"')[:1].isalpha()


def rate_in_rows(rows: Sequence[Sequence[Any]]) -> float | None:
    """Return the rate that some rows state, or None if they state none or several.

    It may stand as in `Sample Interval, 2e-3` or `fs = 1 kHz`, or beneath a word such as `Increment`.
    """
    rates = {rate for phrase in _phrases(rows) if (rate := _rate_in(phrase))}
    return min(rates) if rates and max(rates) < 1.001 * min(rates) else None


def statements(lines: Sequence[str], separator: str) -> dict[int, tuple[str, str]]:
    """Return the key and the value of each line such as `UNITS = counts` or `Gain: 2`, by its index."""
    found: dict[int, tuple[str, str]] = {}
    for place, line in enumerate(line[:300].strip() for line in lines):
        if separator != " " and separator in line.rstrip(separator):
            continue
        line = line.rstrip(separator)
        match = _EQUATION.fullmatch(line)
        if not match and (entry := _ENTRY.fullmatch(line)):
            # `Ch 1: angle (deg)` is a header, so a colon needs more to go on.
            is_plain = re.fullmatch(rf"\s*(?:{_NUMBER}.*)?", entry["value"]) or _UNIT_KEY.fullmatch(entry["key"])
            is_in_a_list = place - 1 in found and not re.search(r"[(\[]", entry["value"])
            match = entry if is_plain or is_in_a_list else None
        if match:
            found[place] = match["key"].strip(), match["value"].strip()
    return found


def stated_unit(entries: Iterable[tuple[str, str]]) -> str:
    """Return the signals' unit from a statement such as `UNITS = m/s^2`. Two that differ give none."""
    units = {value.strip("\"'") for key, value in entries if _UNIT_KEY.fullmatch(key)}
    return units.pop() if len(units) == 1 else ""


def stated_numbers(lines: Sequence[str], decimal: str) -> list[Variable]:
    """Return the numbers in lines such as `load = 2.5 kg` or `load (kg): 2.5`, or in cells beside their names."""
    numbers = []
    for line in lines:
        for match in _NAMED_NUMBER.finditer(line[:300].replace('"', "")):
            value = np.array(_number(match["value"], decimal))
            numbers.append(Variable("", match["name"].strip(), value, match["unit"] or ""))
    return numbers


def _number(text: str, decimal: str) -> float:
    """Parse a number. It is NaN if its point or comma is not the table's decimal mark, and may group thousands."""
    is_grouped = re.fullmatch(r"[+-]?[1-9]\d{0,2}[.,]\d{3}", text) and decimal not in text
    if is_grouped or not re.fullmatch(_NUMBER, text):
        return np.nan
    return float(text.replace(",", "."))


def cell_text(cell: Any) -> str:
    """Return what a cell holds as text, which is empty for None and for NaN."""
    return "" if cell is None or cell != cell else str(cell).strip()


def _phrases(rows: Sequence[Sequence[Any]]) -> Iterator[str]:
    """Yield each cell that holds a word, once with the cells to its right and once with the cell below it."""
    cells = [[cell_text(cell)[:100] for cell in row[:50]] for row in rows]
    for row, below in zip(cells, [*cells[1:], []], strict=False):
        for k, cell in enumerate(row):
            if cell[:1].isalpha():
                yield " ".join(row[k : k + 4])
                yield " ".join([cell, *below[k : k + 1]])


def _rate_in(phrase: str) -> float | None:
    match = _STATEMENT.match(phrase.replace("_", " "))
    if not match or not 0 < (value := float(match["value"].replace(",", "."))) < float("inf"):
        return None
    rate = rate_from(value, match["before"] or match["word"] or match["after"], is_step=bool(match["step"]))
    return 1 / unrounded_step(1 / rate) if rate and match["step"] else rate


def without_xvg_commands(text: str) -> str:
    """Turn the legends of a file for the plotting program Grace, as GROMACS writes it, into a header."""
    if not re.search(r"(?m)^@", text[:100_000]):
        return text
    labels = dict(re.findall(r'(?m)^@\s*([xy])axis\s+label\s+"(.*)"', text))
    legends = re.findall(r'(?m)^@\s*s\d+\s+legend\s+"(.*)"', text) or [labels.get("y", "")]
    unit = re.search(r"\([^()]*\)$", labels.get("y", ""))
    names = [f"{name} {unit[0]}" if unit and not name.endswith(")") else name for name in legends]
    commands = list(re.finditer(r"(?m)^@.*", text[:100_000]))
    last = commands[-1]
    # Every line keeps its number, for the messages.
    above = re.sub(r"(?m)^[@#].*", "", text[: last.start()])
    header = "\t".join([labels.get("x", "time"), *names]) if all(names) else ""
    return above + header + re.sub(r"(?m)^[@&].*", "", text[last.end() :])
