"""All places at which a model can rest, and whether it stays there."""

from typing import TYPE_CHECKING

import numpy as np
import sympy as sp

from stochlag.mechanics.derived.linearization import Linearization
from stochlag.mechanics.derived.statics import Statics, rest_position
from stochlag.mechanics.model import Model, is_linear

if TYPE_CHECKING:
    import pandas as pd

_REACH = 6.0  # spreads of the data about their mean: so far the starts lie
_STARTS = 40  # for each coordinate
_MOST_STARTS = 200
_SAME = 1e-5  # of a spread
_NEUTRAL = 1e-7  # of the largest eigenvalue: a smaller real part is rounding


def equilibria(model: Model) -> "pd.DataFrame":
    """Return a row for each equilibrium that Newton's method reaches from starts about the data's range.

    An angle goes once round the circle. A coordinate that has no spring is left at its mean.
    """
    import pandas as pd

    model.domain.require_a_rest_position("equilibria")
    statics, rows = Statics(model), []
    has_dry_friction = _has_dry_friction(statics)
    with np.errstate(all="ignore"):
        for place in sorted(_find_places(model, statics), key=tuple):
            eigenvalues = _eigenvalues(statics, place)
            is_held = has_dry_friction and statics.is_stable(place)
            rows.append([*place, eigenvalues, "stable" if is_held else _stability(eigenvalues)])
    return pd.DataFrame(rows, columns=[*model.coordinates, "eigenvalues", "stability"])


def _find_places(model: Model, statics: Statics) -> list[np.ndarray]:
    """Return the rest position, and the other equilibria that Newton's method reaches from random starts."""
    rest = rest_position(model)
    found = [np.array(list(rest.values()))] if rest else []
    is_periodic = np.array([name in model.angles for name in model.coordinates])
    reach = np.where(is_periodic, np.pi, _REACH * statics.scale)
    free = _free_directions(statics, found[0]) if found else np.zeros((0, len(reach)))
    count = 0 if is_linear(model) else min(_STARTS * len(reach), _MOST_STARTS)
    for start in statics.mean + reach * np.random.default_rng(0).uniform(-1, 1, (count, len(reach))):
        place = statics.equilibrium(start, is_downhill=False)
        if place is None or not _has_no_force(statics, place):
            continue
        # An angle is brought to within half a turn of its mean, if the force repeats with each turn.
        turns = np.floor((place - statics.mean) / (2 * np.pi) + 0.5 - _SAME) * is_periodic
        if _has_no_force(statics, place - 2 * np.pi * turns):
            place = place - 2 * np.pi * turns
        # A place is new only if it differs from each known one in a direction that is not free.
        offsets = [(place - known) / statics.scale for known in found]
        if all(np.abs(offset - free.T @ free @ offset).max() > _SAME for offset in offsets):
            found.append(place)
    return found


def _free_directions(statics: Statics, place: np.ndarray) -> np.ndarray:
    """Return as rows the directions in which the system can be moved a whole spread, and still feels no force."""
    directions = np.linalg.svd(statics.stiffness(place))[2]
    return directions[[_has_no_force(statics, place + statics.scale * direction) for direction in directions]]


def _has_no_force(statics: Statics, place: np.ndarray) -> bool:
    """Return whether the force vanishes at a place. Newton's steps also end on a slope that has no spring."""
    largest_stiffness = np.abs(statics.stiffness(place)).max()
    return bool(np.abs(statics.force(place)).max() <= _SAME * largest_stiffness)


def _eigenvalues(statics: Statics, place: np.ndarray) -> np.ndarray:
    """Return the λ of the small motions ∝ exp(λ t) about a place, the fastest growing first."""
    system = Linearization.about(place, statics.parts).first_order()
    return np.sort_complex(np.linalg.eigvals(system))[::-1]


def _has_dry_friction(statics: Statics) -> bool:
    """Return whether every motion meets a dry friction. That stops the smallest, whatever their eigenvalues say."""
    parts = statics.parts
    speeds = [
        shape.args[0] for shape, (size, *_) in parts.dissipation.summands.items() if shape.func is sp.Abs and size > 0
    ]
    return bool(speeds) and sp.Matrix(speeds).jacobian(parts.velocities).rank() == len(parts.velocities)


def _stability(eigenvalues: np.ndarray) -> str:
    growth, rounding = eigenvalues.real.max(), _NEUTRAL * np.abs(eigenvalues).max()
    if growth > rounding:
        return "unstable"
    return "stable" if growth < -rounding else "neutral"
