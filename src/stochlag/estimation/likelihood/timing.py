"""The fit of a delay or an exposure. It moves the stamps, so the rest is fitted anew at each trial of its value."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from stochlag.estimation.likelihood.hypothesis import Hypothesis
from stochlag.estimation.likelihood.result.block_findings import Timing
from stochlag.measurement.kind import Scales
from stochlag.measurement.kinds import KINDS
from stochlag.mechanics.instruments import BlockRecord, find_block

_MOST_TRIALS = 14  # of one time
_REACH = 3.0  # standard errors, at which the outer points of the last parabola are sought
_FARTHEST = 4 * _REACH  # standard errors, beyond which the cost is no parabola
_LONGEST_STEP = 4  # samples of the block's signal: the most that is taken for one step
_ROUGH = 300.0  # in χ². So near its minimum, the quadratic of one step tells the misfit well enough
_ROUNDING = 1e-9  # of the range of the times

Cost = Callable[[Hypothesis], float]


def fit_timings(hypothesis: Hypothesis, cost: Cost) -> Hypothesis:
    """Return a hypothesis with the best time for each delay and exposure, but for those that the user gave."""
    view = hypothesis.view
    distinct = {(block.kind, "" if KINDS[block.kind].is_shared else block.signal): block for block in view.blocks}
    for block in distinct.values():
        step = min(view.step, view.survey.steps.get(block.signal, np.inf) * _LONGEST_STEP)
        limits = KINDS[block.kind].time_limits(Scales(step, view.survey.highest_frequency))
        if limits and hypothesis.fit.is_usable and hypothesis.block_settings.value(block.kind, block.signal) is None:
            low, high = limits
            if find_block(view.blocks, "feedback", block.signal):  # a controller cannot act before it has read
                low = 0.0
            hypothesis = _fit_time(hypothesis, block, cost, step, low, high)
    return hypothesis


def _fit_time(
    hypothesis: Hypothesis, block: BlockRecord, cost: Cost, step: float, low: float, high: float
) -> Hypothesis:
    """Return a hypothesis with the best time for a block between `low` and `high`, and with that time's error."""
    view, is_shared = hypothesis.view, KINDS[block.kind].is_shared
    together = [other for other in view.blocks if other == block or (is_shared and other.kind == block.kind)]
    fits: dict[float, Hypothesis] = {}
    costs: dict[float, float] = {}

    def fit_at(time: float) -> None:
        nearby = fits[_cheapest(costs)] if costs else hypothesis
        blocks = tuple(replace(other, values={"time": time}) if other in together else other for other in view.blocks)
        fits[time] = nearby.with_view(replace(view, blocks=blocks), nearby.fit.values).fitted(precision=_ROUGH)
        costs[time] = cost(fits[time])

    errors = {(timing.kind, timing.signal): timing.error for timing in hypothesis.timings}
    reach = min(_REACH * errors.get((block.kind, block.signal), np.inf), step / 4)
    middle = float(np.clip(block.values["time"], low + reach, high - reach))
    for first in (middle, middle - reach, middle + reach):
        fit_at(first)
    while len(costs) < _MOST_TRIALS and (time := _next_trial(costs, low, high)) is not None:
        fit_at(time)

    # How far each other value moves when the time changes by its error
    error = min(parabola(costs)[1], high - low)
    earlier, _, later = _nearest_three(costs)
    before, after = (fits[time].fit.values for time in (earlier, later))
    shares = {term: (after[term] - before[term]) * error / (later - earlier) for term in before if term in after}
    own = [Timing(other.kind, other.signal, error, shares if other == block else {}) for other in together]
    others = [timing for timing in hypothesis.timings if not find_block(together, timing.kind, timing.signal)]
    return replace(fits[_cheapest(costs)].fitted(), timings=(*others, *own))


def _next_trial(costs: dict[float, float], low: float, high: float) -> float | None:
    """Return the next time to try, given the cost at each time so far; or None, if the minimum is known.

    The search goes downhill in growing steps until the lowest cost lies between two others, and then by parabolas.
    """
    best = _cheapest(costs)
    earlier, middle, later = _nearest_three(costs)
    outward = float(np.clip(best + 2 * (best - middle), low, high))
    if abs(outward - best) > _ROUNDING * (high - low):
        return outward
    lowest, error = parabola(costs)
    lowest = float(np.clip(lowest, earlier, later))
    if abs(lowest - best) > error / 2 and lowest not in costs:
        return lowest
    furthest = max(earlier, later, key=lambda time: abs(time - best))
    if abs(furthest - best) > _FARTHEST * error and best == middle:
        closer = best + float(np.copysign(_REACH * error, furthest - best))
        return None if closer in costs else closer
    return None


def _cheapest(costs: dict[float, float]) -> float:
    return min(costs, key=lambda time: costs[time])


def _nearest_three(costs: dict[float, float]) -> list[float]:
    """Return three successive times of which one has the lowest cost: the middle one, unless it lies at an end."""
    times = sorted(costs)
    k = int(np.clip(np.argmin([costs[time] for time in times]), 1, len(times) - 2))
    return times[k - 1 : k + 2]


def parabola(costs: dict[float, float]) -> tuple[float, float]:
    """Return the vertex of the parabola through the lowest cost and its neighbours, and its standard error.

    That error is the distance at which χ² has risen by 1. A failed fit says nothing of the curvature, so beside one the
    error is the whole span of the three.
    """
    a, b, c = _nearest_three(costs)
    left, right = (costs[b] - costs[a]) / (b - a), (costs[c] - costs[b]) / (c - b)
    curvature = (right - left) / (c - a)
    if not 0 < curvature < np.inf:
        return b, c - a
    return (a + b) / 2 - left / (2 * curvature), curvature**-0.5
