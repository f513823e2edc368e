"""The laws of a mechanics textbook that are no polynomial, and the guesses from which their parameters are sought."""

from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import combinations, product

import numpy as np
import sympy as sp

from stochlag.library.candidates import Candidate
from stochlag.library.parameters import HiddenState, Laws, Parameter
from stochlag.mechanics.algebra.evaluation import evaluate
from stochlag.mechanics.formula import symbol, text_of, unused_name
from stochlag.mechanics.model import Part
from stochlag.mechanics.variation import velocity
from stochlag.preparation.survey import Survey

# A wrong law that is worse by λ in χ² seems better by S with the chance Φ(−(S + λ) / 2√λ). That is largest at λ = S,
# where it is Φ(−√S). This surcharge makes it 1 in 4000, so all laws together stay near the search's false alarms.
SURCHARGE = 12.0

_STOP_QUANTILES = (0.01, 0.03, 0.07, 0.15, 0.25, 0.35, 0.5, 0.65, 0.75, 0.85, 0.93, 0.97, 0.99)  # of a stretch
_CENTRE_DISTANCES = (0.5, 1, 2, 4, 8)  # from the data's mean, in units of their spread
_EXPONENTS = (-1.0, 1.0, 3.0)  # of the distance from a centre
_LONGEST_SPRING = 10  # times the longest guess
_NEARLY = 0.15  # of an exponent: the error that smoothed states may leave in it
_FACTORS = (1, 0.5, 2, 0.2, 5, 0.1, 10, 0.03, 30, 0.01, 100, 1e-3, 1e3)  # by which a user's first guess may be off
_MOST_GUESSES = 300  # on a full grid. If that would be larger, some are drawn at random
_DRAWN_GUESSES = 1200


@dataclass(frozen=True, eq=False)
class Family:
    """A law whose parameters are not yet known."""

    law: Laws
    guesses: np.ndarray  # over (guess, parameter)
    must_push_back: bool = False  # whether its potential must rise, as a spring's does
    is_users: bool = False  # whether the user wrote it

    def member(self, values: Sequence[float]) -> Laws:
        """Return the law with these values as its first guesses.

        A subclass returns an empty law where the values make it a polynomial, or a law of another family.
        """
        pairs = zip(self.law.parameters, values, strict=True)
        return replace(self.law, parameters=tuple(replace(parameter, guess=float(value)) for parameter, value in pairs))


class _SpringFamily(Family):
    """V ∝ (r − l)², with l as the last parameter. As l grows without bound, the force becomes that of V ∝ r."""

    def member(self, values: Sequence[float]) -> Laws:
        is_spring = 0 < values[-1] < self.guesses[:, -1].max() * _LONGEST_SPRING
        return super().member(values) if is_spring else Laws()


class _BacklashFamily(Family):
    """A play, by its middle and its half width. With one of its edges beyond the motion it is only a stop."""

    def member(self, values: Sequence[float]) -> Laws:
        (middle, half_gap), (middles, half_gaps) = values, self.guesses.T
        is_met = (middles - half_gaps).min() <= middle - half_gap and middle + half_gap <= (middles + half_gaps).max()
        return super().member(values) if is_met else Laws()


class _PowerFamily(Family):
    """V ∝ rⁿ, with n as the last parameter.

    An n near a positive even number gives a polynomial, and one near zero a logarithm. Where the nearest whole number
    is negative or odd, it becomes the plain value of n.
    """

    def member(self, values: Sequence[float]) -> Laws:
        law = super().member(values)
        (term,), (*centre, exponent) = law.terms, law.parameters
        whole = round(exponent.guess)
        is_even = whole % 2 == 0
        if whole > 0 and is_even and abs(exponent.guess - whole) < _NEARLY:
            return Laws()
        if whole < 0 or not is_even:
            return Laws(law.terms, (*centre, replace(exponent, plain=whole)))
        if abs(exponent.guess) < _NEARLY:  # (rⁿ − 1)/n → log r
            return Laws((replace(term, expression=sp.log(term.expression.base)),), tuple(centre))
        return law


def textbook_families(survey: Survey, taken: Collection[str]) -> Iterator[Family]:
    """Yield the central potentials, the stops and the backlashes that the surveyed coordinates could have.

    `taken` are the names that no parameter may have.
    """
    taken = {*taken, *survey.mean}
    lengths = [name for name in survey.coordinates if name not in survey.angles]
    for dimensions in (2, 3):
        for names in combinations(lengths, dimensions):
            yield from _central_potentials(survey, names, taken)

    for stretch, places in stretches_of(survey).items():
        yield from _stops(stretch, places, taken)
        yield _backlash(stretch, places, taken)


def stretches_of(survey: Survey) -> dict[sp.Expr, np.ndarray]:
    """Return what a spring can act on, which is a coordinate or a difference of two, with a sample of its values."""
    stretches = [symbol(name) for name in survey.coordinates if not survey.rotates(name)]
    for first, second in combinations(survey.coordinates, 2):
        if survey.rotates(first) == survey.rotates(second):
            stretches.append(symbol(first) - symbol(second))
    states = {symbol(name): np.array(values) for name, values in survey.states.items()}
    return {stretch: evaluate(stretch, states) for stretch in stretches}


def bouc_wen(stretch: sp.Expr, slip: float, survey: Survey) -> Laws:
    """Return a hysteretic element on a stretch s. It stores k z²/2, and its own stretch z obeys

        z_t = s_t − β |s_t| z − γ s_t |z|.

    So it follows s at first, and slips once z nears 1 / (β + γ). Dahl's friction has γ = 0.
    """
    z, beta, gamma = (symbol(unused_name(name, survey.mean)) for name in ("z", "beta", "gamma"))
    speed = stretch.xreplace({variable: velocity(variable.name) for variable in stretch.free_symbols})
    parameters = (
        Parameter(beta.name, 1 / slip, f"how soon {z} slips, and how much it loses"),
        Parameter(gamma.name, 0.0, f"how much sooner {z} slips as it is loaded", plain=0),
    )
    state = HiddenState(z.name, speed - beta * sp.Abs(speed) * z - gamma * speed * sp.Abs(z))
    return replace(_law(z**2, *parameters), states=(state,))


def users_family(law: Laws, survey: Survey) -> Family:
    """Return a user's law with many guesses about the first one, which may have the wrong size or sign.

    A first guess of zero says nothing, so the data's own scales stand in for it. A parameter may also be a position, so
    some of those are tried too.
    """
    places = np.ravel([np.quantile(survey.states[name], (0.1, 0.3, 0.5, 0.7, 0.9)) for name in survey.coordinates])
    choices = []
    for parameter in law.parameters:
        sizes = [parameter.guess] if parameter.guess else [1.0, *(survey.scale[name] for name in survey.coordinates)]
        scaled = [sign * factor * size for factor in _FACTORS for size in sizes for sign in (1, -1)]
        choices.append([parameter.guess, *scaled, *places])
    if np.prod([float(len(values)) for values in choices]) <= _MOST_GUESSES:
        return Family(law, np.array(list(product(*choices))), is_users=True)
    random = np.random.default_rng(0)
    drawn = np.column_stack([random.choice(values, _DRAWN_GUESSES) for values in choices])
    return Family(law, np.vstack([[parameter.guess for parameter in law.parameters], drawn]), is_users=True)


def _central_potentials(survey: Survey, names: Sequence[str], taken: Collection[str]) -> Iterator[Family]:
    """Yield the families V ∝ rⁿ and V ∝ (r − l)², where r is the distance of these coordinates from a centre."""
    centre = [Parameter(unused_name(f"{name}_centre", taken), 0.0, f"the centre's {name}", plain=0) for name in names]
    squared = sp.Add(*((symbol(name) - symbol(at.name)) ** 2 for name, at in zip(names, centre, strict=True)))

    # The centre is sought at zero, at the data's mean, and on rings about that.
    mean = np.array([survey.mean[name] for name in names])
    spread = np.linalg.norm([survey.spread[name] for name in names])
    directions = np.array([steps for steps in product((-1, 0, 1), repeat=len(names)) if any(steps)])
    directions = directions / np.linalg.norm(directions, axis=1, keepdims=True)
    places = [0 * mean, mean, *(mean + far * spread * way for far in _CENTRE_DISTANCES for way in directions)]

    exponent = Parameter(unused_name("exponent", taken), 0.0, "the power of the distance from the centre")
    guesses = [[*place, power] for place in places for power in _EXPONENTS]
    yield _PowerFamily(_law(squared ** (symbol(exponent.name) / 2), *centre, exponent), np.array(guesses))

    length = Parameter(unused_name("rest_length", taken), 0.0, "the spring's length without a load")
    usual_distances = [np.hypot(np.linalg.norm(place - mean), spread) for place in places]
    guesses = [[*place, share * r] for place, r in zip(places, usual_distances, strict=True) for share in (0.5, 0.9)]
    spring = _law((sp.sqrt(squared) - symbol(length.name)) ** 2, *centre, length)
    yield _SpringFamily(spring, np.array(guesses), must_push_back=True)


def _stops(stretch: sp.Expr, places: np.ndarray, taken: Collection[str]) -> Iterator[Family]:
    """Yield the two families of a spring that acts on only one side of a place d.

    With z = stretch − d, the sum z ± |z| is 2z on that side, and 0 on the other. `places` is a sample of the stretch.
    """
    for sign, side, where in ((1, "upper", "above"), (-1, "lower", "below")):
        stop = Parameter(
            unused_name(f"{side}_stop", taken), 0.0, f"a stop acts on {text_of(stretch)} {where} it", plain=0
        )
        z = stretch - symbol(stop.name)
        guesses = np.quantile(places, _STOP_QUANTILES)[:, None]
        yield Family(_law((z + sign * sp.Abs(z)) ** 2, stop), guesses, must_push_back=True)


def _backlash(stretch: sp.Expr, places: np.ndarray, taken: Collection[str]) -> Family:
    """Return the family of a spring with a play of ±g about a middle.

    With z = stretch − middle, the sum z + (|z − g| − |z + g|)/2 is 0 within the play, and z ∓ g beyond it.
    """
    middle = Parameter(unused_name("gap_middle", taken), 0.0, f"the middle of the play in {text_of(stretch)}", plain=0)
    gap = Parameter(unused_name("half_gap", taken), 0.0, f"the play in {text_of(stretch)}, to each side")
    z, g = stretch - symbol(middle.name), symbol(gap.name)
    shape = (z + (sp.Abs(z - g) - sp.Abs(z + g)) / 2) ** 2
    edges = combinations(np.quantile(places, _STOP_QUANTILES), 2)
    guesses = np.array([[(low + high) / 2, (high - low) / 2] for low, high in edges])
    return _BacklashFamily(_law(shape, middle, gap), guesses, must_push_back=True)


def _law(potential: sp.Expr, *parameters: Parameter) -> Laws:
    return Laws((Candidate(Part.LAGRANGIAN, potential, surcharge=SURCHARGE),), parameters)
