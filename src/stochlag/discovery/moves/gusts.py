"""The move that lets the strength of the random force change along the record."""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial

import numpy as np

from stochlag.discovery.limits import BLOCK_PRICES
from stochlag.discovery.moves.first_values import with_a_constant_force, with_variances_times
from stochlag.discovery.moves.move import Move, allowed, blocks_key, has_friction
from stochlag.discovery.moves.trial_fits import with_best_terms
from stochlag.discovery.score import Score
from stochlag.estimation.likelihood.gusts import GUST_NUDGE, fitted_gustiness, gust_steps
from stochlag.estimation.likelihood.hypothesis import Hypothesis
from stochlag.mechanics.instruments import BlockRecord
from stochlag.mechanics.model import Part
from stochlag.preparation.decays import rings_down_at_once
from stochlag.preparation.views.gustiness import STEADY

_LEAST_CHANGE = 0.3  # of ln σ², as a root mean square. It gives the residuals a kurtosis of 3.3, which is a flaw


def offers(score: Score) -> Iterator[Move]:
    """Offer gusts where some stretches need a stronger force than others, and nothing else makes the motion.

    Under a measured force, in a decay or on a frictionless orbit, a missing term would look the same: it misfits most
    where the motion is large.
    """
    best = score.best
    if best.view.gustiness or best.problem.survey.inputs or not allowed(best, [BlockRecord("gusts")]):
        return
    if not has_friction(best.fit.values):
        return
    has_heavy_tails = any(residuals.has_heavy_tails for residuals in best.diagnosis.judged.values())
    is_uneven = has_heavy_tails or _depends_on_the_state(best)
    if not is_uneven or any(rings_down_at_once(best.whole, record) for record in best.whole.records()):
        return
    # The innovations under a constant force and under a slightly stronger one give the slope of χ² in each stretch.
    likelihood, values = best.likelihood, with_a_constant_force(best, best.fit.values)
    nudged = likelihood.output(with_variances_times(best, values, np.exp(GUST_NUDGE)))
    steps = gust_steps(likelihood.output(values), nudged, likelihood.samples)
    if not steps:
        return
    gain = steps.gain - BLOCK_PRICES.a_value * len(steps.knots)
    if gain > _LEAST_CHANGE**2 * steps.information.sum():
        key = "gusts", blocks_key(best.view.blocks)
        yield Move("let the random force come in gusts", key, gain, partial(_fit_gusts, best), "gusts")


def _depends_on_the_state(best: Hypothesis) -> bool:
    """Return whether the force depends on the state. It seems to in gusts, since those make the motion large."""
    return any(term.part == Part.VARIANCE and term.expression != 1 for term in best.fit.values)


def _fit_gusts(best: Hypothesis) -> Hypothesis:
    """Fit the gusts along all readings, under a force that does not depend on the state, and then the rest."""
    values = with_a_constant_force(best, best.fit.values)
    steady = best.with_view(replace(best.view, gustiness=STEADY), values).likelihood
    gustiness = fitted_gustiness(lambda samples: replace(steady, samples=samples).output(values), best.whole)
    normalized = gustiness.normalized()
    view = replace(best.view.adding([BlockRecord("gusts", "", normalized.extremes)]), gustiness=normalized)
    return with_best_terms(best.with_view(view, with_variances_times(best, values, gustiness.mean)).fitted())
