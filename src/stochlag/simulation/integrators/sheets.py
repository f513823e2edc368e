"""The integrator for membranes and plates with held edges, in their modes, with Euler–Maruyama noise at each node."""

from collections.abc import Mapping

import numpy as np
import sympy as sp

from stochlag.errors import StochlagError
from stochlag.mechanics.algebra.evaluation import evaluate
from stochlag.mechanics.domain import PLANE
from stochlag.mechanics.formula import symbol, text_of
from stochlag.mechanics.model import Model, Part, normalized
from stochlag.mechanics.variation import velocity
from stochlag.simulation.experiment import Experiment
from stochlag.simulation.integrators.continuum import free_rotation

_RESOLVED = 0.3  # radians a substep, of the smoothest sixteenth of the modes, which are those that a fit uses
_MOST_COUPLED = 5000  # nodes, whose modes are found as the eigenvectors of a full matrix

Coefficients = Mapping[tuple[int, ...], float]  # of each slope in the acceleration, by its orders along x and y


class Sheet:
    """The `Scheme` for a field over a plane.

    The linear part is exact at any step. The rest is of second order, by Strang's splitting, as for a line.
    """

    runs_at_once = 2
    tolerance = 1e-4

    def __init__(self, experiment: Experiment) -> None:
        if not set(experiment.ends) <= {"fixed", "pinned"}:
            raise StochlagError("ends: a field over a plane is simulated with held edges; give fixed or pinned")
        model, places = normalized(experiment.model), list(experiment.places.values())
        (self._name,) = model.coordinates
        coefficients, self._local_force = _linear_and_local(model)
        self._free = np.pad(np.ones([len(axis) - 2 for axis in places], dtype=bool), 1)
        if experiment.outside is not None:
            self._free[tuple(experiment.outside.T)] = False
        self._modes = _Modes(places, self._free, coefficients)

        grids = np.meshgrid(*places, indexing="ij")
        self._places = {place: grid[self._free] for place, grid in zip(PLANE.places, grids, strict=True)}
        self._variance = model.variance[self._name]
        _, *slopes = PLANE.slopes(self._name)
        local_terms = (t for t in model.terms if t.part == Part.LAGRANGIAN and not t.expression.has(*slopes))
        self._local_lagrangian = sp.Add(*(term.coefficient * term.expression for term in local_terms))
        self._spring = -coefficients.get((0, 0), 0.0)
        self._cell = np.prod([axis[1] - axis[0] for axis in places])
        self.normals = int(self._free.sum())

    def energy(self, u: np.ndarray, v: np.ndarray) -> np.ndarray:
        """Return the energy of the displacements u and the velocities v, whose last two axes are over the nodes.

        The slopes' share is summed mode by mode, because differences between nodes would miss much of it.
        """
        u, v = u[..., self._free], v[..., self._free]
        of_the_slopes = self._modes.of_nodes(u) ** 2 @ (self._modes.squares - self._spring) / 2
        potential = -self._evaluate(self._local_lagrangian, u, np.zeros(()))
        return self._cell * (of_the_slopes + np.sum(v**2 / 2 + potential, axis=-1))

    def fewest_substeps(self, step: float) -> int:
        square = np.quantile(np.abs(self._modes.squares), 1 / 16)
        return max(int(np.ceil(step * np.sqrt(square) / _RESOLVED)), 1)

    def advance(self, states: np.ndarray, noise: np.ndarray, inputs: np.ndarray, h: float, samples: int) -> np.ndarray:
        modes, substeps = self._modes, noise.shape[1] // samples
        cosine, sine_over_omega, pull_back = free_rotation(modes.squares, h / 2)

        def turn(a: np.ndarray, b: np.ndarray) -> np.ndarray:
            return np.array([a * cosine + b * sine_over_omega, b * cosine + a * pull_back])

        modal = modes.of_nodes(states[..., self._free])
        out = np.zeros((*states.shape[:2], samples, *self._free.shape))
        # In a substep the modes turn freely for h / 2, the nodes get a kick, and the modes turn for h / 2 again.
        with np.errstate(all="ignore"):
            for substep in range(samples * substeps):
                modal = turn(*modal)
                u, v = modes.at_nodes(modal)
                push = np.sqrt(h * np.maximum(self._evaluate(self._variance, u, v), 0)) * noise[:, substep]
                # Friction acts on the velocity halfway through the kick.
                midway = v + (h * self._evaluate(self._local_force, u, v) + push) / 2
                modal[1] += modes.of_nodes(h * self._evaluate(self._local_force, u, midway) + push)
                modal = turn(*modal)
                if (substep + 1) % substeps == 0:
                    out[:, :, substep // substeps, self._free] = modes.at_nodes(modal)
        return out

    def _evaluate(self, formula: sp.Expr, u: np.ndarray, v: np.ndarray) -> np.ndarray:
        """Return a formula at the free nodes, where the displacements are u and the velocities v."""
        return evaluate(formula, {symbol(self._name): u, velocity(self._name): v, **self._places})


class _Modes:
    """A sheet's modes, which are orthonormal over its free nodes. `squares` holds their ω².

    A rectangle's modes are products of sines, unless a shear couples those.
    """

    def __init__(self, places: list[np.ndarray], free: np.ndarray, coefficients: Coefficients) -> None:
        from scipy.fft import dst

        self._sines = [np.asarray(dst(np.eye(len(axis) - 2), 1, norm="ortho")) for axis in places]
        self._shapes = None
        is_free = free[1:-1, 1:-1].ravel()
        factors = [
            (coefficient, _derivative_matrix(places[0], i), _derivative_matrix(places[1], j))
            for (i, j), coefficient in coefficients.items()
            if coefficient
        ]
        if is_free.all() and not any(i % 2 or j % 2 for i, j in coefficients):
            summands = (-coefficient * np.outer(np.diag(x), np.diag(y)).ravel() for coefficient, x, y in factors)
            self.squares = sum(summands, start=np.zeros(len(is_free)))
            return
        if is_free.sum() > _MOST_COUPLED:
            raise StochlagError(
                f"a sheet with a shear or with empty cells can be simulated on {_MOST_COUPLED} nodes at most, and "
                f"this has {is_free.sum()}; use a coarser grid"
            )
        # Galerkin's method, with those sums of sines that vanish at all held nodes
        rows, columns = np.nonzero(free[1:-1, 1:-1])
        stiffness = np.zeros((len(rows), len(rows)))
        for coefficient, *matrices in factors:
            x, y = (sines @ matrix @ sines for sines, matrix in zip(self._sines, matrices, strict=True))
            stiffness -= coefficient * x[np.ix_(rows, rows)] * y[np.ix_(columns, columns)]
        self.squares, self._shapes = np.linalg.eigh((stiffness + stiffness.T) / 2)

    def of_nodes(self, values: np.ndarray) -> np.ndarray:
        """Return the modes' amplitudes, from the values at the free nodes."""
        return self._sine_transform(values) if self._shapes is None else _times(values, self._shapes)

    def at_nodes(self, amplitudes: np.ndarray) -> np.ndarray:
        """Return the values at the free nodes, from the modes' amplitudes."""
        return self._sine_transform(amplitudes) if self._shapes is None else _times(amplitudes, self._shapes.T)

    def _sine_transform(self, values: np.ndarray) -> np.ndarray:
        """Return the sine transform along both axes, which is its own inverse."""
        x, y = self._sines
        return (x @ values.reshape(-1, len(x), len(y)) @ y).reshape(values.shape)


def _times(values: np.ndarray, matrix: np.ndarray) -> np.ndarray:
    """Return values @ matrix. It is formed as one product, so that the large matrix is read only once."""
    return (values.reshape(-1, len(matrix)) @ matrix).reshape(values.shape)


def _derivative_matrix(places: np.ndarray, order: int) -> np.ndarray:
    """Return ∫ sₘ ∂ⁿsₖ, for the orthonormal sines s of an axis."""
    length, numbers = np.ptp(places), np.arange(1, len(places) - 1)
    even = (-((np.pi * numbers / length) ** 2)) ** (order // 2)
    if order % 2 == 0:
        return np.diag(even)
    m, k = np.ix_(numbers, numbers)
    return np.divide(4 * m * k / length, m**2 - k**2, out=np.zeros((len(m), len(m))), where=(m + k) % 2 == 1) * even


def _linear_and_local(model: Model) -> tuple[Coefficients, sp.Expr]:
    """Split the acceleration into what is linear in u and its slopes, and the rest, which acts at each node."""
    (name,) = model.coordinates
    if model.mass_matrix.free_symbols:
        raise StochlagError("cannot simulate a field over a plane whose mass varies; make its kinetic term constant")
    orders = PLANE.slopes(name)
    _, *slopes = orders
    coefficients, local = dict[tuple[int, ...], float](), sp.S.Zero
    for summand in sp.Add.make_args(sp.expand_mul(model.acceleration[name])):
        number, shape = summand.as_coeff_Mul()
        if shape in orders and sum(orders[shape]) % 2 == 0:
            coefficients[orders[shape]] = float(number)
        elif shape.has(*slopes):
            raise StochlagError(
                f"cannot simulate a field over a plane whose force holds {text_of(shape)}; keep the Lagrangian "
                "quadratic in the slopes, with constant coefficients"
            )
        else:
            local += summand
    if model.variance[name].has(*slopes):
        raise StochlagError("cannot simulate a field over a plane whose volatility holds a slope; leave that out")
    return coefficients, local
