"""The features: the columns that the regression forms from the data, of which each candidate's equation is a sum.

Over one step, the equation of motion of each coordinate reads

    Δ(momentum) − ∫ force dt = noise.

A candidate's momentum and force are sums of monomials of the state. Many candidates share them, so the data are reduced
to the changes and integrals of the monomials alone.
"""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np

from stochlag.library.candidates import Candidate
from stochlag.library.operator import Operator, Values, origin_in
from stochlag.mechanics.algebra.polynomials import Monomial, Origin
from stochlag.mechanics.formula import text_of

FILM_SLOPES = (2, 4)  # the orders of the velocity's slopes that are instruments for a filmed field

# An origin at which no monomial vanishes by chance, in units of each coordinate's scale. The numbers
# are arbitrary. The shift grows from one coordinate to the next, so that it cancels in no difference.
_GENERIC_SHIFT, _GENERIC_SHIFT_STEP = 0.37, 0.011


@dataclass(frozen=True, eq=False)
class Features:
    """The instruments and the columns that are formed from the data, in that order.

    The columns are the changes of `momenta`, then the integrals of `forces`.

    An instrument is here an instrumental variable, and no sensor. It is known before a step, and so is independent of
    that step's noise. The instruments are the `forces` before the step; then, if `lagged`, the changes of `momenta`
    over the previous step; then, for a filmed field, the slopes of its velocity.
    """

    operator: Operator
    momenta: list[Monomial]
    forces: list[Monomial]
    lagged: bool

    @classmethod
    def of(cls, operator: Operator, candidates: Iterable[Candidate], movable: bool = True) -> Self:
        """Return the features that the candidates need: about any origin if they are `movable`, and else about zero."""
        survey = operator.survey
        origin = {}
        if movable:
            for i, name in enumerate(survey.coordinates):
                shift = _GENERIC_SHIFT + _GENERIC_SHIFT_STEP * i
                origin[name] = survey.centre[name] + shift * survey.scale[name]

        momenta: list[Monomial] = []
        forces: list[Monomial] = [()]  # the constant is always an instrument
        for candidate in candidates:
            for share in operator.shares(candidate, origin).values():
                momenta.extend(share.momentum)
                forces.extend(share.force)

        # Where a mass depends on an angle, no polynomial of the state predicts the accelerations.
        lagged = bool(survey.angles) and len(survey.coordinates) > 1
        return cls(operator, list(dict.fromkeys(momenta)), list(dict.fromkeys(forces)), lagged)

    @property
    def columns(self) -> int:
        """The number of columns."""
        return len(self.momenta) + len(self.forces)

    @property
    def instruments(self) -> int:
        """The number of instruments."""
        count = len(self.forces)
        if self.lagged:
            count += len(self.momenta)
        if self.operator.survey.is_filmed:
            count += len(FILM_SLOPES)
        return count

    @cached_property
    def labels(self) -> list[str]:
        """A name for each column."""
        expression = self.operator.algebra.expression
        changes = [f"change of {text_of(expression(monomial))}" for monomial in self.momenta]
        integrals = [f"integral of {text_of(expression(monomial))}" for monomial in self.forces]
        return changes + integrals

    def matrix(self, candidates: Sequence[Candidate], origin: Origin) -> np.ndarray:
        """Return each candidate's Δ(momentum) − ∫ force dt as a sum of columns, over (equation, column, candidate)."""
        matrix = np.zeros((len(self.operator.positions), self.columns, len(candidates)))
        for k, candidate in enumerate(candidates):
            for equation, share in self.operator.shares(candidate, origin).items():
                for monomial, value in share.momentum.items():
                    matrix[equation, self._momentum_columns[monomial], k] = value
                for monomial, value in share.force.items():
                    matrix[equation, self._force_columns[monomial], k] = -value
        return matrix

    def residuals(self, values: Values) -> np.ndarray:
        """Return a model's residuals as sums of columns, over (equation, column)."""
        terms = [term for term in values if term.moves]
        coefficients = np.array([values[term] for term in terms])
        return self.matrix(terms, origin_in(values)) @ coefficients

    def indices_in(self, whole: "Features") -> tuple[list[int], list[int]]:
        """Return where these instruments are among those of a larger set, and these columns among its columns."""
        momenta = [whole._momentum_columns[monomial] for monomial in self.momenta]
        forces = [whole._force_columns[monomial] for monomial in self.forces]

        instruments = [column - len(whole.momenta) for column in forces]
        if self.lagged:
            instruments += [len(whole.forces) + column for column in momenta]
        if self.operator.survey.is_filmed:
            instruments += range(whole.instruments - len(FILM_SLOPES), whole.instruments)
        return instruments, momenta + forces

    @cached_property
    def _momentum_columns(self) -> dict[Monomial, int]:
        return {monomial: column for column, monomial in enumerate(self.momenta)}

    @cached_property
    def _force_columns(self) -> dict[Monomial, int]:
        return {monomial: column for column, monomial in enumerate(self.forces, start=len(self.momenta))}
