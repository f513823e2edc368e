"""The features that the candidates' equations are made of."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np

from stochlag.library.candidates import Candidate
from stochlag.library.operator import Operator, Values, origin_in
from stochlag.mechanics.formula import text_of
from stochlag.mechanics.polynomials import Monomial, Origin


@dataclass(frozen=True, eq=False)
class Features:
    """The columns that are formed from the data: increments of `momenta`, then integrals of `forces`.

    The instruments are the forces before each step, then with `lagged` the increments of the step before.
    """

    operator: Operator
    momenta: list[Monomial]
    forces: list[Monomial]
    lagged: bool

    @classmethod
    def of(cls, operator: Operator, candidates: Iterable[Candidate], movable: bool = True) -> Self:
        """Enough for the candidates; if they are `movable`, about any origin."""
        survey = operator.survey
        shifts = {name: (0.37 + 0.011 * i) * survey.scale[name] for i, name in enumerate(survey.coordinates)}
        anywhere = {name: survey.centre[name] + shift for name, shift in shifts.items()} if movable else {}
        shares = [share for each in candidates for share in operator.shares(each, anywhere).values()]
        momenta = list(dict.fromkeys(monomial for share in shares for monomial in share.momentum))
        forces = list(dict.fromkeys([(), *(monomial for share in shares for monomial in share.force)]))
        # Where a mass depends on an angle, no polynomial of the state predicts the accelerations.
        return cls(operator, momenta, forces, bool(survey.angles) and len(survey.coordinates) > 1)

    @property
    def columns(self) -> int:
        return len(self.momenta) + len(self.forces)

    @property
    def instruments(self) -> int:
        return len(self.forces) + len(self.momenta) * self.lagged + 2 * self.operator.survey.is_filmed

    @cached_property
    def labels(self) -> list[str]:
        shapes = [text_of(self.operator.algebra.expression(each)) for each in self.momenta + self.forces]
        return [f"{'change' if k < len(self.momenta) else 'integral'} of {text}" for k, text in enumerate(shapes)]

    def matrix(self, candidates: Sequence[Candidate], origin: Origin) -> np.ndarray:
        """The candidates' equations as sums of columns, over (equation, column, candidate)."""
        matrix = np.zeros((len(self.operator.positions), self.columns, len(candidates)))
        for k, candidate in enumerate(candidates):
            for i, share in self.operator.shares(candidate, origin).items():
                for monomial, value in share.momentum.items():
                    matrix[i, self._places[True, monomial], k] = value
                for monomial, value in share.force.items():
                    matrix[i, self._places[False, monomial], k] = -value
        return matrix

    def residuals(self, values: Values) -> np.ndarray:
        """A model's equations as sums of columns, over (equation, column)."""
        terms = [each for each in values if each.moves]
        return self.matrix(terms, origin_in(values)) @ np.array([values[each] for each in terms])

    def places_in(self, whole: "Features") -> tuple[list[int], list[int]]:
        """Where these instruments and these columns are among those of a larger set."""
        momenta = [whole._places[True, each] for each in self.momenta]
        forces = [whole._places[False, each] for each in self.forces]
        lags = [len(whole.forces) + each for each in momenta if self.lagged]
        more = range(whole.instruments - 2 * self.operator.survey.is_filmed, whole.instruments)
        return [*(each - len(whole.momenta) for each in forces), *lags, *more], momenta + forces

    @cached_property
    def _places(self) -> dict[tuple[bool, Monomial], int]:
        keys = [*((True, each) for each in self.momenta), *((False, each) for each in self.forces)]
        return {key: place for place, key in enumerate(keys)}
