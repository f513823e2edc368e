"""A force as a textbook would write it. Differentiating a potential leaves it in more summands than it needs."""

import math
from collections import defaultdict

import numpy as np
import sympy as sp

from stochlag.mechanics.algebra.evaluation import evaluate
from stochlag.mechanics.algebra.uncertain_sum import UncertainSum
from stochlag.mechanics.formula import symbol
from stochlag.mechanics.model import Model
from stochlag.reporting.formulas.isotropy import join_laplacians

_TRIAL_STATES = 200  # at which two forms of a force are compared
_ROUNDING = 1e-9  # relative


def simplify_force(force: UncertainSum, model: Model) -> UncertainSum:
    """Return the same force in fewer summands, where it has a stop, a centre of attraction or a Laplacian."""
    force = _drop_needless_signs(force, model)
    force = _join_central_forces(force)
    return join_laplacians(force, model)


def _drop_needless_signs(force: UncertainSum, model: Model) -> UncertainSum:
    """Return the force without those factors sign(z) that change nothing.

    The derivative of a stop's (z + |z|)² holds (z + |z|) sign(z), which is just z + |z|, and backlash is similar. The
    summands that differ only in their signs are evaluated at random states within the data's range. If their sum is a
    multiple of the shape without signs, that multiple takes their place.
    """
    ranges = model.details.get("data", {}).get("range", {})
    random = np.random.default_rng(0)
    states = {symbol(name): random.uniform(low, high, _TRIAL_STATES) for name, (low, high) in ranges.items()}
    signed: dict[sp.Expr, list[tuple[sp.Expr, np.ndarray]]] = defaultdict(list)
    for shape, coefficient in force.summands.items():
        unsigned = shape.xreplace(dict.fromkeys(shape.atoms(sp.sign), sp.S.One))
        if unsigned != shape and unsigned.has(sp.Abs) and coefficient[0] and shape.free_symbols <= states.keys():
            signed[unsigned].append((shape, coefficient))
    for unsigned, summands in signed.items():
        with_signs, without = UncertainSum(summands), evaluate(unsigned, states)
        values = with_signs.at(states)
        multiple = without @ values / (without @ without)  # by least squares
        rounding = _ROUNDING * max(abs(coefficient[0]) for _, coefficient in summands)
        if np.abs(values[:, 0] - multiple[0] * without).max() < rounding * np.abs(without).max():
            force -= with_signs
            if abs(multiple[0]) > rounding:
                force += UncertainSum([(unsigned, multiple)])
    return force


def _join_central_forces(force: UncertainSum) -> UncertainSum:
    """Return the force with each pair a x f(r) − a c f(r), which a derivative has split, as a (x − c) f(r)."""
    summands = dict(force.summands)
    for shape, constant_part in force.summands.items():
        if shape not in summands:  # it has been joined already
            continue
        for bracket in shape.atoms(sp.Add):
            offset, variable = bracket.as_coeff_Add()
            linear_part = summands.get(variable * shape) if variable.is_Symbol else None
            if linear_part is None:
                continue
            if math.isclose(constant_part[0], float(offset) * linear_part[0], rel_tol=_ROUNDING):
                del summands[shape], summands[variable * shape]
                summands[bracket * shape] = summands.get(bracket * shape, 0) + linear_part
                break
    return UncertainSum(summands.items())
