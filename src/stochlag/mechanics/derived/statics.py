"""The rest position of a model, found by Newton's method on its static forces."""

from functools import lru_cache

import numpy as np
import sympy as sp

from stochlag.mechanics.algebra.evaluation import Values
from stochlag.mechanics.derived.uncertain_parts import UncertainParts, uncertain
from stochlag.mechanics.formula import symbol
from stochlag.mechanics.model import Model, usual_conditions, without_drives

_MOST_STEPS = 200
_CLOSE = 1e-9  # of the data's spread: a shorter step ends the search, and a smaller position is zero
_BESIDE = 1e-4  # of the data's spread: the distance at which the stiffness is compared with that at an equilibrium
FLAT = 1e-9  # of the largest stiffness: less is a free direction


@lru_cache(maxsize=2)
@np.errstate(all="ignore")
def rest_position(model: Model) -> dict[str, float] | None:
    """Return the equilibrium nearest the data's mean; or None if there is none, or if the model is a field.

    If that equilibrium is a hilltop, as between two wells, the floor of the nearest well is returned.
    """
    if model.domain.boundary:  # it depends on how that is held
        return None
    statics = Statics(model)
    mean, scale = statics.mean, statics.scale

    place = statics.equilibrium(mean, is_downhill=False)
    if place is None or not statics.is_stable(place):
        starts = (mean, mean + scale, mean - scale)
        ends = [statics.equilibrium(start, is_downhill=True) for start in starts]
        wells = [end for end in ends if end is not None and statics.is_stable(end)]
        # With no well, a gyroscopic force may still hold the motion about a hilltop.
        place = min(wells, key=lambda well: np.linalg.norm((well - mean) / scale).round(6), default=place)
    if place is None:
        return None
    return dict(zip(model.coordinates, place.tolist(), strict=True))


class Statics:
    """A model's forces at rest, with each coordinate in units of its `scale`, which is its spread in the data."""

    def __init__(self, model: Model) -> None:
        data, names = model.details.get("data", {}), model.coordinates
        spread = np.array([data.get("spread", {}).get(name) or 1.0 for name in names])
        self.mean = np.array([data.get("mean", {}).get(name) or 0.0 for name in names])
        self.scale = np.where([name in model.angles for name in names], spread.clip(max=1), spread)
        self.parts = uncertain(without_drives(model))
        self.jacobian = [[force.diff(q) for q in self.parts.positions] for force in self.parts.force]

    def force(self, place: np.ndarray) -> np.ndarray:
        state = at_rest(self.parts, place)
        return np.array([entry.value(state) for entry in self.parts.force]) * self.scale

    def stiffness(self, place: np.ndarray) -> np.ndarray:
        state = at_rest(self.parts, place)
        jacobian = np.array([[entry.value(state) for entry in row] for row in self.jacobian])
        return -jacobian * np.outer(self.scale, self.scale)

    def is_stable(self, place: np.ndarray) -> bool:
        """Return whether no eigenvalue of the stiffness is negative. A free direction counts as stable."""
        stiffnesses = np.linalg.eigvals(self.stiffness(place)).real
        return bool(stiffnesses.min() >= -FLAT * np.abs(stiffnesses).max())

    def equilibrium(self, place: np.ndarray, is_downhill: bool) -> np.ndarray | None:
        """Return the equilibrium that Newton's method finds from `place`, or None if it finds none.

        A step is at most one scale long. With `is_downhill` it is at most half of that, and is turned round where a
        stiffness is negative, so that the search leaves a hilltop.
        """
        longest = 0.5 if is_downhill else 1.0
        for _ in range(_MOST_STEPS):
            force, stiffness = self.force(place), self.stiffness(place)
            if not (np.isfinite(stiffness).all() and np.isfinite(force).all()):
                return None
            if is_downhill:
                values, vectors = np.linalg.eigh((stiffness + stiffness.T) / 2)
                stiffness = (vectors * np.abs(values)) @ vectors.T
            step = np.linalg.lstsq(stiffness, force, rcond=FLAT)[0]
            length = np.abs(step).max()
            place = place + self.scale * step / max(1.0, length / longest)
            if length < _CLOSE:
                return None if self._is_a_pole(place) else np.where(np.abs(place) < _CLOSE * self.scale, 0.0, place)
        return None

    def _is_a_pole(self, place: np.ndarray) -> bool:
        """Return whether the stiffness is singular here, as at the centre of an attraction.

        Newton's steps vanish at such a place too, although it is no equilibrium.
        """
        beside = (self.stiffness(place + side * _BESIDE * self.scale) for side in (-1, 1))
        return bool(np.abs(self.stiffness(place)).max() > np.abs(list(beside)).max() / _BESIDE)


def at_rest(parts: UncertainParts, place: np.ndarray) -> Values:
    """Return the value of each variable at this place: with no velocity and no input, under the usual conditions.

    A hidden state is counted from its value at rest.
    """
    variables = [*parts.velocities, *parts.hidden, *map(symbol, parts.model.driving)]
    still: dict[sp.Symbol, float] = dict.fromkeys(variables, np.float64(0))
    return still | usual_conditions(parts.model) | dict(zip(parts.positions, place, strict=True))
