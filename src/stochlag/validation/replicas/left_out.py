"""Which readings a model's filter sets aside before the verdict, and whether real motion goes with them."""

import numpy as np

from stochlag.prediction.observed import Observed
from stochlag.statespace.observations import Observations
from stochlag.validation.replicas.runs import NOTHING_LEFT_OUT, LeftOut

_FEWEST_SWINGS = 3  # so that each half of them has a top and a bottom


def screened(whole: Observed) -> tuple[Observed, LeftOut]:
    """Return the readings without the glitches and the handling that the model's filter finds, and what those were.

    A model with a wrong gain takes a measured blow for handling. So nothing goes if the inputs' work would go too.
    """
    kept, inputs = whole.without_glitches(), len(whole.model.inputs)
    restarts = int(kept.samples.stamps["is_start"].sum() - whole.samples.stamps["is_start"].sum())
    before, after = (each.samples.stamps["inputs"][:, 2, :inputs] for each in (whole, kept))
    if inputs and (restarts > 0 or np.any(len(after) * after.var(axis=0) < len(before) * before.var(axis=0) / 2)):
        return whole, NOTHING_LEFT_OUT
    return kept, LeftOut(_swings_left_out(whole.samples, kept.samples), restarts)


def _swings_left_out(whole: Observations, kept: Observations) -> int:
    """Return how often the first record swings across before its kept part begins, if it rings down there.

    A hand draws a mass aside once, or pushes it into ever larger swings. It does not make swings that die away.
    """
    first, rest = whole.records()[0], kept.records()[0]
    positions = whole.stamps["guess"][first, 0] - np.mean(kept.stamps["guess"][rest, 0])
    head = positions[whole.time[first] < kept.time[0]]
    sides = np.sign(head[np.abs(head) > np.std(positions[len(head) :])])
    crossings = int(np.count_nonzero(np.diff(sides)))
    if crossings < _FEWEST_SWINGS:
        return 0
    earlier, later = (np.ptp(half) for half in np.array_split(head, 2))
    return crossings if earlier > later else 0
