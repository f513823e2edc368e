"""Short hashes of what Snakemake does not watch: imported source, and the inside of users' stores."""

import hashlib
from collections.abc import Iterable
from functools import cache
from pathlib import Path

_PACKAGE = Path(__file__).parents[1]
_COMMON = ("settings.py", "pipeline/jobs.py", *(f"mechanics/{each}.py" for each in ("formula", "model", "variation")))
_KERNELS = tuple(f"compute/{name}.py" for name in ("kernels", "jit"))
_STATE_SPACE = ("measurement", "statespace/system.py", "statespace/assembly.py")
_SYSTEM = tuple(f"mechanics/{name}.py" for name in ("system", "instruments", "declared_blocks"))
_SIMULATION = (*_KERNELS, *_STATE_SPACE, *_SYSTEM, "data/store.py", "data/interpolation.py", "simulation")
_POLYNOMIALS = tuple(f"mechanics/{name}.py" for name in ("series", "polynomials"))
_LIBRARY = ("compute", *_POLYNOMIALS, "data", "library", "estimation/problem.py", "estimation/spectral", "discovery.py")
_ESTIMATION = (*_LIBRARY, "mechanics", "measurement", "statespace", "estimation")
_TRIALS = ("reporting/comparison.py", "pipeline/trials.py", "pipeline/faults.py")
SOURCES = {
    "simulation": _SIMULATION,
    "library": _LIBRARY,
    "regression": _ESTIMATION,
    "derivation": ("mechanics", "discovery.py"),
    "prediction": (*_SIMULATION, "mechanics", "data", "prediction"),
    "reporting": (*_SIMULATION, "mechanics", "data", "prediction", "reporting"),
    "trials": (*_SIMULATION, *_ESTIMATION, "mechanics", "prediction", *_TRIALS),
}


@cache
def source_hash(stage: str) -> str:
    digest = hashlib.sha256()
    for path in _files(_PACKAGE / each for each in (*_COMMON, *SOURCES[stage])):
        if "__pycache__" not in path.parts:
            digest.update(path.read_bytes())
    return digest.hexdigest()[:12]


def data_stamp(paths: Iterable[str]) -> tuple[int, str]:
    """The size of files and folders, and a hash that changes when any is replaced, even by an older one."""
    states = [(str(path), (state := path.stat()).st_size, state.st_mtime_ns) for path in _files(map(Path, paths))]
    return sum(size for _, size, _ in states), hashlib.sha256(repr(states).encode()).hexdigest()[:12]


def _files(paths: Iterable[Path]) -> list[Path]:
    found = [each for path in paths for each in (path, *sorted(path.rglob("*")))]
    return [path for path in found if path.is_file() and not path.name.startswith(".") and path.name[-1] != "~"]
