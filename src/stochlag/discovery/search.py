"""The search for the structure within one view: one queue of moves, one cost, and one memory of what was tried.

In each round every kind of move makes its offers, each with the gain that it expects. They are fitted in that order,
and the first that lowers the cost is taken, or a close rival of it. The search ends when none does, or when the
budget is spent.
"""

from collections.abc import Hashable
from contextlib import AbstractContextManager
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np

from stochlag import progress, trace, work
from stochlag.discovery.doubts import unmended
from stochlag.discovery.limits import BLOCK_PRICES, EFFORT
from stochlag.discovery.moves import (
    forces,
    gusts,
    hysteresis,
    lags,
    laws,
    noises,
    pumps,
    removals,
    sensors,
    sticking,
    terms,
    timings,
    tones,
)
from stochlag.discovery.moves.move import Move, TooFaintError, blocks_key
from stochlag.discovery.score import Score, term_prices, undemanded
from stochlag.discovery.words import changes, summary
from stochlag.errors import StochlagError
from stochlag.estimation.attempts import Attempt, HopelessError
from stochlag.estimation.likelihood.hypothesis import Hypothesis
from stochlag.estimation.selection.prices import TIE
from stochlag.measurement.kinds import KINDS
from stochlag.mechanics.instruments import BlockRecord
from stochlag.mechanics.model import Caution

OFFERS = {
    "other terms": terms.offers,
    "a hum or a drive": tones.offers,
    "another kind of random force": forces.offers,
    "a colour, a lag or a drift": noises.offers,
    "a sensor that distorts": sensors.offers,
    "a lag in the wrong place": lags.offers,
    "gusts": gusts.offers,
    "a fault of the timing": timings.offers,
    "needless blocks": removals.offers,
    "a law": laws.offers,
    "hysteresis": hysteresis.offers,
    "sticking": sticking.offers,
    "a pump": pumps.offers,
}
_SAME_TERMS = {True: "the same terms fit better from there", False: "nothing better was found"}
_NOTICEABLE = 0.01  # in χ²: a smaller gain is the rounding of two fits


class Tried(NamedTuple):
    """What is kept of a move that was tried. Its gain is the first of these less the second."""

    misfit_drop: float = -np.inf
    price_rise: float = 0.0


class Fitted(NamedTuple):
    """A move that was fitted, and is yet to be decided."""

    move: Move
    trial: Hypothesis
    gain: float
    attempt: Attempt


@dataclass
class Memory:
    """What the search has tried. Wary prices change with the best hypothesis, so only this keeps it from circling."""

    tried: dict[Hashable, Tried] = field(default_factory=dict)
    left: set[Hashable] = field(default_factory=set)  # the structures that a move has led away from
    doubts: dict[Hashable, Caution] = field(default_factory=dict)  # from the close decisions about the present blocks
    helped: set[str] = field(default_factory=set)  # the kinds of block that gained much, but not enough
    before_the_faults: Hypothesis | None = None  # the last one that had no block in its equations

    def note_a_doubt(self, move: Move, gain: float, is_taken: bool) -> None:
        """Keep a doubt about a close decision, unless the winner also fits clearly better."""
        if is_taken and move.kind:  # the earlier decisions were about other blocks
            self.doubts.clear()
        misfit_drop = self.tried[move.key].misfit_drop
        winners_lead = misfit_drop if is_taken else -misfit_drop
        doubt = move.if_barely_taken if is_taken else move.if_barely_refused
        if doubt and abs(gain) < TIE and winners_lead < TIE:
            self.doubts[move.key] = doubt

    def reconsider(self, growth: float) -> None:
        """Forget the moves that may pay on so many times more readings. A misfit grows, and a price does not."""
        self.before_the_faults = None  # they have whitened the residuals
        for key, (misfit_drop, price_rise) in list(self.tried.items()):
            was_taken = misfit_drop > price_rise  # and it may have been undone since
            may_pay = max(misfit_drop, growth * misfit_drop) - price_rise > -TIE  # a close loss may have been chance
            if was_taken or may_pay:
                del self.tried[key]
                if not was_taken:
                    self.doubts.pop(key, None)


def search(best: Hypothesis, memory: Memory) -> Hypothesis:
    """Return the cheapest hypothesis that the moves lead to, with the doubts that the search leaves about it."""
    untried: list[str] = []
    while True:
        with keeping_a_reserve(best):
            better = _round(Score(best), memory, untried)
        if not better:
            break
        if _found_faults(better) and not _found_faults(best):
            memory.before_the_faults = best
        best = better

    best = _without_unconvincing_blocks(best, memory)
    priced = replace(best.term_search, prices=term_prices(best))
    cautions = (*dict.fromkeys(memory.doubts.values()), *unmended(best, memory.helped))
    return replace(best, term_search=priced, cautions=cautions, untried=tuple(untried))


def _without_unconvincing_blocks(best: Hypothesis, memory: Memory) -> Hypothesis:
    """Return the last hypothesis that had no faults, if the faults together leave much unexplained; or else the best.

    Some block or other always explains a part of a real record's misfit. Blocks are believed if they explain it all.
    """
    plainer = memory.before_the_faults
    if not plainer or best.diagnosis.is_white:
        return best
    if not _excess_a_reading(best) > BLOCK_PRICES.left_by_all * _excess_a_reading(plainer):
        return best
    Attempt("structure", "keep the blocks").decide(False, remark="together they leave too much unexplained")
    memory.helped |= {block.kind for block in _found_faults(best)}
    memory.doubts.clear()
    memory.before_the_faults = None
    return plainer


def _found_faults(hypothesis: Hypothesis) -> list[BlockRecord]:
    """Return the blocks that add to its equations, but for those that most sensors have or the user demands."""
    blocks = undemanded(hypothesis, hypothesis.view.searched_blocks)
    return [block for block in blocks if not (KINDS[block.kind].is_expected or KINDS[block.kind].moves_stamps)]


def _excess_a_reading(hypothesis: Hypothesis) -> float:
    return hypothesis.tests.excess / hypothesis.likelihood.rows


def keeping_a_reserve(best: Hypothesis) -> AbstractContextManager[None]:
    """Keep some of the budget back, if the residuals are coloured and a tolerance has yet to be tried."""
    may_give_way = not (best.diagnosis.is_white or best.view.tolerance) and best.problem.settings.tolerance is None
    return work.leaving(EFFORT.reserve if may_give_way else 0.0)


def _round(score: Score, memory: Memory, untried: list[str]) -> Hypothesis | None:
    """Return the first trial that lowers the cost; or None. What the budget stops is added to `untried`."""
    progress.best_so_far(summary(score.best))
    queue = _queue(score, memory, untried)
    while queue:
        move = queue.pop(0)
        attempt = Attempt("structure", move.name)
        fitted = _fit(move, score, memory, attempt)
        if attempt.is_out_of_work:
            untried += [waiting.name for waiting in (move, *queue)]
            for waiting in queue:
                trace.note(trace.Entry("structure", waiting.name, trace.Outcome.NOT_TRIED))
            return None
        if fitted:
            winner = _best_of_the_close_rivals(fitted, queue, score, memory)
            if _decide(winner, score, memory):
                return winner.trial
    return None


def _queue(score: Score, memory: Memory, untried: list[str]) -> list[Move]:
    """Return the offers that have not been tried: the user's demands first, and then by the gain that they expect."""
    queue: list[Move] = []
    for name, offers in OFFERS.items():
        listing = Attempt("structure", f"look for {name}")
        with listing.running():
            queue += [move for move in offers(score) if move.key not in memory.tried]
        if listing.is_out_of_work:
            untried.append(listing.name)
    return sorted(queue, key=lambda move: (not move.is_demanded, -move.expected_gain))


def _fit(move: Move, score: Score, memory: Memory, attempt: Attempt) -> Fitted | None:
    """Return a move with its trial and its gain; or None, where it is given up or the budget stops it."""
    failure = Tried()
    with attempt.running():
        try:
            trial = _fit_within_its_allowance(move, score.best)
        except TooFaintError as faint:  # more readings may yet show it
            failure = Tried(faint.gain, faint.price)
            raise
        if not trial.fit.is_usable:
            raise StochlagError(f"its fit ended as: {trial.fit.status}")
        return Fitted(move, trial, score.gain(trial), attempt)
    if not attempt.is_out_of_work:
        memory.tried[move.key] = failure
    return None


def _best_of_the_close_rivals(first: Fitted, queue: list[Move], score: Score, memory: Memory) -> Fitted:
    """Return the first, unless it is a block that leaves the residuals coloured and a close rival does better.

    The linear spectrum foretells about the same gain for several filters. The wrong one would bring false terms.
    The rivals that are fitted leave the queue.
    """
    leader, expected = first, first.move.expected_gain
    if not (first.move.kind and first.gain > 0 and expected > TIE) or first.move.is_urgent:
        return first
    for rival in [move for move in queue if move.kind and move.expected_gain > EFFORT.close_rival * expected]:
        if leader.trial.diagnosis.is_white:
            break
        queue.remove(rival)
        with leader.attempt.paused():
            fitted = _fit(rival, score, memory, Attempt("structure", rival.name))
        if fitted:
            loser, leader = sorted([fitted, leader], key=lambda one: one.gain)
            loser.attempt.decide(False, loser.gain, f"it gains less than to {leader.move.name}")
    return leader


def _decide(fitted: Fitted, score: Score, memory: Memory) -> bool:
    """Return whether a move that was fitted is taken, and put that into the memory and the trace."""
    move, trial, gain, attempt = fitted
    best, difference = score.best, changes(score.best, trial)
    misfit_drop = score.misfit(best) - score.misfit(trial) if np.isfinite(gain) else gain
    memory.tried[move.key] = Tried(misfit_drop, np.nan_to_num(misfit_drop - gain))
    if difference and _structure(trial) in memory.left and misfit_drop < TIE:
        return attempt.decide(False, remark="it leads back to a model that was given up")

    is_taken = move.is_demanded or gain > (_NOTICEABLE if difference else TIE)
    memory.note_a_doubt(move, gain, is_taken)
    if is_taken:
        memory.left.add(_structure(best))
    elif move.kind and score.cost(best) - score.cost(trial) > TIE:
        memory.helped.add(move.kind)
    return attempt.decide(is_taken, gain if difference or is_taken else None, difference or _SAME_TERMS[is_taken])


def _structure(hypothesis: Hypothesis) -> Hashable:
    """Return what tells one hypothesis from another, whatever its values: its terms, its blocks and its readings."""
    return frozenset(hypothesis.fit.values), blocks_key(hypothesis.view.blocks), hypothesis.selection.size


def _fit_within_its_allowance(move: Move, best: Hypothesis) -> Hypothesis:
    """Fit a move, but give up once that takes far more work than a true one does. The data then settle no values."""
    allowance = _allowed_share(move, best) * max(work.meter().whole_budget, EFFORT.normal)
    if move.is_demanded or not work.meter().left > allowance:
        return move.fit()
    try:
        with work.within(allowance / work.meter().left):
            return move.fit()
    except work.OutOfWorkError:
        raise HopelessError("its fit does not settle") from None


def _allowed_share(move: Move, best: Hypothesis) -> float:
    """Return the share of the budget that one move may take."""
    if move.allowance:
        return move.allowance
    if best.diagnosis.is_white and not move.is_urgent:
        return EFFORT.for_an_unlikely_move
    return EFFORT.for_a_block if move.kind else np.inf
