"""Moves that explain a tone. It is a hum in the sensors or a drive on the motion, and both are offered."""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from stochlag.data.clocks import is_even, on_own_clock
from stochlag.discovery import doubts
from stochlag.discovery.limits import BLOCK_PRICES
from stochlag.discovery.moves.first_values import with_fitted_amplitudes
from stochlag.discovery.moves.move import Move, allowed, blocks_key, can_show_a_fault
from stochlag.discovery.moves.order import Urgency
from stochlag.discovery.moves.trial_fits import fit_with_blocks
from stochlag.discovery.score import Score
from stochlag.estimation.likelihood.hints.confounders import distortions
from stochlag.estimation.likelihood.hypothesis import Hypothesis
from stochlag.library.candidates import Candidate, block_value
from stochlag.library.operator import Values
from stochlag.measurement.kinds import KINDS
from stochlag.measurement.tone import is_likely_hum
from stochlag.mechanics.instruments import BlockRecord
from stochlag.mechanics.model import Part
from stochlag.preparation.views.selection import Selection
from stochlag.preparation.views.view import View
from stochlag.signal.fourier.spectra import periodogram
from stochlag.signal.fourier.tones import Tone

_RIVAL = {"hum": "drive", "drive": "hum"}
_HIGHEST_HARMONIC = 9
_TAKEN_FOR_THE_MODE = np.inf  # the strength of a tone that the fit follows as its own motion.
_OVERWHELMING = 0.3  # of the innovations' power: such a tone has spoiled the terms, so they start afresh too
_SHARE_OF_AN_INPUT = 0.01  # of its power. Noise of ten thousand samples has a tenth of this in its highest line
_BESIDE = 40  # lines of the periodogram on each side, whose median is the floor under an alias


def offers(score: Score) -> Iterator[Move]:
    """Offer a hum and a drive for a tone in the innovations, and for one that the fit has taken for its mode."""
    best = score.best
    if not can_show_a_fault(best):
        return
    present = _tones_of(best.view)
    for kind in _RIVAL:
        if kind in best.block_settings.demanded_kinds and all(block.kind != kind for block in present):
            known = [best.block_settings.value(kind, signal) for signal in _owners(best, kind)]
            demanded = best.tests.tone_at(max(filter(None, known), default=None))
            yield from (move._replace(is_demanded=True) for move in _moves(score, kind, demanded, Urgency.USUAL))
        if (tone := best.tests.tone) and tone.is_steady and not _is_recorded(best, tone.frequency):
            # A strong tone spoils the whole fit, and gains far more than its own power. Other blocks only mimic it.
            is_strong = tone.strength > BLOCK_PRICES.share_of_the_excess * min(best.tests.excess, best.likelihood.rows)
            is_urgent = is_strong and not best.diagnosis.is_white
            yield from _moves(score, kind, tone, Urgency.USUAL if is_urgent else tone.strength)
        if doubts.follows_a_steady_tone(best) and best.tests.steady_tone:
            yield from _moves(score, kind, best.tests.steady_tone._replace(strength=_TAKEN_FOR_THE_MODE), Urgency.USUAL)
    yield from _as_its_rival(score, present)


def _tones_of(view: View) -> list[BlockRecord]:
    return [block for block in view.blocks if block.kind in _RIVAL]


def _owners(best: Hypothesis, kind: str) -> list[str]:
    """Return the signals that each get an amplitude of their own: a hum's channels, or a drive's coordinates."""
    return [channel.name for channel in best.view.channels] if kind == "hum" else list(best.problem.survey.coordinates)


def _moves(score: Score, kind: str, tone: Tone, gain: float) -> Iterator[Move]:
    """Offer a hum or a drive at that tone on each of its owners, if the settings allow any."""
    best = score.best
    frequency, harmonic = _fundamental(best, kind, tone) or (None, 1)
    hertz = _unfolded(best, tone) if kind == "hum" else tone.frequency
    if blocks := _new_blocks(best, kind, len(_tones_of(best.view)), frequency, harmonic):
        gain -= BLOCK_PRICES.unlikely * KINDS[kind].is_unlikely({"frequency": hertz}, best.scales[0])
        view = best.view.adding(blocks)
        fundamentals = {block.values["frequency"] for block in _tones_of(view)}
        if len(fundamentals) > BLOCK_PRICES.most_tones:
            return
        key = blocks_key(view.blocks), tone.strength == _TAKEN_FOR_THE_MODE
        yield Move(f"add {KINDS[kind].noun}", key, gain, partial(_fit_a_tone, score, view, blocks, tone, hertz), kind)


def _as_its_rival(score: Score, present: list[BlockRecord]) -> Iterator[Move]:
    """Offer a drive in the place of the only hum, or the reverse. Nonlinear terms tell them apart."""
    best = score.best
    if len({(block.kind, block.values["frequency"], block.values["harmonic"]) for block in present}) != 1:
        return
    old, new = KINDS[present[0].kind], KINDS[_RIVAL[present[0].kind]]
    hertz = best.numbers_of(present[0])["frequency"]
    blocks = _new_blocks(best, new.name, 0, None, 1)
    if blocks and old.name not in best.block_settings.demanded_kinds and 2 * hertz * best.view.step < 1:
        view = best.view.without(present).adding(blocks)
        fit = partial(_fit_a_tone, score, view, blocks, Tone(hertz, 0, 0.0, np.zeros(0)), hertz)
        # The wrong one of the two gives a nonlinear spring the wrong sidebands, which other moves would cover for.
        usual = 0.0 if best.diagnosis.is_white else Urgency.USUAL
        gain = Urgency.TONE_OF_THE_OTHER_KIND if distortions(best) else usual
        name, key = f"put {new.noun} in the place of {old.noun}", (blocks_key(view.blocks), False)
        if_taken, if_refused = doubts.tie(new, old), doubts.tie(old, new)
        yield Move(name, key, gain, fit, new.name, if_barely_taken=if_taken, if_barely_refused=if_refused)


def _new_blocks(best: Hypothesis, kind: str, number: int, frequency: Any, harmonic: int) -> list[BlockRecord]:
    """Return the blocks of the tone with this `number`. A harmonic shares the `frequency` of an earlier one."""
    blocks = []
    for signal in _owners(best, kind):
        values = {"frequency": frequency or block_value(f"{kind} {number} frequency"), "harmonic": harmonic}
        values |= {name: block_value(f"{kind} {number} {signal} {name}") for name in ("sine", "cosine")}
        blocks.append(BlockRecord(kind, signal, values))
    return allowed(best, blocks)


def _fit_a_tone(score: Score, view: View, blocks: list[BlockRecord], tone: Tone, hertz: float) -> Hypothesis:
    """Return the fit with a tone's blocks: from the present terms, and afresh if the tone has spoiled those."""
    best, is_first = score.best, not _tones_of(score.best.view)
    if is_first and best.recording.realizations > 1:
        view = replace(view, clock_shifts=_clock_shifts(best, tone, hertz))
    frequency = blocks[0].values["frequency"]
    own: Values = {frequency: hertz} if isinstance(frequency, Candidate) and frequency not in best.fit.values else {}

    starts = [] if tone.strength == _TAKEN_FOR_THE_MODE else [best.fit.values]
    if is_first and tone.strength > _OVERWHELMING * best.likelihood.rows:
        plain = best.plain_start(beside=tone.frequency)
        springs = {term: value for term, value in best.fit.values.items() if term.part == Part.LAGRANGIAN}
        starts += [plain, springs | plain] if springs.keys() - plain.keys() else [plain]
    return fit_with_blocks(score, view, [with_fitted_amplitudes(best, view, start | own, blocks) for start in starts])


def _is_recorded(best: Hypothesis, frequency: float) -> bool:
    """Return whether an input holds that tone. It then points to a fault of the input, or of the terms."""
    if is_likely_hum(frequency, best.scales[0]):
        return False
    for name in best.problem.survey.inputs:
        time, rows = on_own_clock(best.prepared.pieces[0].batch, name)
        values = np.nan_to_num(rows[0] - np.nanmean(rows[0]))
        power = 2 * abs(np.mean(values * np.exp(-2j * np.pi * frequency * time))) ** 2
        if power > _SHARE_OF_AN_INPUT * values.var():
            return True
    return False


def _fundamental(best: Hypothesis, kind: str, tone: Tone) -> tuple[Any, int] | None:
    """Return the frequency of an earlier block of which the tone is a harmonic, and that multiple; or None.

    The multiple, or its alias, must lie within the record's resolution of the tone.
    """
    resolution, rate = 1 / np.ptp(best.likelihood.samples.time), 1 / best.view.step
    for earlier in (block.values["frequency"] for block in best.view.blocks if block.kind == kind):
        for multiple in range(2, _HIGHEST_HARMONIC + 1):
            alias = abs((multiple * best.fit.values.get(earlier, earlier) + rate / 2) % rate - rate / 2)
            if abs(alias - tone.frequency) < resolution:
                return earlier, multiple
    return None


def _clock_shifts(best: Hypothesis, tone: Tone, hertz: float) -> tuple[float, ...]:
    """Return what to add to each record's time, so that the tone has the first record's phase in all.

    The phases are taken from all readings, since the search itself may not see every record.
    """
    tests = best.with_selection(Selection.everything(best.whole)).tests
    in_the_readings = tests.steady_tone if tone.strength == _TAKEN_FOR_THE_MODE else None
    phases = (in_the_readings or tests.tone_at(tone.frequency, tone.channel)).phases
    rate = 1 / best.view.step
    sense = 1 if hertz % rate < rate / 2 else -1  # an alias may turn the other way
    shifts = np.zeros(best.recording.realizations)
    records = np.unique(best.whole.stamps["record"]) - best.recording.first
    shifts[records] = sense * np.angle(phases / phases[0]) / (2 * np.pi * hertz)
    return tuple(shifts.tolist())


def _unfolded(best: Hypothesis, tone: Tone) -> float:
    """Return a hum's true frequency. Means fold a fast one down, and the samples show which of its aliases it is."""
    view = best.view
    name = view.channels[tone.channel].name
    time, rows = on_own_clock(best.prepared.pieces[0].batch, name)
    if view.averaged == 1 or view.stretch or not is_even(time):
        return tone.frequency
    power, spacing = periodogram(rows), view.survey.steps[name]
    aliases = np.abs(tone.frequency + np.arange(-view.averaged, view.averaged + 1) / view.step)
    aliases = aliases[aliases < 0.5 / spacing]
    places = np.round(aliases * spacing * 2 * (len(power) - 1)).astype(int)
    heights = [power[max(k - 1, 0) : k + 2].max() / np.median(power[max(k - _BESIDE, 0) : k + _BESIDE]) for k in places]
    return float(aliases[np.argmax(heights)])
