"""Algorithm 1: each equation alone, with its own kinetic term as the target; then all in one Lagrangian."""

from collections.abc import Iterator, Sequence
from itertools import combinations
from typing import Any

import numpy as np
import sympy as sp

from stochlag.library.algebra import Origin
from stochlag.library.candidates import REDUNDANT, Candidate, kinetic, origin_of
from stochlag.library.choices import Choices
from stochlag.library.equations import Operator, Values, origin_in
from stochlag.mechanics.variation import derivative
from stochlag.regression.pooled import Pooled
from stochlag.regression.subsets import Regression


def solve_equation(
    pooled: Pooled, index: int, choices: Choices, origin: Origin, penalty: float, threshold: float | None = None
) -> Values:
    """The terms of one equation, for a unit mass."""
    operator, moments = pooled.operator, pooled.moments[index]
    own = kinetic(operator.survey.coordinates[index])
    terms = [each for each in choices.motion if each != own and index in operator.touched(each)]
    terms = [each for each in terms if index in operator.shares(each, origin)]
    matrix = pooled.features.matrix([own, *terms], origin)[index]
    target, columns = matrix[:, 0] / 2, matrix[:, 1:]
    kept = [k for k, each in enumerate(terms) if each in choices.kept]
    if threshold:
        found = Regression(moments.root @ columns, -moments.root @ target).thresholded(threshold, kept)
        return {own: 0.5} | {terms[k]: value for k, value in found.items()}
    # Each column gives up its mean mass, so that none can cancel the target.
    rows = [operator.masses(operator.shares(each, origin)[index]) for each in terms]
    masses = np.array([operator.probes.of(row[index]).mean() if index in row else 0.0 for row in rows])
    columns = columns - np.outer(target, masses)
    costs = np.array([penalty + each.surcharge for each in terms])
    residual, subset = target, frozenset[int]()
    for _ in range(4):
        noise = np.sqrt(residual @ moments.noise @ residual)
        regression = Regression(moments.signal @ columns / noise, -moments.signal @ target / noise)
        before, subset = subset, regression.best_subsets(costs, kept, subset)[0][1]
        moves = regression.moves(subset)
        residual = target + columns[:, moves.members] @ moves.coefficients
        if subset == before:
            break
    mass = 1 - masses[moves.members] @ moves.coefficients
    return {own: 0.5} | {
        terms[k]: float(value / mass) for k, value in zip(moves.members, moves.coefficients, strict=True)
    }


def merged(pooled: Pooled, choices: Choices, equations: Sequence[Values], origin: Origin) -> Values:
    """One model with every equation's terms, each once. The ratios of the couplings give the masses."""
    operator = pooled.operator
    terms = list(dict.fromkeys(term for each in equations for term in each))
    names = operator.survey.coordinates
    # In one equation a damper and a gyroscopic term look alike. Only the two equations together tell them apart.
    twins, offered = {}, {(each.part, each.expression): each for each in choices.motion}
    for i, j in combinations(range(len(names)), 2):
        (a, b), (u, v) = ([each[i], each[j]] for each in (operator.positions, operator.velocities))
        shapes = {("dissipation", (u - v) ** 2), ("dissipation", u * v), ("lagrangian", a * v - b * u)}
        alike = [offered[key] for key in shapes if key in offered and offered[key].surcharge < REDUNDANT]
        if len(alike) == 2 and set(alike) & set(terms) and not set(alike) & choices.kept:
            needed = {*alike, Candidate("dissipation", u**2), Candidate("dissipation", v**2)}
            terms += [each for each in choices.motion if each in needed and each not in terms]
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


def detached(operator: Operator, equations: Sequence[Values], origin: Origin) -> Values:
    """The equations as they are, with each coupling as a force of its own."""
    values: Values = {}
    for index, found in enumerate(equations):
        for term, value in found.items():
            pieces = one_sided(operator, term, index) if len(operator.touched(term)) > 1 else [(term, 1.0)]
            for piece, factor in pieces:
                values[piece] = values.get(piece, 0.0) + value * factor
    return values | moved_origins(origin)


def equations_in(operator: Operator, values: Values) -> list[Values]:
    """A model's equations, each for a unit mass."""
    origin = origin_in(values)
    return [
        {
            term: value / (2 * values[kinetic(name)])
            for term, value in values.items()
            if term.moves and i in operator.shares(term, origin)
        }
        for i, name in enumerate(operator.survey.coordinates)
    ]


def one_sided(operator: Operator, term: Candidate, index: int) -> Iterator[tuple[Candidate, float]]:
    """A coupling's force in one equation, as terms of the forcing. A coupling of masses has none."""
    q, v, name = operator.positions[index], operator.velocities[index], operator.survey.coordinates[index]
    momentum = derivative(term.expression, v)
    if term.part == "forcing":
        force = term.expression
    elif term.part == "dissipation":
        force = -momentum
    elif momentum.has(*operator.velocities):
        return
    else:
        carried = sum(derivative(momentum, a) * b for a, b in zip(operator.positions, operator.velocities, strict=True))
        force = derivative(term.expression, q) - carried
    for summand in sp.Add.make_args(force):
        factor, shape = summand.as_coeff_Mul()
        if shape in (q, v):  # its own spring or damper is no coupling
            yield (
                Candidate("lagrangian" if shape == q else "dissipation", shape**2),
                float(factor) / (2 if shape == q else -2),
            )
        elif factor:
            yield Candidate("forcing", shape, name, last_resort=True), float(factor)


def moved_origins(origin: Origin) -> Values:
    return {origin_of(name): value for name, value in origin.items()}
