"""Where the shipped workflow lives, and how a file is written whole or not at all."""

import os
import shutil
import uuid
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from stochlag.errors import StochlagError


def template_root() -> Path:
    """The folder that holds Snakefile, config/ and workflow/: inside a wheel, or else the checkout."""
    package = Path(__file__).resolve().parent
    return package / "template" if (package / "template").is_dir() else package.parents[1]


def check_writable(folder: Path) -> None:
    """Raise an error if the folder could not be written. It makes nothing, so it can run before the work."""
    nearest = next(path for path in (folder, *folder.absolute().parents) if os.path.lexists(path))
    if not (nearest.is_dir() and os.access(nearest, os.W_OK | os.X_OK)):
        raise StochlagError(f"cannot write in {folder}: {nearest} is no folder that may be written; choose another")


@contextmanager
def replacing(path: str | Path) -> Iterator[Path]:
    """Yield a scratch path, for a file or a folder, that takes the place of `path` on success."""
    path = Path(path)
    scratch = path.with_name(f".partial-{uuid.uuid4().hex[:8]}-{path.name}")
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        yield scratch
        if scratch.is_dir() and path.is_dir():
            shutil.rmtree(path)
        os.replace(scratch, path)
    except OSError as error:
        raise StochlagError(
            f"cannot write {path}: {error.strerror or error}; check the path, its permissions and the free space"
        ) from error
    finally:
        if os.path.isdir(scratch):
            shutil.rmtree(scratch, ignore_errors=True)
        elif os.path.lexists(scratch):
            scratch.unlink()
