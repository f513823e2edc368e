"""Moves that put a sensor's filter, its curve or its moving base in the place of the terms and blocks that mimic it.

The linear spectrum cannot see these: they show in a spring's harmonics, or in the phase against a measured force.
"""

from collections.abc import Hashable, Iterator, Sequence
from functools import partial

import numpy as np

from stochlag.discovery import doubts
from stochlag.discovery.limits import TOLERANCES
from stochlag.discovery.moves.move import (
    Move,
    allowed,
    blocks_key,
    fitted_under,
    mimic_a_steep_filter,
    refitted_under,
    under_blocks,
    without_terms,
)
from stochlag.discovery.moves.order import LAST, VERY_LAST, Urgency
from stochlag.discovery.score import Score, holds
from stochlag.estimation.likelihood.confounders import confounders, distortions, unlikely_confounders
from stochlag.estimation.likelihood.hypothesis import Hypothesis
from stochlag.estimation.likelihood.libraries import rate_terms
from stochlag.estimation.likelihood.starts import fitted_block
from stochlag.estimation.selection.prices import TIE
from stochlag.library.candidates import Candidate
from stochlag.library.operator import Values
from stochlag.measurement.kind import BlockKind, CurveKind, FilterKind
from stochlag.measurement.kinds import KINDS
from stochlag.mechanics.instruments import BlockRecord, find
from stochlag.mechanics.model import Part
from stochlag.preparation.views.view import View

_FAINT = 0.03  # of a high-pass's first frequency: so low a corner shifts the phase by a hundredth of a radian
_DEAR = 50.0  # in χ², beyond its price
_FIRST_LEVEL = 3.0  # times the farthest reading: a tanh that saturates there takes 4 % off that reading


def offers(score: Score) -> Iterator[Move]:
    best = score.best
    is_within_the_steps = not best.diagnosis.judged  # of an encoder. Then only its terms can show a flaw
    if best.problem.survey.is_short or (is_within_the_steps and not distortions(best)):
        return
    # A sensor's flaw is small. It cannot be what is left beyond even the largest tolerance.
    if best.view.tolerance >= TOLERANCES.largest and not (
        best.diagnosis.is_white or best.block_settings.demanded_kinds
    ):
        return
    yield from _curves(score)
    if len(best.problem.survey.coordinates) == 1:
        yield from _moving_base(score)
        yield from _colour_for_the_base(score)
        yield from _filters(score)
        yield from _of_second_order(score)


def _filters(score: Score) -> Iterator[Move]:
    """Offer each filter of a sensor if terms or a curve may mimic one, and a high-pass if the slope of χ² shows it."""
    best = score.best
    doubtful = distortions(best) + confounders(best)
    found = [block for block in best.view.searched_blocks if not best.block_settings.demands(block)]
    curves = [block for block in found if isinstance(KINDS[block.kind], CurveKind) and best.is_nonlinear]
    for kind in KINDS.values():
        if kind.name == "geophone" or not (_is_a_filter(kind, best) and (blocks := _new_blocks(best, kind))):
            continue
        gain = _gain_of_a_high_pass(score) if kind.name == "high_pass" else 0.0
        if gain > 0 or doubtful or curves:
            rivals = [block for block in found if kind.is_a_rival_of(KINDS[block.kind])]
            rivals += [block for block in found if mimic_a_steep_filter(best, [kind.name, block.kind])]
            view = best.view.without(curves + rivals).adding(blocks)
            starts = [
                without_terms(best, doubtful) | _first_values(blocks, firsts) for firsts in kind.starts(best.scales[0])
            ]
            fit = partial(fitted_under, score, view, starts)
            if kind.hides_zero:  # the terms must then be written about another origin
                fit = partial(refitted_under, score, view, starts[0])
            yield Move(f"add {kind.noun}", _key(best, kind), gain if gain > 0 else VERY_LAST, fit, kind.name)


def _of_second_order(score: Score) -> Iterator[Move]:
    """Offer a geophone in the place of a high-pass that was found. It advances the phase as much if 2 ζ ω₂ = ω₁."""
    best, kind = score.best, KINDS["geophone"]
    first_order = find(best.view.blocks, "high_pass", best.view.channels[0].name)
    if first_order and not best.block_settings.demands(first_order) and (blocks := _new_blocks(best, kind)):
        ratio = kind.defaults["damping_ratio"]
        firsts = best.numbers_of(first_order)["frequency"] / (2 * ratio), ratio
        start = without_terms(best, distortions(best) + confounders(best)) | _first_values(blocks, firsts)
        fit = partial(refitted_under, score, best.view.without([first_order]).adding(blocks), start)
        # It goes early, since other terms and blocks would soon cover for the difference.
        yield Move(
            f"put {kind.noun} in the place of one of first order", _key(best, kind), Urgency.GEOPHONE, fit, kind.name
        )


def _key(best: Hypothesis, kind: BlockKind) -> Hashable:
    """These trials are dear. So one is repeated only when much has changed, and not beside each new block."""
    return kind.name, best.has_a_law, best.diagnosis.is_white, bool(best.view.filters)


def _gain_of_a_high_pass(score: Score) -> float:
    """Return it beyond its price, if a measured force or a spring's harmonics show the phase that it advances; or 0.

    A low-pass delays the phase. So does a late clock, and that has its turn first.
    """
    best, kind = score.best, KINDS["high_pass"]
    blocks = _new_blocks(best, kind)
    is_driven = bool(best.problem.survey.inputs)
    if not blocks or best.has_a_block("geophone") or not (is_driven or best.is_nonlinear):
        return 0.0
    leads = set(confounders(best)) - set(unlikely_confounders(best))
    if leads and (distortions(best) or not best.diagnosis.is_white):  # then these terms have taken its slope
        return Urgency.HIGH_PASS
    if holds(best):
        return 0.0
    (first,) = kind.starts(best.scales[0])[0]
    # Its trial is dear, and one that matters gains many times its price.
    gain = _gain_of(best, blocks, [_FAINT * first]) - score.price_of(blocks, not best.diagnosis.is_white) - _DEAR
    # Against a measured force, that one step falls far short. It would lose to the colours that only mimic the lead.
    return gain + best.tests.excess if is_driven and gain > 0 else gain


def _is_a_filter(kind: BlockKind, best: Hypothesis) -> bool:
    return isinstance(kind, FilterKind) and not kind.moves_stamps and bool(kind.starts(best.scales[0]))


def _curves(score: Score) -> Iterator[Move]:
    """Offer a curve; and a saturation in the place of a curve that flattens on both sides."""
    best = score.best
    present = [block for block in best.view.blocks if isinstance(KINDS[block.kind], CurveKind)]
    demanded = [KINDS[name] for name in best.block_settings.demanded_kinds if isinstance(KINDS[name], CurveKind)]
    if demanded:
        yield from () if present else _curve(score, demanded[0], Urgency.USUAL)
    elif present:
        if present[0].kind == "curve" and best.numbers_of(present[0])["cube"] < 0:
            yield from _curve(score, KINDS["saturation"], TIE, present)
    elif len(best.problem.survey.coordinates) > 1:
        return
    elif _varying_masses(best):
        # Seen through a curve, any motion has a mass that varies. Such terms would lead other moves astray.
        yield from _curve(score, KINDS["curve"], Urgency.CURVE)
        yield from _curve(score, KINDS["saturation"], Urgency.SATURATION)
    elif (best.is_nonlinear or not holds(best)) and (blocks := _new_blocks(best, KINDS["curve"])):
        # The powers of a spring may have taken a part of what it would gain, so half of its price is enough.
        gain = _gain_of(best, blocks, (0.0, 0.0)) - score.price_of(blocks, not best.diagnosis.is_white) / 2
        yield from _curve(score, KINDS["curve"], gain) if gain > 0 else ()


def _curve(score: Score, kind: BlockKind, gain: float, present: Sequence[BlockRecord] = ()) -> Iterator[Move]:
    best = score.best
    if blocks := _new_blocks(best, kind):
        view, is_demanded = best.view.without(present).adding(blocks), any(map(best.block_settings.demands, blocks))
        fit = partial(_with_a_curve, score, view, blocks)
        doubt = None if present else doubts.CURVE_OR_MASS
        yield Move(f"add {kind.noun}", _key(best, kind), gain, fit, kind.name, is_demanded, doubt)


def _with_a_curve(score: Score, view: View, blocks: Sequence[BlockRecord]) -> Hypothesis:
    """Fit it from a sensor that is straight, or nearly."""
    best = score.best
    first_values: Values = {}
    for block in blocks:
        low, high = best.problem.survey.range[block.signal]
        level = _FIRST_LEVEL * (high - low) / 2
        first_values |= _first_values([block], (0.0, 0.0) if block.kind == "curve" else (level,))
    return refitted_under(score, view, without_terms(best, _varying_masses(best)) | first_values)


def _gain_of(best: Hypothesis, blocks: Sequence[BlockRecord], firsts: Sequence[float]) -> float:
    """Return the χ² that blocks would gain beside the present terms, by one linear step from faint ones."""
    own = _first_values(blocks, firsts)
    trial = under_blocks(best, best.view.adding(blocks), best.fit.values | own)
    others = [term for term in trial.fit.values if term not in trial.search.library.fixed and term not in own]
    others = [term for term in others if term in best.fit.free or term.part == Part.BLOCK]
    if best.diagnosis.is_white:  # so slight a shift of the phase may as well be that of a clock
        others += [term for term in rate_terms(best.problem) if term not in others]
    linear = trial.likelihood.explore(trial.fit.values, [*others, *own])
    if not np.isfinite(linear.design).all():
        return 0.0
    # In a QR factorization, the last columns of Q span what the blocks add to all the other values.
    q, r = np.linalg.qr(linear.design)
    along = linear.residual @ q[:, len(others) :]
    steps = np.linalg.lstsq(r[len(others) :, len(others) :], -along)[0]
    if any(value.is_positive and step < 0 for value, step in zip(own, steps, strict=True)):
        return 0.0  # the data ask for the opposite of what it does
    explained, rows = np.sum(along**2), trial.likelihood.rows
    # The noise shrinks by the share that is explained.
    return float(-rows * np.log(max(1 - explained / rows, 0.01)))


def _varying_masses(best: Hypothesis) -> list[Candidate]:
    """Return the terms by which the mass or the random force varies with the position."""
    (position, *_), (velocity, *_) = best.problem.operator.positions, best.problem.operator.velocities
    needed = {Part.LAGRANGIAN: {position, velocity}, Part.VARIANCE: {position}}
    terms = (term for term in best.fit.values if term.part in needed and term not in best.search.library.kept)
    return [term for term in terms if term.expression.free_symbols >= needed[Part(term.part)]]


def _moving_base(score: Score) -> Iterator[Move]:
    """Offer it where an accelerometer seems to lack the force itself. That looks like a filter, or like no model."""
    best, kind = score.best, KINDS["moving_base"]
    is_demanded = kind.name in best.block_settings.demanded_kinds
    stand_ins = [block for block in best.view.filters if not best.block_settings.demands(block)]
    is_shaken = not best.library.expected  # nothing moves the base of a free decay
    # A recorded base is an input in the accelerometer's own unit.
    units = best.recording.units
    may_be_the_base = [
        units.get(name) == units.get(best.view.channels[0].name, "none") for name in best.recording.inputs
    ]
    is_suspect = is_shaken and all(may_be_the_base) and (stand_ins or not best.diagnosis.is_white)
    if (is_demanded or is_suspect) and (blocks := _new_blocks(best, kind)):
        view = best.view.without(stand_ins).adding(blocks)
        trials = [best.under(view, start) for start in (best.fit.values, best.plain_start())]
        nearest = min(trials, key=lambda trial: trial.likelihood.misfit(trial.fit.values))
        gain = best.fit.misfit - nearest.likelihood.misfit(nearest.fit.values)
        # Each filter would gain much by mimicking it, so it goes first if even its start fits better.
        if is_demanded or stand_ins or gain > 0:
            fit = partial(fitted_under, score, view, [nearest.fit.values])
            place = Urgency.USUAL if is_demanded or gain > 0 else LAST
            yield Move(f"add {kind.noun}", blocks_key(view.blocks), place, fit, kind.name, is_demanded)


def _colour_for_the_base(score: Score) -> Iterator[Move]:
    """Offer a coloured force in the place of a moving base that leaves a flaw. Both leave out the quickest forces."""
    best, kind = score.best, KINDS["coloured_force"]
    found = [block for block in best.view.searched_blocks if not best.block_settings.demands(block)]
    bases, blocks = [block for block in found if block.kind == "moving_base"], [fitted_block(kind.name, "", "time")]
    if bases and not (best.diagnosis.is_white or best.view.filters) and allowed(best, blocks) == blocks:
        view = best.view.without(bases).adding(blocks)
        starts = [best.fit.values | _first_values(blocks, firsts) for firsts in kind.starts(best.scales[0])]
        fit = partial(fitted_under, score, view, starts)
        yield Move(f"put {kind.noun} in the place of the base", blocks_key(view.blocks), Urgency.USUAL, fit, kind.name)


def _new_blocks(best: Hypothesis, kind: BlockKind) -> list[BlockRecord]:
    """Return a block of this kind, with values to be fitted, for each channel that may have one; or none at all."""
    if best.has_a_block(kind.name):
        return []
    channels = [channel for channel in best.view.channels if channel.order in kind.orders]
    return allowed(best, [fitted_block(kind.name, channel.name, *kind.values) for channel in channels])


def _first_values(blocks: Sequence[BlockRecord], firsts: Sequence[float]) -> Values:
    pairs = (pair for block in blocks for pair in zip(block.values.values(), firsts, strict=True))
    return {value: first for value, first in pairs if isinstance(value, Candidate)}
