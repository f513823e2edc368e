"""A model as the equations that a reader sees, for the terminal, the notebook and the report alike."""

import math
from collections import defaultdict
from collections.abc import Iterator
from typing import Any

import numpy as np
import sympy as sp

from stochlag.mechanics.formula import parse, symbol
from stochlag.mechanics.instruments import Mixture, driving_names
from stochlag.mechanics.model import Model
from stochlag.mechanics.series import Series, evaluate
from stochlag.mechanics.uncertain import Uncertain, uncertain
from stochlag.mechanics.variation import momentum, state_names, velocity
from stochlag.reporting.formulas.isotropy import gathered
from stochlag.reporting.formulas.typeset import QUADRATIC_FORM, Equation, Rounded, measured
from stochlag.reporting.formulas.units import unit_of

_TRIAL_STATES = 200
_ROUNDING = 1e-9
_LARGEST_WRITTEN_INVERSE = 3  # of a mass matrix that depends on the state
_FLOWS = {  # of the energy
    "noise": "grows with the noise",
    "friction": "falls by friction",
    "hysteresis": "falls by hysteresis",
    "forcing": "takes the forcing's work",
    "pumping": "takes the pump's work",
}


def equations(model: Model) -> dict[str, list[Equation]]:
    """Under their headings, in reading order. A heading with nothing to say is left out."""
    parts = uncertain(model)
    motion = "Equation of motion" if len(model.coordinates) == 1 else "Equations of motion"
    found = {
        model.domain.heading("Lagrangian"): _given("L", parts.lagrangian),
        "Dissipation": _given("R", parts.dissipation),
        "Forcing": [
            equation
            for name, forcing in zip(model.coordinates, parts.forcing, strict=True)
            for equation in _given(_indexed("F", name, model), forcing)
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
        model.domain.heading("Hamiltonian"): list(_hamiltonian(parts)),
    }
    return {heading: lines for heading, lines in found.items() if lines}


def formula_of(text: str, model: Model) -> sp.Expr:
    """A formula that the model's details hold as text."""
    states = [*model.domain.state_names(model.coordinates), *model.states]
    return parse(text, [*states, *driving_names(model.coordinates, model.given)])


def conservation(model: Model) -> list[tuple[str, list[Equation]]]:
    """Each symmetry in words, with what it conserves."""
    found = []
    for law in model.details.get("conserved", ()):
        if law["kind"] == "energy":
            flows = [name for name in _FLOWS if law.get(name, "0") != "0"]
            lines = [Equation(symbol(f"P_{name}"), formula_of(law[name], model)) for name in flows]
            words = ", ".join(_FLOWS[name] for name in flows) or "is constant"
            found.append((f"Energy, which on average {words}", lines))
        else:
            name, letter = ("Momentum", "P") if law["kind"] == "translation" else ("Angular momentum", "J")
            lines = [Equation(symbol(letter), formula_of(law["quantity"], model))]
            lost = "on average" if law["rate"] == "0" else "but for friction and forcing"
            found.append((f"{name}, {lost}: L is unchanged by a {law['kind']} of {', '.join(law['generator'])}", lines))
    return [(model.domain.law(words), lines) for words, lines in found]


def _given(name: str, series: Series) -> list[Equation]:
    return [Equation(symbol(name), Rounded(series, bars=True))] if series else []


def _sensor_equation(mixture: Mixture) -> Equation:
    """Each weight is rounded to its error. The modes list the errors themselves."""
    summands = [
        (symbol(name), np.array([weight, mixture.errors.get(name, 0.0)])) for name, weight in mixture.weights.items()
    ]
    return Equation(symbol(mixture.name), Rounded(Series(summands)))


def _indexed(letter: str, name: str, model: Model) -> str:
    return letter if len(model.coordinates) == 1 else f"{letter}_{name}"


def _volatility(variance: Series, bars: bool = False) -> sp.Expr:
    """σ, as one number if it is constant: δσ = δ(σ²) / 2σ."""
    constant = variance.summands.get(sp.S.One)
    if constant is None or len(variance.summands) > 1 or constant[0] <= 0:
        return sp.sqrt(Rounded(variance, bars))
    root = np.sqrt(constant[0])
    return Rounded(Series([(sp.S.One, np.r_[root, constant[1:] / (2 * root)])]), bars)


def _motion(parts: Uncertain, shift: list[Series] | None = None) -> Iterator[Equation]:
    """M q_tt = force + σ Ẇ. A `shift` is added to the accelerations."""
    model = parts.model
    for row, name in enumerate(model.coordinates):
        masses = list(zip(parts.mass[row], model.coordinates, strict=True))
        inertia = Series.sum(mass * symbol(f"{other}_tt") for mass, other in masses)
        force, noise = (
            gathered(_about_the_centres(_without_idle_signs(parts.force[row], model)), model),
            symbol(_indexed("Ẇ", name, model)),
        )
        if shift:
            force += Series.sum(mass * added for mass, added in zip(parts.mass[row], shift, strict=True))
        if parts.variance[row]:
            volatility = _volatility(parts.variance[row])
            force += volatility.series * noise if isinstance(volatility, Rounded) else parts.one * (volatility * noise)
        yield Equation(Rounded(inertia), Rounded(force))


def _about_the_centres(force: Series) -> Series:
    """A derivative splits a central force into a x f(r) − a c f(r). This joins the two again, as a (x − c) f(r)."""
    summands = dict(force.summands)
    for shape, constant_part in force.summands.items():
        for bracket in shape.atoms(sp.Add) if shape in summands else ():
            offset, variable = bracket.as_coeff_Add()
            linear_part = summands.get(variable * shape) if variable.is_Symbol else None
            if linear_part is not None and math.isclose(constant_part[0], float(offset) * linear_part[0], rel_tol=1e-9):
                del summands[shape], summands[variable * shape]
                summands[bracket * shape] = summands.get(bracket * shape, 0) + linear_part
                break
    return Series(summands.items())


def _without_idle_signs(force: Series, model: Model) -> Series:
    """The derivative of a stop's (z + |z|)² holds (z + |z|) sign(z), which is just z + |z|. So it is with backlash."""
    ranges = model.details.get("data", {}).get("range", {})
    random = np.random.default_rng(0)
    states = {symbol(name): random.uniform(low, high, _TRIAL_STATES) for name, (low, high) in ranges.items()}
    signed: dict[sp.Expr, list[tuple[sp.Expr, np.ndarray]]] = defaultdict(list)
    for shape, coefficient in force.summands.items():
        rest = shape.xreplace(dict.fromkeys(shape.atoms(sp.sign), sp.S.One))
        if rest != shape and rest.has(sp.Abs) and coefficient[0] and shape.free_symbols <= states.keys():
            signed[rest].append((shape, coefficient))
    for rest, summands in signed.items():
        with_signs, without = Series(summands), evaluate(rest, states)
        values = with_signs.at(states)
        multiple = without @ values / (without @ without)
        rounding = _ROUNDING * max(abs(coefficient[0]) for _, coefficient in summands)
        if np.abs(values[:, 0] - multiple[0] * without).max() < rounding * np.abs(without).max():
            force -= with_signs
            if abs(multiple[0]) > rounding:
                force += Series([(rest, multiple)])
    return force


def _stratonovich(parts: Uncertain) -> Iterator[Equation]:
    model = parts.model
    if form := model.details.get("stratonovich"):
        shift = [parts.exact(formula_of(form["shift"][name], model)) for name in model.coordinates]
        yield from _motion(parts, shift)


def _correlations(model: Model) -> Iterator[Equation]:
    errors = model.details.get("correlation_error")
    for i, row in enumerate(model.noise_correlation or ()):
        for j in range(i + 1, len(row)):
            error = errors[i][j] if errors else 0.0
            if abs(row[j]) > 2 * error:  # the others only keep the matrix positive
                pair = symbol(f"ρ_{model.coordinates[i]},{model.coordinates[j]}")
                yield Equation(pair, measured(row[j], error))


def _hamiltonian(parts: Uncertain) -> Iterator[Equation]:
    """H = ½ (p − A)ᵀ M⁻¹ (p − A) + V, where A is the momentum at rest. A mass that holds a velocity has none."""
    if any(entry.symbols & set(parts.velocities) for row in parts.mass for entry in row):
        return
    kinetic = []
    for name, p in zip(parts.model.coordinates, parts.momenta, strict=True):
        carried = p.without(parts.velocities)
        kinetic.append(Rounded(parts.one * momentum(name) - carried) if carried else momentum(name))
    pattern = sp.Matrix([[int(bool(entry)) for entry in row] for row in parts.mass])
    energies = [
        _kinetic_energy(parts, [[parts.mass[i][j] for j in block] for i in block], [kinetic[i] for i in block])
        for block in map(sorted, pattern.connected_components())
    ]
    yield Equation(symbol("H"), Rounded(Series.sum([*energies, parts.potential])))


def _kinetic_energy(parts: Uncertain, mass: list[list[Series]], p: list[sp.Expr]) -> Series:
    """½ pᵀ M⁻¹ p, for coordinates that their masses couple."""
    size = range(len(p))
    pairs = [(i, j) for i in size for j in size]
    if not any(entry.symbols for row in mass for entry in row):
        zero = 0 * parts.one.at({})  # it gives an empty entry its shares of the errors
        matrix = np.array([[zero + entry.at({}) for entry in row] for row in mass])
        inverse = np.linalg.inv(matrix[..., 0])
        # δ(M⁻¹) = −M⁻¹ δM M⁻¹, for each independent error
        shares = -np.einsum("ia,abk,bj->ijk", inverse, matrix[..., 1:], inverse, optimize=len(p) > 3)
        return Series((p[i] * p[j], np.r_[inverse[i, j], shares[i, j]] / 2) for i, j in pairs)
    if len(p) > _LARGEST_WRITTEN_INVERSE:
        return parts.one * (symbol(QUADRATIC_FORM) / 2)
    above = Series.sum(_cofactor(parts, mass, i, j) * (p[i] * p[j]) for i, j in pairs)
    return parts.one * (Rounded(above * 0.5) / Rounded(_determinant(parts, mass)))


def _cofactor(parts: Uncertain, matrix: list[list[Series]], i: int, j: int) -> Series:
    minor = [row[:j] + row[j + 1 :] for row in matrix[:i] + matrix[i + 1 :]]
    return _determinant(parts, minor) * (-1) ** (i + j)


def _determinant(parts: Uncertain, matrix: list[list[Series]]) -> Series:
    if not matrix:
        return parts.one
    return Series.sum(entry * _cofactor(parts, matrix, 0, j) for j, entry in enumerate(matrix[0]))


def rivals(model: Model) -> list[dict[str, Any]]:
    """The nearest other terms that make sense, with `term` and `instead_of` as expressions."""
    found = [
        rival | {key: formula_of(rival[key], model) for key in ("term", "instead_of") if rival.get(key)}
        for rival in model.details.get("rivals", ())
    ]
    return [rival for rival in found if not _is_a_sine_of_no_angle(rival["term"], model)]


def _is_a_sine_of_no_angle(term: sp.Expr, model: Model) -> bool:
    """The cosine of a length, a speed or a voltage would change with the unit."""
    inside = {variable.name for function in term.atoms(sp.sin, sp.cos) for variable in function.free_symbols}
    others = inside & set(state_names(model.coordinates)) - set(model.angles)
    return any(unit_of(model, name) not in ("", "rad") for name in others)
