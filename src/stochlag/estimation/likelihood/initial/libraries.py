"""The candidates that the likelihood can use, under a given view."""

from dataclasses import replace
from itertools import combinations

import sympy as sp

from stochlag.errors import StochlagError
from stochlag.estimation.problem import Problem
from stochlag.estimation.regression.algorithm1_lagrangian import LagrangianFit
from stochlag.library.candidates import (
    FEW_COORDINATES,
    REDUNDANT,
    UNUSUAL,
    Candidate,
    additive_noise,
    origin_of,
    spring,
    viscous_friction,
)
from stochlag.library.library import Library
from stochlag.library.operator import Values
from stochlag.mechanics.formula import symbol
from stochlag.mechanics.instruments import find_block, rate_name
from stochlag.mechanics.model import Part
from stochlag.preparation.decays import dies_down
from stochlag.preparation.views.view import View
from stochlag.statespace.observations import Observations

_ONE_FORCE = 20.0  # atanh ρ, for a correlation of 1 to the last digit


def usable_library(problem: Problem, rough: LagrangianFit | None) -> Library:
    """Return the problem's library as the likelihood can use it, with the rates of the inputs added.

    Masses may not depend on velocities here. Among many coordinates, two that the `rough` estimate has not coupled may
    couple only linearly.
    """
    operator, library = problem.operator, problem.library

    def has_mass_of_velocity(term: Candidate) -> bool:
        shares = operator.shares(term, {}).values() if term.moves else ()
        monomials = [monomial for share in shares for entry in operator.masses(share).values() for monomial in entry]
        return any(not operator.algebra.symbols(monomial).isdisjoint(operator.velocities) for monomial in monomials)

    if term := next(filter(has_mass_of_velocity, library.kept), None):
        raise StochlagError(
            f"from positions alone a mass cannot depend on a velocity, as in {term.expression}; leave it out"
        )
    links = {operator.touched(term) for equation in (rough.equations if rough else []) for term in equation}
    springs = {shape for a, b in combinations(operator.positions, 2) for shape in ((a - b) ** 2, a * b)}

    def is_near(term: Candidate) -> bool:
        if (
            len(operator.positions) <= FEW_COORDINATES
            or len(operator.touched(term)) == 1
            or operator.touched(term) in links
        ):
            return True
        return term.expression in springs and term.surcharge < REDUNDANT

    library = library.where(lambda term: is_near(term) and not has_mass_of_velocity(term))
    if problem.survey.is_short and library.is_free:  # so few readings tell a frequency and a decay, and no more
        (name,) = problem.survey.coordinates
        plain = {spring(name), viscous_friction(name)}
        library = library.where(lambda term: term in plain or term == additive_noise(name))
        return replace(library, kept=library.kept | (plain & set(library.candidates)))
    return replace(library, candidates=[*library.candidates, *rate_terms(problem)])


def expecting_friction(library: Library, whole: Observations) -> Library:
    """Return the library with viscous friction as expected, if the records visibly decay.

    A random force adds energy on average. But over one record it can by chance mimic a weak decay, and would then take
    the friction's place at the usual prices.
    """
    decays = [dies_down(whole, record) for record in whole.records()]
    frictions = [term for term in library.motion if term.part == Part.DISSIPATION and not term.surcharge]
    return replace(library, expected=frozenset(frictions)) if 2 * sum(decays) > len(decays) else library


def rate_terms(problem: Problem) -> list[Candidate]:
    """Return a candidate for the rate of each input, since one that pushes may also pull through a damper."""
    if not problem.library.is_free:
        return []
    inputs = set(map(symbol, problem.survey.inputs))
    drives = [term for term in problem.library.motion if term.expression in inputs]
    return [
        Candidate(Part.FORCING, symbol(rate_name(str(drive.expression))), drive.coordinate, UNUSUAL) for drive in drives
    ]


def library_for_view(view: View, library: Library, values: Values) -> Library:
    """Return a library without the terms that a view leaves undetermined, and with the values that it fixes."""
    anchored, fixed = view.anchored, dict(library.fixed)
    rest_forces = {shape for name in anchored for shape in (symbol(name), sp.sin(symbol(name)))}
    held_rates = {symbol(rate_name(block.signal)) for block in view.blocks if block.kind == "hold"}

    def is_told(term: Candidate) -> bool:
        return term.expression not in (rest_forces if term.part == Part.LAGRANGIAN else held_rates)

    # The survey measured a position about its mean, so its terms stay written about that.
    fixed |= {origin_of(name): view.survey.mean[name] for name in anchored if view.hides_the_zero_of(name)}
    if find_block(view.blocks, "common_force"):
        correlations = {term: value for term, value in values.items() if term.part == Part.CORRELATION}
        fixed |= {term: _ONE_FORCE if value > 0 else -_ONE_FORCE for term, value in correlations.items()}
    newly_fixed = frozenset(fixed.keys() - library.fixed.keys())
    return replace(library.where(is_told), fixed=fixed, kept=library.kept | newly_fixed, anchored=anchored)
