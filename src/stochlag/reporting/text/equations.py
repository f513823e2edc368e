"""A model as the equations that a reader sees, for the terminal, the notebook and the report alike."""

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
import sympy as sp

from stochlag.mechanics.algebra.uncertain_sum import UncertainSum
from stochlag.mechanics.derived.uncertain_parts import UncertainParts, uncertain
from stochlag.mechanics.formula import parse, symbol
from stochlag.mechanics.instruments import Mixture, driving_names
from stochlag.mechanics.model import Model
from stochlag.mechanics.variation import velocity
from stochlag.reporting.formulas.forces import simplify_force
from stochlag.reporting.formulas.hamiltonian import hamiltonian_equation
from stochlag.reporting.formulas.typeset import Equation, Rounded, measured

_FLOWS = {  # of the energy
    "noise": "grows with the noise",
    "friction": "falls by friction",
    "hysteresis": "falls by hysteresis",
    "forcing": "takes the forcing's work",
    "pumping": "takes the pump's work",
}


def equations(model: Model) -> dict[str, list[Equation]]:
    """Return a model's equations under their headings, in reading order. A heading with none is left out."""
    parts = uncertain(model)
    motion = "Equation of motion" if len(model.coordinates) == 1 else "Equations of motion"
    found = {
        model.domain.heading("Lagrangian"): _definition("L", parts.lagrangian),
        "Dissipation": _definition("R", parts.dissipation),
        "Forcing": [
            equation
            for name, forcing in zip(model.coordinates, parts.forcing, strict=True)
            for equation in _definition(_indexed("F", name, model), forcing)
        ],
        motion: list(_motion(parts)),
        "Hidden states": [
            Equation(velocity(name), Rounded(rate)) for name, rate in zip(model.states, parts.rates, strict=True)
        ],
        "Stratonovich form": list(_stratonovich(parts)),
        "Noise": [
            Equation(symbol(_indexed("σ", name, model)), _volatility(variance, bars=True))
            for name, variance in zip(model.coordinates, parts.variance, strict=True)
            if variance
        ],
        "Correlation": list(_correlations(model)),
        "Sensor equations": [_sensor_equation(mixture) for mixture in model.mixtures],
        "Sensor noise": [
            Equation(symbol(f"ε_{name}"), sp.Float(size)) for name, size in model.sensor_noise.items() if size
        ],
        model.domain.heading("Hamiltonian"): list(hamiltonian_equation(parts)),
    }
    return {heading: lines for heading, lines in found.items() if lines}


def formula_of(text: str, model: Model) -> sp.Expr:
    """Return the expression for a formula that the model's details hold as text."""
    states = [*model.domain.state_names(model.coordinates), *model.states]
    return parse(text, [*states, *driving_names(model.coordinates, model.given)])


def conservation_lines(model: Model) -> Iterator[str | Equation]:
    """Yield each conservation law in words, and then its formulas."""
    for law in model.details.get("conserved", ()):
        words, formulas = _energy_law(law, model) if law["kind"] == "energy" else _momentum_law(law, model)
        yield model.domain.law(words)
        yield from formulas


def _energy_law(law: Mapping[str, Any], model: Model) -> tuple[str, list[Equation]]:
    """Return what changes the energy, in words, and the mean power P of each such cause."""
    flows = [name for name in _FLOWS if law.get(name, "0") != "0"]
    powers = [Equation(symbol(f"P_{name}"), formula_of(law[name], model)) for name in flows]
    changes = ", ".join(_FLOWS[name] for name in flows) or "is constant"
    return f"Energy, which on average {changes}", powers


def _momentum_law(law: Mapping[str, Any], model: Model) -> tuple[str, list[Equation]]:
    """Return a symmetry under translation or rotation, in words, and the momentum that it conserves."""
    name, letter = ("Momentum", "P") if law["kind"] == "translation" else ("Angular momentum", "J")
    proviso = "on average" if law["rate"] == "0" else "but for friction and forcing"
    words = f"{name}, {proviso}: L is unchanged by a {law['kind']} of {', '.join(law['generator'])}"
    return words, [Equation(symbol(letter), formula_of(law["quantity"], model))]


def _definition(name: str, series: UncertainSum) -> list[Equation]:
    """Return the equation `name` = `series`, with its error bars; or none, if the series is empty."""
    return [Equation(symbol(name), Rounded(series, bars=True))] if series else []


def _sensor_equation(mixture: Mixture) -> Equation:
    """Return a reading as a sum over the modes. The weights have no error bars, since the shapes list them."""
    summands = [
        (symbol(name), np.array([weight, mixture.errors.get(name, 0.0)])) for name, weight in mixture.weights.items()
    ]
    return Equation(symbol(mixture.name), Rounded(UncertainSum(summands)))


def _indexed(letter: str, name: str, model: Model) -> str:
    """Return a letter with a coordinate as its index, unless the model has only one coordinate."""
    return letter if len(model.coordinates) == 1 else f"{letter}_{name}"


def _volatility(variance: UncertainSum, bars: bool = False) -> sp.Expr:
    """Return σ as the root of the variance; or, if it is constant, as one number with δσ = δ(σ²) / 2σ."""
    constant = variance.summands.get(sp.S.One)
    if constant is None or len(variance.summands) > 1 or constant[0] <= 0:
        return sp.sqrt(Rounded(variance, bars))
    root = np.sqrt(constant[0])
    return Rounded(UncertainSum([(sp.S.One, np.r_[root, constant[1:] / (2 * root)])]), bars)


def _motion(parts: UncertainParts, shift: list[UncertainSum] | None = None) -> Iterator[Equation]:
    """Yield each row of M q_tt = force + M shift + σ Ẇ. The `shift` turns Itô's form into Stratonovich's."""
    model = parts.model
    for row, name in enumerate(model.coordinates):
        masses = parts.mass[row]
        inertia = UncertainSum.sum(mass * symbol(f"{q}_tt") for mass, q in zip(masses, model.coordinates, strict=True))
        force = simplify_force(parts.force[row], model)
        if shift:
            force += UncertainSum.sum(mass * added for mass, added in zip(masses, shift, strict=True))
        if parts.variance[row]:
            volatility, noise = _volatility(parts.variance[row]), symbol(_indexed("Ẇ", name, model))
            force += volatility.series * noise if isinstance(volatility, Rounded) else parts.one * (volatility * noise)
        yield Equation(Rounded(inertia), Rounded(force))


def _stratonovich(parts: UncertainParts) -> Iterator[Equation]:
    """Yield the equations of motion in Stratonovich's form, if that differs from Itô's."""
    model = parts.model
    if form := model.details.get("stratonovich"):
        shift = [parts.exact(formula_of(form["shift"][name], model)) for name in model.coordinates]
        yield from _motion(parts, shift)


def _correlations(model: Model) -> Iterator[Equation]:
    """Yield the correlation ρ of each pair of random forces, if it is more than two standard errors."""
    errors = model.details.get("correlation_error")
    for i, row in enumerate(model.noise_correlation or ()):
        for j in range(i + 1, len(row)):
            error = errors[i][j] if errors else 0.0
            if abs(row[j]) > 2 * error:  # the others only keep the matrix positive
                pair = symbol(f"ρ_{model.coordinates[i]},{model.coordinates[j]}")
                yield Equation(pair, measured(row[j], error))
