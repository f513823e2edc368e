"""A model as text for a terminal."""

import textwrap
from collections.abc import Iterator, Mapping, Sequence
from itertools import groupby

from stochlag.mechanics.model import Caution, Model
from stochlag.reporting.formulas.notation import Text
from stochlag.reporting.formulas.typeset import Equation, pieces
from stochlag.reporting.known import with_known_details
from stochlag.reporting.text.sections import Line, sections
from stochlag.wording import without_escapes

WIDTH = 100
INDENT = "  "
_FORMULA_WIDTH = WIDTH - 2 * len(INDENT)
_GAP = 3  # spaces between formulas that stand side by side
_DEEPEST_INDENT = 12  # of a formula's later rows


def describe(model: Model) -> str:
    """Return a model's printout: how it was found, its formulas with error bars, and the reasons for doubt."""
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
    """Yield the rows of one section, none wider than the terminal."""
    # Formulas that follow words belong to them, and are indented.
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
        yield from (margin + row for row in _formula_rows(formulas, model))


def _wrapped(words: str, mark: str = "") -> list[str]:
    shown = without_escapes(words)
    return textwrap.wrap(shown, WIDTH - len(INDENT), initial_indent=mark, subsequent_indent=INDENT)


def _formula_rows(formulas: list[Equation], model: Model) -> list[str]:
    """Return the rows of some equations: side by side if each side has one summand, or else one below the other."""
    cut = [pieces(formula, Text(), model) for formula in formulas]
    if all(len(parts) == 2 for parts in cut):
        return _side_by_side(["".join(parts) for parts in cut])
    return [row for parts in cut for row in _broken_between_summands(parts)]


def _side_by_side(cells: list[str]) -> list[str]:
    width = max(map(len, cells), default=0) + _GAP
    across = max(_FORMULA_WIDTH // width, 1)
    rows = (cells[start : start + across] for start in range(0, len(cells), across))
    return ["".join(cell.ljust(width) for cell in row).rstrip() for row in rows]


def _broken_between_summands(parts: list[str]) -> list[str]:
    """Return the rows of one equation. Later rows begin under its equals sign, unless that lies far to the right."""
    first, *others = parts
    indent = " " * min(max(len(first) - len(" = "), 1), _DEEPEST_INDENT)
    rows = [first]
    for piece in others:
        if len(rows[-1]) + len(piece) > _FORMULA_WIDTH and not rows[-1].endswith("= "):
            rows.append(indent)
        rows[-1] += piece
    return rows
