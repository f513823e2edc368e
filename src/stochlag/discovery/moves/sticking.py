"""Moves that let a dry friction hold its coordinate still, and break away only at a larger force."""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial

import numpy as np

from stochlag.discovery.moves.first_values import with_a_constant_force, without_terms
from stochlag.discovery.moves.move import Move, allowed, blocks_key
from stochlag.discovery.moves.order import Urgency
from stochlag.discovery.moves.trial_fits import (
    give_up_if_far_worse,
    misfit_at_its_start,
    nearest_start,
    with_best_terms,
    with_substeps_of_at_most,
)
from stochlag.discovery.score import Score
from stochlag.estimation.fitting import PRECISION
from stochlag.estimation.laws.sliding import fit_sliding_phases
from stochlag.estimation.likelihood.hints.confounders import confounders
from stochlag.estimation.likelihood.hypothesis import Hypothesis
from stochlag.estimation.likelihood.result.stuck import share_stuck
from stochlag.estimation.selection.prices import TIE
from stochlag.library.candidates import Candidate, block_value, dry_friction, sensor_of, viscous_friction
from stochlag.library.operator import Values
from stochlag.measurement.kinds import KINDS
from stochlag.mechanics.instruments import BlockRecord, find_block
from stochlag.mechanics.model import Part
from stochlag.preparation.views.view import View
from stochlag.statespace.tables import QUICKEST_STOP

_KIND = KINDS["sticking"]
_LEAST_SHARE = 0.02  # of the time
_ABOUT_AT_REST = 0.3  # radians. A filter that does not know of sticking lets the body creep about so fast
_RATIO_STEP, _HIGHEST_START = 0.1, 2.0  # most static coefficients of friction are up to twice the kinetic ones


def offers(score: Score) -> Iterator[Move]:
    """Offer sticking on each coordinate that may have a dry friction; or to drop it, where that friction has gone."""
    best = score.best
    for name in best.problem.survey.coordinates:
        if block := find_block(best.view.blocks, _KIND.name, name):
            yield from _without_its_friction(best, block)
        elif not best.problem.survey.is_short and dry_friction(name) in best.term_search.library.motion:
            yield from _with_sticking(score, name)


def _without_its_friction(best: Hypothesis, block: BlockRecord) -> Iterator[Move]:
    if dry_friction(block.signal) not in best.fit.values:
        view = best.view.without([block])
        fit = best.with_view(view, best.fit.values).fitted
        key = "without", blocks_key(view.blocks)
        yield Move(f"do without {_KIND.noun} ({block.signal})", key, Urgency.USUAL, fit)


def _with_sticking(score: Score, name: str) -> Iterator[Move]:
    """Offer it if the present friction would hold the body at times; or that which the sliding phases alone show."""
    best = score.best
    ratio = block_value(f"{_KIND.name} {name} static_ratio", is_positive=True)
    blocks = allowed(best, [BlockRecord(_KIND.name, name, {"static_ratio": ratio, "share": 0.0})])
    if not blocks:
        return
    present = with_a_constant_force(best, without_terms(best, confounders(best)))
    # The terms that mimic the stops may have taken the viscous friction's place.
    if viscous_friction(name) in best.term_search.library.motion:
        present = {viscous_friction(name): 0.0} | present
    starts = [present] if dry_friction(name) in present else []
    is_demanded = best.block_settings.demands(blocks[0])
    may_start_afresh = best.library.is_free and (is_demanded or not best.diagnosis.is_white)
    if may_start_afresh and (forces := fit_sliding_phases(best.problem, best.recording, is_demanded)):
        noises = {term: value for term, value in present.items() if not (term.moves or term.part == Part.ORIGIN)}
        starts.append(noises | forces)
    if starts and not is_demanded:
        motion = best.likelihood.monomials_along_the_motion(best.fit.values)
        shares = [share_stuck(best.likelihood, motion, start, name, 1.0, _ABOUT_AT_REST) for start in starts]
        starts = [start for start, share in zip(starts, shares, strict=True) if share > _LEAST_SHARE]
    if starts:
        key = _KIND.name, name, best.diagnosis.is_white, dry_friction(name) in present
        fit = partial(_fit, score, blocks[0], starts)
        # Tones and filters would gain much by mimicking the stops, so it goes before them.
        yield Move(f"add {_KIND.noun} ({name})", key, Urgency.STICKING, fit, _KIND.name, is_demanded)


def _fit(score: Score, block: BlockRecord, starts: list[Values]) -> Hypothesis:
    """Return its fit. The breakaway force starts as the sliding one, and rises only if that pays like a term."""
    best, ratio = score.best, block.values["static_ratio"]
    is_given = not isinstance(ratio, Candidate)
    coulomb = block if is_given else replace(block, values={**block.values, "static_ratio": 1.0})
    firsts = [_ready_to_stick(best, best.view.adding([coulomb]), start).with_few_readings() for start in starts]
    few = min(firsts, key=misfit_at_its_start).fitted_from_afar().require_usable()
    give_up_if_far_worse(score, few, margin=TIE)
    trial = few.with_selection(best.selection).fitted()
    if not is_given:
        trial = _with_a_larger_breakaway(trial.require_usable(), best.view.adding([block]), ratio)
    return with_best_terms(trial)


def _with_a_larger_breakaway(coulomb: Hypothesis, view: View, ratio: Candidate) -> Hypothesis:
    """Return the fit with a breakaway force above the sliding one, if that pays like a term; or else Coulomb's.

    Each stop in the record leaves a step in the misfit against their ratio, at which a fit stalls. So the fit starts
    from the best ratio on a grid, and again from a higher one for as long as that helps.
    """
    grid = np.arange(1 + _RATIO_STEP, _HIGHEST_START + _RATIO_STEP / 2, _RATIO_STEP).tolist()
    static = nearest_start(coulomb, view, [coulomb.fit.values | {ratio: first} for first in grid])
    if not misfit_at_its_start(static) < coulomb.fit.misfit:
        return coulomb
    static = static.fitted()
    while static.fit.is_usable:
        higher = static.with_view(view, static.fit.values | {ratio: static.fit.values[ratio] + _RATIO_STEP}).fitted()
        if not higher.fit.misfit < static.fit.misfit - PRECISION:
            break
        static = higher
    pays = static.fit.misfit < coulomb.fit.misfit - coulomb.term_search.prices.penalty
    return static if pays and static.fit.values[ratio] > 1 else coulomb


def _ready_to_stick(best: Hypothesis, view: View, start: Values) -> Hypothesis:
    """Return the trial unfitted, with substeps that follow a stop.

    While the body is held, the random force explains nothing. So each sensor starts with all of the present misfit.
    """
    for (channel, window), scales in zip(view.windows.items(), best.scales, strict=True):
        sensor = sensor_of(channel.name)
        start = {sensor: scales.surprise**2 * (window.samples if window else 1)} | start
    return with_substeps_of_at_most(best.with_view(view, start), 4 * QUICKEST_STOP)
