"""Moves that give the random force another form, where the spectrum of the innovations could not foretell a gain."""

from collections.abc import Iterator
from functools import partial
from itertools import combinations

import numpy as np

from stochlag.discovery import doubts
from stochlag.discovery.moves.first_values import with_variances_times
from stochlag.discovery.moves.move import Move, allowed, blocks_key, can_show_a_fault
from stochlag.discovery.moves.trial_fits import fit_with_blocks
from stochlag.discovery.score import Score
from stochlag.estimation.selection.prices import TIE
from stochlag.library.candidates import Candidate, correlation, spring, viscous_friction
from stochlag.measurement.kinds import KINDS
from stochlag.mechanics.instruments import BlockRecord, find_block

_NEARLY_ONE = 0.9  # of a correlation
_FLAT_BAND = 0.6  # a damping ratio from which a band has no resonance
_LEAST_BAND_DAMPING = 0.02  # ratio, where a band takes over a mode's resonance


def offers(score: Score) -> Iterator[Move]:
    if can_show_a_fault(score.best):
        yield from _one_force_for_all(score)
        yield from _exchanged_resonances(score)


def _one_force_for_all(score: Score) -> Iterator[Move]:
    """Offer one random force for all coordinates, if their forces are all but fully correlated."""
    best, kind = score.best, KINDS["common_force"]
    pairs = [correlation(*pair) for pair in combinations(best.problem.survey.coordinates, 2)]
    correlations = {pair: best.fit.values.get(pair, 0.0) for pair in pairs}  # as atanh ρ
    is_demanded = kind.name in best.block_settings.demanded_kinds
    is_likely = all(abs(np.tanh(value)) > _NEARLY_ONE for value in correlations.values())
    blocks = allowed(best, [BlockRecord(kind.name)])
    if pairs and blocks and (is_likely or is_demanded) and not best.has_a_block(kind.name):
        view = best.view.adding(blocks)
        start = best.fit.values | {pair: value or 1.0 for pair, value in correlations.items()}
        fit = partial(fit_with_blocks, score, view, [start])
        yield Move(f"take {kind.noun}", blocks_key(view.blocks), TIE * len(pairs), fit, kind.name, is_demanded)


def _exchanged_resonances(score: Score) -> Iterator[Move]:
    """Offer to exchange the resonance of a band of the force with that of a lone mode.

    Two resonances in a row look the same in either order, but for nonlinear terms.
    """
    best, values = score.best, score.best.fit.values
    name, *others = best.problem.survey.coordinates
    band, stiffness = find_block(best.view.blocks, "band_force"), -2 * values.get(spring(name), 0.0)
    if not band or others or stiffness <= 0 or not isinstance(band.values["frequency"], Candidate):
        return
    frequency, ratio = band.values["frequency"], band.values["damping_ratio"]
    if values[ratio] > _FLAT_BAND:
        return

    # A mode has L = ½ q_t² − ½ ω² q² and R = ζ ω q_t².
    of_the_band, of_the_mode = 2 * np.pi * values[frequency], np.sqrt(stiffness)  # each one's ω
    start = values | {spring(name): -(of_the_band**2) / 2, viscous_friction(name): values[ratio] * of_the_band}
    start[frequency] = of_the_mode / (2 * np.pi)
    start[ratio] = max(values.get(viscous_friction(name), 0.0) / of_the_mode, _LEAST_BAND_DAMPING)
    start = with_variances_times(best, start, (of_the_band**2 / stiffness) ** 2)

    linear = {*best.term_search.library.kept, spring(name), viscous_friction(name)}
    plain = {term: value for term, value in start.items() if not term.moves or term in linear}
    fit = partial(fit_with_blocks, score, best.view, [plain, start] if plain != start else [start])
    yield Move(
        "exchange the force's resonance and the mode's",
        ("exchange", blocks_key(best.view.blocks)),
        TIE,
        fit,
        band.kind,
        if_barely_taken=doubts.TWO_RESONANCES,
        if_barely_refused=doubts.TWO_RESONANCES,
    )
