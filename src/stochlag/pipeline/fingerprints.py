"""Short hashes of what Snakemake does not watch: imported source, and the inside of users' stores."""

import hashlib
import os
from collections.abc import Iterable, Iterator
from functools import cache
from pathlib import Path

_PACKAGE = Path(__file__).parents[1]
_COMMON = (
    "settings.py",
    "pipeline/jobs/stages.py",
    *(f"mechanics/{module}.py" for module in ("domain", "formula", "reals", "model", "variation")),
)
_KERNELS = tuple(f"compute/{name}.py" for name in ("kernels", "jit", "checked_cache"))
_STATE_SPACE = ("measurement", "statespace/system.py", "statespace/assembly.py")
_SYSTEM = (
    *(f"mechanics/{name}.py" for name in ("instruments", "dry_friction")),
    *(f"storage/{name}.py" for name in ("system_file", "system_keys", "system_model", "declared_blocks")),
)
_SIMULATION = (*_KERNELS, *_STATE_SPACE, *_SYSTEM, "data/store.py", "signal/interpolation.py", "simulation")
_PREPARATION = ("numerics.py", "wording.py", "data", "signal", "preparation")
_COLUMNS = ("library", "estimation/problem.py", "estimation/columns")
_LIBRARY = ("compute", "mechanics/algebra", *_PREPARATION, *_COLUMNS, "estimation/spectral", "discovery")
_REPLICAS = tuple(f"prediction/{name}.py" for name in ("observed", "reenactment", "request", "curves/small_motions"))
_VERDICT = ("signatures", "validation", "simulation", *_REPLICAS)
_ESTIMATION = (*_LIBRARY, *_VERDICT, "mechanics", "storage", "measurement", "statespace", "estimation")
_COMPARISON = tuple(f"reporting/studies/{name}.py" for name in ("comparison", "vectors"))
_TRIALS = (*_COMPARISON, "pipeline/jobs/trials.py", "pipeline/jobs/faults.py")
SOURCES = {  # by stage: the files and folders, under the package, on which its result depends
    "simulation": _SIMULATION,
    "library": _LIBRARY,
    "regression": _ESTIMATION,
    "file_fit": (*_ESTIMATION, "pipeline/jobs/file_fits.py"),
    "derivation": ("mechanics", "storage", "discovery/__init__.py"),
    "prediction": (*_SIMULATION, "mechanics", "storage", *_PREPARATION, "prediction"),
    "reporting": (*_SIMULATION, *_ESTIMATION, "prediction", "reporting"),
    "trials": (*_SIMULATION, *_ESTIMATION, "prediction", *_TRIALS),
}
_ZARR_METADATA = ("zarr.json", ".zattrs", ".zarray", ".zgroup", ".zmetadata")  # units stand in these


@cache
def source_hash(stage: str) -> str:
    """Return a hash of the source files that a stage's result depends on, so that a change of them reruns its jobs."""
    digest = hashlib.sha256()
    for part in (*_COMMON, *SOURCES[stage]):
        paths = list(_files(_PACKAGE / part))
        if not paths:  # a module that has moved must not drop out of the hash unseen
            raise FileNotFoundError(f"{__name__} lists the source {part}, which is not there")
        for path in paths:
            digest.update(path.read_bytes())
    return digest.hexdigest()[:12]


def data_stamp(paths: Iterable[str]) -> tuple[list[int], str]:
    """Return the size of each file or folder, and a hash that changes when any is replaced, even by an older one."""
    sizes = []
    digest = hashlib.sha256()
    for given in paths:
        sizes.append(0)
        for path in _files(Path(given)):
            state = path.stat()
            sizes[-1] += state.st_size
            digest.update(repr((str(path), state.st_size, state.st_mtime_ns)).encode())
            if path.name in _ZARR_METADATA and os.access(path, os.R_OK):
                digest.update(path.read_bytes())  # from mm to cm, neither the size nor a coarse clock need change
    return sizes, digest.hexdigest()[:12]


def _files(path: Path, parents: tuple[Path, ...] = ()) -> Iterator[Path]:
    """Yield a file itself, or the files below a folder. Links are followed, unless they lead in a circle."""
    if os.path.isfile(path):
        yield path
    elif os.path.isdir(path) and os.access(path, os.R_OK) and path.resolve() not in parents:
        chain = (*parents, path.resolve())
        for child in sorted(path.iterdir()):
            if not _is_litter(child.name):
                yield from _files(child, chain)


def _is_litter(name: str) -> bool:
    """Whether it is a name that editors, file managers or Python leave in a folder."""
    if name in _ZARR_METADATA:
        return False
    return name.startswith(".") or name.endswith("~") or name == "__pycache__"
