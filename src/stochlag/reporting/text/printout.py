"""A model as text for a terminal."""

import textwrap
from collections.abc import Iterator, Mapping, Sequence
from itertools import groupby

from stochlag.mechanics.model import Caution, Model
from stochlag.reporting.formulas.notation import Text
from stochlag.reporting.formulas.typeset import Equation, pieces
from stochlag.reporting.known import with_known_details
from stochlag.reporting.text.sections import Line, sections

WIDTH = 100
INDENT = "  "


def describe(model: Model) -> str:
    """How the model was found, its formulas rounded to their error bars, and the reasons for doubt."""
    model = with_known_details(model)
    printed = []
    for heading, lines in sections(model).items():
        printed.append(heading)
        printed += [INDENT + row for row in _rows(lines, model)]
    return "\n".join(printed)


def describe_lines(by_heading: Mapping[str, Sequence[str]]) -> str:
    """Return plain lines under their headings, laid out as a model's printout is."""
    printed = []
    for heading, lines in by_heading.items():
        printed += [heading, *(INDENT + row for line in lines for row in _wrapped(line))]
    return "\n".join(printed)


def _rows(lines: list[Line], model: Model) -> Iterator[str]:
    # Formulas that follow words belong to them, and are set in.
    margin = "" if isinstance(lines[0], Equation) else INDENT
    for _, group in groupby(lines, key=type):
        formulas = []
        for line in group:
            if isinstance(line, Equation):
                formulas.append(line)
            elif isinstance(line, Caution):
                yield from _wrapped(line.message, "! ")
            else:
                yield from _wrapped(line)
        yield from (margin + row for row in _packed(formulas, model))


def _wrapped(words: str, mark: str = "") -> list[str]:
    shown = "".join(letter if letter.isprintable() else " " for letter in words)  # no escape codes from a file
    return textwrap.wrap(shown, WIDTH - len(INDENT), initial_indent=mark, subsequent_indent=INDENT)


def _packed(formulas: list[Equation], model: Model) -> list[str]:
    """Short formulas side by side, and long ones broken between their summands."""
    room = WIDTH - 2 * len(INDENT)
    cut = [pieces(formula, Text(), model) for formula in formulas]
    if all(len(parts) == 2 for parts in cut):
        cells = ["".join(parts) for parts in cut]
        width = max(map(len, cells), default=0) + 3
        across = max(room // width, 1)
        rows = (cells[start : start + across] for start in range(0, len(cells), across))
        return ["".join(cell.ljust(width) for cell in row).rstrip() for row in rows]
    lines = []
    for first, *rest in cut:
        lines.append(first)
        for piece in rest:
            if len(lines[-1]) + len(piece) > room and not lines[-1].endswith("= "):
                lines.append(" " * min(max(len(first) - 3, 1), 12))
            lines[-1] += piece
    return lines
