"""How finely the filter divides its steps. Its own error would pass for a friction or a stiffness."""

import math
from dataclasses import replace

import numpy as np

from stochlag.estimation.likelihood.innovations.objective import Likelihood
from stochlag.library.operator import Operator, Values
from stochlag.statespace.filter import FilterOutput, run_filter
from stochlag.statespace.tables import QUICKEST_STOP

RADIANS_A_SUBSTEP = 0.5  # at most
_FINEST_SUBSTEP = 0.02  # radians, at which the integration errs by less than 1e-8
_UNNOTICED = 4.0  # in χ²; only the part of it that looks like a term biases the fit
_SHARE_OF_A_MISFIT = 0.01  # of the residuals' χ²: a smaller error is not why they fail to be white
_SAMPLES_A_PIECE, _MOST_STAMPS = 10_000, 100_000
_USUAL_STATES = 0.8  # the share of the states whose motion the substeps follow
_MOST_RADIANS_A_STEP = 4.0  # a model that is faster than this is wrong, and is not worth more substeps
_LOST = 25.0  # in χ²: a reading that changes by more is one at which the filter had lost the motion
_MARGIN = 1.3  # on the number of parts that would just be enough


def longest_step_for(operator: Operator, values: Values, sampling_step: float) -> float:
    """Return the longest substep that follows a model's motion, whose rates are the eigenvalues of its Jacobian."""
    rates = np.abs(np.linalg.eigvals(operator.jacobians(values))).max(axis=1)
    rate = np.quantile(rates, _USUAL_STATES)
    rate = np.clip(rate, operator.survey.highest_frequency / 2, _MOST_RADIANS_A_STEP / sampling_step)
    return RADIANS_A_SUBSTEP / float(rate)


@np.errstate(all="ignore")
def with_shorter_substeps(likelihood: Likelihood, values: Values, is_white: bool) -> Likelihood | None:
    """Return the likelihood on finer substeps, if halving them changes the innovations noticeably; or else None."""
    substep = likelihood.grid.usual_step
    # A contact rounds off each stop. Once the substeps follow that rounding, finer ones bring it no nearer the truth.
    finest = 2 * QUICKEST_STOP if likelihood.view.count("sticking") else _FINEST_SUBSTEP
    room = substep * likelihood.samples.frequency / finest
    if room <= 1:
        return None

    def divided(parts: int) -> Likelihood:
        return replace(likelihood, longest_step=1.001 * substep / parts)  # rounding must not add a part

    # A long record is judged by some pieces from all along it.
    pieces = likelihood.samples.segments(_SAMPLES_A_PIECE)
    judged = pieces[:: math.ceil(len(likelihood.grid) / _MOST_STAMPS)]
    change = 0.0
    for stamps in judged:
        piece = replace(likelihood.samples, stamps=stamps)
        coarse = _in_one_pass(replace(likelihood, samples=piece), values)
        fine = _in_one_pass(replace(divided(2), samples=piece), values)
        shifts = (fine.innovations - coarse.innovations) * coarse.inverse_deviations
        change += np.sum((shifts**2).clip(max=_LOST))
    change *= len(likelihood.samples) / sum(map(len, judged))
    unnoticed = _UNNOTICED if is_white else max(_UNNOTICED, _SHARE_OF_A_MISFIT * likelihood.rows)
    if not unnoticed < change < np.inf:
        return None
    # The error is of fourth order in the substep, so its χ² is of eighth.
    return divided(math.ceil(min(_MARGIN * (change / unnoticed) ** (1 / 8), room)))


def _in_one_pass(likelihood: Likelihood, values: Values) -> FilterOutput:
    """Return the filter's output at the samples, without cutting them into segments.

    The likelihood's own segments depend on its substeps, and their new starts would pass for an error.
    """
    stamps = likelihood.grid.stamps
    likelihood.count_work(passes=1)
    return run_filter(likelihood.tables(values), stamps).where(stamps["is_sample"])
