"""How far a pump is from the threshold of parametric resonance, by Floquet's theory.

Small motions y about rest obey y_t = (S + λ cos(Ωt) P) y, where λ is the depth of the pump. One period of the pump
multiplies y by the monodromy matrix. They grow if that has an eigenvalue, or multiplier, beyond the unit circle.
"""

from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import sympy as sp

from stochlag.mechanics.derived.linearization import Linearization
from stochlag.mechanics.derived.statics import at_rest, rest_position
from stochlag.mechanics.derived.uncertain_parts import uncertain
from stochlag.mechanics.model import Model, Part, Term, without_drives

_STEPS_A_RADIAN = 20  # of the fastest motion. The splitting then errs by 1e-4 of the threshold
_MOST_STEPS = 4000
_FIRST_DEPTHS = np.r_[0.0, np.geomspace(1e-5, 1, 101)]  # above 1 the stiffness would change its sign
_REFINEMENTS = 3  # of the grid of depths
_DEPTHS_A_REFINEMENT = 17
_ROUNDING = 1e-9  # of a multiplier. A mode with no friction, and a stuck element, have one of modulus 1


class Pump(NamedTuple):
    """The stiffness of a coordinate is its mean times 1 + depth · cos(2π · frequency · t + phase)."""

    coordinate: str
    frequency: float
    phase: float
    depth: float
    depth_error: float
    threshold: float  # the least depth at which small motions grow; infinite if none up to 1 makes them
    threshold_error: float


def pumps(model: Model) -> Iterator[Pump]:
    """Yield a pump for each term of the Lagrangian that is a potential times one cosine of the time."""
    for term in model.terms:
        if term.part == Part.LAGRANGIAN and term.expression.has(model.time) and (pump := _pump(model, term)):
            yield pump


def _pump(model: Model, term: Term) -> Pump | None:
    """Return the pump that a term describes; or None if it is no sinusoid, or changes no stiffness at rest."""
    potential, wave = term.expression.as_independent(model.time, as_Add=False)
    rest, sinusoid = rest_position(model), _as_a_cosine(wave, model.time)
    if not (rest and sinusoid):
        return None
    omega, phase = sinusoid

    # The stiffness matrix is K + modulation · cos(Ωt + phase).
    steady, place = uncertain(without_drives(model)), np.array(list(rest.values()))
    small, state = Linearization.about(place, steady), at_rest(steady, place)
    pumped = uncertain(replace(model, terms=(replace(term, expression=potential),), covariance=None, parameters={}))
    modulation = -np.array([[force.diff(q).value(state) for q in steady.positions] for force in pumped.force], float)

    # The depth is that of the coordinate whose stiffness is pumped most.
    main = int(np.abs(np.diag(modulation)).argmax())
    stiffness = small.stiffness[main, main, 0]
    if not (small.is_finite and modulation[main, main] and stiffness > 0):
        return None
    depth = modulation[main, main] / stiffness

    threshold, *shifted = (_threshold(one, modulation / abs(depth), omega) for one in small.shifted_by_each_error())
    shifts = np.minimum(shifted, 1.0) - min(threshold, 1.0)
    phasor = np.sign(depth) * np.exp(1j * phase)  # a negative depth is half a turn of the phase
    return Pump(
        coordinate=model.coordinates[main],
        frequency=abs(omega) / (2 * np.pi),
        phase=float(np.sign(omega) * np.angle(phasor)),
        depth=abs(depth),
        depth_error=abs(depth * term.std_error / term.coefficient),
        threshold=threshold,
        threshold_error=float(np.linalg.norm(shifts)),
    )


def _as_a_cosine(wave: sp.Expr, time: sp.Symbol) -> tuple[float, float] | None:
    """Return the Ω and the phase with which a formula is cos(Ωt + phase); or None if it is no such sinusoid."""
    if not (isinstance(wave, sp.cos | sp.sin) and wave.args[0].diff(time).is_number):
        return None
    (angle,) = wave.args
    omega, phase = float(angle.diff(time)), float(angle.xreplace({time: 0}))
    return omega, phase - np.pi / 2 if isinstance(wave, sp.sin) else phase


def _threshold(small: Linearization, modulation: np.ndarray, omega: float) -> float:
    """Return the least factor on a modulation of the stiffness at which small motions grow, by ever finer grids."""
    depths = _FIRST_DEPTHS
    for _ in range(_REFINEMENTS + 1):
        grows = _largest_multipliers(small, modulation, omega, depths) > 1 + _ROUNDING
        if grows[0] or not grows.any():
            return float(depths[0]) if grows[0] else np.inf
        first = grows.argmax()
        depths = np.linspace(depths[first - 1], depths[first], _DEPTHS_A_REFINEMENT)
    return float(depths.mean())


def _largest_multipliers(small: Linearization, modulation: np.ndarray, omega: float, depths: np.ndarray) -> np.ndarray:
    """Return the largest modulus of a Floquet multiplier, for each depth λ.

    The period is integrated by Strang's splitting, whose step h puts the pump's kick between two free halves:

        y ← exp(S h/2) (1 + λ h cos(Ωt) P) exp(S h/2) y.
    """
    from scipy.linalg import expm

    free, size = small.first_order(), len(modulation)
    kick = np.zeros_like(free)
    kick[size : 2 * size, :size] = -np.linalg.solve(small.mass[..., 0], modulation)
    fastest = max(np.abs(np.linalg.eigvals(free)).max(), abs(omega))
    steps = min(int(2 * np.pi * _STEPS_A_RADIAN * fastest / abs(omega)), _MOST_STEPS)
    h = 2 * np.pi / abs(omega) / steps
    half = expm(free * h / 2)
    unpumped, pumped = half @ half, depths[:, None, None] * (half @ (h * kick) @ half)
    monodromy = np.eye(len(free))
    for strength in np.cos(2 * np.pi * (np.arange(steps) + 0.5) / steps):
        monodromy = (unpumped + strength * pumped) @ monodromy
    return np.abs(np.linalg.eigvals(monodromy)).max(axis=1)
