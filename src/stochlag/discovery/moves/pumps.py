"""Moves that let a stiffness vary periodically, with no record of the cause."""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial

import numpy as np
import sympy as sp

from stochlag.discovery.moves.first_values import with_a_constant_force, with_fitted_amplitudes, with_some_friction
from stochlag.discovery.moves.move import Move, allowed, blocks_key, can_show_a_fault
from stochlag.discovery.moves.order import Urgency
from stochlag.discovery.moves.trial_fits import with_best_terms
from stochlag.discovery.score import Score, undemanded
from stochlag.estimation.attempts import HopelessError
from stochlag.estimation.likelihood.hypothesis import Hypothesis
from stochlag.estimation.selection.prices import TIE
from stochlag.library.candidates import Candidate, block_value, origin_of, spring
from stochlag.library.operator import Values
from stochlag.measurement.kinds import KINDS
from stochlag.mechanics.algebra.polynomials import is_quadratic
from stochlag.mechanics.formula import symbol
from stochlag.mechanics.instruments import BlockRecord, find_block
from stochlag.mechanics.model import PUMPS, Part
from stochlag.preparation.views.view import View
from stochlag.signal.fourier.tones import Tone

_SAME_TONE = 0.01  # of its frequency
_IN_STEP = 0.5  # the share of a tone's power that has one phase in all records, above which they share a clock


def offers(score: Score) -> Iterator[Move]:
    """Offer a pump where the user demands one or the data show its sign; or a moving pivot in the place of one."""
    best = score.best
    if not can_show_a_fault(best):
        return
    if present := [block for block in best.view.blocks if block.kind in PUMPS]:
        yield from _as_a_moving_pivot(best, present[0])
        return
    yield from _as_demanded(best)
    if best.is_a_decay:  # a decay keeps its phase, so a pump could pass for any friction or stiffness there
        return
    names = best.problem.survey.coordinates
    if (tone := best.tests.pump) and not _follows_a_tone(best, tone.frequency):
        view = replace(best.view, clock_shifts=best.view.clock_shifts or _clock_shifts(best, tone))
        yield from _moves(best, view, "pump", names[tone.channel], tone.frequency, tone.strength)
    if swing := _unexplained_swing(best):
        # Above its threshold a pump keeps up a swing at half its own frequency, whose harmonics pass for tones.
        doubled = swing._replace(frequency=2 * swing.frequency, phases=swing.phases**2)
        view = best.view.without(undemanded(best, best.view.sinusoids))
        view = replace(view, clock_shifts=_clock_shifts(best, doubled))
        yield from _moves(best, view, "pump", names[swing.channel], doubled.frequency, Urgency.PUMP)


def _as_demanded(best: Hypothesis) -> Iterator[Move]:
    """Offer the pumps that the user demands. With no sign of one, it starts at twice the mode's frequency."""
    survey = best.problem.survey
    for kind in best.block_settings.demanded_kinds & set(PUMPS):
        name = next(name for name in survey.coordinates if best.block_settings.demands(BlockRecord(kind, name)))
        hertz = best.tests.pump.frequency if best.tests.pump else survey.highest_frequency / np.pi
        for move in _moves(best, best.view, kind, name, hertz, Urgency.USUAL):
            yield move._replace(is_demanded=True)


def _follows_a_tone(best: Hypothesis, hertz: float) -> bool:
    """Return whether a drive or a hum has this frequency, or half of it. Any missing power then looks like a pump."""
    known = [best.numbers_of(block)["frequency"] for block in best.view.sinusoids]
    return any(abs(multiple * one / hertz - 1) < _SAME_TONE for one in known for multiple in (1, 2))


def _unexplained_swing(best: Hypothesis) -> Tone | None:
    """Return a steady tone of the readings, unless an input or a drive of that frequency accounts for it."""
    tone = None if best.problem.survey.inputs else best.tests.steady_tone
    return None if tone and best.diagnosis.is_white and _follows_a_tone(best, tone.frequency) else tone


def _clock_shifts(best: Hypothesis, tone: Tone) -> tuple[float, ...]:
    """Return what to add to each record's time to bring the pump to one phase; or nothing, if it has one already."""
    phases = tone.phases
    if len(phases) != best.recording.realizations or abs(phases.mean()) ** 2 > _IN_STEP * np.mean(abs(phases) ** 2):
        return ()
    return tuple((np.angle(phases / phases[0]) / (2 * np.pi * tone.frequency)).tolist())


def _moves(best: Hypothesis, view: View, kind: str, name: str, hertz: float, gain: float) -> Iterator[Move]:
    """Offer a pump of this kind and frequency on a coordinate, if the settings allow it."""
    values = {value: block_value(f"pump {value}") for value in KINDS[kind].values}
    for block in allowed(best, [BlockRecord(kind, name, values)]):
        view = view.adding([block])
        fit = partial(_fit_a_pump, best, view, block, hertz)
        key = blocks_key(view.blocks), gain == Urgency.PUMP  # each of the two signs gets its own trial
        yield Move(f"add {KINDS[kind].noun} ({name})", key, gain, fit, kind)


def _fit_a_pump(best: Hypothesis, view: View, block: BlockRecord, hertz: float) -> Hypothesis:
    """Return its fit to all selected readings at once, since a few would not tell its frequency."""
    start = with_some_friction(best, with_a_constant_force(best, best.fit.values))  # the pump makes up for one
    if isinstance(frequency := block.values["frequency"], Candidate):
        start = start | {frequency: hertz}
    start = with_fitted_amplitudes(best, view, start, [block])
    return with_best_terms(best.with_view(view, start).fitted())


def _as_a_moving_pivot(best: Hypothesis, pump: BlockRecord) -> Iterator[Move]:
    """Offer a pendulum in the place of a softening spring that is pumped. The pump then multiplies sin q, and not q."""
    name, values = pump.signal, best.fit.values
    gravity = Candidate(Part.LAGRANGIAN, sp.cos(symbol(name)))
    in_the_lagrangian = (term for term in values if term.part == Part.LAGRANGIAN)
    potentials = [term for term in in_the_lagrangian if term.expression.free_symbols == {symbol(name)}]
    softens = any(values[term] > 0 and not is_quadratic(term.expression) for term in potentials)
    if pump.kind != "pump" or not softens or gravity not in best.term_search.library.motion:
        return
    if best.block_settings.demands(pump) or find_block(best.view.blocks, "pumped_gravity", name):
        return
    start = values
    if gravity not in values:
        start = {term: value for term, value in values.items() if term not in (*potentials, origin_of(name))}
        start[gravity] = -2 * values.get(spring(name), 0.0)
    for pivot in allowed(best, [replace(pump, kind="pumped_gravity")]):
        view = best.view.without([pump]).adding([pivot])
        fit, noun = partial(_fit_a_pendulum, best, view, start, gravity), KINDS[pivot.kind].noun
        yield Move(f"put {noun} in the place of the pump", blocks_key(view.blocks), TIE, fit, pivot.kind)


def _fit_a_pendulum(best: Hypothesis, view: View, start: Values, gravity: Candidate) -> Hypothesis:
    trial = with_best_terms(best.with_view(view, start).fitted())
    if gravity not in trial.fit.values:
        raise HopelessError("its spring is no pendulum's")
    return trial
