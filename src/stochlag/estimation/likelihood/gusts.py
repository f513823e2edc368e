"""How strong the random force is in each stretch of a recording, by Fisher's scoring in its logarithm λ.

Two passes of the filter, with all variances a little apart, give the slopes of each reading's innovation ν and of its
variance S. The filter forgets far sooner than a stretch ends, so each stretch has its own sums:

    score = Σ ½ (ν²/S − 1) ∂ ln S − ν ∂ν / S,        information = Σ ½ (∂ ln S)² + (∂ν)² / S.
"""

from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from stochlag.preparation.views.gustiness import STEADY, Gustiness, places
from stochlag.statespace.filter import FilterOutput
from stochlag.statespace.observations import Observations

GUST_NUDGE = 0.05  # of λ
_INFORMATION = 30.0  # of a stretch, which then tells the volatility to within 9 %
_FEWEST_STRETCHES, _MOST_STRETCHES = 4, 100
_LARGEST = 8.0  # standard deviations, at which an innovation is cut off
_ROUNDS = 3  # of scoring


class Steps(NamedTuple):
    """One step of scoring towards the best λ of each stretch."""

    knots: np.ndarray  # the middles of the stretches
    steps: np.ndarray
    information: np.ndarray

    @property
    def gain(self) -> float:
        """What the steps gain in χ², beyond what one λ for all would gain."""
        return float(self.information @ (self.steps - np.average(self.steps, weights=self.information)) ** 2)


def gust_steps(output: FilterOutput, nudged: FilterOutput, samples: Observations, count: int = 0) -> Steps | None:
    """Return the steps in `count` stretches, or in as many as the data can tell; or None, if those are too few.

    `nudged` is the filter's output with λ higher by `GUST_NUDGE`.
    """
    with np.errstate(all="ignore"):
        of_spread = np.where(output.counted, np.log(nudged.variances / output.variances), 0.0) / GUST_NUDGE
    of_mean = (nudged.innovations - output.innovations) * output.inverse_deviations / GUST_NUDGE
    z = output.standardized.clip(-_LARGEST, _LARGEST)
    scores = np.sum((z**2 - 1) * of_spread / 2 - z * of_mean, axis=1)
    information = np.sum(of_spread**2 / 2 + of_mean**2, axis=1)
    if not np.isfinite(scores.sum() + information.sum()):
        return None
    count = count or min(int(information.sum() / _INFORMATION), _MOST_STRETCHES)
    if count < _FEWEST_STRETCHES:
        return None
    firsts = np.arange(count) * len(z) // count
    information = np.add.reduceat(information, firsts).clip(1.0)
    # Scoring is exact in the variance itself, where the force outweighs the sensor.
    steps = np.log((1 + np.add.reduceat(scores, firsts) / information).clip(0.05))
    return Steps(places(samples)[firsts + len(z) // count // 2], steps, information)


def fitted_gustiness(run: Callable[[Observations], FilterOutput], samples: Observations) -> Gustiness:
    """Return the gustiness that fits best; a steady one, if the samples are too few to tell.

    `run` is a filter whose force is `in_gusts`. The `samples` do not yet hold that input.
    """
    gustiness, count = STEADY, 0
    for _ in range(_ROUNDS):
        nudged = replace(gustiness, logarithms=gustiness.logarithms + GUST_NUDGE)
        found = gust_steps(run(gustiness.added_to(samples)), run(nudged.added_to(samples)), samples, count)
        if not found:
            break
        gustiness, count = Gustiness(found.knots, gustiness.logarithms + found.steps), len(found.knots)
    return gustiness
