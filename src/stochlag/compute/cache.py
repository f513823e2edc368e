"""The folder in which compiled kernels are kept."""

import atexit
import os
import shutil
import tempfile
from functools import cache
from pathlib import Path

from platformdirs import user_cache_path


@cache
def cache_folder() -> Path:
    """Return the folder that STOCHLAG_CACHE names, or else the user's cache folder.

    If that cannot be written, return a temporary folder, which is removed when the process ends.
    """
    folder = Path(os.environ.get("STOCHLAG_CACHE") or user_cache_path("stochlag"))
    try:
        folder.mkdir(mode=0o700, parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=folder).close()
    except OSError:
        folder = Path(tempfile.mkdtemp(prefix="stochlag-"))
        atexit.register(shutil.rmtree, folder, ignore_errors=True)
    return folder
