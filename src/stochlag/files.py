"""Where the shipped workflow lives, and how a file is written whole or not at all."""

import glob
import os
import re
import shutil
import time
import uuid
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from stochlag.errors import StochlagError
from stochlag.termination import cleaning_up_first

_SCRATCH_PREFIX = re.compile(r"\.partial-[0-9a-f]{8}-")
_PAUSE, _MOST_PAUSES = 0.05, 100  # seconds, and how many of them, in which the writers of an abandoned folder stop


def template_root() -> Path:
    """Return the folder that holds Snakefile, config/ and workflow/: inside a wheel, or else the checkout."""
    package = Path(__file__).resolve().parent
    return package / "template" if (package / "template").is_dir() else package.parents[1]


def check_writable(folder: Path) -> None:
    """Raise an error if the folder could not be written. It makes nothing, so it can run before the work."""
    nearest = next(path for path in (folder, *folder.absolute().parents) if os.path.lexists(path))
    if not (nearest.is_dir() and os.access(nearest, os.W_OK | os.X_OK)):
        raise StochlagError(f"cannot write in {folder}: {nearest} is no folder that may be written; choose another")


@contextmanager
def replacing(path: str | Path) -> Iterator[Path]:
    """Yield a scratch path, for a file or a folder, that takes the place of `path` on success.

    After an error, Ctrl-C or SIGTERM, `path` is whole, old or new, and the scratch path is gone.
    """
    path = Path(path)
    scratch, old = _scratch_for(path), _scratch_for(path)
    with cleaning_up_first():
        try:
            path.parent.mkdir(parents=True, exist_ok=True)
            yield scratch
            if scratch.is_dir() and path.is_dir():
                os.replace(path, old)  # no folder can be renamed over another, and deleting one takes time
            os.replace(scratch, path)
            _remove(old)
        except OSError as error:
            final = _SCRATCH_PREFIX.sub("", str(path))  # it may be a scratch path itself, or lie in one
            raise StochlagError(
                f"cannot write {final}: {error.strerror or error}; check the path, its permissions and the free space"
            ) from error
        finally:
            if os.path.lexists(old) and not os.path.lexists(path):
                os.replace(old, path)
            _remove(old)
            _abandon(scratch)


def remove_leftovers(path: Path) -> None:
    """Remove the scratch paths that a killed process left while it was `replacing` this path."""
    for scratch in path.parent.glob(f".partial-{'?' * 8}-{glob.escape(path.name)}"):
        _remove(scratch)


def _scratch_for(path: Path) -> Path:
    return path.with_name(f".partial-{uuid.uuid4().hex[:8]}-{path.name}")


def _abandon(scratch: Path) -> None:
    """Remove a scratch path until it stays away. zarr's threads finish their chunks, and so make it again."""
    for _ in range(_MOST_PAUSES):
        if not os.path.lexists(scratch):
            return
        _remove(scratch)
        time.sleep(_PAUSE)


def _remove(path: Path) -> None:
    shutil.rmtree(path, ignore_errors=True)
    with suppress(OSError):
        path.unlink()
