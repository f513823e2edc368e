"""Two other ways to state a model's noise: as the paper's Wiener potential, and in Stratonovich's calculus."""

import sympy as sp

from stochlag.mechanics.formula import symbol, text_of
from stochlag.mechanics.model import Model
from stochlag.mechanics.variation import derivative, inverse, velocity


def wiener_potential(model: Model) -> dict[str, str | None]:
    """Return ∫ σ dq for each coordinate q, as text; or None for one whose volatility σ depends on a velocity."""
    velocities = [velocity(name) for name in model.coordinates]
    return {
        name: None if variance.has(*velocities) else text_of(_integral_of_root(variance, symbol(name)))
        for name, variance in model.variance.items()
    }


def stratonovich(model: Model) -> dict[str, dict[str, str]] | None:
    """Return the `acceleration` in Stratonovich's sense and its `shift` from Itô's, as text; or None if they agree.

    The noise enters the velocities alone, so only its dependence on them gives a Wong–Zakai term.
    With G = M⁻¹ diag(σ), and the noises' correlations ρ,

        shiftᵢ = −½ Σⱼₖₘ (∂Gᵢₖ/∂vⱼ) Gⱼₘ ρₖₘ
    """
    names = model.coordinates
    index_of = {velocity(name): index for index, name in enumerate(names)}
    if not any(formula.has(*index_of) for formula in [*model.variance.values(), model.mass_matrix]):
        return None
    inverse_mass = inverse(model.mass_matrix).todok()
    volatility = list(model.volatility.values())
    noise_matrix = {(i, k): entry * volatility[k] for (i, k), entry in inverse_mass.items()}
    correlation = model.noise_correlation or sp.eye(len(names)).tolist()
    shifts = dict.fromkeys(names, sp.S.Zero)
    for (i, k), entry in noise_matrix.items():
        for v in entry.free_symbols & index_of.keys():
            j = index_of[v]
            for m, rho in enumerate(correlation[k]):
                if rho and (j, m) in noise_matrix:
                    shifts[names[i]] -= derivative(entry, v) * noise_matrix[j, m] * rho / 2
    if not any(shift != 0 for shift in shifts.values()):
        return None
    return {
        "shift": {name: text_of(shift) for name, shift in shifts.items()},
        "acceleration": {name: text_of(model.acceleration[name] + shift) for name, shift in shifts.items()},
    }


def _integral_of_root(variance: sp.Expr, q: sp.Symbol) -> sp.Expr:
    """Return ∫ √variance dq, in closed form for a constant, a power or a parabola, and else unevaluated.

    SymPy's own search takes seconds, and most of the other integrals are elliptic anyway.
    """
    root = sp.sqrt(variance)
    if not variance.has(q):
        return root * q
    # For a variance a uⁿ, with u = q − q₀:  ∫ √variance dq = √a u |u|^(n/2) / (n/2 + 1)
    size, shape = variance.as_independent(q, as_Add=False)
    base, power = shape.as_base_exp()
    if not (base - q).has(q):
        return sp.sqrt(size) * base * sp.Abs(base) ** (power / 2) / (power / 2 + 1)
    # For a variance a u² + b, with u = q − q₀:  ∫ √variance dq = u √variance / 2 + b arsinh(u √(a / b)) / (2 √a)
    if variance.is_polynomial(q) and variance.free_symbols == {q}:
        curvature = variance.diff(q, 2) / 2
        if curvature.is_positive and curvature.is_number:
            offset = q + variance.diff(q).subs(q, 0) / (2 * curvature)
            floor = variance.subs(q, q - offset)
            if floor > 0:
                angle = sp.log((sp.sqrt(curvature) * offset + root) / sp.sqrt(floor))
                return offset * root / 2 + floor / (2 * sp.sqrt(curvature)) * angle
    return sp.Integral(root, q)
