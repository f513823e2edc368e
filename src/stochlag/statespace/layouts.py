"""The layouts of the NumPy structures that the compiled loops work on.

A structure's shapes are part of its type, and a loop is compiled once for each type. So the filter's vectors and
matrices are padded with zeros: one loop serves all states of up to 8 entries, another those of up to 16, and so on.
"""

from functools import cache
from typing import Any, NamedTuple

import numpy as np

from stochlag.compute.lanes import LANES, padded

Struct = Any  # a structure: one element of an array of a layout below. In a kernel, its fields are attributes


class Sizes(NamedTuple):
    """The numbers that fix the layouts of a model's filter and of its trace."""

    states: int
    channels: int
    inputs: int  # at least one, so that a model with none shares its kernels
    nodes: int  # of the rule by which a step's noise is integrated


@cache
def stamp_layout(coordinates: int, channels: int, inputs: int) -> np.dtype:
    """Return the layout of what is known at one time stamp."""
    fields = [
        ("step", float),  # the time since the stamp before; zero at a start
        ("readings", float, (channels,)),  # NaN where a channel has none
        ("inputs", float, (3, max(inputs, 1))),  # at the start, the middle and the end of the step
        ("guess", float, (2 * coordinates,)),  # rough positions and velocities, from which the filter can start
        ("record", np.int32),  # the number of the realization
        ("is_start", bool),  # here the filter forgets what it knew
        ("is_sample", bool),  # False at a stamp that only divides a step
        ("resets", bool),  # after its readings, the sensors that take means begin the next
    ]
    return np.dtype(fields, align=True)


@cache
def filter_layout(sizes: Sizes) -> np.dtype:
    """Return the layout of `work`, which holds all that the filter knows and computes at one stamp.

    Each entry takes the room of a float, so that a table can read and fill the entries as its cells.
    """
    width, channels = padded(sizes.states), (sizes.channels,)
    vector, square = (width,), (width, width)
    whole_strips = _floats(  # they come first, so that each begins at a line of the processor's cache
        mean=vector,  # m
        covariance=square,  # P
        # What the table reads.
        point=vector,  # z
        uncertainty=square,  # the P over which f and D are averaged
        # What the table fills.
        drift=vector,  # f
        jacobian=square,  # A = ∂f/∂z
        diffusion=square,  # D = G Gᵀ
        correction=vector,  # ⟨f⟩ − f
        gradients=(sizes.channels, width),  # H = ∂h/∂z
        reset=square,  # J: where a mean begins, z becomes J z
        # Constants.
        identity=square,
        weights=(LANES,),  # of the rule for a step's noise
        first_variances=vector,  # of the states at a start
        guess_of=vector,  # the entry of the guess from which each state starts; −1 to start from zero
        known_panel=square,  # Eᵀ, Φᵀ and Q of the known step
        known_transition=square,
        known_noise=square,
        # Intermediate results.
        panel=square,  # Eᵀ, where E is the transition over one panel of the step
        spare=square,
        product=square,
        row=vector,
        slopes=(4, width),  # Runge and Kutta's
    )
    others = _floats(
        inputs=(sizes.inputs,),  # u, which the table reads
        readings=channels,  # h, which it fills
        sensor_variances=channels,  # R_y, likewise
        periods=channels,  # zero for a channel that is no angle
        known_step=(),  # the length of a step whose effect on P is always the same; NaN if there is none
        # Counts of each channel's readings.
        taken=channels,  # since the start
        refused=channels,  # in a row, by the gate
    )
    counts = [("states", np.int64), ("panels", np.int64)]  # the entries of z, and the panels of a step
    return np.dtype(whole_strips + others + counts, align=True)


def reserved_cells(sizes: Sizes) -> int:
    """Return how many of a table's cells the `filter_layout` takes. They are the first."""
    return filter_layout(sizes).itemsize // np.dtype(float).itemsize


def view_as_work(cells: np.ndarray, sizes: Sizes) -> np.ndarray:
    """Return a view of a table's first cells as an array of one `filter_layout`, whose fields have names."""
    return cells[: reserved_cells(sizes)].view(filter_layout(sizes))


@cache
def cells_of(sizes: Sizes, field: str) -> np.ndarray:
    """Return the numbers of the cells that a field of the `filter_layout` takes. A vector's form one column."""
    numbers = view_as_work(np.arange(float(reserved_cells(sizes))), sizes)[0][field]
    return numbers.astype(int).reshape(len(numbers), -1)


class Trace(NamedTuple):
    """What the backward pass and the sensitivities need, as arrays over the stamps."""

    # From the filter.
    transition: np.ndarray  # E
    gradients: np.ndarray  # H
    gains: np.ndarray  # K, padded; zero where there was no reading
    mean: np.ndarray  # m and P, after the stamp's readings
    covariance: np.ndarray
    # From the backward pass.
    adjoint: np.ndarray  # r, of the readings that follow the stamp
    node_adjoints: np.ndarray  # r within the step, at the ends of its panels
    adjoint_variance: np.ndarray  # ∫ N dt over the step
    reading_adjoints: np.ndarray  # e, which is to a sensor's noise what r is to the force
    reading_adjoint_variances: np.ndarray  # d, the variance of e


@cache
def trace_layout(sizes: Sizes) -> np.dtype:
    """Return the layout of one stamp of a `Trace`. A trace is long, so it has no padding but that of the gains."""
    vector, square, channels = (sizes.states,), (sizes.states, sizes.states), (sizes.channels,)
    fields = _floats(
        transition=square,
        gradients=(sizes.channels, sizes.states),
        gains=(sizes.channels, padded(sizes.states)),
        mean=vector,
        covariance=square,
        adjoint=vector,
        node_adjoints=(sizes.nodes, sizes.states),
        adjoint_variance=square,
        reading_adjoints=channels,
        reading_adjoint_variances=channels,
    )
    return np.dtype(fields, align=True)


def fields_of(trace: np.ndarray) -> Trace:
    """Return views of the fields of an array of `trace_layout`.

    Their types, unlike the array's, are the same at any size, so Numba need not compile anew.
    """
    return Trace(*(trace[name] for name in Trace._fields))


def _floats(**shapes: tuple[int, ...]) -> list[tuple]:
    return [(name, float, shape) for name, shape in shapes.items()]
