"""The records that the compiled loops work on. Their sizes are part of their types, so each loop is compiled for
one size of state, and the compiler can write out its small products."""

from functools import cache
from typing import Any, NamedTuple

import numpy as np

Record = Any  # one element of an array of a layout below. Its fields are attributes


class Sizes(NamedTuple):
    states: int
    channels: int
    inputs: int  # at least one, so that a model with none shares its kernels
    nodes: int  # of the rule by which a step's noise is integrated


@cache
def stamp_layout(coordinates: int, channels: int, inputs: int) -> np.dtype:
    """What is known at one time stamp."""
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
    """The filter at work. All are floats, so that a table can fill some of them as its cells."""
    vector, square = (sizes.states,), (sizes.states, sizes.states)
    channels = (sizes.channels,)
    return _floats(
        mean=vector,  # m
        covariance=square,  # P
        # What the table reads.
        point=vector,  # z
        inputs=(sizes.inputs,),  # u
        uncertainty=square,  # the P over which f and D are averaged
        # What the table fills.
        drift=vector,  # f
        jacobian=square,  # A = ∂f/∂z
        diffusion=square,  # D = G Gᵀ
        correction=vector,  # ⟨f⟩ − f
        readings=channels,  # h
        gradients=(sizes.channels, sizes.states),  # H = ∂h/∂z
        sensor_variances=channels,  # R
        reset=square,  # J: where a mean begins, z becomes J z
        # Constants.
        weights=(sizes.nodes,),  # of the rule for a step's noise
        periods=channels,  # zero for a channel that is no angle
        first_variances=vector,  # of the states at a start
        guess_of=vector,  # the entry of the guess from which each state starts; −1 to start from zero
        # Counts of each channel's readings.
        taken=channels,  # since the start
        refused=channels,  # in a row, by the gate
        # Intermediate results.
        transition=square,  # E, of one panel of the step
        transposed=square,
        product=square,
        row=vector,
        slopes=(4, sizes.states),  # Runge and Kutta's
    )


@cache
def output_layout(sizes: Sizes) -> np.dtype:
    """What the filter says of each stamp. `FilterOutput` explains the fields."""
    channels = (sizes.channels,)
    return _floats(predictions=channels, innovations=channels, variances=channels, middle=(sizes.states,))


@cache
def trace_layout(sizes: Sizes) -> np.dtype:
    """What the backward pass and the sensitivities need of each stamp."""
    vector, square = (sizes.states,), (sizes.states, sizes.states)
    channels, by_channel = (sizes.channels,), (sizes.channels, sizes.states)
    return _floats(
        # From the filter.
        transition=square,  # E
        gradients=by_channel,  # H
        gains=by_channel,  # K; zero where there was no reading
        mean=vector,  # m and P, after the stamp's readings
        covariance=square,
        # From the backward pass.
        adjoint=vector,  # r, of the readings that follow the stamp
        node_adjoints=(sizes.nodes, sizes.states),  # r within the step, at the ends of its panels
        adjoint_variance=square,  # ∫ N dt over the step
        reading_adjoints=channels,  # e, which is to a sensor's noise what r is to the force
        reading_adjoint_variances=channels,  # d, the variance of e
    )


def _floats(**shapes: tuple[int, ...]) -> np.dtype:
    return np.dtype([(name, float, shape) for name, shape in shapes.items()], align=True)
