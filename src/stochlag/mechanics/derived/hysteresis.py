"""What an engineer asks of a hysteretic element: its stiffness, and the force at which it slips."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import sympy as sp

from stochlag.mechanics.algebra.evaluation import Values
from stochlag.mechanics.algebra.uncertain_sum import UncertainSum, product_of
from stochlag.mechanics.derived.statics import at_rest, rest_position
from stochlag.mechanics.derived.uncertain_parts import UncertainParts, uncertain
from stochlag.mechanics.model import Model, without_drives


class Element(NamedTuple):
    """A hysteretic element. Each number is its value, followed by its shares of the independent errors."""

    name: str  # of its hidden state
    coordinate: str  # the first that stretches it
    stiffness: np.ndarray
    slip_force: np.ndarray | None  # None if it has no such limit, as a dashpot has none


def elements(model: Model) -> Iterator[Element]:
    """Yield an element for each hidden state z that a coordinate stretches, and that stores an energy k z²/2."""
    if not model.states:
        return
    parts = uncertain(without_drives(model))
    place = rest_position(model) or dict.fromkeys(model.coordinates, 0.0)
    rest = at_rest(parts, np.array(list(place.values())))
    rest = {variable: np.float64(value) for variable, value in rest.items()}  # so that 1/0 does not raise

    for z, rate in zip(parts.hidden, parts.rates, strict=True):
        stiffness = parts.with_errors(parts.potential.diff(z).diff(z), rest)
        movers = [k for k, v in enumerate(parts.velocities) if rate.diff(v).value(rest)]
        if movers and stiffness[0]:
            stretch = _slipping_stretch(parts, z, rate, parts.velocities[movers[0]], rest)
            slip_force = None if stretch is None else product_of(stiffness, stretch)
            yield Element(z.name, model.coordinates[movers[0]], stiffness, slip_force)


def _slipping_stretch(
    parts: UncertainParts, z: sp.Symbol, rate: UncertainSum, v: sp.Symbol, rest: Values
) -> np.ndarray | None:
    """Return the stretch at which an element slips, with its errors; or None if its `rate` has another form than this.

    Under a steady pull at the speed |v|, z_t = |v| (a − b z). That ends at z = a / b, whatever the speed.
    """
    direction = np.sign(rate.diff(v).value(rest))  # of the pull that makes z grow

    def rate_at(speed: float, stretch: float) -> np.ndarray:
        return parts.with_errors(rate, {**rest, v: speed * direction, z: np.float64(stretch)})

    a = rate_at(speed=1, stretch=0)
    b = a - rate_at(speed=1, stretch=1)
    is_linear_in_the_stretch = np.isclose(rate_at(speed=1, stretch=2)[0], a[0] - 2 * b[0])
    is_linear_in_the_speed = np.isclose(rate_at(speed=2, stretch=1)[0], 2 * (a[0] - b[0]))
    if not (b[0] > 0 and is_linear_in_the_stretch and is_linear_in_the_speed):
        return None
    return a[0] / b[0] * np.r_[1.0, a[1:] / a[0] - b[1:] / b[0]]
