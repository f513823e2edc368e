"""The state-space model, assembled from blocks. The simulator, the filter and the smoother all take it."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np
import sympy as sp

from stochlag.measurement.block import AddedState, Block, Contribution, own_acceleration
from stochlag.mechanics.model import Part
from stochlag.mechanics.variation import forces, mass_matrix, state_names


@dataclass(frozen=True)
class Mechanics:
    """The block that every model has: terms of the Lagrangian, the dissipation and the forcing."""

    coordinates: tuple[str, ...]
    inputs: tuple[str, ...]
    terms: Sequence[Contribution]

    def added_states(self) -> list[AddedState]:
        return []

    def contributions(self) -> Iterator[Contribution]:
        return iter(self.terms)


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
        return [*state_names(self.coordinates), *(state.name for state in self.added_states)]

    @cached_property
    def forced(self) -> list[str]:
        """The owners of a force: the coordinates, then the added states."""
        return [*self.coordinates, *(state.name for state in self.added_states)]

    @cached_property
    def channels(self) -> list[str]:
        return [owners[0] for owners in self.owners(Part.READING)]

    def owners(self, part: Part) -> list[tuple[str, ...]]:
        return list(dict.fromkeys(summand.owners for summand in self.contributions if summand.part == part))

    def summands(self, part: Part, *owners: str) -> list[sp.Expr]:
        wanted = (part, owners)
        return [summand.expression for summand in self.contributions if (summand.part, summand.owners) == wanted]

    def total(self, part: Part, *owners: str) -> sp.Expr:
        return sp.Add(*self.summands(part, *owners))


@dataclass(frozen=True, eq=False)
class StateSpace:
    equations: Equations
    values: Mapping[sp.Symbol, float]  # of the parameters

    @classmethod
    def assembled(
        cls, mechanics: Mechanics, excitation: Block, sensors: Iterable[Block], values: Mapping[sp.Symbol, float]
    ) -> Self:
        """The sensors come in the order of the channels."""
        blocks: list[Block] = [mechanics, excitation, *sensors]
        added_states = tuple(state for block in blocks for state in block.added_states())
        contributions = tuple(contribution for block in blocks for contribution in block.contributions())
        equations = Equations(mechanics.coordinates, mechanics.inputs, added_states, contributions)
        return cls(_with_own_accelerations(equations), values)

    def correlation(self) -> np.ndarray:
        """Of the noises, over the `forced` states."""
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
    accelerations = mass_matrix(lagrangian, names).LUsolve(sp.Matrix(forces(lagrangian, dissipation, names)))
    known = dict(zip(symbols, accelerations, strict=True))
    written = (summand._replace(expression=summand.expression.xreplace(known)) for summand in equations.contributions)
    return replace(equations, contributions=tuple(written))


def placeholder(name: str, *indices: int) -> sp.Symbol:
    """A symbol that no user's formula can name."""
    return sp.Symbol(" ".join([name, *map(str, indices or [0])]), real=True)
