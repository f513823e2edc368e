"""What the moves about a sensor share: its new blocks, and their gain as the slope of χ² foretells it."""

from collections.abc import Hashable, Sequence

import numpy as np

from stochlag.discovery.moves.first_values import first_values_of, without_terms
from stochlag.discovery.moves.move import allowed
from stochlag.discovery.moves.trial_fits import with_blocks
from stochlag.estimation.likelihood.hypothesis import Hypothesis
from stochlag.estimation.likelihood.initial.libraries import rate_terms
from stochlag.estimation.likelihood.initial.starts import fitted_block
from stochlag.library.candidates import Candidate
from stochlag.measurement.kind import BlockKind
from stochlag.mechanics.instruments import BlockRecord
from stochlag.mechanics.model import Part


def new_blocks(best: Hypothesis, kind: BlockKind) -> list[BlockRecord]:
    """Return a block of this kind, with values to be fitted, for each channel that may have one; or none at all."""
    if best.has_a_block(kind.name):
        return []
    channels = [channel for channel in best.view.channels if channel.order in kind.orders]
    return allowed(best, [fitted_block(kind.name, channel.name, *kind.values) for channel in channels])


def key_of(best: Hypothesis, kind: BlockKind) -> Hashable:
    """Return a move's key. These trials are dear, so one is repeated only when much has changed."""
    return kind.name, best.has_a_law, best.diagnosis.is_white, bool(best.view.filters)


def gain_by_one_step(
    best: Hypothesis, blocks: Sequence[BlockRecord], firsts: Sequence[float], mimics: Sequence[Candidate] = ()
) -> float:
    """Return the χ² that blocks would gain beside the present terms, by one linear step from faint ones.

    The `mimics` are left out of those terms, since they would have taken the slope that shows the blocks.
    """
    own = first_values_of(blocks, firsts)
    trial = with_blocks(best, best.view.adding(blocks), without_terms(best, mimics) | own)
    others = [term for term in trial.fit.values if term not in trial.term_search.library.fixed and term not in own]
    others = [term for term in others if term in best.fit.free or term.part == Part.BLOCK]
    if best.diagnosis.is_white:  # so slight a shift of the phase may as well be that of a clock
        others += [term for term in rate_terms(best.problem) if term not in others]
    linear = trial.likelihood.explore(trial.fit.values, [*others, *own])
    if not np.isfinite(linear.design).all():
        return 0.0
    # In a QR factorization, the last columns of Q span what the blocks add to all the other values.
    q, r = np.linalg.qr(linear.design)
    along = linear.residual @ q[:, len(others) :]
    steps = np.linalg.lstsq(r[len(others) :, len(others) :], -along)[0]
    if any(value.is_positive and step < 0 for value, step in zip(own, steps, strict=True)):
        return 0.0  # the data ask for the opposite of what it does
    explained, rows = np.sum(along**2), trial.likelihood.rows
    # The noise shrinks by the share that is explained.
    return float(-rows * np.log(max(1 - explained / rows, 0.01)))
