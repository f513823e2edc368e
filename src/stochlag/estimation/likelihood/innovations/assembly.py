"""From a fit's values to the state-space model that they describe."""

from dataclasses import replace

import sympy as sp

from stochlag.library.candidates import Candidate, kinetic, origin_of, sensor_of
from stochlag.library.library import Library
from stochlag.library.operator import Operator, Values
from stochlag.measurement.block import Block, Contribution
from stochlag.measurement.chains import random_force_block, sensor_chain, static_frictions
from stochlag.measurement.kind import PumpingKind
from stochlag.measurement.kinds import KINDS
from stochlag.measurement.tone import sinusoid
from stochlag.measurement.white_force import WhiteForce
from stochlag.mechanics.formula import symbol
from stochlag.mechanics.instruments import BlockRecord, driving_names
from stochlag.mechanics.model import PUMPS, Part
from stochlag.preparation.views.view import View
from stochlag.statespace.system import Equations, Mechanics, StateSpace, placeholder

Symbols = dict[Candidate, sp.Symbol]


class Assembly:
    """It builds the state-space model of any values under one view, and keeps the equations of each set of terms.

    In the equations a symbol stands for each value, so they serve every step of a fit.
    """

    def __init__(self, operator: Operator, library: Library, view: View) -> None:
        self.operator, self.library, self.view = operator, library, view
        self._driving = driving_names(operator.survey.coordinates, operator.survey.given, bool(view.gustiness))
        self._time = symbol(self._driving[-1])
        self._numbers: dict[Candidate, int] = {}
        self._equations: dict[frozenset[Candidate], Equations] = {}

    def symbol(self, candidate: Candidate) -> sp.Symbol:
        """Return the symbol that stands for a candidate's value."""
        return placeholder("value", self._numbers.setdefault(candidate, len(self._numbers)))

    def state_space(self, values: Values) -> StateSpace:
        numbers = {self.symbol(candidate): value for candidate, value in values.items()}
        terms = frozenset(values)
        if terms not in self._equations:
            symbols = {candidate: self.symbol(candidate) for candidate in sorted(terms, key=self._numbers.__getitem__)}
            records = [_with_symbols(block, symbols) for block in self.view.blocks]
            force = random_force_block(self._white_force(symbols), records)
            assembled = StateSpace.assembled(
                self._mechanics(symbols, records), force, self._sensors(symbols, records), numbers
            )
            self._equations[terms] = assembled.equations
        return StateSpace(self._equations[terms], numbers)

    def _mechanics(self, symbols: Symbols, records: list[BlockRecord]) -> Mechanics:
        """Return the terms of the motion, with those of the drives, the pumps and the static frictions."""
        survey, terms = self.operator.survey, []
        for candidate, summand in self._summands(symbols).items():
            if candidate.moves:
                owners = (candidate.coordinate,) if candidate.coordinate else ()
                terms.append(Contribution(Part(candidate.part), owners, summand))
        terms += [self._periodic(record, symbols) for record in records if record.kind in ("drive", *PUMPS)]
        terms += static_frictions(records)
        return Mechanics(survey.coordinates, self._driving, terms, self.operator.laws.rates_for(symbols))

    def _periodic(self, record: BlockRecord, symbols: Symbols) -> Contribution:
        """Return the term of a drive or a pump. It is fitted for a unit mass, as the variance is."""
        name, kind = record.signal, KINDS[record.kind]
        strength = self._mass(name, symbols) * sinusoid(**record.values, time=self._time)
        if not isinstance(kind, PumpingKind):
            return Contribution(Part.FORCING, (name,), strength)
        origin = symbols.get(origin_of(name), sp.S.Zero)
        return Contribution(Part.LAGRANGIAN, (), -strength * kind.potential(symbol(name), origin))

    def _white_force(self, symbols: Symbols) -> WhiteForce:
        """Return the random force before any block has coloured it."""
        names = self.operator.survey.coordinates
        variances, correlations = dict.fromkeys(names, sp.S.Zero), {}
        for candidate, summand in self._summands(symbols).items():
            if candidate.part == Part.VARIANCE:
                # A fitted variance is for a unit mass, so that the data tell it and the mass apart.
                name = str(candidate.coordinate)
                mass = 1 if candidate in self.library.fixed else self._mass(name, symbols)
                variances[name] += mass**2 * summand
            elif candidate.part == Part.CORRELATION:
                i, j = self.operator.touched(candidate)
                correlations[names[i], names[j]] = sp.tanh(symbols[candidate])
        force = WhiteForce(variances, correlations)
        return force.in_gusts() if self.view.gustiness else force

    def _sensors(self, symbols: Symbols, records: list[BlockRecord]) -> list[Block]:
        """Return the blocks that lead from the motion to the readings of all channels."""
        sensors: list[Block] = []
        for channel, window in self.view.windows.items():
            variance = symbols.get(sensor_of(channel.name), sp.S.Zero)
            rest = sp.S.Zero if channel.order else symbols.get(origin_of(channel.coordinate), sp.S.Zero)
            sensors += sensor_chain(channel, records, variance, window, self._time, rest)
        return sensors

    def _summands(self, symbols: Symbols) -> dict[Candidate, sp.Expr]:
        """Return each term times its coefficient."""
        return {candidate: name * self.operator.written(candidate, symbols) for candidate, name in symbols.items()}

    def _mass(self, name: str, symbols: Symbols) -> sp.Expr:
        return 2 * symbols[kinetic(name)]


def _with_symbols(block: BlockRecord, symbols: Symbols) -> BlockRecord:
    """Return a block with a symbol for each fitted value. A harmonic gets its multiple of the common frequency."""
    values = {
        name: symbols[value] if isinstance(value, Candidate) else sp.Float(value)
        for name, value in block.values.items()
    }
    if "harmonic" in values:
        values["frequency"] *= values.pop("harmonic")
    return replace(block, values=values)
