"""For how much of the time a dry friction holds its coordinate still."""

import numpy as np

from stochlag.estimation.likelihood.innovations.objective import Likelihood
from stochlag.library.candidates import dry_friction, kinetic
from stochlag.library.operator import Values, origin_in
from stochlag.mechanics.algebra.polynomials import Products
from stochlag.mechanics.variation import velocity


def share_stuck(
    likelihood: Likelihood, motion: Products, values: Values, name: str, static_ratio: float, radians: float
) -> float:
    """Return the share of a motion in which the other forces are below the breakaway force, and the body is at rest.

    It counts as at rest if the sliding friction would stop it within so many `radians` of the motion.
    """
    operator, sliding = likelihood.operator, values.get(dry_friction(name), 0.0)
    index, others = operator.survey.coordinates.index(name), np.zeros(motion.shape)
    for term, value in values.items():
        if term.moves and term != dry_friction(name) and (share := operator.shares(term, origin_in(values)).get(index)):
            others += value * motion.of(operator.net_force(share))
    momentum = 2 * values[kinetic(name)] * motion.state[velocity(name)]
    is_at_rest = np.abs(momentum) < sliding * radians / operator.survey.highest_frequency
    return float(np.mean(is_at_rest & (np.abs(others) < static_ratio * sliding)))
