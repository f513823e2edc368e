"""Each realization's own stream of random numbers."""

import math
from collections.abc import Sequence
from functools import cache
from pathlib import Path
from types import ModuleType

import numpy as np

from stochlag.compute.kernels import compiled, kernel_source
from stochlag.errors import StochlagError

TRAINING, PREDICTION, PILOT, COEFFICIENTS = range(4)  # streams that never overlap
_LAYERS, _TAIL = 256, 3.6541528853610088  # the ziggurat's tail begins where its layers' areas come out equal


def generator(seed: int, stream: int, number: int) -> np.random.Generator:
    if not isinstance(seed, int | np.integer) or seed < 0:
        raise StochlagError(f"seed={seed!r:.40}: give a whole number, 0 or more")
    return np.random.Generator(np.random.SFC64(np.random.SeedSequence(seed, spawn_key=(stream, number))))


class Normals:
    """Takes over from generators, and gives what their `standard_normal` would, several times as fast."""

    def __init__(self, generators: Sequence[np.random.Generator]) -> None:
        self._states = np.array([each.bit_generator.state["state"]["state"] for each in generators])

    def draw(self, rows: slice, *shape: int) -> np.ndarray:
        """The next numbers of some of the generators, over (generator, *shape)."""
        out = np.empty((len(self._states[rows]), math.prod(shape)))
        _loop().draw(self._states[rows], *_ziggurat(), out)
        return out.reshape(-1, *shape)


@cache
def _ziggurat() -> tuple[np.ndarray, ...]:
    """For each sign and layer, what turns 52 bits into a number, and the limit below which that is under the bell.

    Then the bell's height at each layer's corner. Layer 0 is the base with the tail; the others count from the top.
    """
    widths, heights = np.full(_LAYERS, _TAIL), np.full(_LAYERS, math.exp(-(_TAIL**2) / 2))
    area = _TAIL * heights[-1] + math.sqrt(math.pi / 2) * math.erfc(_TAIL / math.sqrt(2))
    for layer in range(_LAYERS - 2, 0, -1):
        heights[layer] = heights[layer + 1] + area / widths[layer + 1]
        widths[layer] = math.sqrt(-2 * math.log(heights[layer]))
    widths[0], heights[0] = area / heights[-1], 1
    limits = (np.r_[_TAIL, 0, widths[1:-1]] / widths * 2**52).astype(np.int64)
    return np.r_[widths, -widths] / 2**52, np.tile(limits, 2), heights


@cache
def _loop() -> ModuleType:
    return compiled(kernel_source(Path(__file__).with_name("normals_loop.py"), {}, {"TAIL": _TAIL}))
