"""Couplings that act on one of their coordinates alone. No Lagrangian holds them, so they stand in the forcing."""

from collections.abc import Iterator
from functools import lru_cache
from itertools import permutations

import sympy as sp

from stochlag.library.candidates import Candidate, spring, viscous_friction
from stochlag.library.operator import Operator, Values
from stochlag.mechanics import variation
from stochlag.mechanics.formula import symbol
from stochlag.mechanics.model import Part


def is_one_sided(candidate: Candidate) -> bool:
    return candidate.part == Part.FORCING and candidate.last_resort


def one_sided_candidates(operator: Operator, values: Values) -> Iterator[Candidate]:
    """Yield the forces between coordinates that a model couples: linear ones, and each side of its own couplings."""
    names = operator.survey.coordinates
    couplings = [term for term in values if term.moves and len(operator.touched(term)) > 1]
    couplings = [term for term in couplings if not operator.laws.held_by([term])]
    for i, j in sorted({pair for term in couplings for pair in permutations(operator.touched(term), 2)}):
        if not operator.survey.rotates(names[j]):
            yield _force_on(names[i], operator.positions[j])
        yield _force_on(names[i], operator.velocities[j])
    for coupling in couplings:
        for i in operator.shares(coupling, {}):
            yield from (term for term, _ in one_side_of(coupling, names, i) if term.part == Part.FORCING)


@lru_cache(maxsize=4096)
def one_side_of(coupling: Candidate, names: tuple[str, ...], index: int) -> list[tuple[Candidate, float]]:
    """Return a coupling's force on one coordinate, as terms with their factors. A coupling of masses has none."""
    name, zero = names[index], sp.S.Zero
    held = [other for other in names if coupling.expression.has(symbol(other), variation.velocity(other))]
    if coupling.part == Part.FORCING:
        force = coupling.expression
    elif coupling.part == Part.DISSIPATION:
        force = variation.forces(zero, coupling.expression, held)[held.index(name)]
    elif any(entry != 0 for entry in variation.mass_entries(coupling.expression, held)[held.index(name)]):
        return []
    else:
        force = variation.forces(coupling.expression, zero, held)[held.index(name)]

    terms = []
    for summand in sp.Add.make_args(force):
        factor, shape = summand.as_coeff_Mul()
        if shape == symbol(name):  # its own spring or damper is no coupling
            terms.append((spring(name), float(factor) / 2))
        elif shape == variation.velocity(name):
            terms.append((viscous_friction(name), -float(factor) / 2))
        elif factor:
            terms.append((_force_on(name, shape), float(factor)))
    return terms


def _force_on(name: str, shape: sp.Expr) -> Candidate:
    return Candidate(Part.FORCING, shape, name, last_resort=True)
