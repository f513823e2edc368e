"""The bytes that a stage holds, beyond what any job needs. docs/cluster.md has the measurements behind the factors."""

import math
from pathlib import Path

from stochlag.pipeline.load import numbers_a_time
from stochlag.storage.system_file import System

_NUMBER = 8  # bytes
_KEPT_TIMES = 1201  # of a prediction, at most
_MOST_STEPS_A_TIME = 100  # that the prediction's simulator makes between two stored times
_RUNS_AT_ONCE = 50
_WIDEST_FILM = 2002  # numbers at one time: the positions and the velocities of 1,001 sensors
_UNPACKED = 12  # bytes of memory for a byte of a user's file, while it is read
_UNPACKED_BY_SUFFIX = {".gz": 40, ".wav": 40, ".xlsx": 40, ".parquet": 20}


def for_reading(path: str, size: int) -> float:
    """Return the bytes for a user's file of `size` bytes, which may be held whole."""
    return size * _UNPACKED_BY_SUFFIX.get(Path(path).suffix.lower(), _UNPACKED)


def for_products(system: System) -> float:
    """Return the bytes for the features' cross products, which grow as the fourth power of the coordinates."""
    return 2000 * len(system.coordinates) ** 4


def for_derivation(system: System) -> float:
    """Return the bytes for the covariance of the terms, which may couple each coordinate to every other."""
    return 100 * len(system.coordinates) ** 4


def for_prediction(system: System, file_bytes: int) -> float:
    """Return the bytes for the runs that are simulated at once, for their energy, and for the sums of earlier runs."""
    if not system.sampling:
        runs = min(system.prediction.realizations or 20, _RUNS_AT_ONCE)
        return 6 * runs * _kept_bytes(system, file_bytes)

    usual_runs = system.sampling.realizations if system.field else 200
    runs = system.prediction.realizations or usual_runs
    steps = (system.prediction.duration or 2 * system.sampling.duration) / system.sampling.step
    simulated = _NUMBER * numbers_a_time(system) * max(steps / _MOST_STEPS_A_TIME, _KEPT_TIMES)
    kept = _kept_bytes(system, file_bytes)
    at_once = min(runs, _RUNS_AT_ONCE) * (1.5 * simulated + 4.5 * kept)
    sums = 10 * kept * math.ceil(runs / _RUNS_AT_ONCE)
    return at_once + sums


def for_figures(system: System, file_bytes: int) -> float:
    """Return the bytes for one system's panels, with its true and discovered predictions as pictures."""
    return 10e6 + 30 * _kept_bytes(system, file_bytes)


def for_report(system: System, file_bytes: int) -> float:
    """Return the bytes for the simulations that stand beside one system's first record."""
    if not system.sampling:
        return 16 * min(_measured_bytes(file_bytes), _NUMBER * _WIDEST_FILM * 5_000)
    runs, longest = (4, 5_000) if system.field else (64, 20_000)
    return 4 * runs * _NUMBER * numbers_a_time(system) * min(system.sampling.samples, longest)


def _kept_bytes(system: System, file_bytes: int) -> float:
    """Return the size of one predicted run. Measured data are not read yet, so they count as the widest film."""
    if system.sampling:
        return _NUMBER * numbers_a_time(system) * _KEPT_TIMES
    return min(2 * _measured_bytes(file_bytes), _NUMBER * _WIDEST_FILM * _KEPT_TIMES)


def _measured_bytes(file_bytes: int) -> float:
    """Return the most that a file can unfold to: a position may take four bytes, and a simulation adds its velocity."""
    return 2 * _NUMBER * file_bytes / 4
