"""Marsaglia and Tsang's ziggurat on Doty-Humphrey's SFC64, with the generator's state in registers."""

import math
from typing import TYPE_CHECKING, Any

import numpy as np

if TYPE_CHECKING:
    jit: Any = None
    inline: Any = None
    TAIL = 1.0

U = np.uint64


@inline
def following(state: tuple) -> tuple:
    """The next 64 random bits, and the state after them."""
    a, b, c, count = state
    bits = a + b + count
    return bits, (b ^ (b >> U(11)), c + (c << U(3)), ((c << U(24)) | (c >> U(40))) + bits, count + U(1))


@inline
def uniform(bits: np.uint64) -> float:
    return np.int64(bits >> U(11)) * 2.0**-53


@jit
def at_the_edge(bits: np.uint64, value: float, heights: np.ndarray, state: tuple) -> tuple:
    """For a draw that may lie outside the bell: the number to take, or NaN for none; and the state."""
    layer = np.int64(bits & U(255))
    while True:
        first, state = following(state)
        if layer:
            height = heights[layer] + (heights[layer - 1] - heights[layer]) * uniform(first)
            return value if height < math.exp(-(value**2) / 2) else math.nan, state
        second, state = following(state)
        excess = -math.log1p(-uniform(first)) / TAIL
        if -2 * math.log1p(-uniform(second)) > excess**2:
            return -(TAIL + excess) if bits & U(2**17) else TAIL + excess, state


@jit
def draw(states: np.ndarray, scales: np.ndarray, limits: np.ndarray, heights: np.ndarray, out: np.ndarray) -> None:
    """Fill each row of `out` from its own row of `states`."""
    for row in range(len(out)):
        state, i, count = (states[row, 0], states[row, 1], states[row, 2], states[row, 3]), U(0), U(out.shape[1])
        while i < count:
            while i < count:  # this loop calls nothing, so the state stays in registers
                bits, state = following(state)
                layer, size = bits & U(511), np.int64((bits >> U(9)) & U(2**52 - 1))
                out[row, i] = size * scales[layer]
                if size >= limits[layer]:  # one time in seventy
                    break
                i += U(1)
            if i < count:
                out[row, i], state = at_the_edge(bits, out[row, i], heights, state)
                i += U(not math.isnan(out[row, i]))
        states[row, 0], states[row, 1], states[row, 2], states[row, 3] = state
