"""A model of linear modes, in which some take the terms that the ordinary search has found for them."""

from dataclasses import replace

import numpy as np
from scipy.linalg import block_diag

from stochlag.mechanics.algebra.polynomials import is_quadratic
from stochlag.mechanics.instruments import Channel
from stochlag.mechanics.model import PARTS, Caution, Model, Part, Term
from stochlag.mechanics.variation import velocity


def is_nonlinear(model: Model) -> bool:
    """Return whether a model's Lagrangian or dissipation has a term that is not quadratic."""
    motion = (term for term in model.terms if term.part in (Part.LAGRANGIAN, Part.DISSIPATION))
    return not all(is_quadratic(term.expression) for term in motion)


def merge_models(linear: Model, nonlinear: Model) -> Model:
    """Return the linear model with the other's terms in place of its own, for the coordinates that they share.

    The two were fitted apart, so their errors are independent.
    """
    kept = [k for k, term in enumerate(linear.terms) if _coordinates_of(term).isdisjoint(nonlinear.coordinates)]
    covariance = block_diag(np.array(linear.covariance)[np.ix_(kept, kept)], nonlinear.covariance)
    terms = [*(linear.terms[k] for k in kept), *nonlinear.terms]
    order = sorted(range(len(terms)), key=lambda k: _sorting_key(terms[k], linear))

    about = ", ".join(nonlinear.coordinates)
    cautions = [
        Caution(caution.code, f"In the fit of {about} alone: {caution.message}")
        for caution in nonlinear.warnings
        if caution.code != "noisy_sensor"  # most of that noise stands for the other modes
    ]
    data = dict(linear.details["data"])
    for key in ("range", "mean", "spread"):
        data[key] = data[key] | nonlinear.details["data"][key]
    return replace(
        linear,
        terms=tuple(terms[k] for k in order),
        covariance=covariance[np.ix_(order, order)].tolist(),
        warnings=(*linear.warnings, *cautions),
        details={**linear.details, "data": data},
    )


def _sorting_key(term: Term, model: Model) -> tuple[int, bool, int]:
    """Return a term's key for sorting: by part, the masses first, and then by the slowest coordinate."""
    slowest = min(k for k, name in enumerate(model.coordinates) if name in _coordinates_of(term))
    is_mass = term.part == Part.LAGRANGIAN and term.expression == velocity(model.coordinates[slowest]) ** 2
    return PARTS.index(term.part), not is_mass, slowest


def _coordinates_of(term: Term) -> set[str | None]:
    """Return the coordinate that a term acts on, and those whose positions or velocities it holds."""
    return {term.coordinate, *(Channel.of_name(str(state)).coordinate for state in term.expression.free_symbols)}
