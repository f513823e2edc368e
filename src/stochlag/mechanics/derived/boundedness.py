"""Whether a potential holds the motion beyond the range of the data."""

from collections.abc import Iterator

import numpy as np

from stochlag.mechanics.derived.uncertain_parts import uncertain
from stochlag.mechanics.domain import LINE
from stochlag.mechanics.model import Caution, Model
from stochlag.mechanics.variation import slopes

_FAR = 1e4  # times the data's spread: the distance from their mean at which the potential is probed
_NEAR = (0, 1, 3)  # the same, for the distances that show the potential's usual heights
_DEEP = 100  # times the range of those heights: a potential that falls so far below them has no floor
_RANDOM_RAYS = 100
_MOST_NAMED = 6  # coordinates, whose ranges the warning gives


def unbounded_potential_warnings(model: Model) -> Iterator[Caution]:
    """Yield a warning if the potential falls away far from the data, along an axis or along a random ray.

    A field's axes are its displacement and the highest of its slopes that the potential holds. A sheet stays flat.
    """
    parts, data = uncertain(model), model.details["data"]
    held = parts.potential.symbols
    axes = parts.positions
    if model.domain == LINE:
        held_slopes = [slope for slope in slopes(model.coordinates[0])[1:] if slope in held]
        axes = [*axes, *held_slopes[-1:]]
    rays = np.eye(len(axes))
    if len(axes) > 1:
        rays = np.vstack([rays, np.random.default_rng(0).standard_normal((_RANDOM_RAYS, len(axes)))])
    rays = np.vstack([rays, -rays])

    def heights(distance: float) -> np.ndarray:
        """Return the potential on each ray, at so many spreads from the data's mean."""
        state = {variable: data["mean"].get(variable.name, 0.0) for variable in held}
        state |= {
            variable: data["mean"][variable.name] + distance * data["spread"][variable.name] * ray
            for variable, ray in zip(axes, rays.T, strict=True)
        }
        with np.errstate(all="ignore"):
            return np.nan_to_num(parts.potential.value(state) + np.zeros(len(rays)))

    near = np.concatenate([heights(distance) for distance in _NEAR])
    if (heights(_FAR) < near.min() - _DEEP * np.ptp(near)).any():
        ranges = ", ".join(
            f"{data['range'][q][0]:.4g} ≤ {q} ≤ {data['range'][q][1]:.4g}" for q in model.coordinates[:_MOST_NAMED]
        )
        yield Caution(
            "unbounded_potential",
            f"The potential is unbounded below, so the model holds only in the range of the data: {ranges}. "
            "To go beyond that, record larger motions.",
        )
