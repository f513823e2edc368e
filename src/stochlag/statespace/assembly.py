"""The state-space model of a `Model`, true or discovered."""

from collections.abc import Iterable, Mapping
from dataclasses import replace
from itertools import combinations

import sympy as sp

from stochlag.measurement.averaging_sensor import Window
from stochlag.measurement.block import Block, Contribution
from stochlag.measurement.chains import force_of, sensor_chain, static_frictions
from stochlag.measurement.read_inputs import ReadInputs
from stochlag.measurement.white_force import WhiteForce
from stochlag.mechanics.formula import symbol
from stochlag.mechanics.instruments import Channel, Mixture, Sensor, time_name
from stochlag.mechanics.model import Model, Part, Term
from stochlag.statespace.system import Mechanics, StateSpace, placeholder


def state_space_of(
    model: Model,
    terms: Iterable[Term] | None = None,
    windows: Mapping[Sensor, Window | None] | None = None,
    has_gusts: bool = False,
) -> StateSpace:
    """With all of the model's terms, or with some. Every number becomes a parameter, so like models share a form.

    It has a sensor for each channel in `windows`, which says over what time that one takes its means.
    Without them it reads the positions as they are, through the sensors' noise alone. If it `has_gusts`, its random
    force follows the input `GUSTINESS`.
    """
    values: dict[sp.Symbol, float] = {}

    def parameter(value: float) -> sp.Symbol:
        name = placeholder("number", len(values))
        values[name] = float(value)
        return name

    def with_parameters(formula: sp.Expr) -> sp.Expr:
        exponents = {power.exp for power in formula.atoms(sp.Pow)}
        return formula.xreplace({number: parameter(number) for number in sorted(formula.atoms(sp.Float) - exponents)})

    motion = []
    variances = dict.fromkeys(model.coordinates, sp.S.Zero)
    for term in sorted(model.terms if terms is None else terms, key=_order):
        shape = with_parameters(term.expression)
        summand = parameter(term.coefficient) * shape
        if term.part == Part.VARIANCE:
            variances[str(term.coordinate)] += summand
        else:
            owners = (term.coordinate,) if term.coordinate else ()
            motion.append(Contribution(Part(term.part), owners, summand))

    correlations = {}
    if model.noise_correlation:
        for (i, first), (j, second) in combinations(enumerate(model.coordinates), 2):
            correlations[first, second] = parameter(model.noise_correlation[i][j])

    records = [
        replace(block, values={name: parameter(value) for name, value in block.values.items()})
        for block in model.blocks
    ]
    time, driving = time_name(model.coordinates, model.given), model.driving
    if windows and time not in driving:  # a sensor may hum
        driving = (*driving, time)
    sensors: list[Block] = []
    for channel, window in (windows or dict.fromkeys(map(Channel, model.coordinates))).items():
        variance = parameter(model.sensor_noise.get(channel.name, 0.0) ** 2)
        of_inputs = {}
        if isinstance(channel, Mixture):
            weights = {read: parameter(weight) for read, weight in channel.parts()}
            of_inputs = {read: weights.pop(read) for read in list(weights) if read.coordinate in model.inputs}
            channel = replace(channel, weights={read.name: weight for read, weight in weights.items()})
        sensors += sensor_chain(channel, records if windows else (), variance, window, symbol(time))
        sensors += [ReadInputs(channel.name, of_inputs, window)] if of_inputs else []
    white = WhiteForce(variances, correlations)
    force = force_of(white.in_gusts() if has_gusts else white, records)
    rates = {name: with_parameters(rate) for name, rate in model.states.items()}
    mechanics = Mechanics(model.coordinates, driving, [*motion, *static_frictions(records)], rates)
    return StateSpace.assembled(mechanics, force, sensors, values)


def _order(term: Term) -> tuple[str, str, str]:
    return term.part, term.coordinate or "", str(term.expression)
