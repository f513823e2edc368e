"""Moves that give the sensor a filter, which shows in a spring's harmonics or in the phase against an input."""

from collections.abc import Iterator
from functools import partial

from stochlag.discovery import doubts
from stochlag.discovery.moves.first_values import first_values_of, without_terms
from stochlag.discovery.moves.move import Move, mimic_a_steep_filter
from stochlag.discovery.moves.order import VERY_LAST, Urgency
from stochlag.discovery.moves.sensors.slope import gain_by_one_step, key_of, new_blocks
from stochlag.discovery.moves.trial_fits import fit_with_blocks, fit_with_blocks_and_new_terms
from stochlag.discovery.score import Score, holds, undemanded
from stochlag.estimation.likelihood.hints.confounders import confounders, distortions, unlikely_confounders
from stochlag.estimation.likelihood.hypothesis import Hypothesis
from stochlag.measurement.kind import BlockKind, CurveKind, FilterKind
from stochlag.measurement.kinds import KINDS
from stochlag.mechanics.instruments import find_block

_FAINT = 0.03  # of a high-pass's first frequency: so low a corner shifts the phase by a hundredth of a radian
_DEAR = 50.0  # in χ², beyond its price


def offers(score: Score) -> Iterator[Move]:
    yield from _filters(score)
    yield from _of_second_order(score)


def _filters(score: Score) -> Iterator[Move]:
    """Offer each filter of a sensor if terms or a curve may mimic one, and a high-pass if the slope of χ² shows it."""
    best = score.best
    distorted = distortions(best)
    doubtful = distorted + confounders(best)
    found = undemanded(best, best.view.searched_blocks)
    curves = [block for block in found if isinstance(KINDS[block.kind], CurveKind) and best.is_nonlinear]
    for kind in KINDS.values():
        if kind.name == "geophone" or not (_is_a_filter(kind, best) and (blocks := new_blocks(best, kind))):
            continue
        gain = _gain_of_a_high_pass(score) if kind.name == "high_pass" else 0.0
        if not (gain > 0 or doubtful or curves):
            continue
        rivals = [block for block in found if kind.is_a_rival_of(KINDS[block.kind])]
        rivals += [block for block in found if mimic_a_steep_filter(best, [kind.name, block.kind])]
        view = best.view.without(curves + rivals).adding(blocks)
        plain = without_terms(best, doubtful)
        starts = [plain | first_values_of(blocks, firsts) for firsts in kind.starts(best.scales[0])]
        if kind.hides_zero:  # the terms must then be written about another origin
            fit = partial(fit_with_blocks_and_new_terms, score, view, starts[0])
        else:
            fit = partial(fit_with_blocks, score, view, starts)
        place = gain if gain > 0 else VERY_LAST
        doubt = doubts.filter_or_distortion(kind) if curves or distorted else None
        yield Move(f"add {kind.noun}", key_of(best, kind), place, fit, kind.name, if_barely_refused=doubt)


def _of_second_order(score: Score) -> Iterator[Move]:
    """Offer a geophone in the place of a high-pass that was found. It advances the phase as much if 2 ζ ω₂ = ω₁."""
    best, kind = score.best, KINDS["geophone"]
    first_order = find_block(best.view.blocks, "high_pass", best.view.channels[0].name)
    if first_order and not best.block_settings.demands(first_order) and (blocks := new_blocks(best, kind)):
        ratio = kind.defaults["damping_ratio"]
        firsts = best.numbers_of(first_order)["frequency"] / (2 * ratio), ratio
        start = without_terms(best, distortions(best) + confounders(best)) | first_values_of(blocks, firsts)
        fit = partial(fit_with_blocks_and_new_terms, score, best.view.without([first_order]).adding(blocks), start)
        # It goes early, since other terms and blocks would soon cover for the difference.
        name = f"put {kind.noun} in the place of one of first order"
        yield Move(name, key_of(best, kind), Urgency.GEOPHONE, fit, kind.name)


def _gain_of_a_high_pass(score: Score) -> float:
    """Return the gain beyond its price, if a measured force or a spring's harmonics show its lead in phase; or 0.

    A low-pass delays the phase. So does a late clock, and that has its turn first.
    """
    best, kind = score.best, KINDS["high_pass"]
    blocks = new_blocks(best, kind)
    is_driven = bool(best.problem.survey.inputs)
    if not blocks or best.has_a_block("geophone") or not (is_driven or best.is_nonlinear):
        return 0.0
    leads = set(confounders(best)) - set(unlikely_confounders(best))
    if leads and (distortions(best) or not best.diagnosis.is_white):  # then these terms have taken its slope
        return Urgency.HIGH_PASS
    if holds(best):
        return 0.0
    (first,) = kind.starts(best.scales[0])[0]
    # Its trial is dear, and one that matters gains many times its price. One step shows only a small part of that.
    gain = gain_by_one_step(best, blocks, [_FAINT * first], distortions(best)) - score.price_of(blocks) - _DEAR
    # A curve, a law or a colour would mimic the lead, so it goes before them. But a drive misleads that step.
    return Urgency.HIGH_PASS if gain > 0 and not best.tests.steady_tone else gain


def _is_a_filter(kind: BlockKind, best: Hypothesis) -> bool:
    return isinstance(kind, FilterKind) and not kind.moves_stamps and bool(kind.starts(best.scales[0]))
