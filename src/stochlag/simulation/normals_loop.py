"""NumPy's own stream of normal numbers, which Numba draws in half the time. `kernels` compiles it."""

from typing import TYPE_CHECKING, Any

import numpy as np

if TYPE_CHECKING:
    jit: Any = None


@jit
def draw(generator: np.random.Generator, out: np.ndarray) -> None:
    for i in range(len(out)):
        out[i] = generator.standard_normal()
