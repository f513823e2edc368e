"""The state-space model of a `Model`, true or discovered."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from itertools import combinations

import sympy as sp

from stochlag.measurement.averaging_sensor import Window
from stochlag.measurement.block import Block, Contribution
from stochlag.measurement.chains import random_force_block, sensor_chain, static_frictions
from stochlag.measurement.read_inputs import ReadInputs
from stochlag.measurement.white_force import WhiteForce
from stochlag.mechanics.formula import symbol
from stochlag.mechanics.instruments import BlockRecord, Channel, Mixture, Sensor, time_name
from stochlag.mechanics.model import Model, Part, Term
from stochlag.statespace.system import Mechanics, StateSpace, placeholder


def state_space_of(
    model: Model,
    terms: Iterable[Term] | None = None,
    windows: Mapping[Sensor, Window | None] | None = None,
    has_gusts: bool = False,
) -> StateSpace:
    """Return the state space of a model, with all its terms or with the given `terms` alone.

    It has a sensor for each channel in `windows`, which says over what time that sensor takes its means. Without
    `windows` it reads the positions as they are, through the sensors' noise alone. If it `has_gusts`, its random
    force follows the input `GUSTINESS`.
    """
    parameters = _Parameters()
    motion, variances = _motion_and_variances(model, model.terms if terms is None else terms, parameters)
    white = WhiteForce(variances, _correlations(model, parameters))
    records = [replace(block, values=parameters.for_each(block.values)) for block in model.blocks]

    time, driving = time_name(model.coordinates, model.given), model.driving
    if windows:
        sensors = _sensors(model, windows, records, symbol(time), parameters)
        if time not in driving:  # a sensor may hum
            driving = (*driving, time)
    else:
        sensors = _sensors(model, dict.fromkeys(map(Channel, model.coordinates)), (), symbol(time), parameters)

    force = random_force_block(white.in_gusts() if has_gusts else white, records)
    rates = {name: parameters.put_into(rate) for name, rate in model.states.items()}
    mechanics = Mechanics(model.coordinates, driving, [*motion, *static_frictions(records)], rates)
    return StateSpace.assembled(mechanics, force, sensors, parameters.values)


class _Parameters:
    """Replaces a model's numbers by symbols, so that models of one form share their equations and their kernels."""

    def __init__(self) -> None:
        self.values: dict[sp.Symbol, float] = {}

    def new(self, value: float) -> sp.Symbol:
        """Return a new parameter that has this value."""
        name = placeholder("number", len(self.values))
        self.values[name] = float(value)
        return name

    def for_each(self, values: Mapping[str, float]) -> dict[str, sp.Symbol]:
        """Return a new parameter for each of these values, under the same name."""
        return {name: self.new(value) for name, value in values.items()}

    def put_into(self, formula: sp.Expr) -> sp.Expr:
        """Return the formula with a new parameter in place of each float that is not an exponent."""
        exponents = {power.exp for power in formula.atoms(sp.Pow)}
        return formula.xreplace({number: self.new(number) for number in sorted(formula.atoms(sp.Float) - exponents)})


def _motion_and_variances(
    model: Model, terms: Iterable[Term], parameters: _Parameters
) -> tuple[list[Contribution], dict[str, sp.Expr]]:
    """Return the summands of the Lagrangian, the dissipation and the forcing; and σ² of each coordinate."""
    motion = []
    variances = dict.fromkeys(model.coordinates, sp.S.Zero)
    for term in sorted(terms, key=_sorting_key):
        shape = parameters.put_into(term.expression)
        summand = parameters.new(term.coefficient) * shape
        if term.part == Part.VARIANCE:
            variances[str(term.coordinate)] += summand
        else:
            owners = (term.coordinate,) if term.coordinate else ()
            motion.append(Contribution(Part(term.part), owners, summand))
    return motion, variances


def _correlations(model: Model, parameters: _Parameters) -> dict[tuple[str, str], sp.Expr]:
    """Return the correlation of the random forces on each pair of coordinates, if the model has any."""
    if not model.noise_correlation:
        return {}
    pairs = combinations(enumerate(model.coordinates), 2)
    return {(first, second): parameters.new(model.noise_correlation[i][j]) for (i, first), (j, second) in pairs}


def _sensors(
    model: Model,
    windows: Mapping[Sensor, Window | None],
    records: Sequence[BlockRecord],
    time: sp.Symbol,
    parameters: _Parameters,
) -> list[Block]:
    """Return the blocks of each channel in turn: its chain of filters and sensor, and any inputs that it reads."""
    blocks: list[Block] = []
    for channel, window in windows.items():
        variance = parameters.new(model.sensor_noise.get(channel.name, 0.0) ** 2)
        of_inputs = {}
        if isinstance(channel, Mixture):
            weights = {read: parameters.new(weight) for read, weight in channel.parts()}
            of_inputs = {read: weight for read, weight in weights.items() if read.coordinate in model.inputs}
            of_the_motion = {read.name: weight for read, weight in weights.items() if read not in of_inputs}
            channel = replace(channel, weights=of_the_motion)
        blocks += sensor_chain(channel, records, variance, window, time)
        if of_inputs:
            blocks.append(ReadInputs(channel.name, of_inputs, window))
    return blocks


def _sorting_key(term: Term) -> tuple[str, str, str]:
    return term.part, term.coordinate or "", str(term.expression)
