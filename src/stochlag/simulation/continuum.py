"""A field's modes, from Hermite's cubic elements on a mesh that is finer than its nodes."""

from collections.abc import Callable, Sequence

import numpy as np

Profile = Callable[[np.ndarray], np.ndarray]
_ELEMENTS = 400  # more would lose the slowest mode of a beam to rounding
# Hermite's four shapes on [0, 1], as the coefficients of rising powers.
_SHAPES = np.array([[1, 0, -3, 2], [0, 1, -2, 1], [0, 0, 3, -2], [0, 0, -1, 1]], dtype=float)


def modes(
    space: np.ndarray, ends: Sequence[str], mass: Profile, stiffness: Sequence[Profile]
) -> tuple[np.ndarray, ...]:
    """The nodes that can move; and of as many modes, the squared frequencies, masses, and shapes over (node, mode).

    The density is mass·u_t²/2 − Σ stiffness[k]·(∂ᵏu/∂xᵏ)²/2.
    """
    finer = int(np.clip(_ELEMENTS // (len(space) - 1), 1, 4))
    mesh = np.interp(np.arange((len(space) - 1) * finer + 1) / finer, np.arange(len(space)), space)
    inertia = _assembled(mesh, mass, 0)
    springs = [_assembled(mesh, profile, order) for order, profile in enumerate(stiffness)]
    bends, held = springs[2].any(), []
    for end, first in zip(ends, (0, 2 * len(mesh) - 2), strict=True):
        held += [first] * (end in ("fixed", "pinned", "clamped"))
        held += [first + 1] * bool(bends and end in ("fixed", "clamped", "sliding"))
    loose = np.setdiff1d(np.arange(2 * len(mesh)), held)
    inertia, elastic = (each[np.ix_(loose, loose)] for each in (inertia, np.sum(springs, axis=0)))
    # The inverse problem keeps the digits of the slow modes. The shift makes it positive.
    length, density = np.ptp(space), mass(mesh).mean()
    shift = (
        sum(np.abs(profile(mesh)).max() * (8 / length) ** (2 * order) for order, profile in enumerate(stiffness))
        / density
        or 1.0
    )
    for _ in range(8):
        try:
            root = np.linalg.inv(np.linalg.cholesky(elastic + shift * inertia))
            break
        except np.linalg.LinAlgError:
            shift *= 30
    values, vectors = np.linalg.eigh(root @ inertia @ root.T)
    nodes = 2 * finer * np.arange(len(space))
    free = np.flatnonzero(~np.isin(nodes, held))
    if not (springs[1].any() or bends):  # nothing ties the nodes together
        return (
            free,
            (stiffness[0](space) / mass(space))[free],
            (mass(space) * np.gradient(space))[free],
            np.eye(len(space))[:, free],
        )
    shapes = np.zeros((2 * len(mesh), len(free)))
    shapes[loose] = root.T @ vectors[:, ::-1][:, : len(free)]
    values, peaks = values[::-1][: len(free)], np.abs(shapes[::2]).max(axis=0)
    return free, 1 / values - shift, values / peaks**2, shapes[nodes] / peaks


def _assembled(mesh: np.ndarray, profile: Profile, order: int) -> np.ndarray:
    """∫ profile · (derivative of one shape) · (derivative of another). Slopes are in units of the mean element."""
    points, weights = np.polynomial.legendre.leggauss(5)
    points, sizes = (points + 1) / 2, np.diff(mesh)
    shapes = np.polynomial.polynomial.polyval(points, np.polynomial.polynomial.polyder(_SHAPES.T, order))
    ratio = sizes / sizes.mean()
    scale = np.column_stack([ratio**0, ratio] * 2) / sizes[:, None] ** order
    density = profile(mesh[:-1, None] + sizes[:, None] * points) * weights * sizes[:, None] / 2
    elements = np.einsum("ep,ip,jp,ei,ej->eij", density, shapes, shapes, scale, scale)
    matrix, places = np.zeros((2 * len(mesh),) * 2), 2 * np.arange(len(sizes))[:, None] + np.arange(4)
    np.add.at(matrix, (places[:, :, None], places[:, None, :]), elements)
    return matrix
