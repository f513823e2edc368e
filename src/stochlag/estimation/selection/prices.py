"""The prices of terms: by how much each must lower χ² to be kept."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Self

from stochlag.estimation.problem import Problem, penalty
from stochlag.library.candidates import Candidate, sensor_of, viscous_friction
from stochlag.library.library import Library
from stochlag.mechanics.formula import symbol
from stochlag.mechanics.instruments import Channel
from stochlag.mechanics.model import Part

TIE = 9.0  # in χ²: models that differ by less than three standard deviations fit alike

# In a misspecified model, a term that adds less than this share of its part's force is left out. Friction is far
# weaker than the other forces, whose errors leak into it. docs/studies.md has the sweep that gives the shares.
MINIMUM_SHARES = {Part.LAGRANGIAN: 0.02, Part.DISSIPATION: 0.1}

_EXPECTED_PRICE = 2.0  # of a friction in a record that visibly decays: Akaike's, with nothing for having searched
_SENSOR_PRICE = 6.0  # lower than a term's: a sensor's noise that is left out biases the volatility
# The surcharge that doubles a term's minimum effect. In a misspecified model a few units of χ² would settle no tie.
_SURCHARGE_TO_DOUBLE = 4.0
# Times the minimum effect: that of an even and an odd power together. A law that cost more would lose to the
# polynomial that mimics it, though that fits worse and is no shorter.
_MOST_EFFECTS = 2.5
_LAST_RESORT_EFFECT = 30.0  # times the minimum effect
_ORIGIN_DISCOUNT = 0.95  # a moved origin wins a tie with a constant force, since it is easier to read


@dataclass(frozen=True)
class Prices:
    """What sets the price of each candidate, in χ²."""

    penalty: float  # for one among all candidates
    viscous_penalty: float  # for one among the coordinates: every oscillator is expected to have viscous friction
    viscous: frozenset[Candidate]  # those frictions
    kept: frozenset[Candidate]  # the terms that every model has, which cost nothing
    rate_sensors: frozenset[Candidate]  # their noise is so like the force's that it stays in, however faint
    drives: frozenset[Candidate]  # the plain force of each input on a lone coordinate. It was named because it acts
    is_lagrangian: bool = True  # or else a coupling that acts on one side alone is an ordinary term
    to_matter: Mapping[str, float] = field(default_factory=dict)  # under a tolerance: the least price, by part
    # Where the model is misspecified, by part:
    inflation: Mapping[str, float] = field(default_factory=dict)  # of χ², as the blocks of the data scatter
    minimum_effect: Mapping[str, float] = field(default_factory=dict)  # the χ² of a term too small to matter
    rounding: float = 0.0  # the χ² of one that may be an error of the arithmetic
    is_white: bool = True  # or else a new term of the noise would only follow what the motion lacks

    @classmethod
    def nominal(cls, problem: Problem, library: Library | None = None, is_lagrangian: bool = True) -> Self:
        """Return the prices for a model that holds, whose χ² means what it says.

        The `library` is the problem's, unless another is given.
        """
        names = problem.survey.coordinates
        viscous_penalty = penalty(len(names), problem.settings.selection.false_alarm)
        viscous = frozenset(map(viscous_friction, names))
        rate_sensors = frozenset(sensor_of(channel.name) for channel in Channel.all_of(names) if channel.order)
        library = library or problem.library
        if library.expected >= viscous:
            viscous_penalty = min(viscous_penalty, _EXPECTED_PRICE)
        inputs = problem.survey.inputs if len(names) == 1 else ()
        drives = frozenset(Candidate(Part.FORCING, symbol(signal), names[0]) for signal in inputs)
        return cls(problem.penalty, viscous_penalty, viscous, library.kept, rate_sensors, drives, is_lagrangian)

    @property
    def is_misspecified(self) -> bool:
        return bool(self.minimum_effect)

    def of(self, candidate: Candidate) -> float:
        """Return a candidate's price: the larger of what chance could gain, and what a term must gain to matter."""
        if candidate.part == Part.SENSOR:
            return 0.0 if candidate in self.rate_sensors else _SENSOR_PRICE
        if candidate in self.kept or candidate.part == Part.BLOCK:  # a block is paid for where it is proposed
            return 0.0
        part = priced_as(candidate)
        is_viscous = candidate in self.viscous
        by_chance = (self.viscous_penalty if is_viscous else self.penalty) + candidate.surcharge
        inflation = self.inflation.get(part, 1.0)
        to_matter = 0.0 if is_viscous or candidate.part == Part.PARAMETER else self.to_matter.get(part, 0.0)
        # An origin, a constant force and a parameter only say where something is, so they need not be large.
        if part == Part.LAGRANGIAN and candidate.part != Part.FORCING and candidate.expression.is_Symbol:
            discount = _ORIGIN_DISCOUNT if candidate.part == Part.ORIGIN else 1.0
            to_matter = min(to_matter, self.to_matter.get(Part.ORIGIN, to_matter))
            return max(by_chance * inflation, to_matter, self.rounding) * discount
        if candidate in self.drives:
            return by_chance * inflation
        effects = min(1 + candidate.surcharge / _SURCHARGE_TO_DOUBLE, _MOST_EFFECTS)
        if candidate.last_resort and (self.is_lagrangian or candidate.part != Part.FORCING):
            by_chance += self.penalty
            effects += _LAST_RESORT_EFFECT
        return max(by_chance * inflation, effects * max(self.minimum_effect.get(part, 0.0), to_matter))


def priced_as(candidate: Candidate) -> str:
    """Return the part whose prices a candidate has. Origins, parameters and inputs have the Lagrangian's."""
    return Part.LAGRANGIAN if candidate.part in (Part.ORIGIN, Part.PARAMETER, Part.FORCING) else candidate.part
