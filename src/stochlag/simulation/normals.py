"""Each realization's own stream of random numbers."""

import hashlib
import math
from collections.abc import Sequence

import numpy as np

from stochlag.errors import StochlagError

TRAINING, PREDICTION, PILOT, COEFFICIENTS, SENSORS = range(5)  # streams that never overlap


def generator(seed: int, stream: int, number: int) -> np.random.Generator:
    """Return the generator of realization `number` in one of the streams."""
    seeds = np.random.SeedSequence(_checked_seed(seed), spawn_key=(stream, number))
    return np.random.Generator(np.random.SFC64(seeds))


def named_seed(seed: int, name: str) -> int:
    """Return the seed of a system whose file gives its `stream` this name. With no name it is `seed` itself.

    It is a hash of both, so that no two names share their numbers, whatever their seeds.
    """
    if not name:
        return seed
    return int.from_bytes(hashlib.sha256(f"{_checked_seed(seed)} {name}".encode()).digest())


def _checked_seed(seed: int) -> int:
    if not isinstance(seed, int | np.integer) or seed < 0:
        raise StochlagError(f"seed={seed!r:.40}: give a whole number, 0 or more")
    return seed


class Normals:
    """Continues the streams of some generators, and gives the numbers that their `standard_normal` would.

    NumPy's own takes 9 ns a number, inside Numba too, against 2 ns here, and doubles the time of an oscillator's runs.
    """

    def __init__(self, generators: Sequence[np.random.Generator]) -> None:
        self._states = np.array([source.bit_generator.state["state"]["state"] for source in generators])

    def draw(self, rows: slice, *shape: int) -> np.ndarray:
        """Return the next numbers of the generators in `rows`, over (generator, *shape)."""
        from stochlag.simulation import ziggurat

        states = self._states[rows]  # a view, so the loop advances the generators' own states
        out = np.empty((len(states), math.prod(shape)))
        ziggurat.draw(states, ziggurat.layers(), out)
        return out.reshape(-1, *shape)
