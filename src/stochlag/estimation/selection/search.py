"""The search for the shortest model. Changes are proposed on a linear problem, and accepted on a true fit.

A model's cost is its misfit plus the prices of its terms. This search serves every estimator.
"""

from collections.abc import Callable, Collection, Iterator, Sequence
from dataclasses import dataclass, field, replace
from itertools import islice
from typing import Self

import numpy as np

from stochlag.estimation.fitting import FINEST_SHARE, TOLERANCE, Fit, Objective, fitted
from stochlag.estimation.scatter import all_blocks
from stochlag.estimation.selection.cancellation import Cancellation
from stochlag.estimation.selection.damping import leaves_a_mode_undamped
from stochlag.estimation.selection.neighbourhood import Exploration, Neighbourhood, is_noise_term
from stochlag.estimation.selection.prices import MINIMUM_SHARES, TIE, Prices, priced_as
from stochlag.estimation.selection.subsets import Moves
from stochlag.library.candidates import Candidate, kinetic
from stochlag.library.library import Library
from stochlag.library.operator import Operator, Values, origin_in
from stochlag.mechanics.model import Part

MOST_ROUNDS = 12
_TRIALS_A_KIND = 3  # of the linear problem's best subsets, in a round
_SUBSETS_A_KIND = 30  # among which those are sought. The others may have no positive mass or variance
_WORTH_A_TRIAL = 0.1  # in χ²
_WITHIN_REACH = 2  # prices: by so much the linear problem may misjudge a change of many terms
_UNMISTAKABLE = 10  # times the χ² that is left to explain: a term that gains so much matters, whatever its share


@dataclass(frozen=True, eq=False)
class TermSearch:
    objective: Objective
    library: Library
    prices: Prices
    _explorations: dict[tuple[Fit, Library], Exploration] = field(default_factory=dict)  # kept by `replace`

    @property
    def operator(self) -> Operator:
        return self.objective.operator

    def fit(self, values: Values, ceiling: float = np.inf, tolerance: float = TOLERANCE) -> Fit:
        """The best values for these terms, and for those that the user wants in every model."""
        missing = {term: 0.0 for term in self.library.motion if term in self.library.kept and term not in values}
        fixed = {term: value for term, value in self.library.fixed.items() if term.moves or term in values}
        # Where terms are told apart only by a large χ², the last digits of the minimum are not needed.
        coarsest = min(max(self.prices.minimum_effect.values(), default=0.0), self.objective.rows)
        return fitted(self.objective, values | missing, fixed, max(tolerance, coarsest / 50), ceiling)

    def cost(self, fit: Fit) -> float:
        """Infinite for a fit that cannot be a result."""
        if not fit.is_usable or self.cancels(fit.values):
            return np.inf
        return fit.misfit + self._price(fit.values) + self._undamped_surcharge(fit.values)

    def best(self, starts: Sequence[Values]) -> Fit:
        return min((self.refined(self.fit(start)) for start in starts), key=self.cost)

    def refined(self, fit: Fit, rounds: int = MOST_ROUNDS) -> Fit:
        """Take the first proposal whose true fit lowers the cost, and again from there, until none does."""
        if not fit.is_usable:
            return fit
        refused: set[frozenset[Candidate]] = set()
        for _ in range(rounds):
            cost = self.cost(fit)
            for proposal in self._proposals(fit, refused):
                trial = self.fit(proposal, ceiling=cost - self._price(proposal))
                if self.cost(trial) < cost - _WORTH_A_TRIAL / 10:
                    fit = trial
                    break
                refused.add(frozenset(proposal))
            else:
                break
        return fit

    def expected_gain(self, fit: Fit) -> float:
        """Return by how much the best single new term would lower the cost, as the linear problem foretells it."""
        near = self.around(fit)
        moves = near.regression.moves(near.current)
        rows = self.objective.rows * len(self.operator.positions)
        gains = -rows * np.log1p(-((moves.misfit - moves.added) / rows).clip(0, 0.999))  # the noise falls too
        prices = [
            np.inf if term in fit.values or self._is_barred(near, k) else self.prices.of(term)
            for k, term in enumerate(near.parameters)
        ]
        return float(np.max(gains - prices, initial=0.0))

    def without(self, fit: Fit, unwanted: Collection[Candidate]) -> Fit:
        """The best model that has other terms in place of these. It is `fit` itself where none comes near."""
        near = self.around(fit)
        prices = np.array([np.inf if term in unwanted else self.prices.of(term) for term in near.parameters])
        now = near.regression.moves(near.current).misfit + sum(self.prices.of(near.parameters[k]) for k in near.current)
        kept = [k for k in near.kept if near.parameters[k] not in unwanted]
        for cost, subset in near.regression.best_subsets(prices, kept, near.current, self._forbidden(fit, near))[:1]:
            if cost < now + _WITHIN_REACH * self.prices.penalty:
                values = self._as_model(fit, near, near.regression.moves(subset), set())
                return self.refined(self.fit(values)) if values else fit
        return fit

    def around(self, fit: Fit) -> Neighbourhood:
        if (fit, self.library) not in self._explorations:
            self._explorations[fit, self.library] = Exploration.of(self.objective, self.library, fit)
        return Neighbourhood.of(self.operator, fit, self._explorations[fit, self.library], self.prices)

    def cancels(self, values: Values) -> bool:
        """Terms that the user has named, and the origin that goes with them, are the user's affair."""
        test = Cancellation(self.operator, list(values), origin_in(values), not self.prices.is_misspecified)
        return self.library.is_free and test.fails(list(range(len(values))), np.array(list(values.values())))

    def allowing_for_misfit(self, fit: Fit, is_white: bool, is_early: bool = False, excess: float = np.inf) -> Self:
        """The search at the prices of a misspecified model; or this same search, if nothing says that the fit is one.

        The signs are residuals that are not white, and blocks of the data that disagree. Significance then means
        little, so prices rise with the blocks' scatter, and a term must be a real share of its part's force.
        In an early fit the blocks may disagree for want of a term of the Lagrangian, and must not hide that term.
        `excess` is the χ² that white residuals would gain, where that is known.
        """
        split = all_blocks(fit)
        if is_white and not split.differs:
            return self
        wholes = self.whole_effects(fit)
        inflation, minimum_effect = dict[str, float](), dict[str, float]()
        rounding = FINEST_SHARE**2 * wholes[Part.LAGRANGIAN]
        unexplained = min(excess + (split.chi2 if split.differs else 0.0), self.objective.rows)
        for part, share in MINIMUM_SHARES.items():
            effect = min(share**2 * wholes[part], _UNMISTAKABLE * unexplained)
            minimum_effect[part] = max(effect, rounding)
            own = [k for k in split.places if fit.free[k].part == part] or split.places
            if own and not (is_early and part == Part.LAGRANGIAN):
                inflation[part] = float(np.median(split.inflation[own]))
        prices = replace(
            self.prices, inflation=inflation, minimum_effect=minimum_effect, rounding=rounding, is_white=is_white
        )
        return replace(self, prices=prices)

    def whole_effects(self, fit: Fit) -> dict[str, float]:
        """For the conservative force and for the friction: the rise in an equation's χ² without any of it."""
        near = self.around(fit)
        lowest = near.regression.moves(near.current).misfit
        unpriced = [k for k in near.current if near.parameters[k] in self.prices.kept]
        effects = {}
        for part in MINIMUM_SHARES:
            rest = [k for k in near.current if priced_as(near.parameters[k]) != part or k in unpriced]
            effects[str(part)] = (near.regression.moves(rest).misfit - lowest) / len(self.operator.positions)
        return effects

    def _price(self, values: Values) -> float:
        # A spring is one term in a Lagrangian, and may take three when it is written equation by equation.
        allowance = 0.0 if self.prices.is_lagrangian else 2 * self.prices.penalty
        return sum(map(self.prices.of, values)) - allowance

    def _undamped_surcharge(self, values: Values) -> float:
        """With it, a viscous term that damps the mode needs only to be better than a tie."""
        if leaves_a_mode_undamped(self.operator, values):
            return max(self.prices.viscous_penalty - TIE, 0.0)
        return 0.0

    def _proposals(self, fit: Fit, refused: set[frozenset[Candidate]]) -> Iterator[Values]:
        """Changes of the motion; of the variances; and last, of the motion with the last resorts.

        The variances are far from linear, so they change alone.
        """
        near = self.around(fit)
        is_variance = np.array([term.part == Part.VARIANCE for term in near.parameters], dtype=bool)
        is_last_resort = np.array([term.last_resort and term not in fit.values for term in near.parameters], dtype=bool)
        frozen_in_turn = [is_variance | is_last_resort]
        if is_variance.any():
            frozen_in_turn.append(~is_variance)
        if is_last_resort.any():
            frozen_in_turn.append(is_variance)
        if self.operator.survey.conditions:  # a mass that depends on one also changes how much the noise moves it
            frozen_in_turn.append(np.zeros_like(is_variance))
        turns = [(frozen, False) for frozen in frozen_in_turn]
        if self.prices.is_misspecified:  # its prices are so high that the linear problem understates the gains
            turns.append((frozen_in_turn[0], True))
        for frozen, is_hopeful in turns:
            subsets = self._better_subsets(fit, near, frozen, is_hopeful)
            models = (self._as_model(fit, near, moves, refused) for moves in islice(subsets, _SUBSETS_A_KIND))
            yield from islice(filter(None, models), _TRIALS_A_KIND)

    def _better_subsets(self, fit: Fit, near: Neighbourhood, frozen: np.ndarray, is_hopeful: bool) -> Iterator[Moves]:
        """Those that the linear problem prefers to the fit, best first. Frozen columns stay in, or stay out."""
        is_present = np.array([term in fit.values for term in near.parameters], dtype=bool)
        prices = np.array([self.prices.of(term) for term in near.parameters])
        now = near.regression.moves(near.current).misfit + prices[is_present].sum()
        now = np.inf if self.cancels(fit.values) else now + self._undamped_surcharge(fit.values)
        for k in np.flatnonzero(~is_present).tolist():
            if frozen[k] or self._is_barred(near, k):
                prices[k] = np.inf
            elif is_hopeful:
                prices[k] = self._in_linear_terms(prices[k])
        kept = sorted({*near.kept, *(k for k in near.current if frozen[k])})
        for cost, subset in near.regression.best_subsets(prices, kept, near.current, self._forbidden(fit, near)):
            if cost > now - _WORTH_A_TRIAL:
                return
            yield near.regression.moves(subset)

    def _in_linear_terms(self, price: float) -> float:
        """A term that gains E in the linear problem gains −n ln(1 − E/n) in a true fit, where the noise falls too."""
        rows = self.objective.rows * len(self.operator.positions)
        return float(-rows * np.expm1(-price / rows))

    def _forbidden(self, fit: Fit, near: Neighbourhood) -> Callable[[list[int], np.ndarray], bool] | None:
        """The test for a subset whose terms cancel, or whose origin moves further than a linear problem can tell."""
        if not self.library.is_free:
            return None
        cancellation = Cancellation(
            self.operator, near.parameters, origin_in(fit.values), not self.prices.is_misspecified
        )
        here = np.array([fit.values.get(term, 0.0) for term in near.parameters])
        furthest = np.full(len(here), np.inf)
        for k, term in enumerate(near.parameters):
            if term.part == Part.ORIGIN:
                furthest[k] = np.ptp(self.operator.survey.range[str(term.coordinate)])

        def is_forbidden(members: list[int], values: np.ndarray) -> bool:
            return (np.abs(values - here[members]) > furthest[members]).any() or cancellation.fails(members, values)

        return is_forbidden

    def _is_barred(self, near: Neighbourhood, column: int) -> bool:
        """Whether a term that the fit lacks may not join it."""
        term = near.parameters[column]
        if term.part == Part.SENSOR and column in near.regression.independent([*near.current, column]):
            moves = near.regression.moves([*near.current, column])
            return bool(moves.coefficients[moves.members.index(column)] <= 0)
        return is_noise_term(term) and not self.prices.is_white

    def _as_model(self, fit: Fit, near: Neighbourhood, moves: Moves, refused: set[frozenset]) -> Values | None:
        """The values from which a subset's true fit starts; or None where it is not worth one."""
        masses = {term: fit.values[term] for term in map(kinetic, self.operator.survey.coordinates)}
        held = {
            term: value for term, value in fit.values.items() if term not in near.parameters or term.part == Part.BLOCK
        }
        found = {near.parameters[k]: float(value) for k, value in zip(moves.members, moves.coefficients, strict=True)}
        values = masses | held | found
        if any(term.is_positive for term in values):  # a step in such a value may overshoot, and the fit will redo it
            values |= {
                term: fit.values[term]
                for term in values
                if term.is_positive and not 0.5 < values[term] / fit.values[term] < 2
            }
        if frozenset(values) in refused or any(found[term] <= 0 for term in found if term.part == Part.SENSOR):
            return None
        for _ in range(4):  # a variance that the linear problem made negative moves back towards the old one
            if self.objective.is_model(values):
                return values
            variances = [term for term in values if term.part == Part.VARIANCE]
            values |= {term: (values[term] + 3 * fit.values.get(term, 0.0)) / 4 for term in variances}
        return None
