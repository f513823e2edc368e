"""A table as Markdown, CSV and LaTeX. Users' text stays text in each."""

import csv
import io
import re
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

from stochlag.files import replacing
from stochlag.mechanics.model import Model
from stochlag.reporting.formulas.typeset import Formula, latex, text

_MARKDOWN_MARKS = re.compile(r"[\\`*\[\]<>|$&~]|(?<!\w)_|_(?!\w)")  # an underscore inside a word is no mark
_LATEX = {
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    "–": "--",
    "±": r"$\pm$",
    "−": "$-$",
    "×": r"$\times$",
    "[": "{[}",
    "<": "$<$",
    ">": "$>$",
}


@dataclass(frozen=True)
class Math:
    """A cell that holds a formula."""

    formula: Formula
    model: Model | None = None


Cell = str | Math


def write_table(header: Sequence[str], rows: Sequence[Sequence[Cell]], stem: Path) -> None:
    """Write a table as `stem`.md, `stem`.csv and `stem`.tex."""
    for suffix, write in ((".md", markdown), (".csv", _csv), (".tex", _latex)):
        with replacing(stem.with_suffix(suffix)) as scratch:
            scratch.write_text(write(header, rows), encoding="utf-8")


def markdown(header: Sequence[str], rows: Sequence[Sequence[Cell]]) -> str:
    """Return a table as Markdown, with a backslash before each mark in its cells."""

    def line(cells: Sequence[Cell]) -> str:
        escaped = (_MARKDOWN_MARKS.sub(r"\\\g<0>", _plain(cell)) for cell in cells)
        return f"| {' | '.join(escaped)} |\n"

    return line(header) + "|" + "---|" * len(header) + "\n" + "".join(map(line, rows))


def _plain(cell: Cell) -> str:
    """Return a cell as one line of plain text."""
    return " ".join(cell.split()) if isinstance(cell, str) else text(cell.formula, cell.model)


def _csv(header: Sequence[str], rows: Sequence[Sequence[Cell]]) -> str:
    def safe(cell: str) -> str:
        """Return the cell, behind an apostrophe if a spreadsheet would run it as a formula."""
        return "'" + cell if cell[:1] in tuple("=+-@") and not re.fullmatch(r"[+-][\d.e+-]+", cell) else cell

    out = io.StringIO()
    csv.writer(out, lineterminator="\n").writerows([safe(_plain(cell)) for cell in row] for row in [header, *rows])
    return out.getvalue()


def _latex(header: Sequence[str], rows: Sequence[Sequence[Cell]]) -> str:
    def typeset(cell: Cell) -> str:
        if isinstance(cell, Math):
            return f"${latex(cell.formula, cell.model)}$"
        return "".join(_LATEX.get(letter, f"\\{letter}" if letter in "&%$#_{}" else letter) for letter in _plain(cell))

    head, *body = (" & ".join(map(typeset, row)) + r" \\" for row in [header, *rows])
    begin, rule = rf"\begin{{tabular}}{{{'l' * len(header)}}}", r"\hline"
    return "\n".join([begin, rule, head, rule, *body, rule, r"\end{tabular}", ""])
