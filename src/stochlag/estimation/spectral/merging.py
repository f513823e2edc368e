"""A model of linear modes, in which some take the terms that the ordinary search has found for them."""

from dataclasses import replace

import numpy as np
from scipy.linalg import block_diag

from stochlag.mechanics.formula import symbol
from stochlag.mechanics.instruments import rate_name
from stochlag.mechanics.model import Caution, Model, Part, Term


def is_nonlinear(model: Model) -> bool:
    """Whether some term of its Lagrangian or of its dissipation is more than quadratic."""
    states = [symbol(name) for coordinate in model.coordinates for name in (coordinate, rate_name(coordinate))]
    motion = [term.expression for term in model.terms if term.part in (Part.LAGRANGIAN, Part.DISSIPATION)]
    return any(not term.is_polynomial(*states) or term.as_poly(*states).total_degree() > 2 for term in motion)


def merged(linear: Model, nonlinear: Model) -> Model:
    """`nonlinear` has some of the other's coordinates. The two were fitted apart, so their errors are independent."""
    kept = [k for k, term in enumerate(linear.terms) if _owner(term) not in nonlinear.coordinates]
    covariance = block_diag(np.array(linear.covariance)[np.ix_(kept, kept)], nonlinear.covariance)
    terms = [*(linear.terms[k] for k in kept), *nonlinear.terms]
    order = sorted(range(len(terms)), key=lambda k: (list(Part).index(Part(terms[k].part)), terms[k].std_error > 0))

    about = ", ".join(nonlinear.coordinates)
    cautions = [
        Caution(caution.code, f"In the fit of {about} alone: {caution.message}") for caution in nonlinear.warnings
    ]
    return replace(
        linear,
        terms=tuple(terms[k] for k in order),
        covariance=covariance[np.ix_(order, order)].tolist(),
        warnings=(*linear.warnings, *cautions),
    )


def _owner(term: Term) -> str:
    """A linear mode's terms hold no other coordinate."""
    return term.coordinate or str(next(iter(term.expression.free_symbols))).removesuffix("_t")
