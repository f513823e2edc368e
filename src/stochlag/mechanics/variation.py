"""The Euler–Lagrange operator and the Legendre transform."""

import itertools
from collections.abc import Sequence

import sympy as sp

from stochlag.mechanics.formula import symbol

SPACE = symbol("x")
HIGHEST_SLOPE = 4  # a density in u_xx has an equation in u_xxxx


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
    result = expression.diff(variable)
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


def variation(lagrangian: sp.Expr, name: str, is_field: bool = False) -> sp.Expr:
    """∂L/∂q, or for a field's density the variational derivative δL/δu."""
    if not is_field:
        return derivative(lagrangian, symbol(name))
    jet, total = slopes(name), sp.S.Zero
    for order in range(HIGHEST_SLOPE // 2 + 1):
        term = derivative(lagrangian, jet[order])
        for _ in range(order):
            carried = sum(derivative(term, a) * b for a, b in itertools.pairwise(jet))
            term = -derivative(term, SPACE) - carried
        total += term
    return total


def mass_matrix(lagrangian: sp.Expr, coordinates: Sequence[str]) -> sp.Matrix:
    momenta = [derivative(lagrangian, velocity(name)) for name in coordinates]
    return sp.Matrix([[derivative(p, velocity(name)) for name in coordinates] for p in momenta])


def conservative_force(lagrangian: sp.Expr, coordinates: Sequence[str], is_field: bool = False) -> sp.Matrix:
    """What L puts on the right of mass_matrix · acceleration = force."""
    rows = []
    for name in coordinates:
        p = derivative(lagrangian, velocity(name))
        carried = sum(derivative(p, symbol(other)) * velocity(other) for other in coordinates)
        rows.append(variation(lagrangian, name, is_field) - carried)
    return sp.Matrix(rows)


def is_null(lagrangian: sp.Expr, coordinates: Sequence[str], is_field: bool = False) -> bool:
    """Whether a term is a total derivative, which has no equation of motion."""
    return all(
        sp.expand(entry) == 0
        for matrix in (mass_matrix(lagrangian, coordinates), conservative_force(lagrangian, coordinates, is_field))
        for entry in matrix
    )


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
    speeds = [velocity(name) for name in coordinates]
    mass = mass_matrix(lagrangian, coordinates)
    if mass.has(*speeds):
        return None
    at_rest = dict.fromkeys(speeds, sp.S.Zero)
    kinetic = [momentum(name) - derivative(lagrangian, velocity(name)).xreplace(at_rest) for name in coordinates]
    mobility = inverse(mass)
    energy = sp.Add(*(mobility[i, j] * a * b / 2 for i, a in enumerate(kinetic) for j, b in enumerate(kinetic)))
    return energy - lagrangian.xreplace(at_rest)
