"""The integrator for particles: the Itô–Taylor scheme of strong order 1.5 (Kloeden and Platen, section 10.4)."""

from collections.abc import Sequence
from functools import lru_cache
from pathlib import Path
from types import ModuleType

import numpy as np
import sympy as sp

from stochlag.compute.kernels import Formulas, kernel_source, load_kernel
from stochlag.mechanics import variation
from stochlag.mechanics.dry_friction import contact, sharply_clipped
from stochlag.mechanics.formula import symbol
from stochlag.mechanics.model import Part
from stochlag.mechanics.variation import derivative
from stochlag.statespace.system import Equations, StateSpace, placeholder

_STEP = placeholder("step")  # the length h of a substep


class Particles:
    """The `Scheme` for particles.

    The terms free of noise are carried to fourth order, so that an undamped system keeps its energy.
    The strong order is 1.5 for smooth forces, with noise that depends on positions and inputs, and with noise
    that depends on its own velocity where the masses are diagonal and the noises independent. Other
    velocity-dependent noise, or a mass that depends on velocity, has strong order 0.5 and weak order 1.
    A force that jumps, as dry friction does, lowers the strong order to about 0.75. Such a friction stops a body
    within one substep, and then holds it.
    """

    runs_at_once = 8
    tolerance = 1e-7  # of a sampling step's noise-free motion, about 0.06 radian to a substep

    def __init__(self, state_space: StateSpace) -> None:
        self._kernel = _load_kernel_for(state_space.equations, tuple(state_space.values))
        self._parameters = np.array(list(state_space.values.values()), dtype=float)
        self._mixing = mixing_matrix(state_space.correlation())
        self.normals = 2 * len(state_space.equations.forced)

    def fewest_substeps(self, step: float) -> int:
        return 1

    def advance(self, states: np.ndarray, noise: np.ndarray, inputs: np.ndarray, h: float, samples: int) -> np.ndarray:
        out = np.empty((*states.shape, samples))
        self._kernel.advance(states.T.copy(), self._parameters, self._mixing, noise, inputs, h, out)
        return out


def mixing_matrix(correlation: np.ndarray) -> np.ndarray:
    """Return the symmetric root of the noises' correlation, which exists even where two are the same noise."""
    values, vectors = np.linalg.eigh(correlation)
    return (vectors * np.sqrt(values.clip(0))) @ vectors.T


@lru_cache(maxsize=64)
def _load_kernel_for(equations: Equations, parameters: tuple[sp.Symbol, ...]) -> ModuleType:
    """Return `particles_loop.py` as a module, with the formulas of these equations."""
    names, size = equations.coordinates, len(equations.forced)
    equations = equations.with_contacts(names)
    state = list(map(symbol, equations.states))
    rates = _placeholders("input's rate", len(equations.inputs))
    driving = [*map(symbol, equations.inputs), *rates, _STEP]

    mass, force, variance = _mass_force_and_variance(equations)
    resets = {owners[0]: equations.total(Part.RESET, *owners) for owners in equations.owners(Part.RESET)}

    is_diagonal = all(mass[i, j] == 0 for i in range(size) for j in range(i))
    if is_diagonal:
        packed = [1 / mass[i, i] for i in range(size)]
    else:
        packed = [mass[i, j] for i in range(size) for j in range(i + 1)]
    known = [state, driving, parameters]
    formulas = {
        "masses": Formulas([state, parameters], packed),
        "forces": Formulas(known, force),
        "variances": Formulas(known, variance),
        "corrections": _corrections(known, mass, force, variance),
        "reset": Formulas([state, parameters], [resets.get(z.name, z) for z in state]),
    }
    constants = {
        "POSITIONS": len(names),
        "N": size,
        "PARAMETERS": len(parameters),
        "INPUTS": len(equations.inputs),
        "DIAGONAL": is_diagonal,
        "CORRELATED": bool(equations.owners(Part.CORRELATION)),
        "RESETS": bool(resets),
    }
    return load_kernel(kernel_source(Path(__file__).with_name("particles_loop.py"), formulas, constants))


def _mass_force_and_variance(equations: Equations) -> tuple[sp.Matrix, list[sp.Expr], list[sp.Expr]]:
    """Return M, F and σ² of M dv = F dt + σ dW, over the `forced` states.

    An added state is like a velocity of unit mass that moves no position.
    """
    names = equations.coordinates
    lagrangian, dissipation = equations.total(Part.LAGRANGIAN), equations.total(Part.DISSIPATION)
    mass = sp.diag(variation.mass_matrix(lagrangian, names), sp.eye(len(equations.added_states)))
    force = [equations.total(Part.FORCING, name) for name in equations.forced]
    for i, own in enumerate(variation.forces(lagrangian, dissipation, names, rates=equations.rates)):
        force[i] += own
    variance = [equations.total(Part.VARIANCE, name) for name in equations.forced]

    for (name,) in equations.owners(Part.SLIDING):
        i, ratio = names.index(name), equations.total(Part.STATIC, name)
        stopping = mass[i, i] * variation.velocity(name) / _STEP
        sliding = equations.total(Part.SLIDING, name)
        rubbing = contact(force[i], stopping, sliding, sliding * (ratio or 1), (sharply_clipped, sharply_clipped))
        # A white force overcomes any friction. Only the block `sticking` says that the random force is held too.
        force[i], variance[i] = rubbing.force, variance[i] * (rubbing.yielding if ratio else 1)
    return mass, force, variance


def _corrections(known: list, mass: sp.Matrix, force: list[sp.Expr], variance: list[sp.Expr]) -> Formulas:
    """Return the Taylor terms beyond Euler's that hold noise. They are impulses, which the loop divides by the mass.

    `known` holds the symbols of the state, of what drives it (the inputs, their rates and h), and of the parameters.
    """
    size = len(force)
    state, driving, _ = known
    q, v = state[:-size], state[-size:]  # v holds the added states too
    h, count = driving[-1], len(driving) // 2
    inputs, input_rates = driving[:count], driving[count:-1]
    acceleration = _placeholders("acceleration", size)
    sigma = _placeholders("sigma", 2 * size)  # the volatilities, then their reciprocals
    wiener = _placeholders("wiener", 2 * size)  # ΔW, then ΔZ = ∫ W dt
    kick = _placeholders("kick", 2 * size)  # what ΔW adds to the velocities, then what ΔZ adds to the positions
    late = [h * kick[i] - kick[size + i] for i in range(size)]  # M⁻¹ σ ∫ t dW
    impulses = []
    for i in range(size):
        dw, dz, own, reciprocal = wiener[i], wiener[size + i], sigma[i] / mass[i, i], sigma[size + i]
        # The force's answer to the noise. The square of the kick stands for its mean, which keeps the order.
        second_order = _directional(_directional(force[i], v, kick[:size]), v, kick[:size])
        impulse = _directional(force[i], v, kick[size:]) + h / 4 * second_order
        # The change of the mass and of the volatility during the step.
        impulse -= sum(_directional(mass[i, j], q, v[: len(q)]) * late[j] for j in range(size))
        slope = derivative(variance[i], v[i]) * reciprocal / 2  # ∂σ/∂v
        curvature = (derivative(derivative(variance[i], v[i]), v[i]) / 2 - slope**2) * reciprocal  # ∂²σ/∂v²
        drift = _directional(variance[i], [*state, *inputs], [*v[: len(q)], *acceleration, *input_rates])
        impulse += (drift * reciprocal / 2 + own**2 * curvature / 2) * (h * dw - dz)
        # Milstein's term and the triple integral.
        impulse += own * slope * (dw**2 - h) / 2
        impulse += own * (slope**2 / mass[i, i] + own * curvature) * (dw**2 / 3 - h) * dw / 2
        impulses.append(impulse)
    return Formulas([*known, acceleration, sigma, wiener, kick], impulses)


def _placeholders(name: str, count: int) -> list[sp.Symbol]:
    return [placeholder(name, index) for index in range(count)]


def _directional(expression: sp.Expr, variables: Sequence[sp.Symbol], direction: Sequence[sp.Expr]) -> sp.Expr:
    """Return the derivative of an expression along a direction: Σ direction · ∂expression/∂variable."""
    present = expression.free_symbols
    return sp.Add(*(derivative(expression, x) * dx for x, dx in zip(variables, direction, strict=True) if x in present))
