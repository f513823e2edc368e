"""The search for the structure within one view: one queue of moves, one cost, and one memory of what was tried.

In each round every kind of move makes its offers, each with the gain that it expects. They are fitted in that order,
and the first that lowers the cost is taken. The search ends when none does, or when the budget is spent.
"""

from collections.abc import Hashable, Iterator
from dataclasses import dataclass, field, replace

from stochlag import progress, trace
from stochlag.discovery.attempts import Attempt
from stochlag.discovery.doubts import unmended
from stochlag.discovery.moves import laws, noises, removals, terms, timings, tones
from stochlag.discovery.moves.move import Move
from stochlag.discovery.score import Score, term_prices
from stochlag.discovery.words import changes, summary
from stochlag.estimation.likelihood.hypothesis import Hypothesis
from stochlag.estimation.selection.prices import TIE
from stochlag.mechanics.model import Caution

OFFERS = (terms.offers, tones.offers, noises.offers, timings.offers, removals.offers, laws.offers)
_NOTICEABLE = 0.01  # in χ²: a smaller gain is the rounding of two fits


@dataclass
class Memory:
    """What the search has tried. No structure is fitted twice, so two moves cannot undo each other for ever."""

    tried: set[Hashable] = field(default_factory=set)
    doubts: dict[Hashable, Caution] = field(default_factory=dict)  # from the close decisions about the present blocks
    helped: set[str] = field(default_factory=set)  # the kinds of block that gained much, but not enough

    def remember(self, move: Move, gain: float, is_taken: bool) -> None:
        if is_taken and move.kind:  # the earlier decisions were about other blocks
            self.doubts.clear()
        if abs(gain) < TIE and (doubt := move.if_barely_taken if is_taken else move.if_barely_refused):
            self.doubts[move.key] = doubt


def search(best: Hypothesis, memory: Memory) -> Hypothesis:
    """Return the cheapest hypothesis that the moves lead to, with the doubts that the search leaves about it."""
    untried: list[str] = []
    while better := _round(best, memory, untried):
        best = better
    priced = replace(best.search, prices=term_prices(best))
    cautions = (*dict.fromkeys(memory.doubts.values()), *unmended(best, memory.helped))
    return replace(best, search=priced, cautions=cautions, untried=tuple(untried))


def _round(best: Hypothesis, memory: Memory, untried: list[str]) -> Hypothesis | None:
    """Return the first trial that lowers the cost; or None. What the budget stops is added to `untried`."""
    progress.best_so_far(summary(best))
    score = Score(best)
    listing = Attempt("structure", "look for further terms and blocks")
    queue = listing.run(lambda: sorted(_offered(score, memory), key=lambda move: -move.expected_gain)) or []
    if listing.is_out_of_work:
        untried.append(listing.name)

    for place, move in enumerate(queue):
        attempt = Attempt("structure", move.name)
        outcome = attempt.run(lambda: _tried(move, score))  # noqa: B023  (it is called at once)
        if attempt.is_out_of_work:
            untried += [waiting.name for waiting in queue[place:]]
            for waiting in queue[place + 1 :]:
                trace.note(trace.Entry("structure", waiting.name, trace.Outcome.NOT_TRIED))
            return None
        memory.tried.add(move.key)
        if outcome is None:
            continue
        trial, gain = outcome
        difference = changes(best, trial)
        is_taken = trial.fit.is_usable and (move.is_demanded or (gain > _NOTICEABLE and bool(difference)))
        memory.remember(move, gain, is_taken)
        if attempt.decide(is_taken, gain if difference else None, difference or "nothing better was found"):
            return trial
        if move.kind and score.cost(best) - score.cost(trial) > TIE:
            memory.helped.add(move.kind)
    return None


def _offered(score: Score, memory: Memory) -> Iterator[Move]:
    return (move for offers in OFFERS for move in offers(score) if move.key not in memory.tried)


def _tried(move: Move, score: Score) -> tuple[Hypothesis, float]:
    trial = move.fit()
    return trial, score.gain(trial)
