"""Moves that take a block away, where its error bars say that the data cannot tell it from none."""

import math
from collections.abc import Iterator
from dataclasses import replace
from functools import partial

from stochlag.discovery.moves.move import Move, blocks_key
from stochlag.discovery.moves.trial_fits import with_blocks
from stochlag.discovery.score import Score
from stochlag.estimation.likelihood.hypothesis import Hypothesis
from stochlag.measurement.kinds import KINDS
from stochlag.mechanics.instruments import BlockRecord
from stochlag.preparation.views.view import View


def offers(score: Score) -> Iterator[Move]:
    """Offer to do without each block whose price is more than its error bars say that it gains."""
    best = score.best
    blocks = [block for block in best.view.searched_blocks if block not in best.view.origin_offsets]
    for block in blocks:
        kind = KINDS[block.kind]
        # `noises` weighs its kinds as a whole. Here one channel may lose such a block while the others keep theirs.
        is_one_of_several = sum(other.kind == block.kind for other in blocks) > 1 and not kind.is_shared
        if (kind.neutral or is_one_of_several) and not best.block_settings.demands(block):
            gain = score.price_of([replace(block, values=best.numbers_of(block))]) - _wald_chi2(best, block)
            if gain > 0:
                view = best.view.without([block])
                key = "without", blocks_key(view.blocks)
                yield Move(f"do without {kind.noun} ({block.signal})", key, gain, partial(_fit_without, best, view))


def _wald_chi2(best: Hypothesis, block: BlockRecord) -> float:
    """Return χ² = Σ ((value − neutral value) / error)²: about what the fit would lose without the block."""
    kind, numbers = KINDS[block.kind], best.numbers_of(block)
    errors = {name: best.fit.error(value) for name, value in block.values.items()}
    for timing in best.timings:
        if (timing.kind, timing.signal) == (block.kind, block.signal):
            errors["time"] = timing.error
    neutral = kind.neutral or dict.fromkeys(kind.values[-1:], 0.0)
    # An infinite value is the zero of 1 / value², which lies value / (2 error) of its own errors away.
    distances = {
        name: numbers[name] / 2 if math.isinf(value) else numbers[name] - value for name, value in neutral.items()
    }
    return sum((distance / errors[name]) ** 2 if errors[name] else math.inf for name, distance in distances.items())


def _fit_without(best: Hypothesis, view: View) -> Hypothesis:
    return with_blocks(best, view, best.fit.values).fitted()
