"""The fit of a delay or an exposure. It moves the stamps, so the rest is fitted anew at each trial of its value."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from stochlag.estimation.likelihood.estimate import LikelihoodEstimate
from stochlag.estimation.likelihood.findings import Timing
from stochlag.mechanics.instruments import BlockRecord, find

TIMED_KINDS = ("delay", "exposure")
_SHORTEST_EXPOSURE = 0.1  # of a step
_LONGEST_DELAY = 2.0  # radians of the fastest motion
_MOST_TRIALS = 14
_REACH = 3.0  # standard errors, at which the outer points of the last parabola are sought
_FARTHEST = 4 * _REACH  # standard errors, beyond which the cost is no parabola
_LONGEST_STEP = 4  # samples of the block's signal: the most that is taken for one step
_WORST_COST = 1e30  # stands for an infinite one, so that a parabola can pass through it
_ROUNDING = 1e-9  # of the range of the times


def timed(
    estimate: LikelihoodEstimate, block: BlockRecord, cost: Callable[[LikelihoodEstimate], float]
) -> LikelihoodEstimate:
    """The estimate with the best time for that block, and with that time's error. All exposures are one camera's."""
    view = estimate.view
    together = [other for other in view.blocks if other == block or other.kind == block.kind == "exposure"]
    step = min(view.step, view.survey.steps[block.signal] * _LONGEST_STEP)
    longest = _LONGEST_DELAY / view.survey.highest_frequency
    low, high = (_SHORTEST_EXPOSURE * step, step) if block.kind == "exposure" else (-longest, longest)
    if find(view.blocks, "feedback", block.signal):  # a controller cannot act before it has read
        low = 0.0
    fits: dict[float, LikelihoodEstimate] = {}
    costs: dict[float, float] = {}

    def fit_at(time: float) -> None:
        nearby = fits[_cheapest(costs)] if costs else estimate
        blocks = tuple(replace(other, values={"time": time}) if other in together else other for other in view.blocks)
        fits[time] = nearby.under(replace(view, blocks=blocks), nearby.fit.values).settled()
        costs[time] = min(cost(fits[time]), _WORST_COST)

    errors = {(timing.kind, timing.signal): timing.error for timing in estimate.timings}
    reach = min(_REACH * errors.get((block.kind, block.signal), np.inf), step / 4)
    middle = float(np.clip(block.values["time"], low + reach, high - reach))
    for first in (middle, middle - reach, middle + reach):
        fit_at(first)
    while len(costs) < _MOST_TRIALS and (time := _next_trial(costs, low, high)) is not None:
        fit_at(time)

    best = _cheapest(costs)
    earlier, _, later = _nearest_three(costs)
    _, error = _parabola(costs)
    error = min(error, high - low)
    # How far each other value moves when the time changes by its error
    before, after = fits[earlier].fit.values, fits[later].fit.values
    shares = {term: (after[term] - before[term]) * error / (later - earlier) for term in before if term in after}
    own = [Timing(other.kind, other.signal, error, shares if other == block else {}) for other in together]
    others = [timing for timing in estimate.timings if not find(together, timing.kind, timing.signal)]
    return replace(fits[best], timings=(*others, *own))


def _next_trial(costs: dict[float, float], low: float, high: float) -> float | None:
    """Downhill in growing steps until the lowest cost lies between two others, and then by parabolas."""
    best = _cheapest(costs)
    earlier, middle, later = _nearest_three(costs)
    outward = float(np.clip(best + 2 * (best - middle), low, high))
    if abs(outward - best) > _ROUNDING * (high - low):
        return outward
    lowest, error = _parabola(costs)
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
    """The time of the lowest cost, and its neighbours."""
    times = sorted(costs)
    k = int(np.clip(np.argmin([costs[time] for time in times]), 1, len(times) - 2))
    return times[k - 1 : k + 2]


def _parabola(costs: dict[float, float]) -> tuple[float, float]:
    """Of the parabola through the lowest cost and its neighbours: its lowest point, and where χ² has risen by 1."""
    a, b, c = _nearest_three(costs)
    left, right = (costs[b] - costs[a]) / (b - a), (costs[c] - costs[b]) / (c - b)
    curvature = (right - left) / (c - a)
    if not curvature > 0:
        return b, c - a
    return (a + b) / 2 - left / (2 * curvature), curvature**-0.5
