"""A model as text for a terminal."""

import textwrap
from collections.abc import Iterator

from stochlag.mechanics.model import Model
from stochlag.reporting.equations import conservation, equations, rivals
from stochlag.reporting.instruments import block_lines
from stochlag.reporting.modes import mode_lines
from stochlag.reporting.notation import Text
from stochlag.reporting.typeset import Equation, pieces, text

WIDTH = 100
INDENT = "  "


def describe(model: Model) -> str:
    """How the model was found, its formulas rounded to their error bars, and the reasons for doubt."""
    blocks = {"Estimator": _prose(estimator(model))}
    blocks |= {heading: _packed(lines, model) for heading, lines in equations(model).items()}
    blocks["Modes"] = [line for words in mode_lines(model) for line in _prose(words, hanging=INDENT)]
    blocks["Instruments and forces"] = [line for words in block_lines(model) for line in _prose(words, hanging=INDENT)]
    blocks["Conserved"] = [
        line
        for words, formulas in conservation(model)
        for line in [*_prose(words), *(INDENT + each for each in _packed(formulas, model))]
    ]
    blocks["Fit as well"] = _prose("; ".join(ties(model)))
    blocks["Warnings"] = [line for each in model.warnings for line in _prose(each.message, "! ")]
    return "\n".join(
        "\n".join([heading, *(INDENT + line for line in lines)]) for heading, lines in blocks.items() if lines
    )


def estimator(model: Model) -> str:
    chosen = model.details.get("estimator", {})
    return ": ".join(filter(None, [chosen.get("name"), chosen.get("reason")]))


def ties(model: Model) -> Iterator[str]:
    for rival in rivals(model):
        if rival.get("tie"):
            instead = f" instead of {text(rival['instead_of'], model)}" if rival.get("instead_of") else ""
            yield f"{text(rival['term'], model)}{instead} in the {rival['part'].replace('lagr', 'Lagr')}"


def _prose(words: str, mark: str = "", hanging: str = "") -> list[str]:
    shown = "".join(letter if letter.isprintable() else " " for letter in words)  # no escape codes from a file
    return textwrap.wrap(shown, WIDTH - len(INDENT), initial_indent=mark, subsequent_indent=hanging or " " * len(mark))


def _packed(formulas: list[Equation], model: Model) -> list[str]:
    """Short formulas side by side, and long ones broken between their summands."""
    room = WIDTH - 2 * len(INDENT)
    cut = [pieces(formula, Text(), model) for formula in formulas]
    if all(len(each) == 2 for each in cut):
        cells = ["".join(each) for each in cut]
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
