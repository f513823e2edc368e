"""The one cost by which the search compares two hypotheses about the same readings:

    cost = χ² + Σ the prices of the terms + Σ the prices of the blocks.

A hypothesis *holds* if its residuals are white, and the stretches of the data agree about it. Then its χ² means what it
says, and a price is what chance could hardly gain. Otherwise anything gains something, so the prices are *wary*: a term
must be a real share of its force, and a block must remove a real share of what is left to explain.
"""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from stochlag.discovery.limits import BLOCK_PRICES, TOLERANCES
from stochlag.estimation.fitting import FINEST_SHARE
from stochlag.estimation.likelihood.hints.confounders import unlikely_confounders
from stochlag.estimation.likelihood.hypothesis import Hypothesis
from stochlag.estimation.problem import penalty
from stochlag.estimation.scatter import split_by_data_blocks
from stochlag.estimation.selection.prices import MINIMUM_SHARES, TIE, Prices
from stochlag.library.candidates import origin_of
from stochlag.measurement.kinds import KINDS
from stochlag.mechanics.instruments import BlockRecord
from stochlag.mechanics.model import PUMPS, Part

# Other terms will not make up for a block that loses more than these.
_OUT_OF_REACH = 4 * TIE  # in χ², about the price of two terms
_OUT_OF_REACH_A_READING = 0.02  # and so much more for each reading, while the fit is still rough


def undemanded(hypothesis: Hypothesis, blocks: Iterable[BlockRecord]) -> list[BlockRecord]:
    """Return those of some blocks that the user has not demanded. Only they may be doubted or given up."""
    return [block for block in blocks if not hypothesis.block_settings.demands(block)]


def holds(hypothesis: Hypothesis) -> bool:
    """Return whether its residuals are white, and the stretches of the data agree about its coefficients."""
    return hypothesis.diagnosis.is_white and not split_by_data_blocks(hypothesis.fit).differs


def nominal_prices(hypothesis: Hypothesis) -> Prices:
    """Return the prices of the terms for a hypothesis that holds."""
    search = hypothesis.term_search
    return Prices.nominal(hypothesis.problem, search.library, search.prices.is_lagrangian)


def prices_within_the_tolerance(hypothesis: Hypothesis, with_scatter: bool = True) -> Prices:
    """Return the nominal prices. Under a tolerance, each is at least the χ² at which a term begins to matter."""
    prices, tolerance = nominal_prices(hypothesis), hypothesis.view.tolerance
    if not tolerance:
        return prices
    # An error ε of the restoring force shifts the phase by π ε in each period.
    least_share = max(tolerance / (np.pi * TOLERANCES.periods), FINEST_SHARE)
    wholes = replace(hypothesis.term_search, prices=prices).whole_effects(hypothesis.fit)
    # The model is known to be inexact, so the scatter of the stretches counts, even where chance could explain it.
    by_scatter = prices.penalty * split_by_data_blocks(hypothesis.fit).birge_ratio if with_scatter else 0.0
    least = max(TOLERANCES.for_a_term * hypothesis.likelihood.rows, by_scatter)
    to_matter = {part: max(least_share**2 * whole, least) for part, whole in wholes.items()}
    # No formula is true to the finer share of a real friction. If friction is strong, that error passes for a spring.
    leak = MINIMUM_SHARES[Part.DISSIPATION] ** 2 * wholes[Part.DISSIPATION]
    to_matter[Part.ORIGIN] = to_matter[Part.LAGRANGIAN]  # that error moves no rest position
    to_matter[Part.LAGRANGIAN] = max(to_matter[Part.LAGRANGIAN], leak)
    return replace(prices, to_matter=to_matter)


def term_prices(hypothesis: Hypothesis) -> Prices:
    """Return the prices that suit a hypothesis: those above if it holds, and else the wary ones."""
    search = replace(hypothesis.term_search, prices=prices_within_the_tolerance(hypothesis))
    is_white = hypothesis.diagnosis.is_white
    excess = np.inf if hypothesis.view.tolerance else hypothesis.tests.excess  # a tolerance hides what is left
    return search.with_misfit_prices(hypothesis.fit, is_white, not is_white, excess).prices


@dataclass(frozen=True, eq=False)
class Score:
    """Compares trials with the best hypothesis so far, which sets the wary prices."""

    best: Hypothesis

    def gain(self, trial: Hypothesis) -> float:
        """Return by how much a trial lowers the cost. The prices are wary if neither of the two holds."""
        if not trial.fit.is_usable:
            return -np.inf
        has_more_blocks = len(trial.view.searched_blocks) > len(self.best.view.searched_blocks)
        if has_more_blocks and holds(self.best) and not (holds(trial) or self.misfit(trial) < self.misfit(self.best)):
            return -np.inf  # it has only shed a term that the best one needs
        # The filter rounds off a law's kinks, so on a precise record the stretches may disagree even about a true one.
        whitens_by_a_law = trial.has_a_law and trial.diagnosis.is_white and not self.best.diagnosis.is_white
        is_wary = not (holds(self.best) or holds(trial) or whitens_by_a_law)
        is_coloured = not (self.best.diagnosis.is_white or trial.diagnosis.is_white)
        wary = self._wary_prices(trial) if is_wary else None
        return self.cost(self.best, wary, is_coloured) - self.cost(trial, wary, is_coloured)

    def _wary_prices(self, trial: Hypothesis) -> Prices:
        """Return the best hypothesis' own; or the trial's, if that explains nearly all that the best one leaves."""
        is_far_better = trial.tests.excess < BLOCK_PRICES.left_by_all * self.best.tests.excess
        return term_prices(trial) if is_far_better and not self.best.diagnosis.is_white else self.prices

    def cost(self, hypothesis: Hypothesis, wary: Prices | None = None, is_coloured: bool = False) -> float:
        """Return the cost: at `wary` prices for the terms if any are given, and for the blocks if `is_coloured`."""
        if not hypothesis.fit.is_usable:
            return np.inf
        prices = replace(nominal_prices(hypothesis), to_matter=self.prices.to_matter)
        if wary:
            prices = replace(wary, kept=prices.kept, is_lagrangian=prices.is_lagrangian)
        with_the_terms = replace(hypothesis.term_search, prices=prices).cost(hypothesis.fit)  # χ², and their prices
        with_the_terms += BLOCK_PRICES.unlikely * len(unlikely_confounders(hypothesis))
        if hypothesis.view.searched_blocks != self.best.view.searched_blocks:
            # Every sensor has some noise, so a block earns nothing by hiding it.
            with_the_terms += _price_of_sensors(self.best) - _price_of_sensors(hypothesis)
        of_the_blocks = self._price_of_its_blocks(hypothesis, prices, is_coloured)
        return with_the_terms + of_the_blocks - self._usual_misfit(hypothesis)

    def misfit(self, hypothesis: Hypothesis) -> float:
        """Return its χ², in a form that compares with the best hypothesis'."""
        return hypothesis.fit.misfit - self._usual_misfit(hypothesis)

    def ceiling(self, few: Hypothesis) -> float:
        """Return the misfit above which a trial on a few readings has lost, whatever terms it may yet choose."""
        if self._brings_a_demanded_block(few):
            return np.inf
        margin = _OUT_OF_REACH * len(few.view.channels) + _OUT_OF_REACH_A_READING * few.likelihood.rows
        return self._misfit_to_beat(few) + margin

    def is_out_of_reach(self, trial: Hypothesis) -> bool:
        """Return whether other terms could not make up for what its blocks lose against white residuals."""
        if not trial.fit.is_usable:
            return True
        if self._brings_a_demanded_block(trial) or not self.best.diagnosis.is_white:
            return False
        return self.cost(trial) > self.cost(self.best) + _OUT_OF_REACH

    def lead(self, few: Hypothesis) -> float:
        """Return by how much a trial on a few readings fits those better than the best hypothesis does."""
        return self._misfit_to_beat(few) - few.fit.misfit

    def _brings_a_demanded_block(self, trial: Hypothesis) -> bool:
        new_blocks = [block for block in trial.view.blocks if block not in self.best.view.blocks]
        return any(map(self.best.block_settings.demands, new_blocks))

    def _misfit_to_beat(self, few: Hypothesis) -> float:
        """Return the best hypothesis' χ² on those few readings, in the form that the trial's own has."""
        return self.misfit(self._best_on_a_few) + self._usual_misfit(few)

    def _price_of_its_blocks(self, hypothesis: Hypothesis, prices: Prices, is_coloured: bool) -> float:
        """Return the price of all its blocks. An offset that stands for an origin costs what that term would."""
        offsets, for_sale = hypothesis.view.origin_offsets, replace(prices, kept=frozenset())
        of_the_offsets = sum(for_sale.of(origin_of(offset.signal)) for offset in offsets)
        others = [block for block in hypothesis.view.searched_blocks if block not in offsets]
        others = [replace(block, values=hypothesis.numbers_of(block)) for block in others]
        further_values = _knots_of_the_gusts(hypothesis) + _further_phases(hypothesis)
        return of_the_offsets + self.price_of(others, is_coloured) + BLOCK_PRICES.a_value * further_values

    def price_of(self, blocks: list[BlockRecord], is_coloured: bool = False) -> float:
        """Return the price of some blocks whose values are numbers."""
        best = self.best
        by_chance = penalty(len(KINDS) * len(best.view.channels), best.problem.settings.selection.false_alarm)
        prices: dict[tuple[str, float], float] = {}  # by fault: a kind, and for a tone its fundamental
        for block in blocks:
            kind = KINDS[block.kind]
            fault = block.kind, block.values["frequency"] if "sine" in block.values else 0.0
            if kind.is_free or best.block_settings.demands(block) or (kind.is_shared and fault in prices):
                continue
            price = by_chance + BLOCK_PRICES.a_value * (len(kind.values) - 1) + kind.surcharge
            price += BLOCK_PRICES.unlikely * kind.is_unlikely(block.values, best.scales[0])
            prices[fault] = prices.get(fault, 0.0) + price

        # Each fault must also matter: beside what is left to explain, and beside the tolerance.
        faults = [name for name, _ in prices if not KINDS[name].is_expected]
        of_the_excess = BLOCK_PRICES.share_of_the_excess * best.tests.excess if is_coloured else 0.0
        return sum(prices.values()) + sum(of_the_excess + self._price_of_the_tolerance(name) for name in faults)

    def _price_of_the_tolerance(self, kind: str) -> float:
        """Return what a block of this kind must gain under a tolerance. A pump is a term of the Lagrangian."""
        if not self.best.view.tolerance:
            return 0.0
        if kind in PUMPS:
            return self.prices.to_matter[Part.LAGRANGIAN]
        return TOLERANCES.for_a_block * self.best.likelihood.rows

    @cached_property
    def prices(self) -> Prices:
        """The prices of the terms, as they suit the best hypothesis."""
        return term_prices(self.best)

    @cached_property
    def _best_on_a_few(self) -> Hypothesis:
        few = self.best.with_few_readings()
        refitted = few.fitted()
        return refitted if refitted.fit.is_usable else few

    def _usual_misfit(self, hypothesis: Hypothesis) -> float:
        """Return Σ (1 + ln S) over its readings, with the usual S of each channel.

        Two hypotheses may count a few readings more or fewer, at the starts. So each misfit is measured from this.
        """
        readings = hypothesis.likelihood.output(hypothesis.fit.values).counted.sum(axis=0)
        return float(readings @ np.nan_to_num(1 + 2 * np.log([scales.surprise for scales in self.best.scales])))


def _knots_of_the_gusts(hypothesis: Hypothesis) -> float:
    """Return how many values the force's strength has within the readings that are fitted."""
    if not hypothesis.view.gustiness:
        return 0.0
    all_readings = np.isfinite(hypothesis.whole.stamps["readings"]).sum(axis=0).max()
    return len(hypothesis.view.gustiness.knots) * hypothesis.likelihood.rows / all_readings


def _further_phases(hypothesis: Hypothesis) -> int:
    """Return in how many further records a tone or a pump has a phase of its own. By chance alone, each gains π / 2."""
    if not (hypothesis.view.clock_shifts and hypothesis.view.sinusoids):
        return 0
    return len(hypothesis.likelihood.samples.records()) - 1


def _price_of_sensors(hypothesis: Hypothesis) -> float:
    return sum(hypothesis.term_search.prices.of(term) for term in hypothesis.fit.values if term.part == Part.SENSOR)
