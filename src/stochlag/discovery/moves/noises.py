"""Moves among the blocks that shape the spectrum: a force's colour, a sensor's filter, a drift or a coloured noise.

Adding one or two, exchanging one and dropping one are all fitted to the spectrum first, which takes milliseconds. Only
the few that promise most are fitted by the filter. Any kind of block that has `starts` takes part.
"""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import partial
from itertools import combinations, islice

import numpy as np

from stochlag.data.clocks import is_even
from stochlag.discovery import doubts
from stochlag.discovery.moves.first_values import first_values_of, with_variances_times
from stochlag.discovery.moves.move import (
    Move,
    allowed,
    blocks_key,
    can_show_a_fault,
    is_lost,
    mean_stiffness,
    mimic_a_steep_filter,
)
from stochlag.discovery.moves.order import Urgency
from stochlag.discovery.moves.trial_fits import fit_with_blocks, fit_with_blocks_and_new_terms, nearest_start
from stochlag.discovery.score import Score, undemanded
from stochlag.estimation.likelihood.hints.linear_spectrum import Effect, LinearSpectrum, Prediction
from stochlag.estimation.likelihood.hypothesis import Hypothesis
from stochlag.estimation.likelihood.initial.starts import fitted_block
from stochlag.estimation.selection.prices import TIE
from stochlag.library.candidates import Candidate, kinetic, sensor_of, spring, viscous_friction
from stochlag.library.operator import Values
from stochlag.measurement.kind import BlockKind, ForceKind
from stochlag.measurement.kinds import KINDS
from stochlag.mechanics.instruments import BlockRecord, find_block
from stochlag.mechanics.model import Part
from stochlag.preparation.views.view import View

_MOST_OFFERS = 3
_MOST_PAIRS = 21  # each of the best three of nine kinds, with any other
_SPARE_VALUE = 0.03  # of a predicted gain, which each free value may take from the errors of the linear spectrum


def offers(score: Score) -> Iterator[Move]:
    """Offer the few changes of these blocks that the spectrum of the innovations expects most of."""
    best = score.best
    if not can_show_a_fault(best):
        return
    yield from _afresh_behind_a_drift(score)

    kinds = [kind for kind in KINDS.values() if kind.starts(best.scales[0])]
    present = [_as_fitted(best, kind) for kind in kinds if any(block.kind == kind.name for block in best.view.blocks)]
    absent = [kind for kind in kinds if _new_blocks(best, kind)]
    demanded = [kind for kind in absent if kind.name in best.block_settings.demanded_kinds]
    if not (present or demanded or best.tests.excess > _excess_by_chance(best)):
        return
    spectrum = LinearSpectrum(best, present)
    now = spectrum.fitted(present)

    promise = partial(_expected_gain, score, now)
    predictions = _predictions(best, spectrum, now, demanded[:1] or absent, may_drop=not demanded)
    possible = [prediction for prediction in predictions if _is_possible(best, prediction)]
    for prediction in sorted(possible, key=promise, reverse=True)[:_MOST_OFFERS]:
        move = _move(score, now, prediction, promise(prediction), spectrum.are_mechanics_free)
        # One that nearly pays is fitted too, if the user should hear of that. Nonlinear terms may also tip it.
        if move.expected_gain > (-TIE if move.if_barely_refused else 0.0):
            yield move


def _excess_by_chance(best: Hypothesis) -> float:
    """Return the excess χ² that white innovations may show. As a sum over the channels, it grows as their root."""
    return TIE * np.sqrt(len(best.view.channels))


def _expected_gain(score: Score, now: Prediction, prediction: Prediction) -> float:
    """Return by how much the cost should fall. Each free value takes a little off, since it fits the errors too."""
    best, is_coloured = score.best, not score.best.diagnosis.is_white
    before, after = (score.price_of(_records(best, one.effects), is_coloured) for one in (now, prediction))
    gain = now.misfit - prediction.misfit + before - after
    values = sum(len(effect.values) for effect in prediction.effects)
    return gain * (1 - _SPARE_VALUE) ** values if gain > 0 else gain


def _predictions(
    best: Hypothesis, spectrum: LinearSpectrum, now: Prediction, absent: Sequence[BlockKind], may_drop: bool
) -> Iterator[Prediction]:
    """Yield the spectrum's fits with one or two effects more, with one exchanged for another, and with one less."""

    def with_one_more(effects: list[Effect], kind: BlockKind) -> Prediction:
        rest = [effect for effect in effects if not effect.kind.is_a_rival_of(kind)]
        return min((spectrum.fitted([*rest, start]) for start in _starts(best, kind)), key=lambda one: one.misfit)

    added = [with_one_more(now.effects, kind) for kind in absent]
    yield from added

    # Two faults together can each look like a third. Pairs are worth a try if one block leaves enough unexplained.
    largest_gain = max((now.misfit - one.misfit for one in added), default=np.inf)
    if best.tests.excess - largest_gain > 2 * _excess_by_chance(best):
        for first, second in islice(combinations(sorted(added, key=lambda one: one.misfit), 2), _MOST_PAIRS):
            if not first.effects[-1].kind.is_a_rival_of(second.effects[-1].kind):
                yield with_one_more(first.effects, second.effects[-1].kind)

    for gone in now.effects:
        if may_drop and gone.kind.name not in best.block_settings.demanded_kinds:
            rest = [effect for effect in now.effects if effect is not gone]
            yield spectrum.fitted(rest)
            yield from (with_one_more(rest, kind) for kind in absent if not gone.kind.is_a_rival_of(kind))


def _is_possible(best: Hypothesis, prediction: Prediction) -> bool:
    """Return whether a real sensor or force could have these effects, with these values."""
    if mimic_a_steep_filter(best, (effect.kind.name for effect in prediction.effects)):
        return False
    return all(KINDS[block.kind].is_possible(block.values) for block in _records(best, prediction.effects))


def _new_blocks(best: Hypothesis, kind: BlockKind) -> list[BlockRecord]:
    """Return a block of this kind, with values to be fitted, for each signal that may have one; or none at all."""
    view = best.view
    demanded = best.block_settings.demanded_kinds
    has_a_demanded_rival = kind.name not in demanded and any(kind.is_a_rival_of(KINDS[name]) for name in demanded)
    if has_a_demanded_rival or any(block.kind == kind.name for block in view.blocks):
        return []
    if isinstance(kind, ForceKind):
        return allowed(best, [fitted_block(kind.name, "", *kind.values)])
    channels = view.channels
    if kind.moves_stamps and kind.time_limits(best.scales[0]):  # it needs an even clock of instants to itself
        has_a_delay = any(find_block(view.blocks, "delay", channel.name) for channel in channels)
        has_other_times = has_a_delay or any(view.windows.values())
        is_possible = not has_other_times and is_even(best.prepared.pieces[0].batch.time)
        channels = tuple(channel for channel in channels if is_possible and not channel.order)
    return allowed(best, [fitted_block(kind.name, channel.name, *kind.values) for channel in channels])


def _signals(best: Hypothesis, kind: BlockKind) -> list[str]:
    """Return the owner of a kind's values on each channel."""
    return ["" if isinstance(kind, ForceKind) else channel.name for channel in best.view.channels]


def _starts(best: Hypothesis, kind: BlockKind) -> Iterator[Effect]:
    """Yield a new effect of this kind for each of its sets of first values. A value that the user gave stays."""
    blocks = {block.signal: block for block in _new_blocks(best, kind)}
    signals = _signals(best, kind)
    known = [best.block_settings.value(kind.name, signal) for signal in signals]
    for by_channel in zip(*map(kind.starts, best.scales), strict=True):
        values = np.transpose(by_channel)
        values[0] = [given or first for given, first in zip(known, values[0], strict=True)]
        yield Effect(kind, values, np.array([signal in blocks for signal in signals]), any(known))


def _as_fitted(best: Hypothesis, kind: BlockKind) -> Effect:
    """Return the present blocks of this kind as an effect on the spectrum."""
    blocks = [find_block(best.view.blocks, kind.name, signal) for signal in _signals(best, kind)]
    values = [list(best.numbers_of(block).values()) if block else [1.0] * len(kind.values) for block in blocks]
    is_known = any(best.block_settings.value(kind.name, block.signal) for block in blocks if block)
    return Effect(kind, np.transpose(values), np.array(list(map(bool, blocks))), is_known)


def _records(best: Hypothesis, effects: Sequence[Effect]) -> list[BlockRecord]:
    """Return the effects as blocks whose values are numbers."""
    records = {}
    for kind, values, channels, _ in effects:
        for signal, own, has_it in zip(_signals(best, kind), values.T.tolist(), channels, strict=True):
            if has_it:
                records[kind.name, signal] = BlockRecord(kind.name, signal, dict(zip(kind.values, own, strict=True)))
    return list(records.values())


def _move(score: Score, now: Prediction, prediction: Prediction, gain: float, are_mechanics_free: bool) -> Move:
    """Return the move to a prediction's blocks, with the warnings that a close decision about it would call for."""
    best = score.best
    before, after = ([effect.kind for effect in one.effects] for one in (now, prediction))
    come = [kind for kind in after if kind not in before]
    gone = [kind for kind in before if kind not in after]
    view, start = _view_and_start(best, prediction, gone)
    starts = [start, _with_the_mechanics(best, start, prediction)] if are_mechanics_free else [start]

    def fit() -> Hypothesis:
        return fit_with_blocks(score, view, [nearest_start(best, view, starts).fit.values])

    nouns = " and ".join(kind.noun for kind in come)
    move = Move(f"add {nouns}", blocks_key(view.blocks), gain, fit, (come or gone)[0].name)
    if come and come[0].name in best.block_settings.demanded_kinds:
        return move._replace(expected_gain=Urgency.USUAL, is_demanded=True)
    if not gone:
        return move._replace(if_barely_refused=doubts.near_miss(come[0]))
    if not come:
        return move._replace(name=f"do without {gone[0].noun}")
    return move._replace(
        name=f"put {nouns} in the place of {gone[0].noun}",
        if_barely_taken=doubts.tie(come[0], gone[0]),
        if_barely_refused=doubts.tie(gone[0], come[0]),
    )


def _view_and_start(best: Hypothesis, prediction: Prediction, gone: list[BlockKind]) -> tuple[View, Values]:
    """Return the view with a prediction's blocks, and the values that the spectrum has found for them."""
    view = best.view.without(block for block in best.view.blocks if KINDS[block.kind] in gone)
    start = _with_the_noises(best, prediction)
    for record in _records(best, prediction.effects):
        block = find_block(view.blocks, record.kind, record.signal)
        if not block:
            block = fitted_block(record.kind, record.signal, *record.values)
            if limits := KINDS[record.kind].time_limits(best.scales[0]):
                block = replace(record, values={"time": float(np.clip(record.values["time"], *limits))})
            block = best.block_settings.with_known_value(block)
            view = view.adding([block])
        start |= {value: record.values[name] for name, value in block.values.items() if isinstance(value, Candidate)}
    return view, start


def _with_the_noises(best: Hypothesis, prediction: Prediction) -> Values:
    """Return the fit's values with the predicted noises."""
    values = with_variances_times(best, best.fit.values, prediction.force)
    for (channel, window), variance in zip(best.view.windows.items(), prediction.sensors, strict=True):
        values[sensor_of(channel.name)] = float(variance) * (window.samples if window else 1.0)
    return values


def _with_the_mechanics(best: Hypothesis, start: Values, prediction: Prediction) -> Values:
    """Return a start whose friction is viscous, and as predicted. So is the stiffness, of one coordinate."""
    names, library = best.problem.survey.coordinates, best.term_search.library
    values = {term: value for term, value in start.items() if term.part != Part.DISSIPATION or term in library.kept}
    for name in names:
        if viscous_friction(name) in library.candidates:
            values[viscous_friction(name)] = float(prediction.friction.mean()) * values[kinetic(name)]
    if len(names) == 1 and spring(names[0]) in values:
        values[spring(names[0])] -= float(prediction.stiffness[0] - mean_stiffness(best, values)) / 2
    return values


def _afresh_behind_a_drift(score: Score) -> Iterator[Move]:
    """Offer a plain oscillator with a drifting zero, if the fit is lost. It may have taken the drift for the motion."""
    best, kind = score.best, KINDS["drift"]
    if len(best.view.channels) == 1 and is_lost(best) and (blocks := _new_blocks(best, kind)):
        view = best.view.without(undemanded(best, best.view.filters))
        start = best.plain_start() | first_values_of(blocks, kind.starts(best.scales[0])[0])
        fit = partial(fit_with_blocks_and_new_terms, score, view.adding(blocks), start)
        place = Urgency.FRESH_START_WITH_A_DRIFT
        yield Move(f"start again with {kind.noun}", "afresh with a drift", place, fit, kind.name)
