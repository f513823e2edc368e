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
    formula: Formula
    model: Model | None = None


Cell = str | Math


def write_table(header: Sequence[str], rows: Sequence[Sequence[Cell]], stem: Path) -> None:
    for suffix, write in ((".md", markdown), (".csv", _csv), (".tex", _latex)):
        with replacing(stem.with_suffix(suffix)) as scratch:
            scratch.write_text(write(header, rows), encoding="utf-8")


def markdown(header: Sequence[str], rows: Sequence[Sequence[Cell]]) -> str:
    def line(cells: Sequence[Cell]) -> str:
        return (
            "| "
            + " | ".join(re.sub(r"([\\`*\[\]<>|$&~]|(?<!\w)_|_(?!\w))", r"\\\1", _plain(cell)) for cell in cells)
            + " |\n"
        )

    return line(header) + "|" + "---|" * len(header) + "\n" + "".join(map(line, rows))


def _plain(cell: Cell) -> str:
    return " ".join(cell.split()) if isinstance(cell, str) else text(cell.formula, cell.model)


def _csv(header: Sequence[str], rows: Sequence[Sequence[Cell]]) -> str:
    def safe(cell: str) -> str:
        """A spreadsheet would run a cell that begins like a formula."""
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
    return "\n".join(
        [
            rf"\begin{{tabular}}{{{'l' * len(header)}}}",
            r"\hline",
            head,
            r"\hline",
            *body,
            r"\hline",
            r"\end{tabular}",
            "",
        ]
    )
