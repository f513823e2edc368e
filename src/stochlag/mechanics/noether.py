"""Noether's theorem: what each symmetry of the Lagrangian conserves, and what changes it all the same."""

from itertools import product
from typing import Any

import numpy as np
import sympy as sp

from stochlag.mechanics.domain import PARTICLES
from stochlag.mechanics.formula import text_of
from stochlag.mechanics.model import Model
from stochlag.mechanics.series import Series, symbols_in
from stochlag.mechanics.symmetry import SHIFT, Action, Generator, rotations, translations
from stochlag.mechanics.uncertain import Uncertain, uncertain
from stochlag.mechanics.variation import inverse


def conserved(model: Model) -> list[dict[str, Any]]:
    """The energy's balance, then each translation's and rotation's momentum, with formulas as text.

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
    if flows := {name: flow for name, flow in flows.items() if flow}:  # the test for a symmetry knows neither
        return [energy | {name: text_of(flow.expression) for name, flow in flows.items()}]
    return [energy, *(_momenta_of_particles(parts) if model.domain == PARTICLES else _momentum_of_a_field(parts))]


def _momentum_of_a_field(parts: Uncertain) -> list[dict[str, Any]]:
    """Return the law of u → u + constant, if the density holds only the slopes of u."""
    if parts.positions[0] in parts.lagrangian.symbols:
        return []
    return [_law(parts, "translation", {(0, SHIFT): 1.0}, [0.0])]


def _momenta_of_particles(parts: Uncertain) -> list[dict[str, Any]]:
    if parts.model.mixtures:  # normal coordinates are no directions in space, so they have no momenta of that kind
        return []
    with np.errstate(all="ignore"):
        action = Action(parts)
    if not all(np.isfinite(change).all() for terms in action.changes for change, _ in terms.values()):
        return []  # a root or a logarithm left its domain
    laws = [_law(parts, "translation", generator, action.centre) for generator in translations(action)]
    return laws + [_law(parts, "rotation", generator, action.centre) for generator in rotations(action)]


def _noise_power(parts: Uncertain) -> sp.Expr:
    """Itô's term: half the energy's curvature in the velocities, times their covariance per unit time.

    Where the mass does not depend on the velocities, that is ½ Σᵢⱼ ρᵢⱼ σᵢ σⱼ (M⁻¹)ᵢⱼ.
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


def _law(parts: Uncertain, kind: str, generator: Generator, centre: list[float]) -> dict[str, Any]:
    """The quantity that one symmetry conserves, and the rate at which forcing and friction change it, as text.

    The `generator` moves qᵢ by δqᵢ = Σⱼ amountᵢⱼ leverⱼ. A lever is a position from the `centre`, or 1 for a shift. If
    that changes L by dF/dt, as it does a gyroscopic term, then

        quantity = Σ pᵢ δqᵢ − F,    rate = Σ (forcingᵢ − frictionᵢ) δqᵢ
    """
    levers = [*(q - c if c else q for q, c in zip(parts.positions, centre, strict=True)), sp.S.One]
    speeds = [*parts.velocities, sp.S.Zero]
    gyroscopic = parts.lagrangian.where(lambda shape: _is_linear(shape, parts.velocities))
    quantity, rate, change = Series(), Series(), Series()
    for (i, j), amount in generator.items():
        quantity += parts.momenta[i] * amount * levers[j]
        rate += (parts.forcing[i] - parts.friction[i]) * amount * levers[j]
        change += (gyroscopic.diff(parts.positions[i]) * levers[j] + gyroscopic.diff(speeds[i]) * speeds[j]) * amount
    quantity -= _primitive(parts, change, levers)
    return {
        "kind": kind,
        "generator": {parts.positions[i].name: text_of(amount * levers[j]) for (i, j), amount in generator.items()},
        "quantity": text_of(_significant(quantity).expression),
        "rate": text_of(_significant(rate).expression),
    }


def _is_linear(shape: sp.Expr, velocities: list[sp.Symbol]) -> bool:
    held = symbols_in(shape).intersection(velocities)
    return len(held) == 1 and not (shape / next(iter(held))).has(*held)


def _primitive(parts: Uncertain, change: Series, levers: list[sp.Expr]) -> Series:
    """F, where `change` is dF/dt: its line integral outwards from the centre."""
    share, total = sp.Dummy(positive=True), Series()
    offsets = [sp.Dummy(real=True) for _ in parts.positions]
    outwards = {q: share * u + (q - lever) for q, u, lever in zip(parts.positions, offsets, levers, strict=False)}
    outwards |= dict(zip(parts.velocities, offsets, strict=True))
    for shape, coefficient in change.summands.items():
        for summand in sp.Add.make_args(sp.expand(shape.xreplace(outwards))):
            size, power = summand.as_coeff_exponent(share)
            integral = sp.integrate(summand, (share, 0, 1), conds="none") if size.has(share) else size / (power + 1)
            number, rest = integral.as_coeff_Mul()
            total += Series([(rest.xreplace(dict(zip(offsets, levers, strict=False))), coefficient * float(number))])
    return total


def _significant(series: Series) -> Series:
    """Without what cancels within the error bars, as it does where the symmetry holds."""
    summands = series.summands.items()  # each coefficient is its value, followed by its independent errors
    return Series((shape, entries) for shape, entries in summands if abs(entries[0]) > np.linalg.norm(entries[1:]))
