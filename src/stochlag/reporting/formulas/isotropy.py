"""A sheet's isotropic terms, written with ∇."""

import math

import sympy as sp

from stochlag.mechanics.algebra.uncertain_sum import UncertainSum
from stochlag.mechanics.domain import PLANE
from stochlag.mechanics.formula import symbol
from stochlag.mechanics.model import Model

NABLAS = {"∇": 1, "∇²": 2, "∇⁴": 4}  # the beginnings of symbols' names, with their powers


def with_nablas(shape: sp.Expr, model: Model | None) -> sp.Expr:
    """Return a term with (∇u)² for u_x² + u_y², and ∇²u for u_xx + u_yy."""
    if model is None or model.domain != PLANE:
        return shape
    (name,) = model.coordinates
    _, u_x, u_y, u_xx, _, u_yy = PLANE.slopes(name, 2)
    return shape.xreplace({u_x**2 + u_y**2: symbol(f"∇{name}") ** 2, u_xx + u_yy: symbol(f"∇²{name}")})


def join_laplacians(force: UncertainSum, model: Model) -> UncertainSum:
    """Return the force with ∇²u or ∇⁴u in place of their derivatives, if those have the right coefficients.

    ∇²u = u_xx + u_yy        ∇⁴u = u_xxxx + 2 u_xxyy + u_yyyy
    """
    if model.domain != PLANE:
        return force
    (name,), summands = model.coordinates, dict(force.summands)
    for nabla, multiples in (("∇²", {"xx": 1, "yy": 1}), ("∇⁴", {"xxxx": 1, "xxyy": 2, "yyyy": 1})):
        slopes = {symbol(f"{name}_{letters}"): multiple for letters, multiple in multiples.items()}
        if slopes.keys() <= summands.keys():
            first = summands[next(iter(slopes))]
            if all(math.isclose(summands[slope][0], multiple * first[0]) for slope, multiple in slopes.items()):
                others = {shape: numbers for shape, numbers in summands.items() if shape not in slopes}
                summands = {symbol(nabla + name): first} | others
    return UncertainSum(summands.items())


def poisson_ratio_lines(model: Model) -> list[str]:
    """Return the remark that Poisson's ratio is not known, if the model is of a sheet that resists bending."""
    if model.domain != PLANE:
        return []
    (name,) = model.coordinates
    curvatures = PLANE.slopes_of_order(name, 2)
    if not model.lagrangian.has(*curvatures):
        return []
    return [
        f"Poisson's ratio cannot be told from the interior. It multiplies {name}_xx {name}_yy − {name}_xy², a null "
        "Lagrangian, which acts only at the edges."
    ]
