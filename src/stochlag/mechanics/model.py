"""The one model type, for a true system and for a discovered one."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from enum import StrEnum
from functools import cached_property
from typing import Any

import numpy as np
import sympy as sp

from stochlag.mechanics import variation
from stochlag.mechanics.circle import Circle
from stochlag.mechanics.domain import LINE, PARTICLES, Domain
from stochlag.mechanics.formula import symbol
from stochlag.mechanics.instruments import BlockRecord, Channel, Mixture, Sensor, driving_names, rate_name, time_name
from stochlag.mechanics.verdict import Verdict


class Part(StrEnum):
    """What a term belongs to. A `Model` has the first four; the others are parts of a state space or of a fit."""

    LAGRANGIAN = "lagrangian"
    DISSIPATION = "dissipation"
    FORCING = "forcing"
    VARIANCE = "variance"
    CORRELATION = "correlation"
    READING = "reading"
    SENSOR = "sensor"
    RESET = "reset"
    SLIDING = "sliding"
    STATIC = "static"
    ORIGIN = "origin"
    BLOCK = "block"
    PARAMETER = "parameter"


PARTS = ("lagrangian", "dissipation", "forcing", "variance")  # of a `Model`, as users write them
# The kinds of block are defined in a higher layer, so these two lists repeat their traits. A test compares them.
PUMPS = ("pump", "pumped_gravity")  # the kinds that make a stiffness vary in time
KINDS_OF_A_COORDINATE = ("drive", "sticking", *PUMPS)  # the kinds that belong to a coordinate, and not to its sensor
_MOST_FILTERED_STATES = 20


@dataclass(frozen=True)
class Term:
    """One summand of a part of the model: `coefficient * expression`."""

    part: str
    expression: sp.Expr
    coefficient: float
    std_error: float = 0.0
    coordinate: str | None = None  # whose forcing or variance it is
    evidence: float | None = None  # the rise in χ² if the term is left out
    formula: sp.Expr | None = None  # where it holds parameters: the expression with their names in place of the numbers


@dataclass(frozen=True)
class FittedParameter:
    """A number inside a term, such as a centre, a gap or an exponent."""

    value: float
    std_error: float
    meaning: str = ""


@dataclass(frozen=True)
class Caution:
    """A reason to doubt a model. The message says what was seen, and what to try."""

    code: str
    message: str


@dataclass(frozen=True, eq=False, repr=False)
class Model:
    """A mechanical system under a random force, and the sensors that read it. In Itô's sense, its coordinates q obey

        d/dt ∂L/∂q_t − ∂L/∂q + ∂R/∂q_t = forcing + volatility · Ẇ.

    The Lagrangian L, the dissipation R, the forcing and the variance, which is volatility², are sums of its `terms`.
    """

    coordinates: tuple[str, ...]
    terms: tuple[Term, ...]
    inputs: tuple[str, ...] = ()  # the measured signals that drive it
    angles: tuple[str, ...] = ()  # the coordinates that wrap at a full turn
    is_field: bool = False  # for callers, and for model.json. The package itself asks `domain`
    noise_correlation: Sequence[Sequence[float]] | None = None  # None where the noises are independent
    covariance: Sequence[Sequence[float]] | None = None  # of the terms' coefficients, and then of the parameters
    sensor_noise: Mapping[str, float] = field(default_factory=dict)
    warnings: tuple[Caution, ...] = ()
    details: Mapping[str, Any] = field(default_factory=dict)  # how it was found, as plain JSON data
    channels: tuple[str, ...] = ()  # that were read, each q, q_t or q_tt; empty for the positions alone
    blocks: tuple[BlockRecord, ...] = ()  # what the sensors, the inputs and the random force were found to do
    mixtures: tuple[Mixture, ...] = ()  # the channels that mix several coordinates
    parameters: Mapping[str, FittedParameter] = field(default_factory=dict)
    conditions: tuple[str, ...] = ()  # that are constant within a run, and that the terms may hold
    circle: Circle | None = None  # where its coordinate is the angle of a point that was tracked as two columns
    verdict: Verdict | None = None  # on the data that it was found from
    domain: Domain = PARTICLES  # a field's is a line, unless it is given
    states: Mapping[str, sp.Expr] = field(default_factory=dict)  # the rate z_t of each hidden state z
    state_formulas: Mapping[str, sp.Expr] = field(default_factory=dict)  # the rates with their parameters' names

    def __post_init__(self) -> None:
        if self.is_field and self.domain == PARTICLES:
            object.__setattr__(self, "domain", LINE)
        object.__setattr__(self, "is_field", self.domain.is_field)

    @property
    def given(self) -> tuple[str, ...]:
        """The signals that the motion does not decide: the inputs and the conditions."""
        return *self.inputs, *self.conditions

    @cached_property
    def driving(self) -> tuple[str, ...]:
        """What the terms hold beside the state: the given signals, and perhaps their rates and the time."""
        formulas = [*(term.expression for term in self.terms), *self.states.values()]
        held = {variable.name for formula in formulas for variable in formula.free_symbols}
        held |= {rate_name(name) for name in self.read_inputs}
        others = driving_names(self.coordinates, self.given)[len(self.given) :]
        return *self.given, *(name for name in others if name in held)

    @property
    def time(self) -> sp.Symbol:
        """The symbol of the time in its formulas."""
        return symbol(time_name(self.coordinates, self.given))

    @property
    def read_inputs(self) -> tuple[str, ...]:
        """The inputs that stand in a sensor's equation."""
        read = {channel.coordinate for mixture in self.mixtures for channel, _ in mixture.parts()}
        return tuple(name for name in self.inputs if name in read)

    @property
    def has_instruments(self) -> bool:
        """Whether its readings are more than its positions with white noise."""
        is_plain = set(self.channels) <= set(self.coordinates) and not self.mixtures
        return not is_plain or any(block.signal and block.kind not in KINDS_OF_A_COORDINATE for block in self.blocks)

    @cached_property
    def sensors(self) -> tuple[Sensor, ...]:
        """What each channel reads."""
        mixtures = {mixture.name: mixture for mixture in self.mixtures}
        names = self.channels or self.coordinates
        return tuple(mixtures.get(name) or Channel.named(name, self.coordinates) for name in names)

    @cached_property
    def sensor_equations(self) -> dict[str, sp.Expr]:
        """For each channel that mixes several coordinates: what it reads, apart from its noise and its offset."""
        return {
            mixture.name: sp.Add(*(weight * symbol(name) for name, weight in mixture.weights.items()))
            for mixture in self.mixtures
        }

    @cached_property
    def lagrangian(self) -> sp.Expr:
        return self._sum(Part.LAGRANGIAN)

    @cached_property
    def dissipation(self) -> sp.Expr:
        """Rayleigh's function R."""
        return self._sum(Part.DISSIPATION)

    @cached_property
    def forcing(self) -> dict[str, sp.Expr]:
        return {name: self._sum(Part.FORCING, name) for name in self.coordinates}

    @cached_property
    def variance(self) -> dict[str, sp.Expr]:
        return {name: self._sum(Part.VARIANCE, name) for name in self.coordinates}

    @cached_property
    def volatility(self) -> dict[str, sp.Expr]:
        return {name: sp.sqrt(variance) for name, variance in self.variance.items()}

    @cached_property
    def mass_matrix(self) -> sp.Matrix:
        return variation.mass_matrix(self.lagrangian, self.coordinates)

    @cached_property
    def force(self) -> sp.Matrix:
        """The right-hand side of mass_matrix · acceleration = force, without the noise."""
        names, domain = self.coordinates, self.domain
        forces = variation.forces(self.lagrangian, self.dissipation, names, domain=domain, rates=self.states)
        return sp.Matrix(forces) + sp.Matrix(list(self.forcing.values()))

    @cached_property
    def acceleration(self) -> dict[str, sp.Expr]:
        return dict(zip(self.coordinates, variation.inverse(self.mass_matrix) * self.force, strict=True))

    @cached_property
    def hamiltonian(self) -> sp.Expr | None:
        """H in the momenta `p_q`, or None where L is not quadratic in the velocities."""
        return variation.legendre_transform(self.lagrangian, self.coordinates)

    def _sum(self, part: str, coordinate: str | None = None) -> sp.Expr:
        chosen = (term for term in self.terms if (term.part, term.coordinate) == (part, coordinate))
        return sp.Add(*(sp.Float(term.coefficient) * term.expression for term in chosen))


def terms_of(expression: sp.Expr, part: str, coordinate: str | None = None) -> list[Term]:
    """Return the summands of a formula as terms of one part. Powers of sums, such as a spring's, stay whole."""
    coefficients: dict[sp.Expr, float] = {}
    for summand in sp.Add.make_args(expression):
        number, shape = summand.as_independent(*summand.free_symbols, as_Add=False)
        if summand.is_number:
            number, shape = summand, sp.S.One
        pieces = [(t.expression, t.coefficient) for t in terms_of(shape, part)] if shape.is_Add else [(shape, 1.0)]
        for piece, share in pieces:
            coefficients[piece] = coefficients.get(piece, 0.0) + float(number) * share
    return [Term(part, shape, value, coordinate=coordinate) for shape, value in coefficients.items() if value]


def normalized(model: Model) -> Model:
    """Return a model of the same motion, scaled as a discovery is. It has no covariance.

    The motion tells only the ratios of masses that are coupled. So in each group of coupled coordinates, the first one
    gets the kinetic term q_t²/2.
    """
    groups = {name: {name} for name in model.coordinates}
    for term in model.terms:
        joined = set().union(*(groups[name] for name in _coordinates_of(term, model)))
        groups |= dict.fromkeys(joined, joined)

    coefficients = {term.expression: term.coefficient for term in model.terms if term.part == Part.LAGRANGIAN}
    terms = []
    for term in model.terms:
        group = groups[_coordinates_of(term, model).pop()]
        first = min(group, key=model.coordinates.index)
        mass = 2 * coefficients.get(variation.velocity(first) ** 2, 0.5)
        scale = mass**2 if term.part == Part.VARIANCE else mass
        terms.append(replace(term, coefficient=term.coefficient / scale, std_error=term.std_error / abs(scale)))
    return replace(model, terms=tuple(terms), covariance=None)


def _coordinates_of(term: Term, model: Model) -> set[str]:
    """Return the coordinates in whose equations a term stands. One that holds none is counted with the first."""
    if term.coordinate:
        return {term.coordinate}
    held = as_if_stuck(term.expression, model.states, model.coordinates).free_symbols
    names = {name for name in model.coordinates if held & {symbol(name), variation.velocity(name)}}
    return names or {model.coordinates[0]}


def as_if_stuck(expression: sp.Expr, rates: variation.Rates, coordinates: Sequence[str]) -> sp.Expr:
    """Return a formula with the stretch Σ aᵢ qᵢ in the place of each hidden state, as it is until it slips."""
    stretches = {
        symbol(hidden): sp.Add(*(lever * symbol(name) for lever, name in zip(levers, coordinates, strict=True)))
        for hidden, levers in variation.levers(rates, coordinates).items()
    }
    return expression.xreplace(stretches)


def without_drives(model: Model) -> Model:
    """Return the model without the terms that hold the time, which are those of drives and pumps."""
    kept = [k for k, term in enumerate(model.terms) if not term.expression.has(model.time)]
    if len(kept) == len(model.terms):
        return model
    rows = [*kept, *range(len(model.terms), len(model.terms) + len(model.parameters))]
    covariance = model.covariance and tuple(tuple(model.covariance[i][j] for j in rows) for i in rows)
    return replace(model, terms=tuple(model.terms[k] for k in kept), covariance=covariance)


def with_values(model: Model, values: Sequence[float] | np.ndarray) -> Model:
    """Return the model with other values of its coefficients and parameters, given in the order of the covariance."""
    pairs = zip(model.parameters.items(), values[len(model.terms) :], strict=True)
    parameters = {name: replace(parameter, value=float(value)) for (name, parameter), value in pairs}
    numbers = {symbol(name): sp.Float(parameter.value) for name, parameter in parameters.items()}
    terms = []
    for term, coefficient in zip(model.terms, values, strict=False):
        expression = term.expression if term.formula is None else term.formula.xreplace(numbers)
        terms.append(replace(term, expression=expression, coefficient=float(coefficient)))
    states = {**model.states, **{name: formula.xreplace(numbers) for name, formula in model.state_formulas.items()}}
    return replace(model, terms=tuple(terms), parameters=parameters, states=states)


def usual_conditions(model: Model) -> dict[sp.Symbol, float]:
    """Return each condition's mean over the data."""
    means = model.details.get("data", {}).get("mean", {})
    return {symbol(name): means.get(name, 0.0) for name in model.conditions}


def held_names(model: Model) -> set[str]:
    """Return the names of the variables that stand in its terms."""
    return {variable.name for term in model.terms for variable in term.expression.free_symbols}


def acting_inputs(model: Model) -> list[str]:
    """Return the inputs that stand in some term, themselves or by their rates."""
    held = held_names(model)
    return [name for name in model.inputs if held & {name, rate_name(name)}]


def is_modal(model: Model) -> bool:
    """Return whether it was discovered in normal coordinates, which are neither columns nor a system file's own."""
    return bool(model.details.get("estimator", {}).get("name") == "spectral")


def is_too_large_to_filter(model: Model) -> bool:
    """Return whether a structure's filter would take minutes. Its time grows as the cube of its number of states."""
    return 2 * len(model.coordinates) + len(model.mixtures) > _MOST_FILTERED_STATES


def is_linear(model: Model) -> bool:
    """Return whether its forces are linear in the state and the inputs together, and have no memory."""
    return not model.states and all(
        has_a_linear_force(model, term) for term in model.terms if term.part != Part.VARIANCE
    )


def has_a_linear_force(model: Model, term: Term) -> bool:
    """Return whether a term's degree is at most 1 if it belongs to the forcing, and else at most 2."""
    if term.expression.has(*map(symbol, model.states)):
        return False
    names = [*model.domain.state_names(model.coordinates), *model.inputs, *map(rate_name, model.inputs)]
    held = term.expression.free_symbols & (set(map(symbol, names)) - set(model.domain.places))
    if not held:
        return True
    highest = 1 if term.part == Part.FORCING else 2
    return bool(term.expression.is_polynomial(*held)) and sp.Poly(term.expression, *held).total_degree() <= highest


def is_under_feedback(model: Model) -> bool:
    """Return whether a controller computes an input from the readings, by its blocks or by its warnings."""
    return "feedback" in [*(block.kind for block in model.blocks), *(caution.code for caution in model.warnings)]
