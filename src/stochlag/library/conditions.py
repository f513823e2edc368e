"""Candidates for coefficients that depend on a condition of the run, such as a load or a temperature."""

import math
from collections.abc import Sequence
from dataclasses import replace
from itertools import combinations

import numpy as np
import sympy as sp

from stochlag.library.candidates import DIFFERENCE, PRODUCT, UNUSUAL, Candidate, Shapes, kinetic
from stochlag.mechanics.formula import symbol
from stochlag.preparation.survey import Survey


def conditional_candidates(survey: Survey, terms: Sequence[Candidate]) -> list[Candidate]:
    """Return each term times each factor by which its coefficient may depend on the conditions.

    A rare term is not combined with a rare factor.
    """
    conditions = list(map(symbol, survey.conditions))
    masses = set(map(kinetic, survey.coordinates))
    products = []
    for factor, surcharge in _dependences(survey).items():
        for term in terms:
            is_plain = term.surcharge < PRODUCT or term.expression.is_Symbol
            if term.last_resort or term.expression.has(*conditions) or not (is_plain or surcharge < UNUSUAL):
                continue
            # A mass that is scaled as a whole changes nothing, so it gets no factor that is nearly constant. It gets
            # only the linear change, which alone has this surcharge.
            if term in masses and surcharge != PRODUCT:
                continue
            products.append(replace(term, expression=factor * term.expression, surcharge=term.surcharge + surcharge))
    return products


def _dependences(survey: Survey) -> Shapes:
    """Return the factors with their surcharges: a line, a parabola and an inverse of each condition, and products."""
    shapes: Shapes = {}
    changes = []
    for name in survey.conditions:
        condition, (low, high) = symbol(name), survey.range[name]
        # Far from zero, as a temperature in kelvins is, a term and its multiple by the condition would nearly cancel.
        is_far = min(abs(low), abs(high)) > high - low
        change = condition - _round_middle(low, high) if is_far else condition
        changes.append(change)
        shapes |= {condition: PRODUCT + DIFFERENCE, change: PRODUCT}
        levels = np.unique(np.round((np.array(survey.states[name]) - low) / (high - low), 6))
        if len(levels) > 2:  # a line passes through any two
            shapes[change**2] = UNUSUAL + PRODUCT
            if low * high > 0:
                shapes[1 / condition] = UNUSUAL + PRODUCT
    return shapes | {first * second: UNUSUAL + PRODUCT for first, second in combinations(changes, 2)}


def _round_middle(low: float, high: float) -> sp.Expr:
    """Return a number near the middle of a range, with as few digits as the range's width needs."""
    digits = -math.floor(math.log10((high - low) / 3))
    middle = round((low + high) / 2, digits)
    return sp.Integer(int(middle)) if digits <= 0 else sp.Float(middle)
