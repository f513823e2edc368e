"""The search for the shortest model: changes are proposed on a linear problem, and accepted on a true fit."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import permutations
from typing import Self

import numpy as np
import sympy as sp

from stochlag.estimation.fitting import FINEST_SHARE, TOLERANCE, Fit, Linear, Objective, fitted
from stochlag.estimation.scatter import all_blocks
from stochlag.estimation.selection.couplings import detached, equations_in, one_sided
from stochlag.estimation.selection.subsets import Regression
from stochlag.library.candidates import Candidate, kinetic, origin_of
from stochlag.library.library import Library
from stochlag.library.operator import Values

# Where the model is known to be imperfect, a term that is less of its part's force than this does not matter.
# Friction is far weaker than the other forces, whose errors leak into it.
SMALLEST_SHARES = {"lagrangian": 0.005, "dissipation": 0.1}
_LAST_RESORT = 30  # times that χ²
_PLAIN = 10  # times the noise's χ²: a term so far above all that is unexplained matters, whatever its share
_SENSOR_COST = 6.0  # lower than a term's: a sensor's noise that is left out biases the volatility
_SCALED_AS = {"origin": "lagrangian", "forcing": "lagrangian"}
_ROUNDS, _PROPOSALS = 12, 3


@dataclass(frozen=True, eq=False)
class Neighbourhood:
    """The linear problem about a fit. Its columns are `parameters`."""

    parameters: list[Candidate]
    regression: Regression
    current: list[int]
    kept: list[int]


@dataclass(frozen=True, eq=False)
class Search:
    objective: Objective
    library: Library
    penalty: float
    inflation: dict[str, float] = field(default_factory=dict)  # of χ² by part, where the blocks scatter too much
    slight: dict[str, float] = field(default_factory=dict)  # by part: the χ² of a term too small to matter
    is_white: bool = True  # or else a new term of the noise would only follow what the motion lacks
    is_lagrangian: bool = True  # or else couplings are forces of one equation each
    _explored: dict[Fit, tuple[list[Candidate], Linear]] = field(default_factory=dict, init=False)
    _near: dict[Fit, Neighbourhood] = field(default_factory=dict, init=False)

    def best(self, starts: Sequence[Values]) -> Fit:
        return min((self.refined(self.fit(start)) for start in starts), key=self.cost)

    def fit(self, values: Values, ceiling: float = np.inf) -> Fit:
        missing = {each: 0.0 for each in self.library.motion if each in self.library.kept and each not in values}
        fixed = {each: value for each, value in self.library.fixed.items() if each.moves or each in values}
        slight = min(max(self.slight.values(), default=0.0), self.objective.rows)
        return fitted(self.objective, values | missing, fixed, max(TOLERANCE, slight / 50), ceiling)

    def cost(self, fit: Fit) -> float:
        return fit.misfit + sum(map(self.price, fit.values))

    def price(self, candidate: Candidate) -> float:
        if candidate.part == "sensor":
            return _SENSOR_COST
        if candidate in self.library.kept:
            return 0.0
        dear = candidate.last_resort and (self.is_lagrangian or candidate.part != "forcing")
        part = _SCALED_AS.get(candidate.part, candidate.part)
        # In an imperfect model two terms never fit alike, so a preference has to be stronger there.
        price = max(
            (self.penalty * (1 + dear) + candidate.surcharge) * self.inflation.get(part, 1.0),
            self.slight.get(part, 0.0) * (1 + candidate.surcharge / 4 + _LAST_RESORT * dear),
        )
        return price * (1 - 1e-3 * (candidate.part == "origin"))

    def refined(self, fit: Fit, rounds: int = _ROUNDS) -> Fit:
        refused: set[frozenset[Candidate]] = set()
        for _ in range(rounds if np.isfinite(fit.misfit) else 0):
            for proposal in self._proposals(fit, refused):
                ceiling = self.cost(fit) - sum(map(self.price, proposal))
                if self.cost(trial := self.fit(proposal, ceiling)) < self.cost(fit) - 1e-2:
                    fit = trial
                    break
                refused.add(frozenset(proposal))
            else:
                break
        return fit

    def doubting(self, fit: Fit, imperfect: bool, is_early: bool = False) -> Self:
        """The search for data that this fit does not describe within their noise; else the same search.

        In an early fit the blocks may differ for want of a term of the Lagrangian, and must not hide that term.
        """
        split = all_blocks(fit)
        if not (imperfect or split.differs):
            return self
        explorer = replace(self, is_white=not imperfect)
        explorer._explored.update(self._explored)
        near, inflation, slight, whole = explorer.around(fit), {}, {}, {}
        parts = [_SCALED_AS.get(each.part, each.part) for each in near.parameters]
        for part, share in SMALLEST_SHARES.items():
            rest = [k for k in near.current if parts[k] != part or k in near.kept]
            rise = near.regression.moves(rest).misfit - near.regression.moves(near.current).misfit
            whole[part] = rise / len(self._masses)
            slight[part] = max(
                min(share**2 * whole[part], _PLAIN * self.objective.rows), FINEST_SHARE**2 * whole["lagrangian"]
            )
            own = [k for k in split.places if fit.free[k].part == part] or split.places
            inflation[part] = (
                float(np.median(split.inflation[own])) if own and not (is_early and part == "lagrangian") else 1.0
            )
        doubter = replace(explorer, inflation=inflation, slight=slight)
        doubter._explored.update(explorer._explored)
        return doubter

    def around(self, fit: Fit) -> Neighbourhood:
        if fit not in self._near:
            self._near[fit] = self._neighbourhood(fit)
        return self._near[fit]

    def with_coupled_masses(self, fit: Fit) -> Fit:
        """A constant coupling of masses can look like correlated noise, or like couplings that no L has."""
        operator = self.objective.operator
        hinted = any(each.part == "correlation" or is_one_sided(each) for each in fit.values)
        if not hinted or (self.slight and not any(map(is_one_sided, fit.values))):
            return fit
        speeds = [u * v for u in operator.velocities for v in operator.velocities if u != v]
        couplings = [each for each in self.library.motion if each.part == "lagrangian" and each.expression in speeds]
        own = [each for each in self.library.motion if len(operator.touched(each)) == 1 and not each.last_resort]
        springs = [each for each in self.library.motion if each.expression in self._products]
        start = {
            each: value for each, value in fit.values.items() if each.part != "correlation" and not is_one_sided(each)
        }
        rich = dict.fromkeys([*couplings, *springs, *(each for each in own if not each.surcharge)], 0.0) | start
        return min(fit, self.best([rich]), key=self.cost) if couplings else fit

    def or_detached(self, fit: Fit, equations: Sequence[Values], origin: dict[str, float]) -> tuple[Self, Fit]:
        """The fit; or, where no Lagrangian has its couplings or tells its masses, each equation on its own."""
        operator = self.objective.operator
        vague = any(fit.error(each) > fit.values[each] / 2 for each in self._masses if each in fit.free)
        if np.isfinite(fit.misfit) and not vague and not any(map(is_one_sided, fit.values)):
            return self, fit
        apart = [
            each
            for each in self.library.candidates
            if len(operator.touched(each)) == 1 or each.coordinate or each in self.library.kept
        ]
        search = replace(self, library=self.library.among(apart), is_lagrangian=False)
        noise = {each: value for each, value in fit.values.items() if not each.moves and each.part != "origin"}
        starts = [detached(operator, equations, origin) | noise]
        if np.isfinite(fit.misfit):
            origins = {each: value for each, value in fit.values.items() if each.part == "origin"}
            starts.append(detached(operator, equations_in(operator, fit.values), {}) | noise | origins)
        other = search.best(starts)
        return (search, other) if search.cost(other) < self.cost(fit) + 2 * self.penalty else (self, fit)

    @cached_property
    def _masses(self) -> list[Candidate]:
        return [kinetic(name) for name in self.objective.operator.survey.coordinates]

    @cached_property
    def _products(self) -> set[sp.Expr]:
        operator = self.objective.operator
        return {a * b for each in (operator.positions, operator.velocities) for a, b in permutations(each, 2)}

    def _offered(self, values: Values) -> Iterator[Candidate]:
        operator, names = self.objective.operator, self.objective.operator.survey.coordinates
        yield from values
        yield from self.library.motion
        yield from (each for each in self.objective.noise_candidates(values) if self.is_white or each.part == "sensor")
        if self.library.is_free:
            yield from (origin_of(name) for name in names if not operator.survey.rotates(name))
            couplings = [each for each in values if each.moves and len(operator.touched(each)) > 1]
            for i, j in sorted({pair for each in couplings for pair in permutations(operator.touched(each), 2)}):
                shapes = [operator.positions[j]] * (not operator.survey.rotates(names[j])) + [operator.velocities[j]]
                yield from (Candidate("forcing", shape, names[i], last_resort=True) for shape in shapes)
            for each in couplings:
                for i in operator.shares(each, {}):
                    yield from (term for term, _ in one_sided(operator, each, i) if term.part == "forcing")

    def _neighbourhood(self, fit: Fit) -> Neighbourhood:
        if fit not in self._explored:
            held = [each for each in fit.values if each in self.library.fixed or each == self._masses[0]]
            # A variance that is pressed against zero would go below it in the linear problem.
            held += [
                each
                for each, value in fit.values.items()
                if each.part == "variance" and 0 < 3 * value < fit.error(each) and each.expression == 1
            ]
            parameters = [each for each in dict.fromkeys(self._offered(fit.values)) if each not in held]
            self._explored[fit] = parameters, self.objective.explore(fit.values, parameters)
        parameters, linear = self._explored[fit]
        here = np.array([fit.values.get(each, 0.0) for each in parameters])
        # The linear problem would let a mass vanish, and its whole equation with it. That must cost more than it saves.
        masses = [k for k, each in enumerate(parameters) if each in self._masses]
        touched = self.objective.operator.touched
        savings = [
            self.penalty + sum(self.price(each) for each in fit.values if touched(parameters[k])[0] in touched(each))
            for k in masses
        ]
        priors = np.eye(len(parameters))[masses] * (np.sqrt(2 * np.array(savings)) / here[masses])[:, None]
        design = np.vstack([np.nan_to_num(linear.design), priors])
        target = design @ here - np.r_[linear.residual, np.zeros(len(masses))]
        regression = Regression(design, target)
        kept = [k for k, each in enumerate(parameters) if each in self.library.kept and each in fit.values]
        current = regression.independent([*kept, *(k for k, each in enumerate(parameters) if each in fit.values)])
        return Neighbourhood(parameters, regression, current, kept)

    def _proposals(self, fit: Fit, refused: set[frozenset[Candidate]]) -> Iterator[Values]:
        """Changes of the motion; of the variances; and last, of the motion with the last resorts.

        The variances are far from linear, so they change alone.
        """
        near = self.around(fit)
        costs = np.array([self.price(each) for each in near.parameters])
        present = np.array([each in fit.values for each in near.parameters], dtype=bool)
        variance = np.array([each.part == "variance" for each in near.parameters], dtype=bool)
        resort = np.array([each.last_resort for each in near.parameters], dtype=bool) & (costs > 0) & ~present
        now = near.regression.moves(near.current).misfit + costs[present].sum()
        held = {each: value for each, value in fit.values.items() if each not in near.parameters}
        for k, each in enumerate(near.parameters):
            if each.part in ("variance", "correlation") and not (present[k] or self.is_white):
                costs[k] = np.inf  # `_offered` has left them out, unless this fit was explored before the doubt
            if each.part == "sensor" and not present[k] and k in near.regression.independent([*near.current, k]):
                moves = near.regression.moves([*near.current, k])
                costs[k] = costs[k] if moves.coefficients[moves.members.index(k)] > 0 else np.inf
        rounds = [variance | resort] + [~variance] * bool(variance.any()) + [variance] * bool(resort.any())
        for frozen in rounds:
            kept = sorted({*near.kept, *(k for k in near.current if frozen[k])})
            tried = 0
            for cost, subset in near.regression.best_subsets(
                np.where(frozen & ~present, np.inf, costs), kept, near.current
            ):
                if cost > now - 0.1 or tried == _PROPOSALS:
                    break
                moves = near.regression.moves(subset)
                found = {
                    near.parameters[k]: float(value) for k, value in zip(moves.members, moves.coefficients, strict=True)
                }
                proposal = {each: fit.values[each] for each in self._masses} | held | found
                if frozenset(proposal) in refused or any(
                    value <= 0 for each, value in found.items() if each.part == "sensor"
                ):
                    continue
                if origins := {each: fit.values.get(each, 0.0) for each in proposal if each.part == "origin"}:
                    proposal = min(proposal, proposal | origins, key=self.objective.misfit)  # it is not linear either
                for _ in range(4):  # a variance that the linear problem made negative moves back towards the old one
                    if np.isfinite(self.objective.misfit(proposal)):
                        tried += 1
                        yield proposal
                        break
                    proposal |= {
                        each: (value + 3 * fit.values.get(each, 0.0)) / 4
                        for each, value in proposal.items()
                        if each.part == "variance"
                    }


def is_one_sided(candidate: Candidate) -> bool:
    """Whether a term is a coupling that acts on one of its coordinates alone."""
    return candidate.part == "forcing" and candidate.last_resort
