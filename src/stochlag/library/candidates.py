"""The candidate terms."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from itertools import combinations, permutations

import sympy as sp

from stochlag.library.survey import Survey
from stochlag.mechanics.formula import symbol
from stochlag.mechanics.variation import slopes, velocity

# Added to a term's cost in χ², so that of two terms that fit alike the plainer one wins.
PLAIN, DIFFERENCE, PRODUCT, UNUSUAL, LOOK_ALIKE = 0.0, 0.5, 1.0, 2.0, 8.0
# Given a² and b², either of a·b and (a − b)² says what the other does. Both together would pass for a² + b².
REDUNDANT = 40.0
_COMMENSURATE = 30  # the ratio of two spreads, beyond which their difference is hardly more than the larger
FEW = 4  # coordinates, up to which the rarer couplings are candidates too
_SINE_SPANS = (0.05, 100)  # of a coordinate that could be an angle in radians


@dataclass(frozen=True)
class Candidate:
    """A term of one part of the model; or a `correlation`, a `sensor` variance or a moved `origin`."""

    part: str
    expression: sp.Expr
    coordinate: str | None = None
    surcharge: float = field(default=PLAIN, compare=False)
    last_resort: bool = field(default=False, compare=False)  # admitted only where the others leave a misfit

    @property
    def moves(self) -> bool:
        """Whether it is a term of the equations of motion, noise aside."""
        return self.part in ("lagrangian", "dissipation", "forcing")


def kinetic(name: str) -> Candidate:
    return Candidate("lagrangian", velocity(name) ** 2)


def additive_noise(name: str) -> Candidate:
    return Candidate("variance", sp.S.One, name)


def origin_of(name: str) -> Candidate:
    return Candidate("origin", symbol(name), name)


def correlation(first: str, second: str) -> Candidate:
    return Candidate("correlation", symbol(first) * symbol(second))


def motion_candidates(survey: Survey, degree: int) -> Iterator[Candidate]:
    """None is a null Lagrangian: constants and total derivatives, such as x_t·x², are never made."""
    names = survey.coordinates
    yield from map(kinetic, names)
    for name in names:
        yield from _own(survey, name, degree)
    if survey.is_field:
        yield from (Candidate("lagrangian", each**2) for each in slopes(names[0])[1:3])
    for first, second in combinations(names, 2):
        yield from _couplings(survey, first, second, min(degree, 4))
    if len(names) <= FEW:
        for trio in combinations([symbol(name) for name in names if not survey.rotates(name)], 3):
            shapes = [sp.Mul(*trio)] * (degree >= 3) + [sp.Mul(*trio, each) for each in trio if degree >= 4]
            yield from (Candidate("lagrangian", shape, surcharge=UNUSUAL + PRODUCT) for shape in shapes)
    for name, angle in permutations(names, 2):
        if angle in survey.angles:
            yield from _turning_masses(survey, name, angle)


def variance_candidates(survey: Survey, name: str) -> Iterator[Candidate]:
    """The paper's, with a constant, and the squares of the other signals."""
    q, v = symbol(name), velocity(name)
    variables = [q] * (not survey.rotates(name)) + [v] + slopes(name)[1 : 1 + survey.is_field]
    others = [each for each in survey.coordinates if each != name and len(survey.coordinates) <= FEW]
    foreign = [*(symbol(each) for each in others if not survey.rotates(each)), *map(velocity, others)]
    inputs = list(map(symbol, survey.inputs))
    shapes = {each**2: DIFFERENCE for each in variables}
    shapes |= dict.fromkeys([*variables, *(a * b for a, b in combinations(variables, 2)), *inputs], UNUSUAL)
    shapes |= {each**2: UNUSUAL for each in foreign + inputs}
    if not survey.rotates(name):
        shapes[q * sp.Abs(q)] = LOOK_ALIKE
    if name in survey.angles:
        shapes |= dict.fromkeys([sp.sin(q), sp.cos(q), sp.cos(2 * q)], UNUSUAL + PRODUCT)
    else:
        shapes |= {sp.sin(q): LOOK_ALIKE} if _could_be_angle(survey, name) else {}
    shapes |= {sp.cos(v): LOOK_ALIKE} if _could_be_angle(survey, v.name) else {}
    yield additive_noise(name)
    yield from (Candidate("variance", shape, name, surcharge) for shape, surcharge in shapes.items())


def _own(survey: Survey, name: str, degree: int) -> Iterator[Candidate]:
    q, v, is_angle = symbol(name), velocity(name), name in survey.angles
    for power in range(1, 2 if survey.rotates(name) else degree + 1):
        yield Candidate("lagrangian", q**power, surcharge=UNUSUAL * (power not in (2, 4)) + LOOK_ALIKE * is_angle)
    if is_angle or _could_be_angle(survey, name):
        yield Candidate("lagrangian", sp.cos(q), surcharge=LOOK_ALIKE * (not is_angle))
        yield Candidate("lagrangian", sp.sin(q), surcharge=PRODUCT + LOOK_ALIKE * (not is_angle))
    if is_angle:
        yield from (Candidate("lagrangian", wave(2 * q), surcharge=UNUSUAL + PRODUCT) for wave in (sp.cos, sp.sin))
    frictions = {v**2: PLAIN, v**2 * sp.Abs(v): PRODUCT, v**4: UNUSUAL}
    if survey.range[v.name][0] < 0 < survey.range[v.name][1]:  # else dry friction is a constant force
        frictions[sp.Abs(v)] = PRODUCT
    if not survey.rotates(name):
        frictions |= {q**2 * v**2: UNUSUAL, q * v**2: LOOK_ALIKE}
    for shape, surcharge in frictions.items():
        # The short waves make any friction look viscous to the long ones, and a film does not show their speed.
        is_rare = survey.is_field and shape != v**2
        yield Candidate("dissipation", shape, None, surcharge + LOOK_ALIKE * is_rare, is_rare and survey.is_filmed)
    for signal in map(symbol, survey.inputs):
        yield Candidate("forcing", signal, name)
        for lever in (sp.sin(q), sp.cos(q)) if is_angle else (q,):
            yield Candidate("forcing", signal * lever, name, UNUSUAL)
    if len(survey.coordinates) <= FEW and not survey.is_field:
        levers = [0] if survey.rotates(name) else range(degree - 1)
        masses = [q**a * v**b for a in levers for b in range(2, degree + 1 - a) if (a, b) != (0, 2)]
        masses += [sp.cos(q) * v**2, sp.cos(2 * q) * v**2] if is_angle else []
        masses += [sp.cos(v), sp.sin(v)] if _could_be_angle(survey, v.name) else []
        yield from (Candidate("lagrangian", shape, last_resort=True) for shape in masses)


def _couplings(survey: Survey, first: str, second: str, degree: int) -> Iterator[Candidate]:
    a, b, u, v = symbol(first), symbol(second), velocity(first), velocity(second)
    few, angles = len(survey.coordinates) <= FEW, first in survey.angles and second in survey.angles
    are_alike = 1 / _COMMENSURATE < survey.spread[u.name] / survey.spread[v.name] < _COMMENSURATE
    shapes = {}
    if not (survey.rotates(first) or survey.rotates(second)):
        for power in range(2, degree + 1):
            surcharge = UNUSUAL * (power % 2) + UNUSUAL * angles
            shapes[(a - b) ** power] = DIFFERENCE + surcharge
            shapes |= {a**k * b ** (power - k): PRODUCT + surcharge for k in range(1, power)}
        shapes[a * b if are_alike else (a - b) ** 2] = REDUNDANT
    elif angles:
        shapes[(a - b) ** 2] = UNUSUAL  # a shaft between two rotors
    shapes[a * v - b * u] = PRODUCT
    if angles:
        shapes |= {sp.cos(a - b): DIFFERENCE, u * v * sp.cos(a - b): PLAIN}
        shapes |= dict.fromkeys([sp.sin(a - b), sp.cos(a + b), u * v * sp.sin(a - b)], UNUSUAL)
    yield from (Candidate("lagrangian", shape, surcharge=surcharge) for shape, surcharge in shapes.items())
    dampers = {(u - v) ** 2: DIFFERENCE, u * v: PRODUCT} | {u * v if are_alike else (u - v) ** 2: REDUNDANT}
    dampers |= dict.fromkeys([(u - v) ** 2 * sp.Abs(u - v), sp.Abs(u - v)] * few, UNUSUAL)
    yield from (Candidate("dissipation", shape, surcharge=surcharge) for shape, surcharge in dampers.items())
    yield Candidate("lagrangian", u * v, last_resort=True)
    for name, speed in ((first, v), (second, u)) * few:
        if name not in survey.angles:
            yield from (Candidate("lagrangian", symbol(name) ** k * speed**2, last_resort=True) for k in (1, 2))


def _turning_masses(survey: Survey, name: str, angle: str) -> Iterator[Candidate]:
    """As in a cart and pole, a double pendulum in relative angles, and a spherical pendulum."""
    if len(survey.coordinates) <= FEW or name not in survey.angles:
        q, u, v = symbol(angle), velocity(name), velocity(angle)
        shapes = {u * v * sp.cos(q): PRODUCT, u * v * sp.sin(q): UNUSUAL}
        shapes |= {u**2 * sp.cos(q): UNUSUAL, u**2 * sp.cos(2 * q): UNUSUAL}
        yield from (Candidate("lagrangian", shape, surcharge=surcharge) for shape, surcharge in shapes.items())


def _could_be_angle(survey: Survey, name: str) -> bool:
    low, high = survey.range[name]
    return _SINE_SPANS[0] < high - low and max(-low, high) < _SINE_SPANS[1]
