"""The coefficients and the modes of several models, matched with each other."""

from collections import Counter
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
import sympy as sp

from stochlag.mechanics.derived.modes import modes
from stochlag.mechanics.model import PARTS, Model, Term, is_modal
from stochlag.reporting.formulas.units import coefficient_unit
from stochlag.reporting.studies.term_shapes import shape_of, with_letters
from stochlag.reporting.text.modes import frequency_unit


@dataclass
class Quantity:
    """A coefficient, a frequency or a damping ratio, with its estimate in each model that has one."""

    name: str  # such as "lagrangian: x**2" or "mode 1"
    measure: str  # such as "coefficient" or "frequency"
    unit: str
    estimates: dict[int, tuple[float, float]] = field(default_factory=dict)  # value and error, by the model's number


class _Kind(NamedTuple):
    """What a term has in common with its match in another model."""

    part: str
    coordinate: str | None
    shape: str
    rank: int = 1  # among a model's terms of one shape, such as two drives, by the numbers inside them


def coefficients(models: Mapping[int, Model]) -> list[Quantity]:
    """Return the coefficients of the models' terms, each matched across the models.

    Those that only set the scale, or that were pinned, are left out. Terms in different units stay apart.
    """
    matched: dict[tuple[_Kind, str], Quantity] = {}
    most_letters = Counter[tuple[_Kind, str]]()
    for number, model in _with_own_coordinates(models).items():
        for kind, term, name, letters in _named_terms(model):
            unit = coefficient_unit(model, term)
            quantity = matched.setdefault((kind, unit), Quantity(name, "coefficient", unit))
            quantity.estimates[number] = term.coefficient, term.std_error
            if len(letters) > most_letters[kind, unit]:  # (x - a)**2 covers x**2
                quantity.name = name
                most_letters[kind, unit] = len(letters)
    by_part = sorted(matched, key=lambda key: PARTS.index(key[0].part))
    return [matched[key] for key in by_part if _is_fitted(matched[key])]


def inner_numbers(models: Mapping[int, Model]) -> dict[str, dict[int, float]]:
    """Return the value of each letter in the terms' names, by model. An origin that terms share is given once."""
    found: dict[str, dict[int, float]] = {}
    for number, model in _with_own_coordinates(models).items():
        for _, _, name, letters in _named_terms(model):
            for letter, value in letters.items():
                found.setdefault(f"{letter} in {name}", {})[number] = value
    distinct: dict[str, dict[int, float]] = {}
    for label, values in sorted(found.items(), key=lambda item: -len(item[1])):
        if not any(values.items() <= other.items() for other in distinct.values()):
            distinct[label] = values
    return distinct


def modal_values(models: Mapping[int, Model]) -> list[Quantity]:
    """Return the frequencies and the damping ratios, each matched across the models.

    The models with the most modes number them. Another model's modes go with those nearest in frequency.
    """
    from scipy.optimize import linear_sum_assignment

    found = {number: modes(model) for number, model in models.items()}
    most = max(map(len, found.values()), default=0)
    if not most:
        return []
    usual = np.median([[mode.frequency for mode in own] for own in found.values() if len(own) == most], axis=0)
    matched: dict[tuple[int, int, str], Quantity] = {}
    for number, own in found.items():
        distances = np.subtract.outer(np.log([mode.frequency for mode in own]), np.log(usual)) ** 2
        unit = frequency_unit(models[number])
        for mode, place in zip(own, linear_sum_assignment(distances)[1], strict=True):
            name = f"mode {place + 1}"
            frequency = matched.setdefault((place, 0, unit), Quantity(name, "frequency", unit))
            frequency.estimates[number] = mode.frequency, mode.frequency_error
            if mode.damping_ratio:
                damping = matched.setdefault((place, 1, "%"), Quantity(name, "damping ratio", "%"))
                damping.estimates[number] = 100 * mode.damping_ratio, 100 * mode.damping_ratio_error
    return [matched[key] for key in sorted(matched)]


def _with_own_coordinates(models: Mapping[int, Model]) -> dict[int, Model]:
    """Return the models that are not modal. Normal coordinates are numbered anew in each, so no terms match."""
    return {number: model for number, model in models.items() if not is_modal(model)}


def _named_terms(model: Model) -> Iterator[tuple[_Kind, Term, str, dict[str, float]]]:
    """Yield for each term its kind, the term, its name, and the values of the letters in that name."""
    taken = {variable.name for term in model.terms for variable in term.expression.free_symbols}
    alike: dict[_Kind, list[Term]] = {}
    for term in model.terms:
        alike.setdefault(_Kind(term.part, term.coordinate, shape_of(term.expression)), []).append(term)
    for kind, terms in alike.items():
        terms.sort(key=lambda term: list(with_letters(term.expression, taken)[1].values()))
        for rank, term in enumerate(terms, 1):
            pattern, letters = with_letters(term.expression, taken)
            name = f"{term.part} of {term.coordinate}" if term.coordinate else term.part
            if pattern != 1:
                name += f": {sp.sstr(pattern, order='rev-lex')}"  # in this order it is x - a, and not -a + x
            if rank > 1:
                name += f", no. {rank}"
            yield kind._replace(rank=rank), term, name, letters


def _is_fitted(quantity: Quantity) -> bool:
    return any(error for _, error in quantity.estimates.values())
