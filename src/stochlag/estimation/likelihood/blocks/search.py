"""The search for blocks. As with terms, each has a price, and the model of the lowest cost wins.

In each round, all options race on a short stretch of the data. The best of them then choose their terms on a long
one, as the model without them does too.
"""

from collections.abc import Collection, Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from stochlag.estimation.likelihood.blocks import verdicts
from stochlag.estimation.likelihood.blocks.costs import NOT_SEARCHED, Criterion
from stochlag.estimation.likelihood.blocks.lines import LINE_KINDS, line_options
from stochlag.estimation.likelihood.blocks.options import (
    KINDS_OF_OPTION,
    Option,
    common_force,
    noisy_inputs,
    stand_ins,
    unlikely_stand_ins,
)
from stochlag.estimation.likelihood.blocks.race import (
    FINAL,
    RACE,
    TERM_ROUNDS,
    Entrant,
    finished,
    on_stretch,
    pruned,
    raced,
    stretch_of,
)
from stochlag.estimation.likelihood.blocks.symptoms import WORTHWHILE, has_signs, is_flawed, unmended
from stochlag.estimation.likelihood.estimate import LikelihoodEstimate, first_fit
from stochlag.estimation.likelihood.signs import Signs
from stochlag.estimation.selection.prices import TIE
from stochlag.measurement.kinds import KINDS
from stochlag.mechanics.model import Caution

_RIVALS = (LINE_KINDS, ("coloured_force", "band_force", "lag", "exposure", "coloured_noise", "drift", "delay", "hold"))
_MOST_ROUNDS = 8
_MOST_KINDS = 4  # more of them are seldom faults, but stand in for something that no block describes
_MENDED = 0.1  # of the flaw in the residuals: the most that all blocks together may leave

_Doubts = dict[str, Caution | None]  # by the kind of block that they are about; "" for one that was not taken
_NOTICEABLE = 1.0  # in χ²: two costs that differ by less count as equal


class _Outcome(NamedTuple):
    estimate: LikelihoodEstimate
    doubts: _Doubts


def other_blocks(estimate: LikelihoodEstimate) -> LikelihoodEstimate | None:
    """Where the innovations call for it, search for what the sensors, the inputs and the force do."""
    signs = Signs(estimate.likelihood, estimate.fit.values)
    is_called_for = "blocks" not in estimate.tried and has_signs(estimate, signs)
    has_hints = "hints" not in estimate.tried and (
        stand_ins(estimate) or any(common_force(estimate)) or any(noisy_inputs(estimate))
    )
    if estimate.problem.survey.is_short or not (is_called_for or has_hints or _unmet_demands(estimate)):
        return None
    tried = estimate.tried | {"blocks"} | ({"hints"} if has_hints else set())

    first = on_stretch(estimate, stretch_of(estimate, FINAL)).settled().with_best_terms(TERM_ROUNDS)
    if not first.fit.is_usable:
        return None
    best, cautions = _best_blocks(on_stretch(estimate, first.prepared).settled(), first)
    flaw_before = Signs(first.likelihood, first.fit.values).flaw
    flaw = Signs(best.likelihood, best.fit.values).flaw
    is_mended = best.diagnosis.is_white or flaw < _MENDED * flaw_before or bool(estimate.block_settings.demanded_kinds)
    # A filter leaves some of an input's noise, but its gain is far better with one than without.
    is_mended = is_mended or any(block.kind == "input_noise" for block in best.view.blocks)
    if best is first or not is_mended:
        kinds = {block.kind for block in best.view.blocks if block not in estimate.view.blocks}
        if best is not first:  # they are about blocks that are not kept
            cautions = []
        cautions += unmended(first, kinds)
        return replace(estimate, tried=tried, cautions=(*estimate.cautions, *cautions))
    whole = best.under(best.view, best.fit.values, estimate.prepared).without_outliers()
    return replace(whole, tried=tried, cautions=(*estimate.cautions, *cautions, *unmended(best, set())))


def _best_blocks(plain: LikelihoodEstimate, best: LikelihoodEstimate) -> tuple[LikelihoodEstimate, list[Caution]]:
    """The estimate with the blocks that pay, and the cautions about them.

    `best` is the one to beat. `plain` has only the terms that stood out before any search, and is the safer start for
    the first options.
    """
    criterion = Criterion.of(best)
    outcome = _in_rounds(plain, best, criterion)
    new_blocks = [block for block in outcome.estimate.view.blocks if block not in plain.view.blocks]
    kinds = list(dict.fromkeys(block.kind for block in new_blocks))
    is_hopeless = len(kinds) >= _MOST_KINDS and not outcome.estimate.diagnosis.is_white
    if len(kinds) > 1 and not is_hopeless and kinds[0] not in plain.block_settings.demanded_kinds:
        outcome = _chosen_again(kinds[0], plain, outcome, criterion)
    present = {"", *(block.kind for block in outcome.estimate.view.blocks)}
    doubts = (doubt for kind, doubt in outcome.doubts.items() if doubt and kind in present)
    return outcome.estimate, list(dict.fromkeys(doubts))


def _chosen_again(kind: str, plain: LikelihoodEstimate, outcome: _Outcome, criterion: Criterion) -> _Outcome:
    """The first block may only have stood in for the later ones. So it meets its rivals again, with those in place."""
    found = outcome.estimate
    rivals = next((group for group in _RIVALS if kind in group), ())
    if not rivals:
        return outcome
    later = found.view.without(block for block in found.view.blocks if block.kind == kind)
    their_values = {term: found.fit.values[term] for term in later.fitted}
    again = replace(plain.under(later, plain.fit.values | their_values), timings=found.timings)
    again = replace(again, fit=first_fit(again.search, again.fit.values))
    if not again.fit.is_usable:
        return outcome
    second = _in_rounds(again, again.with_best_terms(TERM_ROUNDS), criterion, rivals)
    if not criterion.cost(second.estimate) < criterion.cost(found) + _NOTICEABLE:
        return outcome
    return _Outcome(second.estimate, outcome.doubts | {kind: None} | second.doubts)


def _in_rounds(
    plain: LikelihoodEstimate, best: LikelihoodEstimate, criterion: Criterion, kinds: Collection[str] = KINDS
) -> _Outcome:
    """Add the best block of these kinds, and again, until none pays."""
    short = stretch_of(best, RACE)
    doubts: _Doubts = {}
    for _ in range(_MOST_ROUNDS):
        signs = Signs(best.likelihood, best.fit.values)
        unmet = _unmet_demands(best)
        options = [option for option in offered(plain, best, signs) if option.kind in (unmet or kinds)]
        if not (unmet or is_flawed(best, signs)):  # then only a cheaper account of the same data can win
            options = [option for option in options if _is_rephrasing(best, option)]
        finalists = raced(plain, short, options, is_demanded=bool(unmet))
        ranked = sorted((finished(plain, entrant, criterion) for entrant in finalists), key=Entrant.by_cost)
        if not ranked or ranked[0].cost == np.inf:
            break

        winner = ranked[0]
        if not unmet:  # a block that the user demands need not pay
            gain = criterion.cost(best) - winner.cost
            least_gain = _NOTICEABLE
            if not winner.estimate.diagnosis.is_white:
                least_gain = max(WORTHWHILE * signs.flaw, _NOTICEABLE)
            if gain <= least_gain:
                return _Outcome(best, doubts | _doubts_of_a_loser(winner.option, gain, signs))
            doubts = _doubts_of_a_winner(ranked, gain, best) | doubts
        plain = best = pruned(winner.estimate, criterion)
        if len({block.kind for block in best.view.blocks} - set(NOT_SEARCHED)) >= _MOST_KINDS:
            break
    return _Outcome(best, doubts)


def _doubts_of_a_loser(option: Option, gain: float, signs: Signs) -> _Doubts:
    """A caution if the best option nearly paid."""
    if gain <= -TIE:
        return {}
    if option.is_exchange:
        return {option.kind: verdicts.TWO_RESONANCES}
    return {"": verdicts.near_miss(option.kind)} if signs.flaw and not option.removed else {}


def _doubts_of_a_winner(ranked: list[Entrant], gain: float, before: LikelihoodEstimate) -> _Doubts:
    """A caution if a block of another kind, or a term, fits nearly as well as the winner."""
    winner, *rivals = ranked
    kind = winner.option.kind
    close = [rival.option.kind for rival in rivals if rival.cost < winner.cost + TIE]
    close = [rival for rival in close if (kind, rival) != ("drift", "coloured_noise")]  # two names for one thing
    if gain < 2 * TIE and kind == "delay" and unlikely_stand_ins(before):
        close.append("term")
    return {kind: verdicts.tie(kind, close[0])} if close else {}


def offered(plain: LikelihoodEstimate, best: LikelihoodEstimate, signs: Signs) -> Iterator[Option]:
    """Every option that the settings allow, with the values that they give."""
    block_settings = plain.block_settings
    offers = (option for offer in KINDS_OF_OPTION for option in offer(best if offer is common_force else plain))
    for option in (*line_options(plain, signs), *offers):
        added = [block_settings.granted(block) for block in option.added if not block_settings.forbids(block)]
        if any(map(block_settings.demands, added)):
            added = list(filter(block_settings.demands, added))
        if added and not any(map(block_settings.demands, option.removed)):
            yield option._replace(added=added)


def _is_rephrasing(estimate: LikelihoodEstimate, option: Option) -> bool:
    """Whether the option may win where the innovations are white already."""
    if option.kind in ("delay", "hold"):
        return bool(stand_ins(estimate))
    if option.kind in LINE_KINDS:  # a steady line that the model's own free motion follows
        return bool(estimate.diagnosis.judged) and not estimate.problem.survey.inputs
    return option.kind in ("common_force", "input_noise") or option.is_exchange


def _unmet_demands(estimate: LikelihoodEstimate) -> set[str]:
    """The kinds of block that the user demands, and that the search has yet to add."""
    if "blocks" in estimate.tried:
        return set()
    present = {block.kind for block in estimate.view.blocks}
    return estimate.block_settings.demanded_kinds - present - set(NOT_SEARCHED)
