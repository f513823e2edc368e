"""A field's modes, from Hermite's cubic elements on a mesh that is finer than its nodes."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from stochlag.errors import StochlagError

Profile = Callable[[np.ndarray], np.ndarray]
_ELEMENTS = 400  # more would lose the slowest mode of a beam to rounding
_MOST_SHIFTS = 8
# Hermite's four shapes on [0, 1], as the coefficients of rising powers.
_SHAPES = np.array([[1, 0, -3, 2], [0, 1, -2, 1], [0, 0, 3, -2], [0, 0, -1, 1]], dtype=float)


class Modes(NamedTuple):
    """The slowest modes of a field. There are as many as there are nodes that can move."""

    free: np.ndarray  # the numbers of the nodes that can move
    squares: np.ndarray  # of the angular frequencies
    masses: np.ndarray  # the modal masses of the shapes
    shapes: np.ndarray  # over (node, mode)


def modes(space: np.ndarray, ends: Sequence[str], mass: Profile, stiffness: Sequence[Profile]) -> Modes:
    """Return the modes of the Lagrangian density mass·u_t²/2 − Σ stiffness[k]·(∂ᵏu/∂xᵏ)²/2, at the nodes `space`.

    Each point of the mesh has two unknowns, its displacement and its slope. The modes solve K shape = ω² M shape.
    """
    finer = int(np.clip(_ELEMENTS // (len(space) - 1), 1, 4))
    mesh = np.interp(np.arange((len(space) - 1) * finer + 1) / finer, np.arange(len(space)), space)
    springs = [_assemble(mesh, profile, order) for order, profile in enumerate(stiffness)]
    held = _held_unknowns(ends, len(mesh), bends=bool(springs[2].any()))
    nodes = 2 * finer * np.arange(len(space))  # the unknowns that are the nodes' displacements
    free = np.flatnonzero(~np.isin(nodes, held))
    if not (springs[1].any() or springs[2].any()):  # nothing ties the nodes together, so each is a mode
        squares, masses = stiffness[0](space) / mass(space), mass(space) * np.gradient(space)
        return Modes(free, squares[free], masses[free], np.eye(len(space))[:, free])

    unheld = np.setdiff1d(np.arange(2 * len(mesh)), held)
    inertia = _assemble(mesh, mass, 0)[np.ix_(unheld, unheld)]
    elastic = np.sum(springs, axis=0)[np.ix_(unheld, unheld)]
    # The inverse problem, M shape = value (K + shift M) shape, keeps the digits of the slow modes.
    wavenumber = 8 / np.ptp(space)  # of a slow mode
    slow_stiffness = sum(
        np.abs(profile(mesh)).max() * wavenumber ** (2 * order) for order, profile in enumerate(stiffness)
    )
    root, shift = _inverse_root(elastic, inertia, slow_stiffness / mass(mesh).mean() or 1.0)
    values, vectors = np.linalg.eigh(root @ inertia @ root.T)  # value = 1 / (ω² + shift)
    values = values[::-1][: len(free)]
    shapes = np.zeros((2 * len(mesh), len(free)))
    shapes[unheld] = root.T @ vectors[:, ::-1][:, : len(free)]
    peaks = np.abs(shapes[::2]).max(axis=0)
    return Modes(free, 1 / values - shift, values / peaks**2, shapes[nodes] / peaks)


def free_rotation(squares: np.ndarray, time: float) -> np.ndarray:
    """Return cos ωt, sin ωt / ω and −ω sin ωt for each ω². With these, a free mode's amplitude a and rate b turn:

    a ← a cos ωt + b sin ωt / ω,    b ← b cos ωt − a ω sin ωt.
    """
    angle = np.sqrt(squares + 0j) * time  # imaginary for a mode that is unstable
    sine_over_omega = (np.sinc(angle / np.pi) * time).real
    return np.array([np.cos(angle).real, sine_over_omega, -squares * sine_over_omega])


def _held_unknowns(ends: Sequence[str], points: int, bends: bool) -> list[int]:
    """Return the unknowns that the ends keep at zero. Only a field that resists bending can have its slope held."""
    held = []
    for end, displacement in zip(ends, (0, 2 * points - 2), strict=True):
        if end in ("fixed", "pinned", "clamped"):
            held.append(displacement)
        if bends and end in ("fixed", "clamped", "sliding"):
            held.append(displacement + 1)
    return held


def _inverse_root(elastic: np.ndarray, inertia: np.ndarray, shift: float) -> tuple[np.ndarray, float]:
    """Return the inverse of Cholesky's factor of K + shift M, and the shift, which is raised until that exists."""
    for _ in range(_MOST_SHIFTS):
        try:
            return np.linalg.inv(np.linalg.cholesky(elastic + shift * inertia)), shift
        except np.linalg.LinAlgError:
            shift *= 30
    raise StochlagError("the field is too unstable to have modes; check the signs of its stiffnesses")


def _assemble(mesh: np.ndarray, profile: Profile, order: int) -> np.ndarray:
    """Return the matrix ∫ profile · ∂ⁿNᵢ ∂ⁿNⱼ dx of Hermite's shapes N, where n is the `order`.

    The integrals are by Gauss's rule. The slopes among the unknowns are in units of the mean element.
    """
    points, weights = np.polynomial.legendre.leggauss(5)
    points, sizes = (points + 1) / 2, np.diff(mesh)
    shapes = np.polynomial.polynomial.polyval(points, np.polynomial.polynomial.polyder(_SHAPES.T, order))
    ratio = sizes / sizes.mean()
    scale = np.column_stack([np.ones(len(sizes)), ratio] * 2) / sizes[:, None] ** order
    density = profile(mesh[:-1, None] + sizes[:, None] * points) * weights * sizes[:, None] / 2
    elements = np.einsum("ep,ip,jp,ei,ej->eij", density, shapes, shapes, scale, scale)
    unknowns = 2 * np.arange(len(sizes))[:, None] + np.arange(4)  # of each element
    matrix = np.zeros((2 * len(mesh), 2 * len(mesh)))
    np.add.at(matrix, (unknowns[:, :, None], unknowns[:, None, :]), elements)
    return matrix
