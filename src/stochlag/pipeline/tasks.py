"""A task says what a job is to do. It travels as one argument of the job's command.

It is JSON text with just the settings that its stage uses and a hash of its source, so Snakemake runs a job again
exactly when its task changes. A long one is kept in a file that is named by its hash.
"""

import hashlib
import json
from pathlib import Path
from typing import Any

from stochlag.files import replacing
from stochlag.pipeline.fingerprints import source_hash

_LONGEST = 30_000  # characters; Linux allows 131,072 in one argument
_FOLDER = Path(".snakemake/stochlag/tasks")


def task(stage: str, **values: Any) -> str:
    """Return the argument that carries `values` to a job of some stage: JSON text, or the path of a file of it."""
    text = json.dumps({**values, "source": source_hash(stage)})
    if len(text) <= _LONGEST:
        return text
    content = text.encode()
    path = _FOLDER / f"{hashlib.sha256(content).hexdigest()[:24]}.json"
    if not path.is_file() or path.read_bytes() != content:
        with replacing(path) as scratch:
            scratch.write_bytes(content)
    return str(path)


def read_task(argument: str) -> dict[str, Any]:
    """Return the values that `task` has packed into an argument."""
    if argument.startswith("{"):
        return json.loads(argument)
    return json.loads(Path(argument).read_bytes())
