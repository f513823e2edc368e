"""The last step of Algorithm 1: the equations' terms in one Lagrangian.

The paper adds the particles' Lagrangians. But each equation was found for a unit mass, and a spring
between two particles was found in both. So here each term is taken once, with one coefficient c.
Equation i then holds it as c/mᵢ, and a term that two equations share gives the ratio of their masses.
"""

from collections.abc import Mapping, Sequence
from itertools import combinations

import numpy as np

from stochlag.estimation.regression.pooled import PooledObjective
from stochlag.estimation.selection.couplings import moved_origins
from stochlag.library.candidates import REDUNDANT, Candidate, kinetic
from stochlag.library.library import Library
from stochlag.library.operator import Operator, Values
from stochlag.mechanics.algebra.polynomials import Origin
from stochlag.mechanics.model import Part

Pair = tuple[int, int]

# The logarithm of a mass ratio is sought on ever finer grids. Each spans about two cells of the one before.
_GRID_HALF_WIDTHS = (12, 1.5, 0.2, 0.025)
_GRID_POINTS = 17
_ROUNDING = 1e-9  # of the largest singular value


def merge_equations(pooled: PooledObjective, library: Library, equations: Sequence[Values], origin: Origin) -> Values:
    """Return one model from `equations`, which hold the terms of each equation for a unit mass, about `origin`."""
    operator = pooled.operator
    found = list(dict.fromkeys(term for equation in equations for term in equation))
    terms, look_alikes = _with_look_alikes(operator, library, found)
    joint = _JointFit(pooled, terms, equations, origin)

    # Of two terms that look alike, drop the one without which the two equations fit better.
    dropped = []
    for (i, j), indices in look_alikes.items():
        misfits = [joint.mass_ratio(i, j, dropped=[k])[1] for k in indices]
        dropped.append(indices[misfits.index(min(misfits))])

    masses = _masses(joint, _links(operator, equations), dropped)
    coefficients, _ = joint.solve(masses, dropped)
    values = {term: float(coefficients[k]) for k, term in enumerate(terms) if k not in dropped}
    for i, mass in masses.items():
        values[kinetic(operator.survey.coordinates[i])] = mass / 2
    return values | moved_origins(origin)


class _JointFit:
    """Least squares for coefficients that several equations share, where their masses are given."""

    def __init__(
        self, pooled: PooledObjective, terms: list[Candidate], equations: Sequence[Values], origin: Origin
    ) -> None:
        self.survey = pooled.operator.survey
        self.size = len(terms)
        self.kinetic_terms = [terms.index(kinetic(name)) for name in self.survey.coordinates]

        # Each equation's design, over (row, term), in units of the noise that it had on its own
        self.designs: list[np.ndarray] = []
        matrices = pooled.features.matrix(terms, origin)
        for matrix, sums, equation in zip(matrices, pooled.sums, equations, strict=True):
            residual = matrix @ np.array([equation.get(term, 0.0) for term in terms])
            noise = np.sqrt(residual @ sums.noise @ residual)
            # The triangle of a QR decomposition poses the same problem in fewer rows.
            self.designs.append(np.asarray(np.linalg.qr(sums.signal @ matrix / noise, "r")))

    def solve(self, masses: Mapping[int, float], dropped: Sequence[int]) -> tuple[np.ndarray, float]:
        """Return the terms' coefficients and the misfit, for the equations in `masses`. Kinetic terms get zero."""
        # Equation i, over its mass: Σ c · column/mᵢ = −(its kinetic term's column)/2
        design = np.vstack([self.designs[i] / mass for i, mass in masses.items()])
        target = -np.concatenate([self.designs[i][:, self.kinetic_terms[i]] / 2 for i in masses])

        lengths = np.linalg.norm(design, axis=0)
        is_free = lengths > 0
        is_free[[*self.kinetic_terms, *dropped]] = False
        scaled = np.linalg.lstsq(design[:, is_free] / lengths[is_free], target, rcond=_ROUNDING)[0]
        coefficients = np.zeros(self.size)
        coefficients[is_free] = scaled / lengths[is_free]
        return coefficients, float(np.sum((design @ coefficients - target) ** 2))

    def mass_ratio(self, i: int, j: int, dropped: Sequence[int]) -> tuple[float, float]:
        """Return the ratio mⱼ/mᵢ at which two equations agree best, and their misfit there."""
        # The first guess gives both the same kinetic energy.
        names, spread = self.survey.coordinates, self.survey.spread
        log_ratio = 2 * np.log(spread[f"{names[i]}_t"] / spread[f"{names[j]}_t"])
        for half_width in _GRID_HALF_WIDTHS:
            grid = log_ratio + np.linspace(-half_width, half_width, _GRID_POINTS)
            misfits = [self.solve({i: 1.0, j: np.exp(trial)}, dropped)[1] for trial in grid]
            misfit, log_ratio = min(zip(misfits, grid, strict=True))
        return float(np.exp(log_ratio)), misfit


def _with_look_alikes(
    operator: Operator, library: Library, found: list[Candidate]
) -> tuple[list[Candidate], dict[Pair, list[int]]]:
    """Add to the terms that were found those that look like them.

    In one equation a damper and a gyroscopic term look alike, and only two equations tell them apart. So where either
    was found, both are tried. It returns all terms, and for each such pair of coordinates the indices of the two.
    """
    terms = list(found)
    look_alikes = {}
    offered = {(term.part, term.expression): term for term in library.motion if term.surcharge < REDUNDANT}
    for i, j in combinations(range(len(operator.positions)), 2):
        x, y = operator.positions[i], operator.positions[j]
        u, v = operator.velocities[i], operator.velocities[j]
        shapes = [(Part.DISSIPATION, (u - v) ** 2), (Part.DISSIPATION, u * v), (Part.LAGRANGIAN, x * v - y * u)]
        alike = {offered[shape] for shape in shapes if shape in offered}
        if len(alike) != 2 or alike.isdisjoint(terms) or alike & library.kept:
            continue
        # A damper between two masses also damps each, so each needs a damper of its own to undo that.
        needed = {*alike, Candidate(Part.DISSIPATION, u**2), Candidate(Part.DISSIPATION, v**2)}
        terms += [term for term in library.motion if term in needed and term not in terms]
        look_alikes[i, j] = sorted(terms.index(term) for term in alike)
    return terms, look_alikes


def _links(operator: Operator, equations: Sequence[Values]) -> dict[Pair, int]:
    """Return for each ordered pair of coupled coordinates how many of their two equations found the coupling."""
    neighbours = [{j for term in equation for j in operator.touched(term)} for equation in equations]
    links = {}
    for i, j in combinations(range(len(equations)), 2):
        if witnesses := [j in neighbours[i], i in neighbours[j]].count(True):
            links[i, j] = witnesses
    return links | {(j, i): witnesses for (i, j), witnesses in links.items()}


def _masses(joint: _JointFit, links: Mapping[Pair, int], dropped: Sequence[int]) -> dict[int, float]:
    """Return each coordinate's mass, passed on along the couplings. The first of each coupled group has the mass 1."""
    coordinates = range(len(joint.designs))
    masses: dict[int, float] = {}
    while len(masses) < len(coordinates):
        onward = [(i, j) for i, j in links if i in masses and j not in masses]
        if onward:
            i, j = max(onward, key=links.__getitem__)  # a coupling that both found gives the surest ratio
            ratio, _ = joint.mass_ratio(i, j, dropped)
            masses[j] = masses[i] * ratio
        else:
            first = next(i for i in coordinates if i not in masses)
            masses[first] = 1.0
    return masses
