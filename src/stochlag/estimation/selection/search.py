"""The search for the shortest model. Changes are proposed on a linear problem, and accepted on a true fit.

A model's cost is its misfit plus the prices of its terms. This search serves every estimator.
"""

from collections.abc import Callable, Collection, Iterator, Sequence
from dataclasses import dataclass, field, replace
from itertools import islice
from typing import NamedTuple, Self

import numpy as np

from stochlag.estimation.fitting import FINEST_SHARE, PRECISION, Fit, Objective, fit_values
from stochlag.estimation.scatter import split_by_data_blocks
from stochlag.estimation.selection.cancellation import Cancellation
from stochlag.estimation.selection.damping import leaves_a_mode_undamped
from stochlag.estimation.selection.neighbourhood import Exploration, Neighbourhood
from stochlag.estimation.selection.prices import MINIMUM_SHARES, TIE, Prices, priced_as
from stochlag.estimation.selection.subsets import Subset
from stochlag.library.candidates import Candidate, kinetic
from stochlag.library.library import Library
from stochlag.library.operator import Operator, Values, origin_in
from stochlag.mechanics.model import Part

_MOST_ROUNDS = 12
_TRIALS_A_TURN = 3  # of the linear problem's best subsets, in each turn of `_proposals`
_SUBSETS_A_TURN = 30  # among which those are sought. The others may have no positive mass or variance
_WORTH_A_TRIAL = 0.1  # in χ²
_WITHIN_REACH = 2  # prices: by so much the linear problem may misjudge a change of many terms
_UNMISTAKABLE = 10  # times the χ² that is left to explain: a term that gains so much matters, whatever its share

Refused = Collection[frozenset[Candidate]]  # the sets of terms whose true fit did not pay


class _Turn(NamedTuple):
    """One search of the linear problem."""

    frozen: np.ndarray  # for each column, whether it stays in or stays out
    lowers_prices: bool = False  # of new terms, by as much as a true fit would gain beyond the linear problem


@dataclass(frozen=True, eq=False)
class TermSearch:
    """The search among a library's terms, for one objective and at one set of prices."""

    objective: Objective
    library: Library
    prices: Prices
    _explorations: dict[tuple[Fit, Library], Exploration] = field(default_factory=dict)  # kept by `replace`

    @property
    def operator(self) -> Operator:
        return self.objective.operator

    @property
    def _all_rows(self) -> float:
        """The number of residuals in all equations together."""
        return self.objective.rows * len(self.operator.positions)

    def fit(self, values: Values, ceiling: float = np.inf, precision: float = PRECISION) -> Fit:
        """Fit the terms of `values`, together with those that the user wants in every model."""
        missing = {term: 0.0 for term in self.library.motion if term in self.library.kept and term not in values}
        fixed = {term: value for term, value in self.library.fixed.items() if term.moves or term in values}
        # Where terms are told apart only by a large χ², the last digits of the minimum are not needed.
        coarsest = min(max(self.prices.minimum_effect.values(), default=0.0), self.objective.rows)
        return fit_values(self.objective, values | missing, fixed, max(precision, coarsest / 50), ceiling)

    def cost(self, fit: Fit) -> float:
        """Return a fit's misfit plus its prices. It is infinite for a fit that cannot be a result."""
        if not fit.is_usable or self.cancels(fit.values):
            return np.inf
        return fit.misfit + self._price(fit.values) + self._undamped_surcharge(fit.values)

    def best(self, starts: Sequence[Values]) -> Fit:
        """Search from each start, and return the fit of the lowest cost."""
        return min((self.search_from(self.fit(start)) for start in starts), key=self.cost)

    def search_from(self, fit: Fit, rounds: int = _MOST_ROUNDS) -> Fit:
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
        near = self.neighbourhood_of(fit)
        # A gain E in the linear problem is −n ln(1 − E/n) in a true fit, where the noise falls too.
        shares = (near.moves.misfit - near.moves.added) / self._all_rows
        gains = -self._all_rows * np.log1p(-shares.clip(0, 0.999))
        prices = [
            np.inf if term in fit.values or self._is_barred(near, k) else self.prices.of(term)
            for k, term in enumerate(near.parameters)
        ]
        return float(np.max(gains - prices, initial=0.0))

    def without(self, fit: Fit, unwanted: Collection[Candidate]) -> Fit:
        """Return the best model that has other terms in place of the `unwanted`; or `fit`, if none comes near."""
        near = self.neighbourhood_of(fit)
        prices = np.array([np.inf if term in unwanted else self.prices.of(term) for term in near.parameters])
        now = near.moves.misfit + sum(self.prices.of(near.parameters[k]) for k in near.current)
        kept = [k for k in near.kept if near.parameters[k] not in unwanted]
        ranked = near.regression.best_subsets(prices, kept, near.current, self._forbidden(fit, near))
        if not ranked:
            return fit
        cost, subset = ranked[0]
        is_within_reach = cost < now + _WITHIN_REACH * self.prices.penalty
        start = self._start_for(fit, near, subset, refused=()) if is_within_reach else None
        return self.search_from(self.fit(start)) if start else fit

    def neighbourhood_of(self, fit: Fit) -> Neighbourhood:
        """Return the linear problem about a fit. Only the first call for a fit takes a pass over the data."""
        if (fit, self.library) not in self._explorations:
            self._explorations[fit, self.library] = Exploration.of(self.objective, self.library, fit)
        return Neighbourhood.of(self.operator, fit, self._explorations[fit, self.library], self.prices)

    def cancels(self, values: Values) -> bool:
        """Return whether the terms cancel each other. Terms that the user has named are never refused for that."""
        if not self.library.is_free:
            return False
        cancellation = self._cancellation(list(values), values)
        return cancellation.fails(list(range(len(values))), np.array(list(values.values())))

    def with_misfit_prices(self, fit: Fit, is_white: bool, is_early: bool = False, excess: float = np.inf) -> Self:
        """Return the search at the prices of a misspecified model; or this one, if nothing says that the fit is such.

        The signs are residuals that are not white, and blocks of the data that disagree. Significance then means
        little, so prices rise with the blocks' scatter, and a term must be a real share of its part's force. In an
        early fit the blocks may disagree for want of a term of the Lagrangian, and must not hide that term. `excess` is
        the χ² that white residuals would gain, where that is known.
        """
        split = split_by_data_blocks(fit)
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
        """Return the rise in an equation's χ² without any conservative force, and that without any friction."""
        near = self.neighbourhood_of(fit)
        unpriced = [k for k in near.current if near.parameters[k] in self.prices.kept]
        effects = {}
        for part in MINIMUM_SHARES:
            rest = [k for k in near.current if priced_as(near.parameters[k]) != part or k in unpriced]
            rise = near.regression.moves(rest).misfit - near.moves.misfit
            effects[str(part)] = rise / len(self.operator.positions)
        return effects

    def _price(self, values: Values) -> float:
        # A spring is one term in a Lagrangian, and may take three when it is written equation by equation.
        allowance = 0.0 if self.prices.is_lagrangian else 2 * self.prices.penalty
        return sum(map(self.prices.of, values)) - allowance

    def _undamped_surcharge(self, values: Values) -> float:
        """Return the surcharge on a model whose friction misses a mode.

        With it, a viscous term that damps the mode needs only to be better than a tie.
        """
        if leaves_a_mode_undamped(self.operator, values):
            return max(self.prices.viscous_penalty - TIE, 0.0)
        return 0.0

    def _proposals(self, fit: Fit, refused: Refused) -> Iterator[Values]:
        """Yield the starts of the fits that are worth a trial, in turns that each free some of the columns.

        The motion changes first, then the variances, and then the motion with the last resorts among its candidates.
        The variances are far from linear, so they change alone.
        """
        near = self.neighbourhood_of(fit)
        is_variance = np.array([term.part == Part.VARIANCE for term in near.parameters], dtype=bool)
        is_last_resort = np.array([term.last_resort and term not in fit.values for term in near.parameters], dtype=bool)
        turns = [_Turn(frozen=is_variance | is_last_resort)]
        if is_variance.any():
            turns.append(_Turn(frozen=~is_variance))
        if is_last_resort.any():
            turns.append(_Turn(frozen=is_variance))
        if self.operator.survey.conditions:  # a mass that depends on one also changes how much the noise moves it
            turns.append(_Turn(frozen=np.zeros_like(is_variance)))
        if self.prices.is_misspecified:  # its prices are so high that the linear problem understates the gains
            turns.append(_Turn(frozen=turns[0].frozen, lowers_prices=True))
        for turn in turns:
            subsets = islice(self._better_subsets(fit, near, turn), _SUBSETS_A_TURN)
            starts = (self._start_for(fit, near, subset, refused) for subset in subsets)
            yield from islice(filter(None, starts), _TRIALS_A_TURN)

    def _better_subsets(self, fit: Fit, near: Neighbourhood, turn: _Turn) -> Iterator[Subset]:
        """Yield the subsets that the linear problem prefers to the fit, best first."""
        is_present = np.array([term in fit.values for term in near.parameters], dtype=bool)
        prices = np.array([self.prices.of(term) for term in near.parameters])
        now = near.moves.misfit + prices[is_present].sum()
        now = np.inf if self.cancels(fit.values) else now + self._undamped_surcharge(fit.values)
        for k in np.flatnonzero(~is_present).tolist():
            if turn.frozen[k] or self._is_barred(near, k):
                prices[k] = np.inf
            elif turn.lowers_prices:
                prices[k] = self._in_linear_terms(prices[k])
        kept = sorted({*near.kept, *(k for k in near.current if turn.frozen[k])})
        for cost, subset in near.regression.best_subsets(prices, kept, near.current, self._forbidden(fit, near)):
            if cost > now - _WORTH_A_TRIAL:
                return
            yield subset

    def _in_linear_terms(self, price: float) -> float:
        """Return the gain E in the linear problem for which a true fit's gain, −n ln(1 − E/n), is the `price`."""
        return float(-self._all_rows * np.expm1(-price / self._all_rows))

    def _forbidden(self, fit: Fit, near: Neighbourhood) -> Callable[[list[int], np.ndarray], bool] | None:
        """Return the test for a subset whose terms cancel, or whose origin moves too far for a linear problem."""
        if not self.library.is_free:
            return None
        cancellation = self._cancellation(near.parameters, fit.values)
        here = np.array([fit.values.get(term, 0.0) for term in near.parameters])
        furthest = np.full(len(here), np.inf)
        for k, term in enumerate(near.parameters):
            if term.part == Part.ORIGIN:
                furthest[k] = np.ptp(self.operator.survey.range[str(term.coordinate)])

        def is_forbidden(members: list[int], values: np.ndarray) -> bool:
            return (np.abs(values - here[members]) > furthest[members]).any() or cancellation.fails(members, values)

        return is_forbidden

    def _cancellation(self, candidates: Sequence[Candidate], values: Values) -> Cancellation:
        return Cancellation(self.operator, candidates, origin_in(values), is_trusted=not self.prices.is_misspecified)

    def _is_barred(self, near: Neighbourhood, column: int) -> bool:
        """Return whether a term that the fit lacks may not join it.

        That is a sensor's variance that would be negative, and any term of the noise while the residuals are coloured.
        """
        term = near.parameters[column]
        if term.part == Part.SENSOR and column in near.regression.independent([*near.current, column]):
            return near.values_of([*near.current, column])[term] <= 0
        return term.part in (Part.VARIANCE, Part.CORRELATION) and not self.prices.is_white

    def _start_for(self, fit: Fit, near: Neighbourhood, subset: Subset, refused: Refused) -> Values | None:
        """Return the values from which a subset's true fit starts; or None where it is not worth one."""
        masses = {term: fit.values[term] for term in map(kinetic, self.operator.survey.coordinates)}
        held = {
            term: value for term, value in fit.values.items() if term not in near.parameters or term.part == Part.BLOCK
        }
        found = near.values_of(subset)
        values = masses | held | found
        # A long step in a value that must be positive may overshoot, so it is left to the fit.
        overshot = [term for term in values if term.is_positive and not 0.5 < values[term] / fit.values[term] < 2]
        values |= {term: fit.values[term] for term in overshot}
        if frozenset(values) in refused or any(found[term] <= 0 for term in found if term.part == Part.SENSOR):
            return None
        for _ in range(4):  # a variance that the linear problem made negative moves back towards the old one
            if self.objective.is_model(values):
                return values
            variances = [term for term in values if term.part == Part.VARIANCE]
            values |= {term: (values[term] + 3 * fit.values.get(term, 0.0)) / 4 for term in variances}
        return None
