"""The trials of the options: all race on a short stretch of the data, and the best finish on a long one."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from stochlag.estimation.fitting import fitted
from stochlag.estimation.likelihood.blocks.costs import NOT_SEARCHED, Criterion, price_of
from stochlag.estimation.likelihood.blocks.lines import LINE_KINDS
from stochlag.estimation.likelihood.blocks.options import Option, first_values
from stochlag.estimation.likelihood.blocks.symptoms import WORTHWHILE
from stochlag.estimation.likelihood.blocks.timing import TIMED_KINDS, timed
from stochlag.estimation.likelihood.estimate import LikelihoodEstimate, first_fit
from stochlag.estimation.likelihood.signs import Signs
from stochlag.estimation.selection.prices import TIE
from stochlag.library.candidates import Candidate
from stochlag.mechanics.instruments import BlockRecord, find
from stochlag.preparation.views.prepared import PreparedData
from stochlag.progress import stage

RACE, FINAL = 6_000, 60_000  # readings of one coordinate. Several coordinates share them
TERM_ROUNDS = 3  # of the search for terms, which settle all that matters to a comparison
_FEWEST_READINGS = 3_000
_MOST_FINALISTS = 3
_DOUBT = 60.0  # in χ²: about the price of two blocks
_CLOSE = 0.25  # of the best gain in the race: what other terms may yet make up
_CLOSE_TO_WHITE = 0.1  # the same, where the best has left nothing to explain


class Entrant(NamedTuple):
    """An option, with the fit under it and that fit's cost."""

    cost: float
    estimate: LikelihoodEstimate
    option: Option

    def by_cost(self) -> float:
        return self.cost


def raced(
    estimate: LikelihoodEstimate, short: PreparedData, options: list[Option], is_demanded: bool = False
) -> list[Entrant]:
    """The finalists: the best option of each kind, of those that come close to the best of all."""
    if not options:
        return []
    before = on_stretch(estimate, short).settled()
    if not before.fit.is_usable:
        return []
    criterion = Criterion.of(before)
    by_kind: dict[str, Entrant] = {}
    for option in options:
        stage(f"trying a block: {option.kind.replace('_', ' ')}")
        trial = _tried(before, option, criterion)
        entrant = Entrant(criterion.cost(trial), trial, option)
        by_kind[option.kind] = min(by_kind.get(option.kind, entrant), entrant, key=Entrant.by_cost)
    ranked = sorted((entrant for entrant in by_kind.values() if entrant.cost < np.inf), key=Entrant.by_cost)
    # A final is slow, and is spared where the best is far from removing a worthwhile share of the flaw.
    least_gain = -np.inf if is_demanded else WORTHWHILE / 2 * Signs(before.likelihood, before.fit.values).flaw - _DOUBT
    if not ranked or criterion.cost(before) - ranked[0].cost < least_gain:
        return []
    return _finalists(ranked, criterion.cost(before))


def _finalists(ranked: list[Entrant], cost_before: float) -> list[Entrant]:
    """Those of the `ranked` entrants, best first, that could still win on more data."""
    gain = cost_before - ranked[0].cost
    is_weak = gain < 2 * TIE
    # In the final, gains grow with the readings, and a block that just missed its price here may pay.
    margin = (_CLOSE_TO_WHITE if ranked[0].estimate.diagnosis.is_white else _CLOSE) * max(gain, 0.0) + 2 * TIE
    close = [entrant for entrant in ranked if entrant.cost < ranked[0].cost + margin][:_MOST_FINALISTS]
    lines = [entrant for entrant in ranked if entrant.option.kind in LINE_KINDS]
    if is_weak:  # a faint line may well be the best in the end
        return close + [entrant for entrant in lines if entrant not in close]
    if lines and cost_before - lines[0].cost > gain / 2:  # a line is plain to see, and others only mimic it
        return [entrant for entrant in lines if entrant.cost < lines[0].cost + margin]
    return close


def _tried(before: LikelihoodEstimate, option: Option, criterion: Criterion) -> LikelihoodEstimate:
    """The fit under one option, on the short stretch."""
    trial = before.under(option.view(before.view), before.fit.values | option.start)
    values = first_values(before, option, trial)
    if option.kind in LINE_KINDS:
        # The amplitudes first: they enter linearly, and until they fit the rest would go astray.
        amplitudes = [block.values[name] for block in option.added for name in ("sine", "cosine")]
        others = {term: value for term, value in values.items() if term not in amplitudes}
        values = fitted(trial.likelihood, values, fixed=others).values
        # The line's frequency comes from all data, and a short stretch must not blur it.
        frequencies = {
            term: values[term] for block in option.added if isinstance(term := block.values["frequency"], Candidate)
        }
        library = replace(trial.search.library, fixed=trial.search.library.fixed | frequencies)
        trial = replace(trial, search=replace(trial.search, library=library))
    # A misfit above the ceiling has lost.
    ceiling = before.fit.misfit + criterion.usual_misfit(trial) - criterion.usual_misfit(before)
    is_demanded = any(map(before.block_settings.demands, option.added))
    if is_demanded or option.kind in TIMED_KINDS:
        ceiling = np.inf
    trial = replace(trial, fit=first_fit(trial.search, values, ceiling))
    return retimed(trial, criterion, option.added[:1]) if trial.fit.is_usable else trial


def finished(estimate: LikelihoodEstimate, entrant: Entrant, criterion: Criterion) -> Entrant:
    """The entrant as it is fitted on the long stretch, with its best terms."""
    short = entrant.estimate
    final = replace(estimate.under(short.view, short.fit.values), timings=short.timings).settled()
    final = final.with_best_terms(TERM_ROUNDS)
    if final.fit.is_usable:
        final = retimed(final, criterion, list(final.view.blocks))
    return Entrant(criterion.cost(final), final, entrant.option)


def retimed(estimate: LikelihoodEstimate, criterion: Criterion, blocks: list[BlockRecord]) -> LikelihoodEstimate:
    """With the best time for each delay or exposure among these blocks, unless the user gave it."""
    for block in blocks:
        is_free = block.kind in TIMED_KINDS and estimate.block_settings.value(block.kind, block.signal) is None
        if is_free and block in estimate.view.blocks and estimate.fit.is_usable:
            estimate = timed(estimate, block, criterion.cost)
    return estimate


def pruned(estimate: LikelihoodEstimate, criterion: Criterion) -> LikelihoodEstimate:
    """Without the blocks that the others have made needless."""
    searched = [block for block in estimate.view.blocks if block.kind not in NOT_SEARCHED]
    if len(searched) < 2:
        return estimate
    for block in searched:
        is_needed = block.kind == "exposure" or find(estimate.view.blocks, "feedback", block.signal)
        if not (is_needed or estimate.block_settings.demands(block)):
            plainer = estimate.under(estimate.view.without([block]), estimate.fit.values)
            ceiling = estimate.fit.misfit + 2 * price_of(estimate, [block])
            plainer = replace(plainer, fit=plainer.search.fit(plainer.fit.values, ceiling))
            estimate = min(estimate, plainer, key=criterion.cost)
    return estimate


def on_stretch(estimate: LikelihoodEstimate, prepared: PreparedData) -> LikelihoodEstimate:
    """The same view and values, on the data that the prepared holds."""
    return estimate.under(estimate.view, estimate.fit.values, prepared)


def stretch_of(estimate: LikelihoodEstimate, readings: int) -> PreparedData:
    """An prepared of about so many readings, without the outliers that have been found."""
    share = max(readings / len(estimate.problem.survey.coordinates), _FEWEST_READINGS)
    prepared = estimate.prepared
    if estimate.gated_out and not estimate.view.clock_shifts:  # any block would gain by explaining the outliers
        prepared = prepared.without(estimate.screened, estimate.likelihood.samples, estimate.view)
    return prepared.narrowed(share * estimate.view.step)
