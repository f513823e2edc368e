"""What an engineer asks of a hysteretic element: its stiffness, and the force at which it slips."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from stochlag.mechanics.model import Model, without_drives
from stochlag.mechanics.series import Series
from stochlag.mechanics.statics import at_rest, rest_position
from stochlag.mechanics.uncertain import uncertain


class Element(NamedTuple):
    """Each number is its value, followed by its shares of the independent errors."""

    name: str  # of its hidden state
    coordinate: str  # the first that stretches it
    stiffness: np.ndarray
    slip_force: np.ndarray | None  # None if it has no such limit, as a dashpot has none


def elements(model: Model) -> Iterator[Element]:
    """Yield each hidden state that a coordinate stretches, and that stores an energy k z²/2."""
    if not model.states:
        return
    parts = uncertain(without_drives(model))
    place = rest_position(model) or dict.fromkeys(model.coordinates, 0.0)
    rest = at_rest(parts, np.array(list(place.values())))

    def at(series: Series, **changes: float) -> np.ndarray:
        return 0 * parts.one.at({}) + series.at({x: np.float64(changes.get(x.name, rest[x])) for x in rest})

    for z, rate in zip(parts.hidden, parts.rates, strict=True):
        stiffness = at(parts.potential.diff(z).diff(z))
        movers = [k for k, v in enumerate(parts.velocities) if at(rate.diff(v))[0]]
        if not (movers and stiffness[0]):
            continue
        # Under a steady pull at the speed v, z_t = v (a − b z). That ends at z = a / b, whatever the speed.
        speed = parts.velocities[movers[0]]
        pull = np.sign(at(rate.diff(speed))[0])
        a, at_one, at_two = (at(rate, **{speed.name: pull, z.name: stretch}) for stretch in (0.0, 1.0, 2.0))
        b, faster = a - at_one, at(rate, **{speed.name: 2 * pull, z.name: 1.0})
        slips = b[0] > 0 and np.allclose([at_two[0], faster[0]], [a[0] - 2 * b[0], 2 * at_one[0]])
        yield Element(z.name, model.coordinates[movers[0]], stiffness, _product(stiffness, a, b) if slips else None)


def _product(k: np.ndarray, a: np.ndarray, b: np.ndarray) -> np.ndarray:
    """Return k a / b. The relative errors add."""
    return k[0] * a[0] / b[0] * np.r_[1.0, k[1:] / k[0] + a[1:] / a[0] - b[1:] / b[0]]
