"""Moves about how a signal was logged: late or early, held between samples, or with a noise."""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from stochlag.data.clocks import on_own_clock
from stochlag.discovery import doubts
from stochlag.discovery.moves.move import Move, allowed, blocks_key
from stochlag.discovery.moves.order import LAST, Urgency
from stochlag.discovery.moves.trial_fits import fit_with_blocks
from stochlag.discovery.score import Score
from stochlag.estimation.likelihood.hints.confounders import confounders, unlikely_confounders
from stochlag.estimation.likelihood.hypothesis import Hypothesis
from stochlag.estimation.likelihood.result.block_findings import Timing
from stochlag.estimation.selection.prices import TIE
from stochlag.library.candidates import FEW_COORDINATES, Candidate
from stochlag.measurement.kinds import KINDS
from stochlag.mechanics.formula import symbol
from stochlag.mechanics.instruments import BlockRecord, find_block, rate_name
from stochlag.preparation.views.view import View
from stochlag.signal.screening import sensor_variance

_NOISY_INPUT = 0.02  # of its spread
_ORDERS, _AS_ROUGH = (6, 14), 0.85  # of two kinds of differences, and the least ratio of their sizes
_SLIGHT = 0.1  # radians of the fastest motion. So short a delay differs from a term in the rate by half a per cent


class _Offer(NamedTuple):
    block: BlockRecord
    gain: float  # it is negative where nothing calls for the block
    confounders: list[Candidate]  # the terms whose place it would take


def offers(score: Score) -> Iterator[Move]:
    """Offer each of these blocks that the user demands, or that the terms or the residuals call for."""
    best = score.best
    if best.problem.survey.is_short:
        return
    for block, gain, doubtful in (*_of_inputs(best), *_of_channels(best)):
        kind, is_demanded = KINDS[block.kind], best.block_settings.demands(block)
        is_there = any(find_block(best.view.blocks, name, block.signal) for name in (kind.name, *kind.excludes))
        blocks = allowed(best, [block])
        if is_there or not blocks or not (is_demanded or gain >= 0):
            continue
        view = best.view.adding(blocks)
        if blocks == [block] and len(doubtful) == 1 and _is_a_slight_delay(best, block):
            fit = partial(_rewrite_as_a_delay, best, view, doubtful[0])
        else:
            start = {term: value for term, value in best.fit.values.items() if term not in doubtful}
            fit = partial(fit_with_blocks, score, view, [start])
        name, place = f"add {kind.noun} ({block.signal})", Urgency.USUAL if is_demanded else gain
        move = Move(name, blocks_key(view.blocks), place, fit, kind.name, is_demanded)
        if set(doubtful) & set(unlikely_confounders(best)):
            move = move._replace(if_barely_taken=doubts.tie(kind, None), if_barely_refused=doubts.RATE_OR_DELAY)
        yield move


def _of_inputs(best: Hypothesis) -> Iterator[_Offer]:
    """Yield a hold, a delay and a noise for each input.

    A term in an input's rate calls for a delay or a hold at once. Coloured residuals call for a hold, at last.
    """
    survey = best.view.survey
    for name in survey.inputs:
        rates = [term for term in confounders(best) if str(term.expression) == rate_name(name)]
        gain = best.tests.excess + TIE if rates else LAST
        delay, step = _delay_for(best, name, rates), survey.steps[name]
        for_a_hold = gain if best.diagnosis.is_white else max(gain, 0.0)
        if delay and delay < step / 4:  # a hold delays by half of a step
            for_a_hold = LAST
        yield _Offer(BlockRecord("hold", name, {"time": step}), for_a_hold, rates)
        yield _Offer(BlockRecord("delay", name, {"time": delay}), gain, rates)
        yield _noise_of(best, name)


def _noise_of(best: Hypothesis, name: str) -> _Offer:
    """Return an input's white noise. That is as rough in differences of any order, and a smooth input is not."""
    time, rows = on_own_clock(best.prepared.pieces[0].batch, name)
    noise, in_higher_differences = np.sqrt([sensor_variance(time, rows, order) for order in _ORDERS]).tolist()
    is_noisy = noise > _NOISY_INPUT * np.nanstd(rows) and in_higher_differences > _AS_ROUGH * noise
    return _Offer(BlockRecord("input_noise", name, {"spread": noise}), 0.0 if is_noisy else LAST, [])


def _of_channels(best: Hypothesis) -> Iterator[_Offer]:
    """Yield a delay of each channel against the first. Couplings through a velocity show one, as the innovations do."""
    if best.has_a_block("exposure"):
        return
    rates = set(map(rate_name, best.view.survey.inputs))
    couplings = [term for term in confounders(best) if str(term.expression) not in rates]
    for channel in best.view.channels[1 : 2 * FEW_COORDINATES]:
        gain = best.tests.cross_excess + (TIE if couplings else -TIE)
        yield _Offer(BlockRecord("delay", channel.name, {"time": 0.0}), gain, couplings)


def _delay_for(best: Hypothesis, name: str, rates: list[Candidate]) -> float:
    """Return the delay τ for which a term in an input's rate stands: b u(t − τ) ≈ b u − b τ u_t."""
    gains = [best.fit.values.get(replace(rate, expression=symbol(name)), 0.0) for rate in rates]
    return -best.fit.values[rates[0]] / gains[0] if gains and gains[0] else 0.0


def _is_a_slight_delay(best: Hypothesis, block: BlockRecord) -> bool:
    return block.kind == "delay" and 0 < abs(block.values["time"]) * best.problem.survey.highest_frequency < _SLIGHT


def _rewrite_as_a_delay(best: Hypothesis, view: View, rate: Candidate) -> Hypothesis:
    """Return the fit with the view's last block, a slight delay, for a term in an input's rate. They share an error."""
    fit, delay = best.fit, view.blocks[-1]
    shares = fit.covariance[fit.free.index(rate)] / fit.error(rate)
    error = abs(delay.values["time"] / fit.values[rate]) * fit.error(rate)
    timing = Timing(delay.kind, delay.signal, error, dict(zip(fit.free, shares.tolist(), strict=True)))
    trial = best.with_view(view, {term: value for term, value in fit.values.items() if term != rate}).fitted()
    return replace(trial, timings=(*best.timings, timing))
