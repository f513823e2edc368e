"""Dry friction: its term in the dissipation, and the force with which it can hold a body still.

Coulomb's friction F sign(v) is not defined at v = 0. There it is whatever cancels the other forces G, up to a limit. So
it is written as the force that would stop the body within a short time τ, as far as that limit allows (Quinn, 2004):

    friction = clip(clip(G, ±F) + m v / τ, ±F).

The filter and the simulator can both integrate that. It is exact both in sliding and at rest, and only rounds off the
stop itself. Static friction holds the body beyond F: while it is about at rest and |G| is below the breakaway force,
the net force is −m v / τ.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import sympy as sp

from stochlag.mechanics.variation import velocity


def dry_friction_shape(coordinate: str) -> sp.Expr:
    """Return |q_t|. The term F |q_t| of the dissipation gives Coulomb's friction F sign(q_t)."""
    return sp.Abs(velocity(coordinate))


class Clipped(NamedTuple):
    """A value x, compared with the limits ±L. The fields may be of any type that adds and multiplies."""

    is_inside: Any  # 1 or 0; or a chance, where x is uncertain
    value: Any  # clip(x, ±L)


Clip = Callable[[Any, Any], Clipped]  # of x and L


class Contact(NamedTuple):
    """The net force on a body with dry friction, and its slopes."""

    force: Any  # the net force, friction included
    yielding: Any  # ∂force/∂G: it is 1 in sliding, and 0 while the body is held
    braking: Any  # −∂force/∂(m v / τ): it is 0 in sliding, and 1 while the body is stopped or held


def contact(
    others: Any, stopping: Any, sliding: Any, breakaway: Any, clips: tuple[Clip, Clip], easing: Any = 1
) -> Contact:
    """Return the net force on a body with dry friction, by the formula at the top of this module.

    `others` is G, `stopping` is m v / τ, `sliding` is F, and `breakaway` is the limit of the static friction. The first
    of the `clips` serves for G, and the second for the quantities that depend on the velocity. `easing` multiplies
    clip(G, ±F). Where τ is not short, it keeps the friction from turning before the velocity does.
    """
    clip_force, clip_speed = clips
    cancelled = clip_force(others, sliding)
    friction = clip_speed(cancelled.value * easing + stopping, sliding)
    is_stuck = clip_force(others, breakaway).is_inside * clip_speed(stopping, breakaway).is_inside
    is_loose = _not(is_stuck)
    return Contact(
        force=is_loose * (others - friction.value) - is_stuck * stopping,
        yielding=is_loose * _not(friction.is_inside * cancelled.is_inside),
        braking=is_stuck + is_loose * friction.is_inside,
    )


def _not(chance: Any) -> Any:
    """Return 1 − chance. The number stands on the right, so that the type need not define a reflected subtraction."""
    return chance * -1 + 1


def sharply_clipped(value: sp.Expr, limit: sp.Expr) -> Clipped:
    """Return clip(x, ±L) = (|x + L| − |x − L|) / 2, and whether x lies within the limits."""
    above, below = value + limit, value - limit
    return Clipped((sp.sign(above) - sp.sign(below)) / 2, (sp.Abs(above) - sp.Abs(below)) / 2)
