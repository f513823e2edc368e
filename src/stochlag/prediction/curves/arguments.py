"""Checks of what a user asks of a model's curves."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from stochlag.errors import StochlagError
from stochlag.mechanics.derived.statics import rest_position
from stochlag.mechanics.model import Model


def rest_of(model: Model, curve: str) -> np.ndarray:
    """Return the rest position about which a curve is taken, or refuse a model that has none."""
    model.domain.require_a_rest_position(curve)
    rest = rest_position(model)
    if rest is None:
        raise StochlagError(f"this model has no rest position, so it has no {curve}; simulate it instead")
    return np.array(list(rest.values()))


def numbers_in(given: Any, name: str, are_positive: bool = True) -> np.ndarray:
    """Return a number or a list of them as an array of one dimension."""
    try:
        numbers = np.atleast_1d(np.asarray(given, dtype=float))
    except (TypeError, ValueError):
        numbers = np.array([np.nan])
    if numbers.ndim != 1 or not (numbers.size and np.isfinite(numbers).all()):
        raise StochlagError(f"{name}: give a finite number, or a list of them")
    if are_positive and (numbers <= 0).any():
        raise StochlagError(f"{name}: {numbers.min():g} is not above zero; give positive numbers")
    return numbers


def place_among(names: Sequence[str], given: str | None, argument: str) -> int:
    """Return the place of the given name, or that of the first if none is given."""
    if given is None:
        return 0
    if given not in names:
        raise StochlagError(f"{argument}: the model has no {given!r:.40}; choose from {', '.join(names)}")
    return names.index(given)
