"""Moves that put a sensor's filter, its curve or its moving base in the place of the terms and blocks that mimic it.

The linear spectrum cannot see these: they show in a spring's harmonics, or in the phase against a measured force.
"""

from collections.abc import Iterator

from stochlag.discovery.limits import TOLERANCES
from stochlag.discovery.moves.move import Move
from stochlag.discovery.moves.sensors import base, curvature, filters
from stochlag.discovery.score import Score
from stochlag.estimation.likelihood.hints.confounders import distortions


def offers(score: Score) -> Iterator[Move]:
    """Offer a sensor's curve; and for one coordinate, a moving base and the sensor's filters."""
    best = score.best
    is_within_the_steps = not best.diagnosis.judged  # of an encoder. Then only its terms can show a flaw
    if best.problem.survey.is_short or (is_within_the_steps and not distortions(best)):
        return
    # A sensor's flaw is small. It cannot be what is left beyond even the largest tolerance.
    is_beyond_help = best.view.tolerance >= TOLERANCES.largest and not best.diagnosis.is_white
    if is_beyond_help and not best.block_settings.demanded_kinds:
        return
    yield from curvature.offers(score)
    if len(best.problem.survey.coordinates) == 1:
        yield from base.offers(score)
        yield from filters.offers(score)
