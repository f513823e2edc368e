"""The Euler–Lagrange operator on a candidate, in the paper's form: d(momentum)/dt − force.

The regression needs that form, because it takes the momentum's change from the data and never an acceleration.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise
from typing import Any

import numpy as np
import sympy as sp

from stochlag.library.candidates import Candidate
from stochlag.library.parameters import Laws
from stochlag.mechanics.algebra.polynomials import (
    Algebra,
    Origin,
    Polynomial,
    Products,
    added,
    scale_polynomial,
    shift_to_origin,
)
from stochlag.mechanics.formula import symbol
from stochlag.mechanics.model import Part, as_if_stuck
from stochlag.mechanics.variation import velocity
from stochlag.preparation.survey import Survey

Values = dict[Candidate, float]  # a model as the fit sees it: the value of each chosen candidate


@dataclass(frozen=True)
class Share:
    """What a term adds to one equation, d(momentum)/dt − force = noise."""

    momentum: Polynomial
    force: Polynomial


class Operator:
    """Applies the Euler–Lagrange operator to candidates, and evaluates the results at the survey's sample of states.

    The results are polynomials in the survey's centred and scaled variables.
    """

    def __init__(self, survey: Survey, laws: Laws | None = None) -> None:
        self.laws = laws or Laws()
        self.survey, self.algebra = survey, Algebra(survey.centre, survey.scale)
        self.positions = [symbol(name) for name in survey.coordinates]
        self.velocities = [velocity(name) for name in survey.coordinates]
        self._index_of = {x: i for variables in (self.positions, self.velocities) for i, x in enumerate(variables)}
        self._shares: dict[tuple[Candidate, tuple[float, ...]], dict[int, Share]] = {}
        self._touched: dict[Candidate, tuple[int, ...]] = {}

    def touched(self, candidate: Candidate) -> tuple[int, ...]:
        """Return the indices of the coordinates that a term holds or acts on. One that has none gets the first."""
        if candidate not in self._touched:
            variables = self._stuck(candidate.expression).free_symbols
            held = {self._index_of[variable] for variable in variables if variable in self._index_of}
            owner = [self.survey.coordinates.index(candidate.coordinate)] if candidate.coordinate else []
            self._touched[candidate] = tuple(sorted({*held, *owner})) or (0,)
        return self._touched[candidate]

    def written(self, candidate: Candidate, values: Mapping[Candidate, Any]) -> sp.Expr:
        """Return a term's formula with the fit's numbers put in: its parameters if it has any, and else the origins."""
        if self.laws.held_by([candidate]):
            return self.laws.put_in(candidate.expression, values)
        return shift_to_origin(candidate.expression, origin_in(values))

    def polynomial(self, candidate: Candidate, origin: Origin) -> Polynomial:
        """Return a term as a polynomial about an origin.

        Its parameters stay at their first guesses here, and its hidden states stay stuck. Only the likelihood follows
        them further.
        """
        expression = self._stuck(candidate.expression)
        if self.laws.held_by([candidate]):
            return self.algebra.polynomial(self.laws.put_in(expression, self.laws.first_values()), {})
        return self.algebra.polynomial(expression, origin)

    def shares(self, candidate: Candidate, origin: Origin) -> dict[int, Share]:
        """Return what a term with a coefficient of 1 adds to each equation, by the index of the coordinate."""
        key = candidate, tuple(origin.get(self.survey.coordinates[i], 0.0) for i in self.touched(candidate))
        if key not in self._shares:
            self._shares[key] = self._apply(candidate, self.polynomial(candidate, origin))
        return self._shares[key]

    def masses(self, share: Share) -> dict[int, Polynomial]:
        """Return a share's row of the mass matrix, ∂momentum/∂vⱼ, by the index j."""
        held = set().union(*map(self.algebra.symbols, share.momentum))
        return {j: self.algebra.derivative(share.momentum, v) for j, v in enumerate(self.velocities) if v in held}

    def net_force(self, share: Share) -> Polynomial:
        """Return a share's part of the right side of mass · acceleration = force: its force − Σⱼ vⱼ ∂momentum/∂qⱼ."""
        if not share.momentum:
            return share.force
        rates = dict(zip(self.positions, self.velocities, strict=True))
        return added([share.force, scale_polynomial(self.algebra.along(share.momentum, rates), -1)])

    @cached_property
    def probes(self) -> Products:
        """The monomials at the survey's sample of states."""
        states = {symbol(name): np.array(values) for name, values in self.survey.states.items()}
        return Products(self.algebra, states, states[self.positions[0]].shape)

    def mass_matrices(self, values: Values) -> np.ndarray:
        """Return a model's mass matrix at each sampled state, over (state, coordinate, coordinate)."""
        size, origin = len(self.positions), origin_in(values)
        mass = np.zeros((*self.probes.shape, size, size))
        for candidate, value in values.items():
            if candidate.part == Part.LAGRANGIAN:
                for i, share in self.shares(candidate, origin).items():
                    for j, entry in self.masses(share).items():
                        mass[:, i, j] += value * self.probes.of(entry)
        return mass

    def jacobians(self, values: Values) -> np.ndarray:
        """Return the Jacobian of (q_t, M⁻¹ F) by (q, q_t) at each sampled state. M is taken as constant there."""
        size, origin = len(self.positions), origin_in(values)
        summands: list[list[Polynomial]] = [[] for _ in range(size)]
        for candidate, value in values.items():
            if candidate.moves:
                for i, share in self.shares(candidate, origin).items():
                    summands[i].append(scale_polynomial(self.net_force(share), value))
        jacobians = np.zeros((*self.probes.shape, 2 * size, 2 * size))
        jacobians[:, :size, size:] = np.eye(size)
        for i, force in enumerate(map(added, summands)):
            held = set().union(*map(self.algebra.symbols, force))
            for j, variable in enumerate(self.positions + self.velocities):
                if variable in held:
                    jacobians[:, size + i, j] = self.probes.of(self.algebra.derivative(force, variable))
        jacobians[:, size:] = np.linalg.solve(self.mass_matrices(values), jacobians[:, size:])
        return np.nan_to_num(jacobians)

    def _stuck(self, expression: sp.Expr) -> sp.Expr:
        """Return an expression with each hidden state replaced by the stretch that it follows until it slips."""
        if not any(expression.has(symbol(state.name)) for state in self.laws.states):
            return expression
        return as_if_stuck(expression, dict(self.laws.states), self.survey.coordinates)

    def _apply(self, candidate: Candidate, term: Polynomial) -> dict[int, Share]:
        """Return a candidate's shares of the equations, given its polynomial `term`.

        a term L of the Lagrangian     momentum = ∂L/∂v    force = δL/δq
        a term R of the dissipation    momentum = 0        force = −∂R/∂v
        a term f of the forcing        momentum = 0        force = f
        """
        if candidate.part == Part.FORCING:
            return {self.survey.coordinates.index(str(candidate.coordinate)): Share({}, term)}
        shares = {}
        for i in self.touched(candidate):
            along_velocity = self.algebra.derivative(term, self.velocities[i])
            if candidate.part == Part.DISSIPATION:
                share = Share({}, scale_polynomial(along_velocity, -1))
            else:
                # A constant in the momentum never changes, so it is left out.
                momentum = {monomial: value for monomial, value in along_velocity.items() if monomial}
                share = Share(momentum, self._variation(term, i))
            if share.momentum or share.force:
                shares[i] = share
        return shares

    def _variation(self, term: Polynomial, index: int) -> Polynomial:
        """Return δL/δu = ∂L/∂u − D(∂L/∂u_x − D ∂L/∂u_xx), where D is the total derivative along the line.

        It is built from the inside out. Particles have only the first summand.
        """
        domain, name = self.survey.domain, self.survey.coordinates[index]
        rates: dict[sp.Symbol, sp.Expr] = dict.fromkeys(domain.places, sp.S.One) | dict(pairwise(domain.slopes(name)))
        *outer, innermost = domain.slopes(name, 2)
        total = self.algebra.derivative(term, innermost)
        for slope in reversed(outer):
            total = added(
                [self.algebra.derivative(term, slope), scale_polynomial(self.algebra.along(total, rates), -1)]
            )
        return total


def origin_in(values: Mapping[Candidate, float]) -> dict[str, float]:
    """Return the origins among a fit's values, by coordinate."""
    return {str(term.coordinate): value for term, value in values.items() if term.part == Part.ORIGIN}
