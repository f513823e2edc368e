"""The model with the terms that nearly paid, and how far it would move the modes.

Standard errors take the chosen terms as right. But a term that was left out may be real, and may move a mode by many
of its errors: a weak cross-coupled stiffness takes damping from one whirl of a rotor, and gives it to the other.
"""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from stochlag.estimation.fitting import Fit
from stochlag.estimation.selection.neighbourhood import Neighbourhood
from stochlag.estimation.selection.prices import TIE, Prices
from stochlag.estimation.selection.search import TermSearch
from stochlag.library.candidates import PLAIN, Candidate
from stochlag.library.operator import Operator, Values
from stochlag.mechanics.algebra.polynomials import is_quadratic
from stochlag.mechanics.derived.modes import Mode, modes
from stochlag.mechanics.formula import text_of
from stochlag.mechanics.model import Model, Part, Term

# In χ², two standard deviations. The linear terms are few, so few pass it by chance, and those move a mode by about
# its error. The nonlinear ones are many, and one that passes by chance moves a mode by several errors: they need `TIE`.
_LINEAR_PRICE = 4.0


def near_rival(search: TermSearch, fit: Fit, near: Neighbourhood) -> dict[str, Any] | None:
    """Return the terms that nearly paid, and the shift that they give each mode, slowest first; or None if none did.

    `near` is the linear problem about the fit. It gives the rival's values too, so no further fit is made.
    """
    operator = search.operator
    if operator.survey.domain.boundary:  # then it has no modes
        return None
    rival = _rival_values(search, fit, near)
    if rival is None:
        return None
    ours, theirs = _modes_of(operator, fit.values), _modes_of(operator, rival)
    if not (ours and theirs):
        return None
    pairs = list(zip(ours, _counterparts(ours, theirs), strict=True))
    added = [term for term in rival if term not in fit.values]
    return {
        "terms": [
            {"part": str(term.part), "coordinate": term.coordinate, "term": text_of(operator.written(term, rival))}
            for term in added
        ],
        "frequency_shifts": [other.frequency - mode.frequency for mode, other in pairs],
        "damping_ratio_shifts": [other.damping_ratio - mode.damping_ratio for mode, other in pairs],
    }


def _rival_values(search: TermSearch, fit: Fit, near: Neighbourhood) -> Values | None:
    """Return the best model at generous prices that holds all of the fit's terms; or None if it is the fit itself."""
    prices = np.array([0.0 if term in fit.values else _generous_price(search.prices, term) for term in near.parameters])
    before = near.values_of(near.current)
    for _, subset in near.regression.best_subsets(prices, kept=near.current):
        after = near.values_of(subset)
        if after.keys() <= fit.values.keys():
            return None
        values = dict(fit.values)
        for term, value in after.items():
            if term.moves or term.part in (Part.ORIGIN, Part.PARAMETER):
                values[term] = values.get(term, 0.0) + value - before.get(term, 0.0)
        if not search.cancels(values) and search.objective.is_model(values):
            return values
    return None


def _generous_price(prices: Prices, term: Candidate) -> float:
    """Return a term's price with no surcharge, and little for having searched. Only a term of the motion has one.

    Where a misfit or a tolerance has raised the prices, this one rises in proportion.
    """
    if not term.moves:
        return np.inf
    plain = prices.of(replace(term, surcharge=PLAIN, last_resort=False))
    rise = max(plain / prices.penalty, 1.0)
    return rise * (_LINEAR_PRICE if is_quadratic(term.expression) else TIE)


def _modes_of(operator: Operator, values: Values) -> tuple[Mode, ...]:
    """Return the modes of the motion that some values describe, without errors."""
    survey = operator.survey
    terms = tuple(
        Term(str(term.part), operator.written(term, values), value, coordinate=term.coordinate)
        for term, value in values.items()
        if term.moves
    )
    details = {"data": {"mean": survey.mean, "spread": survey.spread}}
    model = Model(survey.coordinates, terms, survey.inputs, survey.angles, details=details)
    return modes(replace(model, conditions=survey.conditions, states=operator.laws.rates_for(values)))


def _counterparts(ours: Sequence[Mode], theirs: Sequence[Mode]) -> Sequence[Mode]:
    """Return the rival's mode for each of ours: in order, or the nearest in frequency if their numbers differ."""
    if len(ours) == len(theirs):
        return theirs
    frequencies = np.array([other.frequency for other in theirs])
    return [theirs[np.abs(frequencies - mode.frequency).argmin()] for mode in ours]
