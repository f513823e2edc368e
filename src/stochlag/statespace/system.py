"""The state-space model, assembled from blocks. The simulator, the filter and the smoother all take it."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Self

import numpy as np
import sympy as sp

from stochlag.measurement.block import AddedState, Block, Contribution, own_acceleration
from stochlag.mechanics.dry_friction import dry_friction_shape
from stochlag.mechanics.formula import symbol
from stochlag.mechanics.model import Part
from stochlag.mechanics.variation import Rates, derivative, forces, mass_matrix, state_names, velocity


@dataclass(frozen=True)
class Mechanics:
    """The block that every model has: terms of the Lagrangian, the dissipation and the forcing; and hidden states."""

    coordinates: tuple[str, ...]
    inputs: tuple[str, ...]
    terms: Sequence[Contribution]
    rates: Rates = field(default_factory=dict)

    def added_states(self) -> Iterator[AddedState]:
        """Yield the hidden states, each with its spread.

        A hidden state with z_t = a − b z stays within about a / (ω + b) of zero. Its spread is a third of that.
        """
        omega = velocity(self.coordinates[0]) / symbol(self.coordinates[0])
        at_zero = dict.fromkeys(map(symbol, self.rates), sp.S.Zero)

        def size(formula: sp.Expr) -> sp.Expr:
            return sp.Add(*map(sp.Abs, sp.Add.make_args(sp.expand_mul(formula.xreplace(at_zero)))))

        for name, rate in self.rates.items():
            slope = derivative(rate, symbol(name)).xreplace({sp.sign(symbol(name)): sp.S.One})
            yield AddedState(name, spread=size(rate) / (omega + size(slope)) / 3, is_hidden=True)

    def contributions(self) -> Iterator[Contribution]:
        yield from self.terms
        yield from (Contribution(Part.FORCING, (name,), rate) for name, rate in self.rates.items())


@dataclass(frozen=True)
class Equations:
    """A model's form, with symbols for its parameters. What is derived from one form serves all their values.

    The state z holds the positions q, the velocities v, and the states w that blocks have added:

        dq = v dt
        M(q) dv = F(z, u) dt + σ dW      M and F follow from L, R and the forcing
        dw = F(z, u) dt + σ dW           with the forcing and the variance of w
    """

    coordinates: tuple[str, ...]
    inputs: tuple[str, ...]
    added_states: tuple[AddedState, ...]
    contributions: tuple[Contribution, ...]

    @cached_property
    def states(self) -> list[str]:
        """The names of the entries of z."""
        return [*state_names(self.coordinates), *(state.name for state in self.added_states)]

    @cached_property
    def forced(self) -> list[str]:
        """The owners of a force: the coordinates, then the added states."""
        return [*self.coordinates, *(state.name for state in self.added_states)]

    @cached_property
    def channels(self) -> list[str]:
        return [owners[0] for owners in self.owners(Part.READING)]

    @cached_property
    def rates(self) -> Rates:
        """The rate of each hidden state of the mechanics."""
        return {state.name: self.total(Part.FORCING, state.name) for state in self.added_states if state.is_hidden}

    def with_contacts(self, coordinates: Iterable[str]) -> Self:
        """Return the equations with these coordinates' dry friction F |q_t| moved from R to a contact that can hold."""
        speeds = {dry_friction_shape(name): name for name in coordinates}
        velocities = list(map(velocity, self.coordinates))

        def as_contact(summand: Contribution) -> Contribution:
            if summand.part != Part.DISSIPATION:
                return summand
            force, shape = summand.expression.as_independent(*velocities, as_Add=False)
            return Contribution(Part.SLIDING, (speeds[shape],), force) if shape in speeds else summand

        return replace(self, contributions=tuple(map(as_contact, self.contributions))) if speeds else self

    def owners(self, part: Part) -> list[tuple[str, ...]]:
        """Return the owners that have a summand in this part, in the order of their first ones."""
        return list(dict.fromkeys(summand.owners for summand in self.contributions if summand.part == part))

    def summands(self, part: Part, *owners: str) -> list[sp.Expr]:
        wanted = (part, owners)
        return [summand.expression for summand in self.contributions if (summand.part, summand.owners) == wanted]

    def total(self, part: Part, *owners: str) -> sp.Expr:
        return sp.Add(*self.summands(part, *owners))


@dataclass(frozen=True, eq=False)
class StateSpace:
    """A model's equations, with a value for each of their parameters."""

    equations: Equations
    values: Mapping[sp.Symbol, float]  # of the parameters

    @classmethod
    def assembled(
        cls, mechanics: Mechanics, excitation: Block, sensors: Iterable[Block], values: Mapping[sp.Symbol, float]
    ) -> Self:
        """Return the state space that these blocks make together. The sensors come in the order of the channels."""
        blocks: list[Block] = [mechanics, excitation, *sensors]
        added_states = tuple(state for block in blocks for state in block.added_states())
        contributions = tuple(contribution for block in blocks for contribution in block.contributions())
        equations = Equations(mechanics.coordinates, mechanics.inputs, added_states, contributions)
        sticking = [name for (name,) in equations.owners(Part.STATIC)]
        return cls(_with_own_accelerations(equations).with_contacts(sticking), values)

    def correlation(self) -> np.ndarray:
        """Return the correlation matrix of the white noises, over the `forced` states."""
        names = self.equations.forced
        matrix = np.eye(len(names))
        for pair in self.equations.owners(Part.CORRELATION):
            i, j = map(names.index, pair)
            matrix[i, j] = matrix[j, i] = float(self.equations.total(Part.CORRELATION, *pair).xreplace(self.values))
        return matrix


def _with_own_accelerations(equations: Equations) -> Equations:
    """Return the equations with M⁻¹ F in place of each `own_acceleration`. F follows from L and R alone."""
    names, symbols = equations.coordinates, list(map(own_acceleration, equations.coordinates))
    if not any(summand.expression in symbols for summand in equations.contributions):
        return equations
    lagrangian, dissipation = equations.total(Part.LAGRANGIAN), equations.total(Part.DISSIPATION)
    own_forces = sp.Matrix(forces(lagrangian, dissipation, names, rates=equations.rates))
    accelerations = mass_matrix(lagrangian, names).LUsolve(own_forces)
    known = dict(zip(symbols, accelerations, strict=True))
    written = (summand._replace(expression=summand.expression.xreplace(known)) for summand in equations.contributions)
    return replace(equations, contributions=tuple(written))


def placeholder(name: str, *indices: int) -> sp.Symbol:
    """Return a symbol that no user's formula can name, because its name holds a space."""
    return sp.Symbol(" ".join([name, *map(str, indices or [0])]), real=True)
