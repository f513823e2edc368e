"""The Hamiltonian as it is printed, with the errors of the coefficients carried through the inverse of the mass."""

from collections.abc import Iterator

import numpy as np
import sympy as sp

from stochlag.mechanics.algebra.uncertain_sum import UncertainSum
from stochlag.mechanics.derived.uncertain_parts import UncertainParts
from stochlag.mechanics.formula import symbol
from stochlag.mechanics.variation import momentum
from stochlag.reporting.formulas.typeset import QUADRATIC_FORM, Equation, Rounded

_LARGEST_WRITTEN_INVERSE = 3  # rows of a mass matrix that depends on the state


def hamiltonian_equation(parts: UncertainParts) -> Iterator[Equation]:
    """Yield H = ½ (p − A)ᵀ M⁻¹ (p − A) + V, where A is the momentum at zero velocity.

    If the mass depends on a velocity, H has no such form, and nothing is yielded.
    """
    if any(entry.symbols & set(parts.velocities) for row in parts.mass for entry in row):
        return
    kinetic = []
    for name, p in zip(parts.model.coordinates, parts.momenta, strict=True):
        at_rest = p.without(parts.velocities)
        kinetic.append(Rounded(parts.one * momentum(name) - at_rest) if at_rest else momentum(name))
    # Each group of coordinates that the mass couples is inverted on its own.
    pattern = sp.Matrix([[int(bool(entry)) for entry in row] for row in parts.mass])
    energies = [
        _kinetic_energy(parts, [[parts.mass[i][j] for j in group] for i in group], [kinetic[i] for i in group])
        for group in map(sorted, pattern.connected_components())
    ]
    yield Equation(symbol("H"), Rounded(UncertainSum.sum([*energies, parts.potential])))


def _kinetic_energy(parts: UncertainParts, mass: list[list[UncertainSum]], p: list[sp.Expr]) -> UncertainSum:
    """Return ½ pᵀ M⁻¹ p, for one group of coordinates."""
    size = range(len(p))
    pairs = [(i, j) for i in size for j in size]
    if not any(entry.symbols for row in mass for entry in row):
        zero = 0 * parts.one.at({})  # it gives an empty entry its shares of the errors
        matrix = np.array([[zero + entry.at({}) for entry in row] for row in mass])
        inverse = np.linalg.inv(matrix[..., 0])
        # δ(M⁻¹) = −M⁻¹ δM M⁻¹, for each independent error
        shares = -np.einsum("ia,abk,bj->ijk", inverse, matrix[..., 1:], inverse, optimize=len(p) > 3)
        return UncertainSum((p[i] * p[j], np.r_[inverse[i, j], shares[i, j]] / 2) for i, j in pairs)
    if len(p) > _LARGEST_WRITTEN_INVERSE:
        return parts.one * (symbol(QUADRATIC_FORM) / 2)
    # M⁻¹ = cofactors / det M, since M is symmetric
    above = UncertainSum.sum(_cofactor(parts, mass, i, j) * (p[i] * p[j]) for i, j in pairs)
    return parts.one * (Rounded(above * 0.5) / Rounded(_determinant(parts, mass)))


def _cofactor(parts: UncertainParts, matrix: list[list[UncertainSum]], i: int, j: int) -> UncertainSum:
    minor = [row[:j] + row[j + 1 :] for row in matrix[:i] + matrix[i + 1 :]]
    return _determinant(parts, minor) * (-1) ** (i + j)


def _determinant(parts: UncertainParts, matrix: list[list[UncertainSum]]) -> UncertainSum:
    """Return the determinant, by Laplace's expansion along the first row."""
    if not matrix:
        return parts.one
    return UncertainSum.sum(entry * _cofactor(parts, matrix, 0, j) for j, entry in enumerate(matrix[0]))
