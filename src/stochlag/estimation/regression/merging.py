"""The last step of Algorithm 1: the equations' terms in one Lagrangian."""

from collections.abc import Sequence
from itertools import combinations
from typing import Any

import numpy as np

from stochlag.estimation.regression.pooled import Pooled
from stochlag.estimation.selection.couplings import moved_origins
from stochlag.library.candidates import REDUNDANT, Candidate, kinetic
from stochlag.library.library import Library
from stochlag.library.operator import Values
from stochlag.mechanics.polynomials import Origin


def merged(pooled: Pooled, library: Library, equations: Sequence[Values], origin: Origin) -> Values:
    """One model with every equation's terms, each once. The ratios of the couplings give the masses."""
    operator = pooled.operator
    terms = list(dict.fromkeys(term for each in equations for term in each))
    names = operator.survey.coordinates
    # In one equation a damper and a gyroscopic term look alike. Only the two equations together tell them apart.
    twins, offered = {}, {(each.part, each.expression): each for each in library.motion}
    for i, j in combinations(range(len(names)), 2):
        (a, b), (u, v) = ([each[i], each[j]] for each in (operator.positions, operator.velocities))
        shapes = {("dissipation", (u - v) ** 2), ("dissipation", u * v), ("lagrangian", a * v - b * u)}
        alike = [offered[key] for key in shapes if key in offered and offered[key].surcharge < REDUNDANT]
        if len(alike) == 2 and set(alike) & set(terms) and not set(alike) & library.kept:
            needed = {*alike, Candidate("dissipation", u**2), Candidate("dissipation", v**2)}
            terms += [each for each in library.motion if each in needed and each not in terms]
            twins[i, j] = sorted(map(terms.index, alike))
    matrix = pooled.features.matrix(terms, origin)
    designs: list[Any] = []
    for i, (moments, found) in enumerate(zip(pooled.moments, equations, strict=True)):
        residual = matrix[i] @ np.array([found.get(term, 0.0) for term in terms])
        designs.append(np.linalg.qr(moments.signal @ matrix[i] / np.sqrt(residual @ moments.noise @ residual), "r"))
    own = [terms.index(kinetic(name)) for name in names]

    def solve(masses: dict[int, float], unused: Sequence[int]) -> tuple[float, np.ndarray]:
        design = np.vstack([designs[i] / mass for i, mass in masses.items()])
        target = -np.concatenate([designs[i][:, own[i]] / 2 for i in masses])
        lengths = np.linalg.norm(design, axis=0)
        free = np.flatnonzero((lengths > 0) & ~np.isin(range(len(terms)), [*own, *unused]))
        values = np.zeros(len(terms))
        values[free] = np.linalg.lstsq(design[:, free] / lengths[free], target, rcond=1e-9)[0] / lengths[free]
        return float(np.sum((design @ values - target) ** 2)), values

    def scan(i: int, j: int, unused: Sequence[int]) -> tuple[float, float]:
        """The misfit and the ratio of two masses, from those that would share the kinetic energy equally."""
        speeds = operator.survey.spread
        misfit, best = 0.0, 2 * np.log(speeds[f"{names[i]}_t"] / speeds[f"{names[j]}_t"])
        for reach in (12, 1.5, 0.2, 0.025):
            misfit, best = min(
                (solve({i: 1.0, j: np.exp(each)}, unused)[0], each) for each in best + np.linspace(-reach, reach, 17)
            )
        return misfit, float(np.exp(best))

    unused = [min(pair, key=lambda k: scan(i, j, [k])[0]) for (i, j), pair in twins.items()]

    # A coupling that both equations found gives the surest ratio.
    sides = [{j for term in each for j in operator.touched(term)} for each in equations]
    links = {(i, j): (j in sides[i]) + (i in sides[j]) for i, j in combinations(range(len(names)), 2)}
    links |= {(j, i): strength for (i, j), strength in links.items()}
    masses: dict[int, float] = {}
    while len(masses) < len(names):
        reach = [(i, j) for (i, j), strength in links.items() if strength and i in masses and j not in masses]
        if reach:
            i, j = max(reach, key=links.__getitem__)
            masses[j] = masses[i] * scan(i, j, unused)[1]
        else:
            masses[min(set(range(len(names))) - set(masses))] = 1.0
    values = {terms[k]: float(value) for k, value in enumerate(solve(masses, unused)[1]) if k not in unused}
    return values | {kinetic(names[i]): mass / 2 for i, mass in masses.items()} | moved_origins(origin)
