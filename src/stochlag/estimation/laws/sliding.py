"""The forces on a body that sticks, from the times at which it slides. There its dry friction is a plain constant."""

from functools import lru_cache

import numpy as np

from stochlag.data.recording import Recording
from stochlag.estimation.laws.weak_form import WeakForm
from stochlag.estimation.problem import Problem
from stochlag.library.candidates import Candidate, dry_friction, kinetic, origin_of, spring, viscous_friction
from stochlag.library.operator import Values
from stochlag.mechanics.formula import symbol
from stochlag.mechanics.model import Part
from stochlag.mechanics.variation import velocity

_STILL = 0.05  # of the velocity's spread
_OFTEN = 0.2  # of the time. A Gaussian velocity is so slow for 4 % of it, and a sinusoidal one for 2 %
_FEWEST_ROWS = 30


@lru_cache(maxsize=2)
def fit_sliding_phases(problem: Problem, recording: Recording, is_known_to_stick: bool) -> Values:
    """Return the terms of q_tt = −k (q − q₀) − c v − F sign v + Σ b u, for one coordinate that is often still.

    It is empty for any other motion, and where the regression gives no spring or no dry friction.
    """
    survey = problem.survey
    name, *others = survey.coordinates
    still = _STILL * survey.spread[velocity(name).name]
    is_often_still = np.mean(np.abs(survey.states[velocity(name).name]) < still) > _OFTEN
    if others or not (is_known_to_stick or is_often_still):
        return {}
    windows = WeakForm.of(recording, survey)
    speeds = windows.states[velocity(name)]
    sliding = windows.where((speeds.min(axis=1) > still) | (speeds.max(axis=1) < -still))
    if len(sliding) < _FEWEST_ROWS:
        return {}

    q, v, inputs = sliding.states[symbol(name)], sliding.states[velocity(name)], list(map(symbol, survey.inputs))
    shapes = [-q, -v, -np.sign(v), np.ones_like(q), *(sliding.states[signal] for signal in inputs)]
    solution = np.linalg.lstsq(sliding.mean(np.array(shapes)).T, sliding.accelerations[0])[0]
    stiffness, damping, friction, load, *gains = solution.tolist()
    if not (stiffness > 0 and friction > 0):
        return {}
    values = {kinetic(name): 0.5, spring(name): -stiffness / 2, origin_of(name): load / stiffness}
    values |= {viscous_friction(name): max(damping, 0.0) / 2, dry_friction(name): friction}
    return values | {Candidate(Part.FORCING, signal, name): gain for signal, gain in zip(inputs, gains, strict=True)}
