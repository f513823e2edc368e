"""A user's own copy of the workflow."""

import json
import os
from importlib.metadata import distribution
from pathlib import Path

import yaml

from stochlag.errors import StochlagError
from stochlag.files import replacing, template_root

_PARTS = ("Snakefile", "config", "profiles", "workflow")


def write_workflow(folder: str | Path) -> None:
    """Copy the Snakefile, the configs and the rules into `folder`. No file that is there is changed."""
    root, folder = template_root(), Path(folder)
    shipped = [path for part in _PARTS for path in (root / part, *(root / part).rglob("*")) if path.is_file()]
    copies = {folder / path.relative_to(root): path.read_bytes() for path in shipped}
    copies[folder / "environment.yml"] = _environment().encode()
    try:
        for copy, content in copies.items():
            if os.path.lexists(copy) and not (copy.is_file() and copy.read_bytes() == content):
                raise StochlagError(f"{copy} exists and differs from ours; move it, or choose another folder")
    except OSError as error:
        raise StochlagError(f"cannot read {error.filename}: {error.strerror}; choose another folder") from None
    for copy, content in copies.items():
        if not os.path.lexists(copy):
            with replacing(copy) as scratch:
                scratch.write_bytes(content)


def _environment() -> str:
    """Return a conda environment file that installs this package from where this copy came."""
    installed = distribution("stochlag")
    origin = json.loads(installed.read_text("direct_url.json") or "{}")
    source = f" @ {origin['url']}" if origin else f"=={installed.version}"
    if control := origin.get("vcs_info"):
        source = f" @ {control['vcs']}+{origin['url']}@{control['commit_id']}"
    packages = ["python>=3.11", "pip", {"pip": [f"stochlag[cluster]{source}"]}]
    return yaml.safe_dump({"channels": ["conda-forge", "nodefaults"], "dependencies": packages})
