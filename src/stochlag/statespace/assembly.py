"""The state-space model of a `Model`, true or discovered."""

from collections.abc import Iterable
from itertools import combinations

import sympy as sp

from stochlag.measurement.block import Contribution
from stochlag.measurement.position_sensor import PositionSensor
from stochlag.measurement.white_force import WhiteForce
from stochlag.mechanics.model import Model, Part, Term
from stochlag.statespace.system import Mechanics, StateSpace, placeholder


def state_space_of(model: Model, terms: Iterable[Term] | None = None) -> StateSpace:
    """With all of the model's terms, or with some. Every number becomes a parameter, so like models share a form."""
    values: dict[sp.Symbol, float] = {}

    def parameter(value: float) -> sp.Symbol:
        name = placeholder("number", len(values))
        values[name] = float(value)
        return name

    motion = []
    variances = dict.fromkeys(model.coordinates, sp.S.Zero)
    for term in sorted(model.terms if terms is None else terms, key=_order):
        exponents = {power.exp for power in term.expression.atoms(sp.Pow)}
        inner = {number: parameter(number) for number in sorted(term.expression.atoms(sp.Float) - exponents)}
        summand = parameter(term.coefficient) * term.expression.xreplace(inner)
        if term.part == Part.VARIANCE:
            variances[str(term.coordinate)] += summand
        else:
            owners = (term.coordinate,) if term.coordinate else ()
            motion.append(Contribution(Part(term.part), owners, summand))

    correlations = {}
    if model.noise_correlation:
        for (i, first), (j, second) in combinations(enumerate(model.coordinates), 2):
            correlations[first, second] = parameter(model.noise_correlation[i][j])

    sensors = [PositionSensor(name, parameter(model.sensor_noise.get(name, 0.0) ** 2)) for name in model.coordinates]
    mechanics = Mechanics(model.coordinates, model.inputs, motion)
    return StateSpace.assembled(mechanics, WhiteForce(variances, correlations), sensors, values)


def _order(term: Term) -> tuple[str, str, str]:
    return term.part, term.coordinate or "", str(term.expression)
