"""What a job asks of the machine."""

import math
from dataclasses import dataclass

from stochlag.storage.system_file import System

_NUMBERS_A_THREAD = 1e8  # below this, starting up outweighs what another thread saves
_NUMBERS_A_MINUTE = 3e7  # for one thread on a slow node


@dataclass(frozen=True)
class Load:
    """A job's size. Simulated data stream through in chunks; a user's files may be held whole."""

    numbers: float = 0  # that it goes through
    held_bytes: float = 0
    most_threads: int = 8

    @property
    def threads(self) -> int:
        return min(max(math.ceil(self.numbers / _NUMBERS_A_THREAD), 1), self.most_threads)

    def megabytes(self, attempt: int) -> int:
        """Return the memory to ask for. It doubles with each further attempt."""
        return round(1200 + 300 * self.threads + self.held_bytes / 1e6) * 2 ** (attempt - 1)

    def minutes(self, attempt: int) -> int:
        """Return the time to ask for. It doubles with each further attempt."""
        return math.ceil(10 + self.numbers / self.threads / _NUMBERS_A_MINUTE) * 2 ** (attempt - 1)


def numbers_in(system: System) -> int:
    """How many numbers a simulated system's ensemble holds."""
    assert system.sampling
    return system.sampling.realizations * system.sampling.samples * numbers_a_time(system)


def numbers_a_time(system: System) -> int:
    """How many numbers a simulated run holds at one time: its positions, its velocities and its inputs."""
    return (2 * len(system.coordinates) + len(system.inputs)) * system.nodes
