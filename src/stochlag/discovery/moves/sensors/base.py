"""Moves that let an unrecorded base shake the body. An accelerometer on that body does not read the force itself."""

from collections.abc import Iterator
from functools import partial

from stochlag.discovery.moves.first_values import first_values_of
from stochlag.discovery.moves.move import Move, allowed, blocks_key
from stochlag.discovery.moves.order import LAST, Urgency
from stochlag.discovery.moves.sensors.slope import new_blocks
from stochlag.discovery.moves.trial_fits import fit_with_blocks, misfit_at_its_start, nearest_start
from stochlag.discovery.score import Score, undemanded
from stochlag.estimation.likelihood.initial.starts import fitted_block
from stochlag.measurement.kinds import KINDS


def offers(score: Score) -> Iterator[Move]:
    yield from _moving_base(score)
    yield from _colour_for_the_base(score)


def _moving_base(score: Score) -> Iterator[Move]:
    """Offer a base where an accelerometer seems to lack the force itself. It looks like a filter, or like no model."""
    best, kind = score.best, KINDS["moving_base"]
    is_demanded = kind.name in best.block_settings.demanded_kinds
    stand_ins = undemanded(best, best.view.filters)
    is_shaken = not best.is_a_decay  # nothing moves the base of a free decay
    # A recorded base is an input in the accelerometer's own unit.
    units = best.recording.units
    own_unit = units.get(best.view.channels[0].name, "none")
    has_no_force = all(units.get(name) == own_unit for name in best.recording.inputs)
    is_suspect = is_shaken and has_no_force and (stand_ins or not best.diagnosis.is_white)
    if (is_demanded or is_suspect) and (blocks := new_blocks(best, kind)):
        view = best.view.without(stand_ins).adding(blocks)
        nearest = nearest_start(best, view, [best.fit.values, best.plain_start()])
        gain = best.fit.misfit - misfit_at_its_start(nearest)
        # Each filter would gain much by mimicking it, so it goes first if even its start fits better.
        if is_demanded or stand_ins or gain > 0:
            fit = partial(fit_with_blocks, score, view, [nearest.fit.values])
            place = Urgency.USUAL if is_demanded or gain > 0 else LAST
            yield Move(f"add {kind.noun}", blocks_key(view.blocks), place, fit, kind.name, is_demanded)


def _colour_for_the_base(score: Score) -> Iterator[Move]:
    """Offer a coloured force in the place of a moving base that leaves a flaw. Both leave out the quickest forces."""
    best, kind = score.best, KINDS["coloured_force"]
    bases = [block for block in undemanded(best, best.view.searched_blocks) if block.kind == "moving_base"]
    blocks = [fitted_block(kind.name, "", "time")]
    if bases and not (best.diagnosis.is_white or best.view.filters) and allowed(best, blocks) == blocks:
        view = best.view.without(bases).adding(blocks)
        starts = [best.fit.values | first_values_of(blocks, firsts) for firsts in kind.starts(best.scales[0])]
        fit = partial(fit_with_blocks, score, view, starts)
        yield Move(f"put {kind.noun} in the place of the base", blocks_key(view.blocks), Urgency.USUAL, fit, kind.name)
