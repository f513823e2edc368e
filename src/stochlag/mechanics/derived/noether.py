"""Noether's theorem: what each symmetry of the Lagrangian conserves, and what changes it all the same."""

from itertools import product
from typing import Any

import numpy as np
import sympy as sp

from stochlag.mechanics.algebra.uncertain_sum import UncertainSum, error_of, symbols_in
from stochlag.mechanics.derived.symmetry import SHIFT, Action, Generator, rotations, translations
from stochlag.mechanics.derived.uncertain_parts import UncertainParts, uncertain
from stochlag.mechanics.formula import text_of
from stochlag.mechanics.model import Model
from stochlag.mechanics.variation import inverse


def conserved(model: Model) -> list[dict[str, Any]]:
    """Return the energy's balance, and then the momentum of each translation and rotation, with formulas as text.

    The energy's mean changes at the rate `noise` − `friction` + `forcing`, and a momentum's at its `rate`. Hidden
    states take their `hysteresis` from the energy, and a Lagrangian that holds the time adds its `pumping`, −∂L/∂t.
    A field's quantities are densities, and nothing is known of what crosses its ends.
    """
    parts = uncertain(model)
    energy = {
        "kind": "energy",
        "quantity": text_of(parts.energy.expression),
        "noise": text_of(_noise_power(parts)),
        "friction": text_of(parts.power(parts.friction).expression),
        "forcing": text_of(parts.power(parts.forcing).expression),
    }
    flows = {"hysteresis": parts.hysteresis_loss, "pumping": parts.lagrangian.diff(model.time) * -1}
    if any(flows.values()):  # the test for a symmetry allows for neither, so no momenta are sought
        return [energy | {name: text_of(flow.expression) for name, flow in flows.items() if flow}]
    momenta = _momentum_of_a_field(parts) if model.domain.is_field else _momenta_of_particles(parts)
    return [energy, *momenta]


def _momentum_of_a_field(parts: UncertainParts) -> list[dict[str, Any]]:
    """Return the law of u → u + constant, if the density holds only the slopes of u."""
    if parts.positions[0] in parts.lagrangian.symbols:
        return []
    return [_law(parts, "translation", {(0, SHIFT): 1.0}, [0.0])]


def _momenta_of_particles(parts: UncertainParts) -> list[dict[str, Any]]:
    """Return the law of each translation and rotation that is a symmetry within the error bars."""
    if parts.model.mixtures:  # normal coordinates are no directions in space, so they have no momenta of that kind
        return []
    with np.errstate(all="ignore"):
        action = Action(parts)
    if not action.is_finite:
        return []  # a root or a logarithm left its domain
    laws = [_law(parts, "translation", generator, action.centre) for generator in translations(action)]
    return laws + [_law(parts, "rotation", generator, action.centre) for generator in rotations(action)]


def _noise_power(parts: UncertainParts) -> sp.Expr:
    """Return the mean power that the noise feeds in.

    It is Itô's term: half the energy's curvature in the velocities, times their covariance per unit time. Where the
    mass does not depend on the velocities, that is ½ Σᵢⱼ ρᵢⱼ σᵢ σⱼ (M⁻¹)ᵢⱼ.
    """
    model, size = parts.model, len(parts.velocities)
    if any(entry.symbols for row in parts.mass for entry in row):
        inverse_mass = inverse(model.mass_matrix)
        if model.mass_matrix.has(*parts.velocities):
            inverse_mass = inverse_mass * sp.hessian(parts.energy.expression, parts.velocities) * inverse_mass
    else:
        inverse_mass = np.linalg.inv([[float(entry.value({})) for entry in row] for row in parts.mass])
    correlation = np.array(model.noise_correlation or np.eye(size)).tolist()
    variance = list(model.variance.values())
    summands = []
    for i, j in product(range(size), repeat=2):
        if correlation[i][j] and inverse_mass[i, j] != 0:
            covariance = variance[i] if i == j else sp.sqrt(variance[i] * variance[j]) * correlation[i][j]
            summands.append(covariance * inverse_mass[i, j] / 2)
    return sp.Add(*summands)


def _law(parts: UncertainParts, kind: str, generator: Generator, centre: list[float]) -> dict[str, Any]:
    """Return the quantity that a symmetry conserves, and the rate at which forcing and friction change it, as text.

    The `generator` moves qᵢ by δqᵢ = Σⱼ amountᵢⱼ leverⱼ. A lever is a position from the `centre`, or 1 for a shift. If
    that changes L by dF/dt, as it does a gyroscopic term, then

        quantity = Σ pᵢ δqᵢ − F,    rate = Σ (forcingᵢ − frictionᵢ) δqᵢ
    """
    levers = [*(q - c if c else q for q, c in zip(parts.positions, centre, strict=True)), sp.S.One]
    lever_rates = [*parts.velocities, sp.S.Zero]
    gyroscopic = parts.lagrangian.where(lambda shape: _is_gyroscopic(shape, parts.velocities))
    quantity, rate, change = UncertainSum(), UncertainSum(), UncertainSum()
    for (i, j), amount in generator.items():
        quantity += parts.momenta[i] * amount * levers[j]
        rate += (parts.forcing[i] - parts.friction[i]) * amount * levers[j]
        # δL = ∂L/∂qᵢ δqᵢ + ∂L/∂vᵢ δvᵢ
        by_position = gyroscopic.diff(parts.positions[i]) * levers[j]
        by_velocity = gyroscopic.diff(parts.velocities[i]) * lever_rates[j]
        change += (by_position + by_velocity) * amount
    quantity -= _primitive(parts, change, levers)
    return {
        "kind": kind,
        "generator": {parts.positions[i].name: text_of(amount * levers[j]) for (i, j), amount in generator.items()},
        "quantity": text_of(_significant(quantity).expression),
        "rate": text_of(_significant(rate).expression),
    }


def _is_gyroscopic(shape: sp.Expr, velocities: list[sp.Symbol]) -> bool:
    """Return whether a term is one velocity times a function of the positions."""
    held = symbols_in(shape).intersection(velocities)
    return len(held) == 1 and not (shape / next(iter(held))).has(*held)


def _primitive(parts: UncertainParts, change: UncertainSum, levers: list[sp.Expr]) -> UncertainSum:
    """Return F, where `change` is dF/dt. It is the line integral along the straight path out from the centre:

    F(centre + u) = ∫₀¹ change(q = centre + s u, q_t = u) ds.
    """
    s = sp.Dummy(positive=True)
    offsets = [sp.Dummy(real=True) for _ in parts.positions]  # u
    from_centre = dict(zip(offsets, levers, strict=False))
    on_the_path = {q: s * u + (q - from_centre[u]) for q, u in zip(parts.positions, offsets, strict=True)}
    on_the_path |= dict(zip(parts.velocities, offsets, strict=True))

    total = UncertainSum()
    for shape, coefficient in change.summands.items():
        for summand in sp.Add.make_args(sp.expand(shape.xreplace(on_the_path))):
            size, power = summand.as_coeff_exponent(s)
            integral = sp.integrate(summand, (s, 0, 1), conds="none") if size.has(s) else size / (power + 1)
            number, rest = integral.as_coeff_Mul()
            total += UncertainSum([(rest.xreplace(from_centre), coefficient * float(number))])
    return total


def _significant(formula: UncertainSum) -> UncertainSum:
    """Return a sum without the summands that lie within their errors of zero, as those do that a symmetry cancels."""
    return UncertainSum(
        (shape, numbers) for shape, numbers in formula.summands.items() if abs(numbers[0]) > error_of(numbers)
    )
