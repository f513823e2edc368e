"""Several models on the same data, as text for a terminal."""

import textwrap
from collections.abc import Sequence

import numpy as np

from stochlag.mechanics.model import Model
from stochlag.prediction.likelihood import error_of_sum, unexpected_readings
from stochlag.reporting.text.printout import INDENT, WIDTH
from stochlag.wording import printable

_CLEAR = 2.0  # standard errors of a difference
_LEAST_LEAD = 2.0  # in log likelihood: a ratio of about seven to one


def ranking(names: Sequence[str], models: Sequence[Model], densities: np.ndarray) -> str:
    """Return a table of the models, the likeliest first, and a sentence on whether the data tell them apart.

    `densities` holds the logarithm of each reading's probability density, over (model, reading).
    """
    names = [printable(name) for name in names]
    totals = densities.sum(axis=1)
    best, *others = np.argsort(-totals, kind="stable")
    rows = [("model", "terms", "log likelihood", "behind the best")]
    rows.append((names[best], str(len(models[best].terms)), _number(totals[best]), ""))
    close = []
    for k in others:
        behind = ""
        if np.isfinite(totals[k]):
            lead, error = totals[best] - totals[k], error_of_sum(densities[best] - densities[k])
            behind = f"{lead:.1f} ± {error:.1f}"
            if lead < max(_CLEAR * error, _LEAST_LEAD):
                close.append(names[k])
        rows.append((names[k], str(len(models[k].terms)), _number(totals[k]), behind))

    lines = [f"Log likelihood of the same {densities.shape[1]} readings", *_aligned(rows)]
    if not np.isfinite(totals[best]):
        lines.append("No model follows these data. Check that they are of the same system.")
    elif close:
        tie = f"These data cannot tell {names[best]} from {', '.join(close)}. Prefer fewer terms, or give more data."
        lines += textwrap.wrap(tie, WIDTH)
    elif others:
        lines.append(f"{names[best]} suits these data best.")
    lines += textwrap.wrap(unexpected_readings(densities), WIDTH)
    return "\n".join(lines)


def _number(total: float) -> str:
    return f"{total:.1f}".replace("-", "−") if np.isfinite(total) else "it runs away"


def _aligned(rows: Sequence[Sequence[str]]) -> list[str]:
    """Return a table's lines, with the names aligned to the left and the numbers to the right."""
    first, *widths = (max(map(len, column)) for column in zip(*rows, strict=True))
    lines = ("   ".join([name.ljust(first), *map(str.rjust, numbers, widths)]) for name, *numbers in rows)
    return [INDENT + line.rstrip() for line in lines]
