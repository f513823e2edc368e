"""A state-space model as the numbers that the compiled filter reads."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
import sympy as sp

from stochlag.compute.graph import Node
from stochlag.compute.lanes import aligned_copy
from stochlag.compute.table import FACTORS, Table
from stochlag.compute.tabulation import Section, tabulate
from stochlag.measurement.block import AddedState
from stochlag.mechanics.formula import symbol
from stochlag.statespace.dynamics import STOPPING_RATE, Dynamics, dynamics_of
from stochlag.statespace.layouts import Sizes, Struct, cells_of, reserved_cells, view_as_work
from stochlag.statespace.matrices import Matrix, plus
from stochlag.statespace.observations import Observations
from stochlag.statespace.system import Equations, StateSpace

DRIFT, LINEARIZATION, CORRECTION, READINGS = np.arange(4)  # the table's sections. Numba would compile anew for each int

# The noise of a step is an integral, taken on equal panels. It grows as s² in a position and as s⁴ in an
# added state that integrates one, so these two rules are exact to leading order.
_SIMPSON = np.array([1, 4, 1]) / 6
_BOOLE = np.array([7, 32, 12, 32, 7]) / 90

_BLUR = 1 / 6  # of a step's travel. Runge–Kutta's points are half a step apart, and would miss a sharper jump
_FINEST_READING = 1e-9  # of its scale: what rounding leaves of the best sensor
_FIRST_WIDTH = 3.0  # scales: the standard deviation of a state at a start
_LONG_STEP = 0.3  # radians of the fastest motion between two samples
QUICKEST_STOP = 0.03  # radians: the time τ in which a dry friction stops a body, where the steps allow it


@dataclass(frozen=True, eq=False)
class Tables:
    """All that the compiled filter needs of one model at its values: its formulas, its constants, and how it starts."""

    sizes: Sizes
    table: Table
    first_cells: np.ndarray
    # These three count a channel's readings since a start.
    settling: int  # until so many, P is the width of a guess and not of the motion
    uncounted: int  # so many only fix the state, and are no part of the likelihood
    second_start: int  # after so many, P is made wide again; −1 for never

    def workspace(self) -> tuple[np.ndarray, np.ndarray]:
        """Return fresh cells, so that threads share none, and the view of them as an array of one `filter_layout`."""
        cells = aligned_copy(self.first_cells)
        return cells, view_as_work(cells, self.sizes)


def sizes_of(equations: Equations) -> Sizes:
    nodes = len(_noise_weights(equations))
    return Sizes(len(equations.states), len(equations.channels), max(len(equations.inputs), 1), nodes)


def tables_of(state_space: StateSpace, observations: Observations) -> Tables:
    """Return the tables of one model at its values. The observations give the scales and the step."""
    equations = state_space.equations
    dynamics, sizes = dynamics_of(equations), sizes_of(equations)
    floors = {
        (c, 0): dynamics.graph.node((_FINEST_READING * observations.scales[name]) ** 2)
        for c, name in enumerate(equations.channels)
    }
    sections = {
        DRIFT: _by_cell(sizes, drift=dynamics.drift),
        LINEARIZATION: _by_cell(sizes, jacobian=dynamics.jacobian, diffusion=dynamics.diffusion),
        CORRECTION: _by_cell(sizes, correction=dynamics.drift_correction),
        READINGS: _by_cell(
            sizes,
            readings=dynamics.readings,
            gradients=dynamics.reading_gradients,
            sensor_variances=plus(dynamics.sensor_variances, floors),
            reset=dynamics.reset,
        ),
    }
    table, cells = table_of(dynamics, list(sections.values()), state_space.values, observations, reserved_cells(sizes))
    work = view_as_work(cells, sizes)[0]
    _set_constants(work, state_space, observations)
    if _is_linear(table, sizes):
        _set_known_step(work, observations.usual_step)

    needed = math.ceil(sizes.states / sizes.channels)  # readings of each channel, to fix the state
    if _has_poor_guesses(equations, observations):  # the first readings then only improve the guess
        return Tables(sizes, table, cells, settling=2 * needed, uncounted=2 * needed, second_start=needed)
    return Tables(sizes, table, cells, settling=needed, uncounted=needed, second_start=-1)


def _has_poor_guesses(equations: Equations, observations: Observations) -> bool:
    """Return whether a first state is too far off to linearize about: across long steps, or with a position unread."""
    reads_all_positions = set(equations.coordinates) <= set(equations.channels)
    return not reads_all_positions or observations.frequency * observations.sampling_step >= _LONG_STEP


def table_of(
    dynamics: Dynamics,
    sections: Sequence[Section],
    values: Mapping[sp.Symbol, float],
    observations: Observations,
    reserved: int,
) -> tuple[Table, np.ndarray]:
    """Return some of a model's formulas as a table, and the cells that it starts from.

    The first `reserved` cells are for the `filter_layout` and for the sections' results.
    """
    stopping_time = max(QUICKEST_STOP / observations.frequency, observations.longest_step / 2)
    parameters = {**values, **_blur_variances(dynamics, values, observations), STOPPING_RATE: 1 / stopping_time}
    return tabulate(dynamics.graph, sections, _variable_cells(dynamics), parameters, reserved)


def _variable_cells(dynamics: Dynamics) -> dict[sp.Symbol, int]:
    """Return the cell from which a table reads each state, each input, and each entry of P."""
    sizes = sizes_of(dynamics.equations)
    cells = dict(zip(dynamics.states, cells_of(sizes, "point")[:, 0].tolist(), strict=False))
    cells |= dict(zip(dynamics.inputs, cells_of(sizes, "inputs")[:, 0].tolist(), strict=False))
    uncertainty = cells_of(sizes, "uncertainty").tolist()
    return cells | {entry: uncertainty[a][b] for (a, b), entry in dynamics.covariance.items()}


def _blur_variances(
    dynamics: Dynamics, values: Mapping[sp.Symbol, float], observations: Observations
) -> dict[sp.Symbol, float]:
    """Return the variance by which a jump in each variable is smoothed, from how far that moves in a step."""
    travel = observations.frequency * observations.usual_step  # as a share of a variable's scale
    hidden = [state for state in dynamics.equations.added_states if state.is_hidden]
    scales = {**observations.scales, **{state.name: _scale_of(state, values, observations) for state in hidden}}
    return {variance: (_BLUR * travel * scales.get(name, 0.0)) ** 2 for name, variance in dynamics.blur.items()}


def _noise_weights(equations: Equations) -> np.ndarray:
    return _BOOLE if equations.added_states else _SIMPSON


def _set_constants(work: Struct, state_space: StateSpace, observations: Observations) -> None:
    """Fill in the sizes, how each state starts, the rule for a step's noise, and the angles' periods."""
    equations = state_space.equations
    guessed = equations.states[: 2 * len(equations.coordinates)]
    guess_of = list(range(len(guessed)))
    scales = [observations.scales[name] for name in guessed]
    for state in equations.added_states:
        guess_of.append(guessed.index(state.resembles) if state.resembles else -1)
        scales.append(_scale_of(state, state_space.values, observations))
    n, weights = len(equations.states), _noise_weights(equations)
    work["states"], work["panels"] = n, len(weights) - 1
    work["identity"][:n, :n] = np.eye(n)
    work["guess_of"][:n] = guess_of
    work["first_variances"][:n] = (_FIRST_WIDTH * np.array(scales)) ** 2
    work["weights"][: len(weights)] = weights
    work["known_step"] = np.nan
    work["periods"] = [2 * np.pi if name in observations.angles else 0.0 for name in equations.channels]


def _scale_of(state: AddedState, values: Mapping[sp.Symbol, float], observations: Observations) -> float:
    """Return the usual size of an added state: that of the signal that it is like, or else its own spread."""
    if like := state.resembles or state.scale_of:
        return observations.scales[like]
    numbers = {symbol(name): scale for name, scale in observations.scales.items()} | dict(values)
    return _magnitude(state.spread, tuple((name, numbers[name]) for name in state.spread.free_symbols))


@lru_cache(maxsize=64)
def _magnitude(formula: sp.Expr, numbers: tuple[tuple[sp.Symbol, float], ...]) -> float:
    """Return |formula| at these numbers. It is kept, since SymPy is slow and most parameters leave it as it was."""
    return abs(complex(formula.xreplace(dict(numbers))))


def _is_linear(table: Table, sizes: Sizes) -> bool:
    """Return whether A, D and ⟨f⟩ − f are constant, and no formula is averaged over the state's uncertainty."""
    are_constant = table.edges[LINEARIZATION] == table.edges[CORRECTION + 1]  # their two sections have no rows
    return are_constant and not is_averaged(table, sizes)


def is_averaged(table: Table, sizes: Sizes) -> bool:
    """Return whether some formula reads the state's uncertainty."""
    places = cells_of(sizes, "uncertainty")
    factors = np.concatenate([table.summands[name] for name in FACTORS])
    return bool(((places[0, 0] <= factors) & (factors <= places[-1, -1])).any())


@np.errstate(all="ignore")  # a model that runs away gets an infinite misfit
def _set_known_step(work: Struct, step: float) -> None:
    """Form once what `predict` would form at every step of this length, where A and D are constant:

    Φ = Eᵖ        Q = step Σⱼ weightⱼ Eᵖ⁻ʲ D Eᵖ⁻ʲᵀ
    """
    panels, identity, diffusion = work["panels"], work["identity"], work["diffusion"]
    panel = identity
    for order in (3, 2, 1):
        panel = identity + step / panels / order * work["jacobian"] @ panel
    transition, noise = identity, work["weights"][0] * step * diffusion
    for weight in work["weights"][1 : panels + 1]:
        transition = panel @ transition
        noise = panel @ noise @ panel.T + weight * step * diffusion
    work["known_step"] = step
    work["known_panel"], work["known_transition"], work["known_noise"] = panel.T, transition.T, noise


def _by_cell(sizes: Sizes, **fields: Matrix) -> dict[int, Node]:
    """Return the entries of these fields of the `filter_layout`, each under the number of its cell."""
    return {int(cells_of(sizes, name)[at]): node for name, matrix in fields.items() for at, node in matrix.items()}
