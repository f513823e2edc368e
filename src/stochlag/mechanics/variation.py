"""The Euler–Lagrange operator and the Legendre transform."""

import itertools
from collections.abc import Callable, Sequence
from typing import Any

import sympy as sp

from stochlag.mechanics.formula import symbol
from stochlag.mechanics.reals import over_the_reals

SPACE = symbol("x")
HIGHEST_SLOPE = 4  # a density in u_xx has an equation in u_xxxx
Derivative = Callable[[Any, sp.Symbol], Any]


def velocity(name: str) -> sp.Symbol:
    return symbol(f"{name}_t")


def momentum(name: str) -> sp.Symbol:
    return symbol(f"p_{name}")


def slopes(name: str) -> list[sp.Symbol]:
    """u, u_x, u_xx, … of a field."""
    return [symbol(name)] + [symbol(f"{name}_{'x' * order}") for order in range(1, HIGHEST_SLOPE + 1)]


def state_names(coordinates: Sequence[str], is_field: bool = False) -> list[str]:
    """The names that a formula in these coordinates may use."""
    names = [*coordinates, *(f"{name}_t" for name in coordinates)]
    return [*names, *map(str, slopes(coordinates[0])[1:]), str(SPACE)] if is_field else names


def derivative(expression: sp.Expr, variable: sp.Symbol) -> sp.Expr:
    """The derivative almost everywhere: the kink of dry friction gives no impulse."""
    if not expression.has(variable):
        return sp.S.Zero
    result = over_the_reals(lambda formula: formula.diff(variable), expression)
    if result.has(sp.DiracDelta):
        result = result.replace(sp.DiracDelta, lambda *_: sp.S.Zero)
    return sp.Add(*map(without_sign, sp.Add.make_args(result))) if result.has(sp.sign) else result


def without_sign(shape: sp.Expr) -> sp.Expr:
    """v·sign(v) as |v|, so that the two summands of a drag force become one."""
    powers = shape.as_powers_dict()
    for factor in sp.Mul.make_args(shape):
        if isinstance(factor, sp.sign) and powers.get(inner := factor.args[0], 0) >= 1:
            return shape / factor / inner * sp.Abs(inner)
    return shape


# The Euler–Lagrange equations,
#
#     d/dt ∂L/∂q_t − ∂L/∂q + ∂R/∂q_t = 0,    are    M q_tt = F,
#
# with the M and F below. They serve any kind of formula that adds and multiplies, given its derivative `d`.


def mass_entries(lagrangian: Any, coordinates: Sequence[str], d: Derivative = derivative) -> list[list[Any]]:
    """Mᵢⱼ = ∂²L / ∂vᵢ ∂vⱼ, where v = q_t."""
    momenta = [d(lagrangian, velocity(name)) for name in coordinates]
    return [[d(p, velocity(name)) for name in coordinates] for p in momenta]


def forces(
    lagrangian: Any, dissipation: Any, coordinates: Sequence[str], d: Derivative = derivative, is_field: bool = False
) -> list[Any]:
    """Fᵢ = ∂L/∂qᵢ − Σⱼ vⱼ ∂²L / ∂vᵢ ∂qⱼ − ∂R/∂vᵢ."""
    rows = []
    for name in coordinates:
        force = _field_variation(lagrangian, name, d) if is_field else d(lagrangian, symbol(name))
        p = d(lagrangian, velocity(name))
        for other in coordinates:
            force = force - d(p, symbol(other)) * velocity(other)
        rows.append(force - d(dissipation, velocity(name)))
    return rows


def _field_variation(density: Any, name: str, d: Derivative) -> Any:
    """δL/δu = ∂L/∂u − D(∂L/∂u_x − D ∂L/∂u_xx), where D is the total derivative in x."""
    jet = slopes(name)
    total = d(density, jet[2])
    for slope in (jet[1], jet[0]):
        along = d(total, SPACE)
        for lower, higher in itertools.pairwise(jet):
            along = along + d(total, lower) * higher
        total = d(density, slope) - along
    return total


def mass_matrix(lagrangian: sp.Expr, coordinates: Sequence[str]) -> sp.Matrix:
    return sp.Matrix(mass_entries(lagrangian, coordinates))


def is_null(lagrangian: sp.Expr, coordinates: Sequence[str], is_field: bool = False) -> bool:
    """Whether a term is a total derivative, which has no equation of motion."""
    entries = [*mass_matrix(lagrangian, coordinates), *forces(lagrangian, sp.S.Zero, coordinates, is_field=is_field)]
    return all(sp.expand(entry) == 0 for entry in entries)


def inverse(matrix: sp.Matrix) -> sp.Matrix:
    """Block by block, and with no pivot that could vanish at some state."""
    result = sp.zeros(*matrix.shape)
    for block in matrix.connected_components():
        part = matrix.extract(block, block)
        if part.free_symbols:
            solved = part.adjugate(method="berkowitz") / part.det(method="laplace")
        else:
            solved = part.inv(method="LU")
        for i, row in enumerate(block):
            for j, column in enumerate(block):
                result[row, column] = solved[i, j]
    return result


def legendre_transform(lagrangian: sp.Expr, coordinates: Sequence[str]) -> sp.Expr | None:
    """H in the momenta p_q, or None where L is not quadratic in the velocities and H has no closed form."""
    velocities = [velocity(name) for name in coordinates]
    mass = mass_matrix(lagrangian, coordinates)
    if mass.has(*velocities):
        return None
    at_rest = dict.fromkeys(velocities, sp.S.Zero)
    # With L = ½ vᵀ M v + aᵀ v + L₀, the momenta are p = M v + a, and H = ½ (p − a)ᵀ M⁻¹ (p − a) − L₀.
    kinetic = [momentum(name) - derivative(lagrangian, velocity(name)).xreplace(at_rest) for name in coordinates]
    inverse_mass = inverse(mass)
    energy = sp.Add(*(inverse_mass[i, j] * a * b / 2 for i, a in enumerate(kinetic) for j, b in enumerate(kinetic)))
    return energy - lagrangian.xreplace(at_rest)
