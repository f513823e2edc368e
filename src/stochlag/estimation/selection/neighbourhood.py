"""The linear problem about a fit, in every candidate that might join it."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np

from stochlag.estimation.fitting import Fit, LinearProblem, Objective
from stochlag.estimation.selection.one_sided import one_sided_candidates
from stochlag.estimation.selection.prices import Prices
from stochlag.estimation.selection.subsets import Regression, SubsetFit
from stochlag.library.candidates import Candidate, additive_noise, kinetic, origin_of
from stochlag.library.library import Library
from stochlag.library.operator import Operator, Values
from stochlag.mechanics.model import Part


@dataclass(frozen=True, eq=False)
class Exploration:
    """The objective, linearized about a fit in all candidates.

    That takes a pass over the data. It does not depend on the prices, so searches at other prices share it.
    """

    parameters: list[Candidate]
    linear: LinearProblem

    @classmethod
    def of(cls, objective: Objective, library: Library, fit: Fit) -> Self:
        names = objective.operator.survey.coordinates
        held = {kinetic(names[0]), *library.fixed}
        for noise in map(additive_noise, names):
            # A variance that is pressed against zero would go below it in the linear problem.
            if 0 < 3 * fit.values.get(noise, 0.0) < fit.error(noise):
                held.add(noise)
        offered = dict.fromkeys(_offered(objective, library, fit.values))
        parameters = [term for term in offered if not (term in held and term in fit.values)]
        return cls(parameters, objective.explore(fit.values, parameters))


@dataclass(frozen=True, eq=False)
class Neighbourhood:
    """χ² as a regression whose columns are `parameters`, and whose coefficients are their values."""

    parameters: list[Candidate]
    regression: Regression
    current: list[int]  # the columns of the fit
    kept: list[int]  # those of them that no single change may remove

    @classmethod
    def of(cls, operator: Operator, fit: Fit, exploration: Exploration, prices: Prices) -> Self:
        parameters, linear = exploration.parameters, exploration.linear
        here = np.array([fit.values.get(term, 0.0) for term in parameters])
        priors = _mass_priors(operator, fit, parameters, prices)
        design = np.vstack([np.nan_to_num(linear.design), priors])
        regression = Regression(design, design @ here - np.r_[linear.residual, np.zeros(len(priors))])
        present = [k for k, term in enumerate(parameters) if term in fit.values]
        # A law goes only together with its parameters, which is no single change. `TermSearch.without` tries that.
        laws = operator.laws
        bound = {*prices.kept, *laws.terms, *(inner.candidate for inner in laws.parameters if inner.is_required)}
        kept = [k for k in present if parameters[k] in bound or parameters[k].part == Part.BLOCK]
        return cls(parameters, regression, regression.independent([*kept, *present]), kept)

    @cached_property
    def moves(self) -> SubsetFit:
        """The least squares of the fit's own columns, and the misfit after each single change to them."""
        return self.regression.moves(self.current)

    def values_of(self, columns: Iterable[int]) -> Values:
        """Return the values that the linear problem gives these columns, when the others are zero."""
        moves = self.regression.moves(columns)
        return {self.parameters[k]: float(value) for k, value in zip(moves.members, moves.coefficients, strict=True)}


def _offered(objective: Objective, library: Library, values: Values) -> Iterator[Candidate]:
    """Yield the terms of a fit, and all that might join them. Some come more than once."""
    survey, laws = objective.operator.survey, objective.operator.laws
    yield from values
    in_use = laws.held_by(values)
    yield from (parameter.candidate for parameter in in_use)
    for term in [*library.motion, *objective.noise_candidates(values)]:
        if all(parameter in in_use for parameter in laws.held_by([term])):
            yield term
    if library.is_free:
        movable = (name for name in survey.coordinates if not (survey.rotates(name) or name in library.anchored))
        yield from map(origin_of, movable)
        yield from one_sided_candidates(objective.operator, values)


def _mass_priors(operator: Operator, fit: Fit, parameters: list[Candidate], prices: Prices) -> np.ndarray:
    """Return rows of the design that hold each mass near its value.

    The linear problem would let a mass vanish, and its equation with it. That must cost more than it saves.
    """
    rows = []
    for i, name in enumerate(operator.survey.coordinates):
        mass = kinetic(name)
        if mass in parameters:
            saving = prices.penalty + sum(prices.of(term) for term in fit.values if i in operator.touched(term))
            rows.append(np.zeros(len(parameters)))
            rows[-1][parameters.index(mass)] = np.sqrt(2 * saving) / fit.values[mass]
    return np.reshape(rows, (len(rows), len(parameters)))
