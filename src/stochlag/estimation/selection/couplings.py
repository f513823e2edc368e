"""Two accounts of the couplings that lie too far from a fit for the search to reach them term by term."""

from collections.abc import Sequence
from dataclasses import replace
from itertools import combinations

from stochlag.estimation.fitting import Fit
from stochlag.estimation.selection.one_sided import is_one_sided, one_side_of
from stochlag.estimation.selection.search import TermSearch
from stochlag.library.candidates import Candidate, kinetic, origin_of
from stochlag.library.operator import Operator, Values
from stochlag.mechanics.algebra.polynomials import Origin
from stochlag.mechanics.model import Part


def search_other_couplings(
    search: TermSearch, fit: Fit, equations: Sequence[Values], origin: Origin
) -> tuple[TermSearch, Fit]:
    """Try coupled masses, and each equation on its own. Return the best fit, with the search that prices it.

    `equations` are each coordinate's, as it was fitted alone.
    """
    if len(equations) == 1:
        return search, fit
    return _or_detached(search, _or_coupled_masses(search, fit), equations, origin)


def moved_origins(origin: Origin) -> Values:
    """Return an origin as values of a fit."""
    return {origin_of(name): value for name, value in origin.items()}


def _or_coupled_masses(search: TermSearch, fit: Fit) -> Fit:
    """Return the fit, or a better one from a start with constant couplings of the masses.

    Such a coupling can look like correlated noise, or like couplings that no Lagrangian has.
    """
    operator = search.operator
    suspects = [term for term in fit.values if is_one_sided(term)]
    correlations = [term for term in fit.values if term.part == Part.CORRELATION and term in fit.free]
    if not suspects and (not correlations or search.prices.is_misspecified):
        return fit
    mass_couplings = {u * v for u, v in combinations(operator.velocities, 2)}
    if not any(term.part == Part.LAGRANGIAN and term.expression in mass_couplings for term in search.library.motion):
        return fit
    products = mass_couplings | {a * b for a, b in combinations(operator.positions, 2)}

    def is_linear(term: Candidate) -> bool:
        is_plain = len(operator.touched(term)) == 1 and not term.last_resort and not term.surcharge
        return is_plain or term.expression in products

    start = dict.fromkeys(filter(is_linear, search.library.motion), 0.0)
    start |= {term: value for term, value in fit.values.items() if term not in suspects + correlations}
    return min(fit, search.best([start]), key=search.cost)


def _or_detached(search: TermSearch, fit: Fit, equations: Sequence[Values], origin: Origin) -> tuple[TermSearch, Fit]:
    """Return the search and the fit, or better ones in which each equation stands on its own.

    That is tried where no Lagrangian has the couplings, or the couplings do not tell the masses.
    """
    operator = search.operator
    masses = [kinetic(name) for name in operator.survey.coordinates]
    are_masses_vague = any(fit.error(mass) > fit.values[mass] / 2 for mass in masses if mass in fit.free)
    if fit.is_usable and not are_masses_vague and not any(map(is_one_sided, fit.values)):
        return search, fit
    if any(len(operator.touched(law)) > 1 for law in operator.laws.terms):  # its sides would be no candidates
        return search, fit

    library = search.library.where(lambda term: len(operator.touched(term)) == 1 or bool(term.coordinate))
    apart = replace(search, library=library, prices=replace(search.prices, is_lagrangian=False))
    noise = {term: value for term, value in fit.values.items() if not term.moves and term.part != Part.ORIGIN}
    other = apart.best([_detached(operator, equations, origin) | noise])
    if apart.cost(other) < search.cost(fit):
        return apart, other
    return search, fit


def _detached(operator: Operator, equations: Sequence[Values], origin: Origin) -> Values:
    """Return the equations as the values of one fit, with each side of a coupling as a force of its own."""
    values: Values = {}
    for index, equation in enumerate(equations):
        for term, value in equation.items():
            is_coupling = len(operator.touched(term)) > 1
            pieces = one_side_of(term, operator.survey.coordinates, index) if is_coupling else [(term, 1.0)]
            for piece, factor in pieces:
                values[piece] = values.get(piece, 0.0) + value * factor
    return values | moved_origins(origin)
