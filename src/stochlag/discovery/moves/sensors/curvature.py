"""Moves that give a position sensor a curve or a saturation. Through one, any motion seems to have a varying mass."""

from collections.abc import Iterator, Sequence
from functools import partial

from stochlag.discovery import doubts
from stochlag.discovery.moves.first_values import first_values_of, without_terms
from stochlag.discovery.moves.move import Move
from stochlag.discovery.moves.order import Urgency
from stochlag.discovery.moves.sensors.slope import gain_by_one_step, key_of, new_blocks
from stochlag.discovery.moves.trial_fits import fit_with_blocks_and_new_terms
from stochlag.discovery.score import Score, holds
from stochlag.estimation.likelihood.hypothesis import Hypothesis
from stochlag.estimation.selection.prices import TIE
from stochlag.library.candidates import Candidate
from stochlag.library.operator import Values
from stochlag.measurement.kind import BlockKind, CurveKind
from stochlag.measurement.kinds import KINDS
from stochlag.mechanics.instruments import BlockRecord
from stochlag.mechanics.model import Part
from stochlag.preparation.views.view import View

_FIRST_LEVEL = 3.0  # times the farthest reading: a tanh that saturates there takes 4 % off that reading


def offers(score: Score) -> Iterator[Move]:
    """Offer a curve; and a saturation in the place of a curve that flattens on both sides."""
    best = score.best
    present = [block for block in best.view.blocks if isinstance(KINDS[block.kind], CurveKind)]
    demanded = [KINDS[name] for name in best.block_settings.demanded_kinds if isinstance(KINDS[name], CurveKind)]
    if demanded:
        if not present:
            yield from _move(score, demanded[0], Urgency.USUAL)
    elif present:
        if present[0].kind == "curve" and best.numbers_of(present[0])["cube"] < 0:
            yield from _move(score, KINDS["saturation"], TIE, present)
    elif len(best.problem.survey.coordinates) > 1:
        return
    elif _varying_masses(best):
        # They go early, since such terms would lead other moves astray.
        yield from _move(score, KINDS["curve"], Urgency.CURVE)
        yield from _move(score, KINDS["saturation"], Urgency.SATURATION)
    elif (best.is_nonlinear or not holds(best)) and (blocks := new_blocks(best, KINDS["curve"])):
        # The powers of a spring may have taken a part of what it would gain, so half of its price is enough.
        gain = gain_by_one_step(best, blocks, (0.0, 0.0)) - score.price_of(blocks, not best.diagnosis.is_white) / 2
        if gain > 0:
            yield from _move(score, KINDS["curve"], gain)


def _move(score: Score, kind: BlockKind, gain: float, present: Sequence[BlockRecord] = ()) -> Iterator[Move]:
    """Offer a curve of this kind in the place of the `present` ones, if the settings allow it."""
    best = score.best
    if blocks := new_blocks(best, kind):
        view, is_demanded = best.view.without(present).adding(blocks), any(map(best.block_settings.demands, blocks))
        fit = partial(_fit_a_curve, score, view, blocks)
        doubt = None if present else doubts.CURVE_OR_MASS
        yield Move(f"add {kind.noun}", key_of(best, kind), gain, fit, kind.name, is_demanded, if_barely_taken=doubt)


def _fit_a_curve(score: Score, view: View, blocks: Sequence[BlockRecord]) -> Hypothesis:
    """Return its fit, which starts from a sensor that is straight, or nearly."""
    best = score.best
    first_values: Values = {}
    for block in blocks:
        low, high = best.problem.survey.range[block.signal]
        level = _FIRST_LEVEL * (high - low) / 2
        first_values |= first_values_of([block], (0.0, 0.0) if block.kind == "curve" else (level,))
    return fit_with_blocks_and_new_terms(score, view, without_terms(best, _varying_masses(best)) | first_values)


def _varying_masses(best: Hypothesis) -> list[Candidate]:
    """Return the terms by which the mass or the random force varies with the position."""
    (position, *_), (velocity, *_) = best.problem.operator.positions, best.problem.operator.velocities
    needed = {Part.LAGRANGIAN: {position, velocity}, Part.VARIANCE: {position}}
    terms = (term for term in best.fit.values if term.part in needed and term not in best.term_search.library.kept)
    return [term for term in terms if term.expression.free_symbols >= needed[Part(term.part)]]
