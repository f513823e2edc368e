"""The standard candidates: the terms that the search may choose from, each with a surcharge on its price.

A term's price is the fall in χ² that it must bring to be chosen. Its *shape* is its expression without a coefficient.
"""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from itertools import combinations, permutations

import sympy as sp

from stochlag.mechanics.dry_friction import dry_friction_shape
from stochlag.mechanics.formula import symbol
from stochlag.mechanics.model import Part
from stochlag.mechanics.variation import velocity
from stochlag.preparation.survey import Survey

# The surcharges, in χ². Of two terms that fit alike, they let the plainer one win. Each is named after a typical case.
PLAIN = 0.0  # a spring x², or a viscous friction
DIFFERENCE = 0.5  # a spring (a − b)² between two masses
PRODUCT = 1.0  # a coupling a·b, or a dry friction
UNUSUAL = 2.0  # an odd power
LOOK_ALIKE = 8.0  # a term that mimics a commoner one, as the cosine of a length mimics its square
# Given a² and b², either of a·b and (a − b)² says what the other does. Both together would pass for a² + b².
REDUNDANT = 40.0
FEW_COORDINATES = 4  # coordinates, up to which the rarer couplings are candidates too
_COMMENSURATE = 30  # the ratio of two spreads, beyond which their difference is hardly more than the larger
_SINE_SPANS = (0.05, 100)  # the least range and the largest size of what could be an angle in radians

Shapes = dict[sp.Expr, float]  # each with its surcharge


@dataclass(frozen=True)
class Candidate:
    """Anything to which a fit may give a value.

    That is a term of the model, a correlation, a sensor's variance, an origin, a parameter, or a value of a block.
    """

    part: str  # a `Part`
    expression: sp.Expr
    coordinate: str | None = None  # whose forcing, variance or origin it is
    surcharge: float = field(default=PLAIN, compare=False)
    last_resort: bool = field(default=False, compare=False)  # admitted only where the others leave a misfit
    is_positive: bool = field(default=False, compare=False)  # a time or a strength, which is fitted by its logarithm

    @property
    def moves(self) -> bool:
        """Whether it is a term of the equations of motion, noise aside."""
        return self.part in (Part.LAGRANGIAN, Part.DISSIPATION, Part.FORCING)


def kinetic(name: str) -> Candidate:
    return Candidate(Part.LAGRANGIAN, velocity(name) ** 2)


def spring(name: str) -> Candidate:
    return Candidate(Part.LAGRANGIAN, symbol(name) ** 2)


def viscous_friction(name: str) -> Candidate:
    return Candidate(Part.DISSIPATION, velocity(name) ** 2)


def dry_friction(name: str) -> Candidate:
    return Candidate(Part.DISSIPATION, dry_friction_shape(name), surcharge=PRODUCT)


def additive_noise(name: str) -> Candidate:
    return Candidate(Part.VARIANCE, sp.S.One, name)


def sensor_of(channel: str) -> Candidate:
    """Return the variance of the noise in a channel's readings."""
    return Candidate(Part.SENSOR, symbol(channel))


def block_value(label: str, is_positive: bool = False) -> Candidate:
    """Return one of a block's values, under a label that tells it from all others."""
    return Candidate(Part.BLOCK, symbol(label), is_positive=is_positive)


def origin_of(name: str) -> Candidate:
    """Return the position about which a coordinate's powers are taken."""
    return Candidate(Part.ORIGIN, symbol(name), name)


def correlation(first: str, second: str) -> Candidate:
    """Return the correlation ρ of the random forces on two coordinates. Its value is atanh ρ, which has no bounds."""
    return Candidate(Part.CORRELATION, symbol(first) * symbol(second))


def motion_candidates(survey: Survey, degree: int) -> Iterator[Candidate]:
    """Yield the candidates of the Lagrangian, the dissipation and the forcing, with powers up to `degree`.

    None is a null Lagrangian: constants and total derivatives, such as x_t·x², are never made.
    """
    names = survey.coordinates
    are_few = len(names) <= FEW_COORDINATES
    yield from map(kinetic, names)
    for name in names:
        yield from _candidates(Part.LAGRANGIAN, _potentials(survey, name, degree))
        yield from _frictions(survey, name)
        yield from _candidates(Part.FORCING, _input_forces(survey, name), name)
        if are_few and survey.domain.mass_may_vary:
            yield from _last_resorts(_varying_masses(survey, name, degree))
    yield from (Candidate(Part.LAGRANGIAN, slope**2) for slope in survey.domain.slopes_of_order(names[0], 1, 2))
    for first, second in combinations(names, 2):
        yield from _candidates(Part.LAGRANGIAN, _couplings(survey, first, second, min(degree, 4)))
        yield from _candidates(Part.DISSIPATION, _dampers(survey, first, second))
        yield from _last_resorts(_coupled_masses(survey, first, second))
    if are_few:
        yield from _candidates(Part.LAGRANGIAN, _products_of_three(survey, degree))
    for name, angle in permutations(names, 2):
        if angle in survey.angles and (are_few or name not in survey.angles):
            yield from _candidates(Part.LAGRANGIAN, _masses_that_vary_with(angle, name))


def variance_candidates(survey: Survey, name: str) -> Iterator[Candidate]:
    """Yield the candidates for the variance of the random force on one coordinate.

    They are the paper's, with a constant, and the squares of the other signals.
    """
    q, v = symbol(name), velocity(name)
    own = [v] if survey.rotates(name) else [q, v]
    own += survey.domain.slopes_of_order(name, 1)
    others = [other for other in survey.coordinates if other != name and len(survey.coordinates) <= FEW_COORDINATES]
    foreign = [*(symbol(other) for other in others if not survey.rotates(other)), *map(velocity, others)]
    inputs = list(map(symbol, survey.inputs))

    shapes = {variable**2: DIFFERENCE for variable in own}
    shapes |= dict.fromkeys([*own, *(a * b for a, b in combinations(own, 2)), *inputs], UNUSUAL)
    shapes |= {variable**2: UNUSUAL for variable in foreign + inputs}
    if not survey.rotates(name):
        shapes[q * sp.Abs(q)] = LOOK_ALIKE
    if name in survey.angles:
        shapes |= dict.fromkeys([sp.sin(q), sp.cos(q), sp.cos(2 * q)], UNUSUAL + PRODUCT)
    elif _could_be_angle(survey, name):
        shapes[sp.sin(q)] = LOOK_ALIKE
    if _could_be_angle(survey, v.name):
        shapes[sp.cos(v)] = LOOK_ALIKE
    yield additive_noise(name)
    yield from _candidates(Part.VARIANCE, shapes, name)


def _candidates(part: Part, shapes: Mapping[sp.Expr, float], owner: str | None = None) -> Iterator[Candidate]:
    return (Candidate(part, shape, owner, surcharge) for shape, surcharge in shapes.items())


def _last_resorts(shapes: list[sp.Expr]) -> Iterator[Candidate]:
    return (Candidate(Part.LAGRANGIAN, shape, last_resort=True) for shape in shapes)


def _potentials(survey: Survey, name: str, degree: int) -> Shapes:
    """Return the potentials of one coordinate. Powers are the plain choice for a length, and sines for an angle."""
    q, is_angle = symbol(name), name in survey.angles
    of_powers, of_sines = (LOOK_ALIKE, PLAIN) if is_angle else (PLAIN, LOOK_ALIKE)
    powers = [1] if survey.rotates(name) else range(1, degree + 1)
    shapes = {q**power: of_powers + (PLAIN if power in (2, 4) else UNUSUAL) for power in powers}
    if is_angle or _could_be_angle(survey, name):
        shapes |= {sp.cos(q): of_sines, sp.sin(q): of_sines + PRODUCT}
    if is_angle:
        shapes |= dict.fromkeys([sp.cos(2 * q), sp.sin(2 * q)], UNUSUAL + PRODUCT)
    return shapes


def _frictions(survey: Survey, name: str) -> Iterator[Candidate]:
    """Yield one coordinate's terms of the dissipation: viscous friction, drag, dry friction and van der Pol's."""
    q, v = symbol(name), velocity(name)
    rarer = {v**2 * sp.Abs(v): PRODUCT, v**4: UNUSUAL}
    if survey.range[v.name][0] < 0 < survey.range[v.name][1]:  # else dry friction is a constant force
        rarer[dry_friction_shape(name)] = PRODUCT
    if not survey.rotates(name):
        rarer |= {q**2 * v**2: UNUSUAL, q * v**2: LOOK_ALIKE}
    yield viscous_friction(name)
    # A field's short waves make any friction look viscous to the long ones, and a film does not show their speed.
    for_short_waves = LOOK_ALIKE if survey.domain.has_short_waves else PLAIN
    for shape, surcharge in rarer.items():
        yield Candidate(Part.DISSIPATION, shape, None, surcharge + for_short_waves, last_resort=survey.is_filmed)


def _input_forces(survey: Survey, name: str) -> Shapes:
    """Return each input as a force, and as a pump that multiplies the restoring force."""
    q = symbol(name)
    levers = dict.fromkeys([sp.sin(q), sp.cos(q)] if name in survey.angles else [q], UNUSUAL)
    if name not in survey.angles and _could_be_angle(survey, name):
        levers[sp.sin(q)] = UNUSUAL + PRODUCT
    shapes: Shapes = {}
    for signal in map(symbol, survey.inputs):
        shapes |= {signal: PLAIN} | {signal * lever: surcharge for lever, surcharge in levers.items()}
    return shapes


def _varying_masses(survey: Survey, name: str, degree: int) -> list[sp.Expr]:
    """Return the terms with which a coordinate's mass depends on its own position or velocity."""
    q, v = symbol(name), velocity(name)
    powers = [0] if survey.rotates(name) else range(degree - 1)
    shapes = [q**a * v**b for a in powers for b in range(2, degree + 1 - a) if (a, b) != (0, 2)]
    if name in survey.angles:
        shapes += [sp.cos(q) * v**2, sp.cos(2 * q) * v**2]
    if _could_be_angle(survey, v.name):
        shapes += [sp.cos(v), sp.sin(v)]
    return shapes


def _couplings(survey: Survey, first: str, second: str, degree: int) -> Shapes:
    """Return the terms of the Lagrangian that join two coordinates: springs, a gyroscopic term, and those of angles."""
    a, b, u, v = symbol(first), symbol(second), velocity(first), velocity(second)
    are_angles = first in survey.angles and second in survey.angles
    shapes = {}
    if not (survey.rotates(first) or survey.rotates(second)):
        for power in range(2, degree + 1):
            surcharge = (UNUSUAL if power % 2 else PLAIN) + (UNUSUAL if are_angles else PLAIN)
            shapes[(a - b) ** power] = DIFFERENCE + surcharge
            shapes |= {a**k * b ** (power - k): PRODUCT + surcharge for k in range(1, power)}
        shapes[a * b if _are_commensurate(survey, first, second) else (a - b) ** 2] = REDUNDANT
    elif are_angles:
        shapes[(a - b) ** 2] = UNUSUAL  # a shaft between two rotors
    shapes[a * v - b * u] = PRODUCT  # gyroscopic
    if are_angles:
        shapes |= {sp.cos(a - b): DIFFERENCE, u * v * sp.cos(a - b): PLAIN}
        shapes |= dict.fromkeys([sp.sin(a - b), sp.cos(a + b), u * v * sp.sin(a - b)], UNUSUAL)
    return shapes


def _dampers(survey: Survey, first: str, second: str) -> Shapes:
    """Return the terms of the dissipation that join two coordinates."""
    u, v = velocity(first), velocity(second)
    shapes = {(u - v) ** 2: DIFFERENCE, u * v: PRODUCT}
    shapes[u * v if _are_commensurate(survey, first, second) else (u - v) ** 2] = REDUNDANT
    if len(survey.coordinates) <= FEW_COORDINATES:
        # Under random forces, these mimic the viscous damper. That has no discount here, as it has on a lone mass.
        shapes |= dict.fromkeys([(u - v) ** 2 * sp.Abs(u - v), sp.Abs(u - v)], LOOK_ALIKE)
    return shapes


def _coupled_masses(survey: Survey, first: str, second: str) -> list[sp.Expr]:
    """Return the kinetic terms that join two coordinates: a mixed mass, and those of polar coordinates."""
    shapes = [velocity(first) * velocity(second)]
    if len(survey.coordinates) <= FEW_COORDINATES:
        for radius, other in ((first, second), (second, first)):
            if radius not in survey.angles:
                shapes += [symbol(radius) ** power * velocity(other) ** 2 for power in (1, 2)]
    return shapes


def _products_of_three(survey: Survey, degree: int) -> Shapes:
    """Return the potentials a·b·c and a²·b·c of any three coordinates, as far as `degree` allows."""
    shapes = []
    for trio in combinations([symbol(name) for name in survey.coordinates if not survey.rotates(name)], 3):
        if degree >= 3:
            shapes.append(sp.Mul(*trio))
        if degree >= 4:
            shapes += [sp.Mul(*trio, again) for again in trio]
    return dict.fromkeys(shapes, UNUSUAL + PRODUCT)


def _masses_that_vary_with(angle: str, name: str) -> Shapes:
    """Return the kinetic terms of `name` that depend on another coordinate, which is an `angle`.

    A cart and pole has such terms, and so have a double pendulum in relative angles and a spherical pendulum.
    """
    q, u, v = symbol(angle), velocity(name), velocity(angle)
    rarer = [u * v * sp.sin(q), u**2 * sp.cos(q), u**2 * sp.cos(2 * q)]
    return {u * v * sp.cos(q): PRODUCT} | dict.fromkeys(rarer, UNUSUAL)


def _are_commensurate(survey: Survey, first: str, second: str) -> bool:
    """Return whether two velocities are near enough in size for a difference of their coordinates to tell."""
    return 1 / _COMMENSURATE < survey.spread[f"{first}_t"] / survey.spread[f"{second}_t"] < _COMMENSURATE


def _could_be_angle(survey: Survey, name: str) -> bool:
    """Return whether a signal's range is wide enough for its sine to bend, and small enough to be in radians."""
    low, high = survey.range[name]
    return _SINE_SPANS[0] < high - low and max(-low, high) < _SINE_SPANS[1]
