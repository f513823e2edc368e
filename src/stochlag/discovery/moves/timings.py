"""Moves about how a signal was logged: late or early, held between samples, or with a noise."""

from collections.abc import Iterator
from functools import partial

import numpy as np

from stochlag.data.clocks import on_own_clock
from stochlag.discovery import doubts
from stochlag.discovery.moves.move import FIRST, Move, allowed, blocks_key, fitted_under
from stochlag.discovery.score import Score
from stochlag.estimation.likelihood.confounders import confounders, unlikely_confounders
from stochlag.estimation.likelihood.hypothesis import Hypothesis
from stochlag.estimation.selection.prices import TIE
from stochlag.library.candidates import FEW
from stochlag.measurement.kinds import KINDS
from stochlag.mechanics.instruments import BlockRecord, find, rate_name
from stochlag.mechanics.model import Part
from stochlag.signal.screening import sensor_variance

_NOISY_INPUT = 0.02  # of its spread


def offers(score: Score) -> Iterator[Move]:
    best = score.best
    if best.problem.survey.is_short:
        return
    doubtful = confounders(best)
    start = {term: value for term, value in best.fit.values.items() if term not in doubtful}
    for block, gain in _blocks(best, has_confounders=bool(doubtful)):
        kind, is_demanded = KINDS[block.kind], best.block_settings.demands(block)
        is_there = any(find(best.view.blocks, name, block.signal) for name in (kind.name, *kind.excludes))
        if (is_demanded or gain >= 0) and not is_there and (blocks := allowed(best, [block])):
            view = best.view.adding(blocks)
            fit = partial(fitted_under, score, view, [start])
            doubt = doubts.tie(kind, None) if unlikely_confounders(best) else None
            name, gain = f"add {kind.noun} ({block.signal})", FIRST if is_demanded else gain
            yield Move(name, blocks_key(view.blocks), gain, fit, kind.name, is_demanded, doubt)


def _blocks(best: Hypothesis, has_confounders: bool) -> Iterator[tuple[BlockRecord, float]]:
    """Yield each block that could be there, with its expected gain. That is negative where nothing calls for it.

    A term that stands in for a delay calls for it at once. Coloured residuals call for a hold, if nothing else mends them.
    """
    survey, is_white = best.view.survey, best.diagnosis.is_white
    gain = best.tests.excess + TIE if has_confounders else -1.0 if is_white else 0.0
    for name in survey.inputs:
        yield BlockRecord("hold", name, {"time": survey.steps[name]}), gain
        yield BlockRecord("delay", name, {"time": _delay_of(best, name)}), gain if has_confounders else -1.0
        time, rows = on_own_clock(best.prepared.pieces[0].batch, name)
        noise = float(np.sqrt(sensor_variance(time, rows)))
        yield (
            BlockRecord("input_noise", name, {"spread": noise}),
            0.0 if noise > _NOISY_INPUT * np.nanstd(rows) else -1.0,
        )
    if not any(block.kind == "exposure" for block in best.view.blocks):
        for channel in best.view.channels[1 : 2 * FEW]:  # against the first
            yield (
                BlockRecord("delay", channel.name, {"time": 0.0}),
                gain if has_confounders else best.tests.cross_excess - TIE,
            )


def _delay_of(best: Hypothesis, name: str) -> float:
    """Return the delay τ for which a fit's terms in an input and its rate stand: b u(t − τ) ≈ b u − b τ u_t."""
    forces = {
        (str(term.expression), term.coordinate): value
        for term, value in best.fit.values.items()
        if term.part == Part.FORCING
    }
    pairs = [
        (gain, forces.get((rate_name(name), owner), 0.0)) for (signal, owner), gain in forces.items() if signal == name
    ]
    gain, of_the_rate = max(pairs, key=lambda pair: abs(pair[0]), default=(0.0, 0.0))
    return -of_the_rate / gain if gain else 0.0
