"""From a fit's values to the state-space model that they describe. This is where each block is chosen."""

import sympy as sp

from stochlag.library.candidates import Candidate, kinetic, sensor_of
from stochlag.library.library import Library
from stochlag.library.operator import Operator, Values
from stochlag.measurement.averaging_sensor import AveragingSensor
from stochlag.measurement.block import Block, Contribution
from stochlag.measurement.position_sensor import PositionSensor
from stochlag.measurement.white_force import WhiteForce
from stochlag.mechanics.model import Part
from stochlag.mechanics.polynomials import moved
from stochlag.statespace.system import Equations, Mechanics, StateSpace, placeholder

Symbols = dict[Candidate, sp.Symbol]


class Assembly:
    """Each value becomes a parameter of one block. The readings are means of `averaged` samples."""

    def __init__(self, operator: Operator, library: Library, averaged: int) -> None:
        self.operator, self.library, self.averaged = operator, library, averaged
        self._numbers: dict[Candidate, int] = {}
        self._equations: dict[frozenset[Candidate], Equations] = {}

    def symbol(self, candidate: Candidate) -> sp.Symbol:
        return placeholder("value", self._numbers.setdefault(candidate, len(self._numbers)))

    def state_space(self, values: Values) -> StateSpace:
        numbers = {self.symbol(candidate): value for candidate, value in values.items()}
        terms = frozenset(values)
        if terms not in self._equations:
            symbols = {candidate: self.symbol(candidate) for candidate in sorted(terms, key=self._numbers.__getitem__)}
            sensors = [self._sensor(name, symbols) for name in self.operator.survey.coordinates]
            assembled = StateSpace.assembled(self._mechanics(symbols), self._excitation(symbols), sensors, numbers)
            self._equations[terms] = assembled.equations
        return StateSpace(self._equations[terms], numbers)

    def _mechanics(self, symbols: Symbols) -> Mechanics:
        survey, terms = self.operator.survey, []
        for candidate, summand in _summands(symbols).items():
            if candidate.moves:
                owners = (candidate.coordinate,) if candidate.coordinate else ()
                terms.append(Contribution(Part(candidate.part), owners, summand))
        return Mechanics(survey.coordinates, survey.inputs, terms)

    def _excitation(self, symbols: Symbols) -> Block:
        names = self.operator.survey.coordinates
        variances, correlations = dict.fromkeys(names, sp.S.Zero), {}
        for candidate, summand in _summands(symbols).items():
            if candidate.part == Part.VARIANCE:
                # A fitted variance is for a unit mass, so that the data tell it and the mass apart.
                name = str(candidate.coordinate)
                mass = 1 if candidate in self.library.fixed else 2 * symbols[kinetic(name)]
                variances[name] += mass**2 * summand
            elif candidate.part == Part.CORRELATION:
                i, j = self.operator.touched(candidate)
                correlations[names[i], names[j]] = sp.tanh(symbols[candidate])
        return WhiteForce(variances, correlations)

    def _sensor(self, name: str, symbols: Symbols) -> Block:
        variance = symbols.get(sensor_of(name), sp.S.Zero)
        if self.averaged > 1:
            return AveragingSensor(name, variance, self.averaged, self.operator.survey.sampling_step)
        return PositionSensor(name, variance)


def _summands(symbols: Symbols) -> dict[Candidate, sp.Expr]:
    """Each term times its coefficient, written about the origins."""
    origin = {str(candidate.coordinate): name for candidate, name in symbols.items() if candidate.part == Part.ORIGIN}
    return {candidate: name * moved(candidate.expression, origin) for candidate, name in symbols.items()}
