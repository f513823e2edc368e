"""Couplings that no Lagrangian holds."""

from collections.abc import Iterator, Sequence

import sympy as sp

from stochlag.library.candidates import Candidate, kinetic, origin_of
from stochlag.library.operator import Operator, Values, origin_in
from stochlag.mechanics.polynomials import Origin
from stochlag.mechanics.variation import derivative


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
