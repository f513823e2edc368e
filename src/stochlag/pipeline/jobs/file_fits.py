"""One file of a campaign, fitted by itself. Its folder holds fit.json, and model.json unless the file was refused."""

from __future__ import annotations

import json
import sys
import traceback
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from stochlag.errors import StochlagError
from stochlag.files import replacing
from stochlag.settings import Settings
from stochlag.storage import model_file

if TYPE_CHECKING:
    from stochlag.data.readers.conditions import Condition
    from stochlag.reporting.studies.campaign import FileFit


def fit_file(path: Path, settings: Settings, folder: Path) -> None:
    """Fit one file, and write its folder. A refusal is written down and not raised, so that the other files go on."""
    from stochlag import discovery
    from stochlag.data.readers.reading import read_apart

    conditions: dict[str, tuple[float, float]] = {}
    model, message = None, ""
    try:
        part = read_apart(path, settings)
        print(*part.recording.notes, sep="\n", file=sys.stderr)
        conditions = dict(_single_value(word, condition) for word, condition in part.conditions.items())
        model = discovery.discover(part.recording, settings.model_copy(update={"conditions": ()}))
    except StochlagError as error:
        message = str(error)
    except (MemoryError, OSError):  # the machine's fault, and worth another attempt
        raise
    except Exception as error:
        traceback.print_exc()
        message = f"the fit failed with an unexpected {type(error).__name__}; please report it, with this file's log"

    if message:
        print(f"stochlag: {message}", file=sys.stderr)
    with replacing(folder) as scratch:
        scratch.mkdir()
        if model is not None:
            model_file.save(model, scratch / "model.json")
        (scratch / "fit.json").write_text(json.dumps({"conditions": conditions, "message": message}), encoding="utf-8")


def load_fit(file: str, folder: Path) -> FileFit:
    """Read the folder that `fit_file` has written. `file` is the name under which it is listed."""
    from stochlag.reporting.studies.campaign import FileFit

    try:
        record = json.loads((folder / "fit.json").read_text(encoding="utf-8"))
        model = None if record["message"] else model_file.load(folder / "model.json")
    except (OSError, ValueError):
        raise StochlagError(f"{folder} is not whole; delete it, and its file is fitted again") from None
    return FileFit(file, model, record["conditions"], record["message"])


def _single_value(word: str, condition: Condition) -> tuple[str, tuple[float, float]]:
    """Return a condition's name with its unit, and its mean and standard deviation over the file."""
    if condition.differs:
        raise StochlagError(
            f"its runs have several values of {word!r:.60}; give each value a file of its own, or leave out "
            "file_by_file to fit them together"
        )
    header = condition.header
    name = header.stem or f"column {word}"
    label = f"{name} ({header.unit})" if header.unit else name
    if np.ptp(condition.values) == 0 and not condition.jitter.any():  # a mean would round it
        return label, (float(condition.values[0]), 0.0)
    deviation = np.sqrt(np.mean(condition.jitter**2) + condition.values.var())
    return label, (float(condition.values.mean()), float(deviation))
