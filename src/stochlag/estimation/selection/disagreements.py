"""Coefficients that differ between the blocks of the data: along a field, between realizations, or in time."""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from stochlag.estimation.fitting import Fit
from stochlag.estimation.scatter import Split
from stochlag.mechanics.formula import text_of
from stochlag.mechanics.model import Caution, Part
from stochlag.preparation.survey import Survey
from stochlag.signal.weights import Bumps

_VAGUE = 5  # times the best block's error: such a block's value is left out of the range that a message gives


class _Axis(NamedTuple):
    """The warning for one way to split the data."""

    code: str
    among: str
    remedy: str


_AXES = (  # in the order of the axes of `Fit.blocks`
    _Axis("varies_along_length", "along the length", "Add terms in x with library.extra."),
    _Axis(
        "realizations_differ",
        "between the realizations",
        "If a load, a temperature or the like differs between them, name it in conditions=[…].",
    ),
    _Axis(
        "parts_differ",
        "between the parts of the record",
        "The system may drift, or a term be missing; fit the parts apart, with window=[start,end].",
    ),
)


def disagreements(survey: Survey, fit: Fit) -> Iterator[Caution]:
    """Yield a warning for each way to split the data in which they disagree. It names the term that differs most."""
    for number, axis in enumerate(_AXES):
        split = Split(fit, (number,))
        if not split.differs:
            continue
        values, errors = split.estimates()
        scores = (values - [fit.values[fit.free[k]] for k in split.places]) / errors
        worst = int(np.sum(scores**2, axis=0).argmax())
        term = fit.free[split.places[worst]]
        part = "Lagrangian" if term.part == Part.LAGRANGIAN else term.part
        told = values[errors[:, worst] < _VAGUE * errors[:, worst].min(), worst]
        where = ""
        if number == 0 and survey.space:
            x = _section_middles(survey.space, len(values))
            where = f", most near x = {x[np.abs(scores[:, worst]).argmax()]:.3g}"
        yield Caution(
            axis.code,
            f"The coefficients differ {axis.among}: that of {text_of(term.expression)} in the {part} runs from "
            f"{told.min():.4g} to {told.max():.4g}{where}, for a first mass of 1. "
            f"The error bars are widened to this scatter. {axis.remedy}",
        )


def profile(survey: Survey, fit: Fit) -> dict[str, Any]:
    """Return the details that give each coefficient along the length of a field. They are empty for other data."""
    split = Split(fit, (0,))
    if not (survey.space and split.places):
        return {}
    values, errors = split.estimates()
    terms = [
        {
            "part": str(fit.free[place].part),
            "term": text_of(fit.free[place].expression),
            "coefficient": values[:, k].tolist(),
            "std_error": errors[:, k].tolist(),
        }
        for k, place in enumerate(split.places)
    ]
    return {"profile": {"x": _section_middles(survey.space, len(values)), "terms": terms}}


def _section_middles(space: list[float], sections: int) -> list[float]:
    middles = np.array(space)[Bumps.along(tuple(space)).sensors]
    if len(middles) != sections:
        middles = np.linspace(middles[0], middles[-1], 2 * sections + 1)[1::2]
    return middles.tolist()
