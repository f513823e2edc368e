"""A user's own copy of the workflow."""

import os
import shutil
from pathlib import Path

from stochlag.errors import StochlagError
from stochlag.files import replacing, template_root

_PARTS = ("Snakefile", "config", "profiles", "workflow")


def write_workflow(folder: str | Path) -> None:
    """Copy the Snakefile, the configs and the rules into `folder`. No file that is there is changed."""
    root, folder = template_root(), Path(folder)
    shipped = [path for part in _PARTS for path in (root / part, *(root / part).rglob("*")) if path.is_file()]
    copies = {folder / path.relative_to(root): path for path in shipped}
    try:
        for copy, path in copies.items():
            if os.path.lexists(copy) and not (copy.is_file() and copy.read_bytes() == path.read_bytes()):
                raise StochlagError(f"{copy} exists and differs from ours; move it, or choose another folder")
    except OSError as error:
        raise StochlagError(
            f"cannot read {error.filename}: {error.strerror}; choose another folder"
        ) from None
    for copy, path in copies.items():
        if not os.path.lexists(copy):
            with replacing(copy) as scratch:
                shutil.copyfile(path, scratch)  # not its mode: the install may be read-only
