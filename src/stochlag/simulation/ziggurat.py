"""Normal numbers: Marsaglia and Tsang's ziggurat, on the random bits of Doty-Humphrey's SFC64.

The ziggurat covers the bell exp(−x²/2) with layers of equal area. A draw picks a layer and a point
along it. Nearly always that point lies under the layer above too, and so surely under the bell.

The bits are used as NumPy uses them, so that the numbers are those of its `standard_normal`.
"""

import math
from functools import cache
from typing import NamedTuple

import numpy as np

from stochlag.compute.jit import kernel, routine

_LAYERS = 256
_TAIL = 3.6541528853610088  # where the tail must begin for the layers' areas to come out equal

# Of a draw's 64 bits, the lowest 8 pick the layer, the next one the sign, and the next 52 the size.
# The constants are unsigned, because Numba makes a signed integer of a mixture.
_LAYER_MASK = np.uint64(_LAYERS - 1)
_SIGNED_LAYER_MASK = np.uint64(2 * _LAYERS - 1)
_SIZE_SHIFT = np.uint64(9)
_SIZES = 2**52
_SIZE_MASK = np.uint64(_SIZES - 1)
_TAIL_SIGN_BIT = np.uint64(2**17)  # the tail takes its sign from a bit of the size, as in NumPy
_ONE = np.uint64(1)

# The shifts that define SFC64. A rotation of 64 bits is a shift to the left and one to the right.
_RIGHT_SHIFT, _LEFT_SHIFT = np.uint64(11), np.uint64(3)
_ROTATION, _ROTATION_REST = np.uint64(24), np.uint64(64 - 24)

# A float holds 53 bits, so a uniform number drops the lowest 11.
_UNIFORM_SHIFT, _UNIFORM_STEP = np.uint64(11), 2.0**-53

State = tuple[np.uint64, np.uint64, np.uint64, np.uint64]  # SFC64's three words and its counter


class Ziggurat(NamedTuple):
    """The tables of the layers. Layer 0 is the base with the tail, and the others count from the top."""

    scales: np.ndarray  # for each sign and layer, what turns a size into a number
    limits: np.ndarray  # for each sign and layer, the size below which a point is surely under the bell
    heights: np.ndarray  # the bell's, at each layer's outer corner; for layer 0, at the peak


@cache
def layers() -> Ziggurat:
    """Return the ziggurat, whose layers are stacked from the base upwards so that all have the same area."""
    widths = np.full(_LAYERS, _TAIL)
    heights = np.full(_LAYERS, math.exp(-(_TAIL**2) / 2))
    tail_area = math.sqrt(math.pi / 2) * math.erfc(_TAIL / math.sqrt(2))
    area = _TAIL * heights[-1] + tail_area
    for layer in range(_LAYERS - 2, 0, -1):
        heights[layer] = heights[layer + 1] + area / widths[layer + 1]
        widths[layer] = math.sqrt(-2 * math.log(heights[layer]))
    widths[0] = area / heights[-1]  # the base, as a rectangle with the same area
    heights[0] = 1

    widths_above = np.r_[_TAIL, 0, widths[1:-1]]
    limits = (widths_above / widths * _SIZES).astype(np.int64)
    return Ziggurat(np.r_[widths, -widths] / _SIZES, np.tile(limits, 2), heights)


@routine
def _next_bits(state: State) -> tuple[np.uint64, State]:
    """Return the next 64 random bits, and the state after them."""
    a, b, c, counter = state
    bits = a + b + counter
    rotated = (c << _ROTATION) | (c >> _ROTATION_REST)
    return bits, (b ^ (b >> _RIGHT_SHIFT), c + (c << _LEFT_SHIFT), rotated + bits, counter + _ONE)


@routine
def _next_uniform(state: State) -> tuple[float, State]:
    """Return the next number in [0, 1), and the state after it."""
    bits, state = _next_bits(state)
    return np.int64(bits >> _UNIFORM_SHIFT) * _UNIFORM_STEP, state  # type: ignore[return-value]


@kernel
def draw(states: np.ndarray, table: Ziggurat, out: np.ndarray) -> None:
    """Fill `out`, over (generator, number), and advance `states`, over (generator, word)."""
    count = np.uint64(out.shape[1])  # an unsigned index needs no check for a negative value
    for row in range(len(out)):
        state = (states[row, 0], states[row, 1], states[row, 2], states[row, 3])
        filled = np.uint64(0)
        while filled < count:
            # The usual case has a loop that calls no mathematics, so the state stays in registers.
            while filled < count:
                bits, state = _next_bits(state)
                signed_layer = bits & _SIGNED_LAYER_MASK
                size = np.int64((bits >> _SIZE_SHIFT) & _SIZE_MASK)
                value = size * table.scales[signed_layer]
                out[row, filled] = value
                if size >= table.limits[signed_layer]:  # one time in seventy
                    break
                filled += _ONE
            if filled == count:
                break

            layer = np.int64(bits & _LAYER_MASK)
            if layer > 0:
                # At a layer's edge: keep the value if a random height in the layer is under the bell.
                uniform, state = _next_uniform(state)
                bottom, top = table.heights[layer], table.heights[layer - 1]
                if bottom + (top - bottom) * uniform < math.exp(-value * value / 2):
                    filled += _ONE
                continue

            # In the tail: draw x = −ln(U₁) / tail until −2 ln(U₂) > x², and take tail + x.
            while True:
                first, state = _next_uniform(state)
                second, state = _next_uniform(state)
                excess = -math.log1p(-first) / _TAIL
                if -2 * math.log1p(-second) > excess * excess:
                    break
            out[row, filled] = -(_TAIL + excess) if bits & _TAIL_SIGN_BIT else _TAIL + excess
            filled += _ONE
        states[row, 0], states[row, 1], states[row, 2], states[row, 3] = state
