"""A sheet's candidates, and the forces that they exert."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache
from typing import Self

import numpy as np
import sympy as sp

from stochlag.errors import StochlagError
from stochlag.library.candidates import LOOK_ALIKE, PLAIN, UNUSUAL, Candidate, additive_noise, kinetic, viscous_friction
from stochlag.library.overrides import Overrides
from stochlag.mechanics.domain import PLANE
from stochlag.mechanics.formula import symbol, text_of
from stochlag.mechanics.model import Part
from stochlag.mechanics.variation import forces, velocity
from stochlag.settings import LibrarySettings


def stiffness_laws(name: str) -> list[tuple[Candidate, list[Candidate]]]:
    """Return the tension and the bending: each as its isotropic term, and as the terms of the general law.

    u_xy² is missing, because it differs from u_xx u_yy by a null Lagrangian. So it is with Poisson's ratio.
    """
    _, u_x, u_y, u_xx, u_xy, u_yy = PLANE.slopes(name, 2)
    tension = {u_x**2: PLAIN, u_y**2: PLAIN, u_x * u_y: UNUSUAL}
    bending = {u_xx**2: PLAIN, u_yy**2: PLAIN, u_xx * u_yy: PLAIN, u_xx * u_xy: UNUSUAL, u_yy * u_xy: UNUSUAL}
    return [
        (
            Candidate(Part.LAGRANGIAN, isotropic, surcharge=PLAIN - 1),  # so that it wins a tie with one other term
            [Candidate(Part.LAGRANGIAN, shape, surcharge=surcharge) for shape, surcharge in general.items()],
        )
        for isotropic, general in ((u_x**2 + u_y**2, tension), ((u_xx + u_yy) ** 2, bending))
    ]


@dataclass(frozen=True)
class SheetLibrary:
    """The terms that a sheet may have."""

    candidates: list[Candidate]
    kept: list[Candidate]  # with no selection
    fixed: dict[Candidate, float]

    @classmethod
    def of(cls, name: str, origin: float, has_velocities: bool, settings: LibrarySettings) -> Self:
        """Return the usual candidates, with a user's changes. The local ones are powers of u − `origin`."""
        u, v = symbol(name), velocity(name)
        moved = u - origin if origin else u
        usual = [term for isotropic, general in stiffness_laws(name) for term in (isotropic, *general)]
        usual.append(Candidate(Part.LAGRANGIAN, u, surcharge=UNUSUAL))
        for power in range(2, settings.degree + 1):
            usual.append(Candidate(Part.LAGRANGIAN, moved**power, surcharge=PLAIN if power in (2, 4) else UNUSUAL))
        usual.append(viscous_friction(name))
        if has_velocities:  # a film does not show the speed of the short waves
            frictions = v**2 * sp.Abs(v), v**4, moved**2 * v**2
            usual += [Candidate(Part.DISSIPATION, shape, surcharge=UNUSUAL + LOOK_ALIKE) for shape in frictions]

        changes = Overrides.of(settings, [name], (), PLANE)
        kept = [term for term in (*changes.keep, *changes.only) if term not in changes.fixed]
        offered = [term for term in (*usual, *changes.extra) if not {term, term.part} & {*changes.drop}]
        always_in = kinetic(name), additive_noise(name)
        if additive_noise(name) in changes.fixed:
            raise StochlagError("library.fixed: the volatility of a field over a plane is always fitted; leave it out")
        kept = [term for term in kept if term not in always_in]
        fixed = {term: value for term, value in changes.fixed.items() if term not in always_in}
        candidates = [*kept, *fixed] if changes.only else [*offered, *kept, *fixed]
        return cls(list(dict.fromkeys(candidates)), kept, fixed)


@dataclass(frozen=True, eq=False)
class SheetForces:
    """The forces of some terms, as sums of shapes. A shape is a slope of u, or a formula of u, u_t, x and y."""

    name: str
    shapes: tuple[sp.Expr, ...]
    shares: np.ndarray  # over (shape, term)

    @classmethod
    def of(cls, name: str, terms: Sequence[tuple[str, sp.Expr]]) -> Self:
        """Return the forces of terms that are each a part and an expression. The first shapes are always u and u_t."""
        each = [_summands(name, part, expression) for part, expression in terms]
        shapes = tuple(dict.fromkeys([symbol(name), velocity(name), *(shape for force in each for shape in force)]))
        return cls(name, shapes, np.array([[force.get(shape, 0.0) for force in each] for shape in shapes]))

    def summed(self, pulls: np.ndarray) -> "SheetForces":
        """Return the one force that has these coefficients of the shapes, without the shapes that it does not need."""
        needed = [number for number, pull in enumerate(pulls) if pull or number < 2]
        return SheetForces(self.name, tuple(self.shapes[number] for number in needed), pulls[needed, None])


@lru_cache(maxsize=256)
def _summands(name: str, part: str, expression: sp.Expr) -> dict[sp.Expr, float]:
    """Return the force of one term, as the coefficient of each of its shapes. Refuse one that a sheet cannot have."""
    lagrangian, dissipation = (expression if part == own else sp.S.Zero for own in (Part.LAGRANGIAN, Part.DISSIPATION))
    (force,) = forces(lagrangian, dissipation, [name], domain=PLANE)
    force += expression if part == Part.FORCING else 0
    _, *slopes = PLANE.slopes(name)
    pieces = sp.Add.make_args(sp.expand(force)) if force.has(*slopes) else [force]
    summands = {shape: float(number) for number, shape in (piece.as_coeff_Mul() for piece in pieces)}
    if part == Part.VARIANCE or any(shape.has(*slopes) and shape not in slopes for shape in summands):
        raise StochlagError(
            f"a field over a plane cannot have {text_of(expression)} in its {part}; keep the volatility constant, and "
            "the forces linear in the slopes, with constant coefficients"
        )
    return summands
