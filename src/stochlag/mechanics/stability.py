"""Whether a potential holds the motion beyond the range of the data."""

from collections.abc import Iterator

import numpy as np

from stochlag.mechanics.model import Caution, Model
from stochlag.mechanics.uncertain import uncertain
from stochlag.mechanics.variation import slopes

_FAR = 1e4  # times the data's spread


def unbounded(model: Model) -> Iterator[Caution]:
    """Looks far out along the axes and along random rays. A field's slopes count from the highest down."""
    parts, data = uncertain(model), model.details["data"]
    held = parts.potential.symbols
    axes = parts.positions
    if model.is_field:
        axes = [*axes, *[each for each in slopes(model.coordinates[0])[1:] if each in held][-1:]]
    rays = np.vstack([np.eye(len(axes)), np.random.default_rng(0).standard_normal((100 * (len(axes) > 1), len(axes)))])
    rays = np.vstack([rays, -rays])

    def heights(distance: float) -> np.ndarray:
        state = {each: data["mean"][each.name] for each in held}
        state |= {
            each: data["mean"][each.name] + distance * data["spread"][each.name] * ray
            for each, ray in zip(axes, rays.T, strict=True)
        }
        with np.errstate(all="ignore"):
            return np.nan_to_num(parts.potential.value(state) + np.zeros(len(rays)))

    near = np.concatenate([heights(0), heights(1), heights(3)])
    if (heights(_FAR) < near.min() - 100 * np.ptp(near)).any():
        ranges = ", ".join(
            f"{data['range'][q][0]:.4g} ≤ {q} ≤ {data['range'][q][1]:.4g}" for q in model.coordinates[:6]
        )
        yield Caution(
            "unbounded_potential",
            f"The potential is unbounded below, so the model holds only in the range of the data: {ranges}. "
            "Record larger motions, or add the term that holds them with library.keep.",
        )
