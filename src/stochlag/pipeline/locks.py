"""Locks that the kernel gives up when their process dies, so that a killed run never blocks the next."""

import fcntl
import hashlib
import os
from pathlib import Path

_FOLDER = Path(".snakemake/stochlag")


def claim_run() -> bool:
    """Lock the folder for this run, and return False if another run holds it."""
    return _lock("run", fcntl.LOCK_NB)


def claim_output(path: Path) -> None:
    """Lock an output for this job. It waits for any job that outlived its run and still writes `path`."""
    _lock(hashlib.sha256(os.fsencode(path)).hexdigest()[:16], 0)


def _lock(name: str, flags: int) -> bool:
    """Take a lock for the rest of this process's life. Return False only if another process holds it."""
    try:
        _FOLDER.mkdir(parents=True, exist_ok=True)
        fcntl.flock(os.open(_FOLDER / name, os.O_CREAT | os.O_RDWR, 0o666), fcntl.LOCK_EX | flags)
    except BlockingIOError:
        return False
    except OSError:
        pass  # some clusters' file systems have no locks
    return True
