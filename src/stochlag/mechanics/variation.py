"""The Euler–Lagrange operator and the Legendre transform."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any

import sympy as sp

from stochlag.mechanics.domain import LINE, PARTICLES, Domain
from stochlag.mechanics.formula import symbol
from stochlag.mechanics.reals import over_the_reals

SPACE = symbol("x")  # the place along a line
Derivative = Callable[[Any, sp.Symbol], Any]  # of a formula, by a variable
Rates = Mapping[str, sp.Expr]  # z_t of each hidden state z, by its name


def velocity(name: str) -> sp.Symbol:
    return symbol(f"{name}_t")


def momentum(name: str) -> sp.Symbol:
    return symbol(f"p_{name}")


def slopes(name: str) -> list[sp.Symbol]:
    """Return u, u_x, u_xx, … of a field along a line."""
    return list(LINE.slopes(name))


def state_names(coordinates: Sequence[str]) -> list[str]:
    """Return the positions' names, and then the velocities'."""
    return PARTICLES.state_names(coordinates)


def derivative(expression: sp.Expr, variable: sp.Symbol) -> sp.Expr:
    """Return the partial derivative, as it is almost everywhere: the kink of dry friction gives no impulse."""
    if not expression.has(variable):
        return sp.S.Zero
    result = over_the_reals(lambda formula: formula.diff(variable), expression)
    if result.has(sp.DiracDelta):
        result = result.replace(sp.DiracDelta, lambda *_: sp.S.Zero)
    return sp.Add(*map(without_sign, sp.Add.make_args(result))) if result.has(sp.sign) else result


def without_sign(shape: sp.Expr) -> sp.Expr:
    """Return a product with v·sign(v) written as |v|, so that the two summands of a drag force become one."""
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
    """Return the rows of the mass matrix Mᵢⱼ = ∂²L / ∂vᵢ ∂vⱼ, where v = q_t."""
    momenta = [d(lagrangian, velocity(name)) for name in coordinates]
    return [[d(p, velocity(name)) for name in coordinates] for p in momenta]


def forces(
    lagrangian: Any,
    dissipation: Any,
    coordinates: Sequence[str],
    d: Derivative = derivative,
    domain: Domain = PARTICLES,
    rates: Rates | None = None,
) -> list[Any]:
    """Return the forces Fᵢ = ∂L/∂qᵢ + Σ aᵢ ∂L/∂z − Σⱼ vⱼ ∂²L / ∂vᵢ ∂qⱼ − ∂R/∂vᵢ.

    The first sum is over the hidden states z, which have these `rates` and the `levers` aᵢ.
    """
    levers_by_state = levers(rates or {}, coordinates)
    rows = []
    for i, name in enumerate(coordinates):
        force = _variation(lagrangian, name, d, domain)
        for hidden, own_levers in levers_by_state.items():
            force = force + d(lagrangian, symbol(hidden)) * own_levers[i]
        p = d(lagrangian, velocity(name))
        for other in coordinates:
            force = force - d(p, symbol(other)) * velocity(other)
        rows.append(force - d(dissipation, velocity(name)))
    return rows


def levers(rates: Rates, coordinates: Sequence[str]) -> dict[str, list[sp.Expr]]:
    """Return how far each hidden state z moves with each coordinate while it is stuck: aᵢ = ∂z_t/∂vᵢ, at rest.

    A virtual displacement δq thus stretches it by Σ aᵢ δqᵢ, and that is how its stored energy gives a force.
    """
    at_rest = dict.fromkeys([*map(symbol, rates), *map(velocity, coordinates)], sp.S.Zero)
    return {
        hidden: [derivative(rate, velocity(name)).xreplace(at_rest) for name in coordinates]
        for hidden, rate in rates.items()
    }


def _variation(lagrangian: Any, name: str, d: Derivative, domain: Domain) -> Any:
    """Return δL/δu = ∂L/∂u − Dx(∂L/∂u_x − Dx ∂L/∂u_xx − Dy ∂L/∂u_xy) − Dy(∂L/∂u_y − Dy ∂L/∂u_yy).

    Dx and Dy are the total derivatives along the axes. A line has no y, and particles have only the first summand.
    """
    slopes = domain.slopes(name)
    by_orders = {orders: slope for slope, orders in slopes.items()}

    def steeper(slope: sp.Symbol, axis: int) -> sp.Symbol | None:
        """Return the slope with one more derivative along an axis, or None if that is beyond the highest."""
        return by_orders.get(tuple(order + (k == axis) for k, order in enumerate(slopes[slope])))

    def total_derivative(formula: Any, axis: int) -> Any:
        total = d(formula, domain.places[axis])
        for slope in slopes:
            if (higher := steeper(slope, axis)) is not None:
                total = total + d(formula, slope) * higher
        return total

    def bracket(slope: sp.Symbol, first_axis: int) -> Any:
        """Return the bracket that begins with ∂L/∂slope. Earlier axes are skipped, so that u_xy is counted once."""
        total = d(lagrangian, slope)
        if sum(slopes[slope]) < 2:
            for axis in range(first_axis, len(domain.axes)):
                total = total - total_derivative(bracket(steeper(slope, axis), axis), axis)
        return total

    return bracket(symbol(name), 0)


def mass_matrix(lagrangian: sp.Expr, coordinates: Sequence[str]) -> sp.Matrix:
    return sp.Matrix(mass_entries(lagrangian, coordinates))


def is_null(lagrangian: sp.Expr, coordinates: Sequence[str], domain: Domain = PARTICLES) -> bool:
    """Return whether a term is a total derivative, which has no equation of motion."""
    entries = [*mass_matrix(lagrangian, coordinates), *forces(lagrangian, sp.S.Zero, coordinates, domain=domain)]
    return all(sp.expand(entry) == 0 for entry in entries)


def inverse(matrix: sp.Matrix) -> sp.Matrix:
    """Return the inverse of a symbolic matrix, taken block by block, with no pivot that could vanish at some state."""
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
    """Return H in the momenta p_q; or None if L is not quadratic in the velocities, so that H has no closed form."""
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
